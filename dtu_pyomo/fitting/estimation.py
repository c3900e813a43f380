"""Least squares on the freely simulated temperature, and how far to trust the answer."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.free_run import Chain, first_order, free_run
from dtu_pyomo.readers.log import Log

SENSOR_K = 0.02
"""No thermometer is trusted further than this, however well the model fits."""


@dataclass(frozen=True)
class Form:
    """What is fitted. Capacities and conductances are searched as logarithms, which keeps them positive."""

    mode: str
    nodes: int
    solar: bool
    gain: bool

    def chain(self, x: Array) -> Chain:
        positive, extras = np.exp(x[: 2 * self.nodes]).tolist(), iter(x[2 * self.nodes :].tolist())
        solar, gain = (next(extras) if present else 0.0 for present in (self.solar, self.gain))
        return Chain(self.mode, tuple(positive[: self.nodes]), tuple(positive[self.nodes :]), solar, gain)


@dataclass(frozen=True)
class Estimate:
    form: Form
    x: Array
    covariance: Array
    run_c: Array

    @property
    def chain(self) -> Chain:
        return self.form.chain(self.x)

    @property
    def errors(self) -> Array:
        """Standard errors: relative for capacities and conductances, absolute for the aperture and the gain."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def heat_loss_error(self) -> float:
        chain, nodes = self.chain, self.form.nodes
        weights = chain.heat_loss_kw_per_k / np.array(chain.conductances_kw_per_k)
        return float(np.sqrt(abs(weights @ self.covariance[nodes : 2 * nodes, nodes : 2 * nodes] @ weights)))


def rmse_k(estimate: Estimate, log: Log, rows: Array) -> float:
    return float(np.sqrt(np.mean((estimate.run_c[0] - log.indoor_c)[rows] ** 2)))


def estimate(form: Form, log: Log, rows: Array, starts: list[Array]) -> Estimate:
    """The best fit to the readings in `rows`, over some starting points."""

    def residuals(x: Array) -> Array:
        return (free_run(form.chain(x), log, rows)[0] - log.indoor_c)[rows]

    heat_kw, logarithms = float(np.abs(log.plant_kw).max()), 2 * form.nodes
    lower = [np.log(heat_kw) - 12] * logarithms + [0] * form.solar + [-np.inf] * form.gain
    upper = [np.log(heat_kw) + 10] * logarithms + [np.inf] * (form.solar + form.gain)
    scale = [1] * logarithms + [heat_kw] * (form.solar + form.gain)
    results = [
        least_squares(residuals, np.clip(x, lower, upper), bounds=(lower, upper), x_scale=scale, ftol=1e-7, max_nfev=60)
        for x in starts
    ]
    best = min(results, key=lambda result: result.cost)
    return Estimate(
        form,
        best.x,
        _covariance(best.jac * scale, best.fun) * np.outer(scale, scale),
        free_run(form.chain(best.x), log, rows),
    )


def one_node_starts(form: Form, log: Log) -> list[Array]:
    """Heat loss from the mean balance, with a quick, a middling and a slow building."""
    heat_kw = float(np.abs(log.plant_kw).mean())
    loss = heat_kw / max(float(np.nanmean(np.abs(log.indoor_c - log.outdoor_c))), 1)
    extras = [0.1 * heat_kw] * (form.solar + form.gain)
    return [np.array([np.log(loss * hours), np.log(loss), *extras]) for hours in (3, 30, 300)]


def two_node_starts(one: Estimate) -> list[Array]:
    """The one node, split in a few ways that keep its capacity and heat loss."""
    capacity, loss = np.exp(one.x[:2])
    splits = ((0.3, 5), (0.05, 10), (0.3, 1.5))  # the air's share of the capacity; the inner conductance over the loss
    return [
        np.r_[np.log([share * capacity, (1.2 - share) * capacity, inner * loss, loss * inner / (inner - 1)]), one.x[2:]]
        for share, inner in splits
    ]


def _covariance(jacobian: Array, residuals: Array) -> Array:
    """Neighbouring errors of a free run are much alike, so the rows count as fewer independent ones."""
    variance = float(np.mean(residuals**2)) + SENSOR_K**2
    alike = max(float(np.mean(residuals[1:] * residuals[:-1])) / variance, 0)
    independent = max(len(residuals) * (1 - alike) / (1 + alike), 2)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(sizes, 1e-9) ** 2) @ directions * variance * len(residuals) / independent


def tracked_c(fit: Estimate, log: Log) -> Array:
    """The best guess of each node at each row: the air as measured, and the mass as that air would drive it."""
    measured = ~np.isnan(log.indoor_c)
    miss_k = np.interp(log.time_min, log.time_min[measured], (log.indoor_c - fit.run_c[0])[measured])
    if fit.form.nodes == 1:
        return fit.run_c + miss_k
    state = fit.chain.matrices[0]
    return fit.run_c + np.array([miss_k, first_order(log, state[1, 1], state[1, 0] * miss_k, np.zeros(1))])


def errors_ahead_k(fit: Estimate, log: Log, ahead_min: float) -> Array:
    """The errors of forecasts that start from the tracked state at each row, with the inputs known."""
    later = np.minimum(np.searchsorted(log.time_min, log.time_min + ahead_min - 1e-6), len(log.time_min) - 1)
    spans_min = log.time_min[later] - log.time_min
    usable = (
        (log.stretch[later] == log.stretch)
        & (spans_min >= ahead_min - 1e-6)
        & ~np.isnan(log.indoor_c[later] + log.indoor_c)
    )
    rates, shapes = (part.real for part in np.linalg.eig(fit.chain.matrices[0]))
    # The model is linear, so a forecast is the free run plus the decay of the difference at its start.
    carried_k = shapes[0] @ (
        np.exp(np.outer(rates, spans_min)) * np.linalg.solve(shapes, tracked_c(fit, log) - fit.run_c)
    )
    return (fit.run_c[0, later] + carried_k - log.indoor_c[later])[usable]
