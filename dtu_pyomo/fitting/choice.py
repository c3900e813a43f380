"""Which model a log gets: the simplest that predicts its held-out end about as well as any."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.estimation import SENSOR_K, Form, fit_chain
from dtu_pyomo.fitting.heat_balance import fit_balance
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Model, Prediction

UNKNOWN = 0.7
"""A relative standard error beyond which a log has not shown a figure."""
CLEARLY_BETTER = 0.85
"""Another node, or a heat balance in place of a free run, must bring the held-out error below this share."""

_THIRD_NODE, _WELL_SHOWN = 0.97, 0.25
_SMALL_POWER_ERROR = 0.003
_LEAST_SWING_K = 0.4
"""An hourly temperature that keeps within this shows a thermostat's noise, and not what the building stores."""


@dataclass(frozen=True)
class Candidate:
    """A model fitted to the log's start, with its errors on the rest."""

    prediction: Prediction
    held_out: Array

    @property
    def model(self) -> Model:
        return self.prediction.model

    @property
    def by_balance(self) -> bool:
        return self.model.free_run_c is None

    @cached_property
    def power_error(self) -> float:
        return self.prediction.power_error(self.held_out)

    @cached_property
    def ahead_k(self) -> float:
        errors_k = self.prediction.errors_ahead_k(self.held_out)
        return float(np.sqrt(np.mean(errors_k**2))) if errors_k.size else self.prediction.rmse_k(self.held_out)

    def __str__(self) -> str:
        method = "a heat balance" if self.by_balance else "a free run"
        gains = " with weekly gains" if self.model.is_weekly else ""
        power = f"{self.power_error:.1%}" if self.power_error < 1 else "over 100%"
        return f"{self.model.nodes} by {method}{gains}, {power} and {self.ahead_k:.2f} K"


class Contest:
    """Fits the candidates to one log, and keeps them for the user to see."""

    def __init__(self, log: Log, form: Form, held_share: float, timezone: str | None) -> None:
        self.log, self.form, self.timezone = log, form, timezone
        self.early = np.cumsum(log.measured) <= (1 - held_share) * np.count_nonzero(log.measured)
        self.held_out = log.measured & ~self.early
        self.entered: list[Candidate] = []

    def chain(self, nodes: int | None) -> Candidate:
        """Of one or two nodes in a row, by the temperature's free run."""
        rows = self.early & self.log.measured
        one = fit_chain(replace(self.form, nodes=1), self.log, rows)
        if nodes == 1:
            return self._entered(one)
        two = fit_chain(replace(self.form, nodes=2), self.log, rows, one)
        if nodes == 2:
            return self._entered(two)
        first, second = self._entered(one), self._entered(two)
        one_k, two_k = (each.prediction.rmse_k(self.held_out) for each in (first, second))
        return second if two.doubt < UNKNOWN and two_k < CLEARLY_BETTER * one_k - SENSOR_K / 2 else first

    def balance(self, nodes: int | None) -> Candidate | None:
        """Of up to three nodes with their gains, by the heat that the measured temperature needed."""
        if swing_k(self.log) < _LEAST_SWING_K:
            return None
        best = None
        for count in (nodes,) if nodes else (1, 2, 3):
            model = fit_balance(self.log, self.early, self.form.mode, count, self.timezone)
            if model is None or not model.doubt < UNKNOWN:
                continue
            candidate = self._entered(model)
            if best is None or _beats(candidate, best, CLEARLY_BETTER) or _third_node_helps(candidate, best):
                best = candidate
        # Metered appliances are known to this contest, but a plan has only their weekly mean.
        if best and best.model.is_weekly and self.log.appliances_kw is None:
            steady = fit_balance(self.log, self.early, self.form.mode, best.model.nodes, None, weekly=False)
            if steady and steady.doubt < UNKNOWN:
                candidate = self._entered(steady)
                return best if _beats(best, candidate, 1) else candidate
        return best

    def refitted(self, winner: Candidate) -> Model:
        """The same kind of model, on every row."""
        log, nodes = self.log, winner.model.nodes
        if winner.by_balance:
            rows, weekly = np.ones_like(self.early), winner.model.is_weekly
            return fit_balance(log, rows, self.form.mode, nodes, self.timezone, weekly=weekly) or winner.model
        return fit_chain(replace(self.form, nodes=nodes), log, log.measured, winner.model)

    def _entered(self, model: Model) -> Candidate:
        self.entered.append(Candidate(Prediction(model, self.log), self.held_out))
        return self.entered[-1]


def clearly_better(balance: Candidate, chain: Candidate) -> bool:
    return _beats(balance, chain, CLEARLY_BETTER)


def _third_node_helps(three: Candidate, two: Candidate) -> bool:
    """A quick mass does little for a forecast and much for a bid. So it stays for less, or if it is well shown."""
    if (three.model.nodes, two.model.nodes) != (3, 2):
        return False
    if _beats(three, two, _THIRD_NODE):
        return True
    links = [three.model.parameters[f"air-{mass}.conductance_kw_per_k"] for mass in ("contents", "mass")]
    return (
        all(link.error < _WELL_SHOWN * link.value for link in links)
        and _power_ratio(three, two, three.prediction.log.measured) < 1
        and _power_ratio(three, two, three.held_out) < 1 / CLEARLY_BETTER
    )


def _power_ratio(richer: Candidate, simpler: Candidate, rows: Array, handicap: float = 0) -> float:
    # A node that is only there to damp the thermometer's noise must not win by that.
    window = max(richer.model.window, simpler.model.window, key=len)
    richer_error, simpler_error = (each.prediction.power_error(rows, window) for each in (richer, simpler))
    return (richer_error + handicap) / max(simpler_error, 1e-9)


def _beats(richer: Candidate, simpler: Candidate, share: float) -> bool:
    """In power and temperature taken together, power counting twice, and without being clearly worse in power."""
    in_power = _power_ratio(richer, simpler, richer.held_out, _SMALL_POWER_ERROR)
    in_temperature = (richer.ahead_k + SENSOR_K) / (simpler.ahead_k + SENSOR_K)
    return in_power < 1 / CLEARLY_BETTER and in_power**2 * in_temperature < share**3


def swing_k(log: Log) -> float:
    """The range of the hourly mean temperature, without its rarest extremes."""
    hour = ((log.time_min - log.time_min[0]) // 60).astype(int)[log.measured]
    counts = np.bincount(hour)
    means_c = np.bincount(hour, log.indoor_c[log.measured])[counts > 0] / counts[counts > 0]
    return float(np.ptp(np.quantile(means_c, [0.02, 0.98])))
