"""The true building, which runs on a thermostat, on a schedule, or on the orders of `control`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.daily.billing import MonthlyBill
from dtu_pyomo.daily.days import Day
from dtu_pyomo.plant.meter import SiteMeter
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.studies.backtesting.thermostat import SimulatedThermostat
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.tracking import track

_SAME_STATE_K = 1e-6


@dataclass(frozen=True)
class TrueDay:
    """What the true building does in each step of a day, and what its thermostat asks of it."""

    first_step: int
    step: Affine
    cap: Array
    standby_kw: Array
    setpoint_c: Array
    thermostat: SimulatedThermostat | None
    """None for a plant that holds its set-point exactly, and obeys bounds on power."""
    ignores_calls: bool = False
    """Whether it keeps to its uncalled orders today, as one of a fleet's dropouts."""

    @classmethod
    def of(cls, truth: Season, day: Day, random: np.random.Generator, ignores_calls: bool = False) -> "TrueDay":
        config = truth.over(day.steps)
        plant = Plant.of(config)
        if not plant.is_linear:
            raise InputError("building: a backtest needs linear equations, as a bid does; fit or write a linear model.")
        assert config.thermostat is not None
        return cls(
            day.steps.start,
            plant.exact_step,
            plant.terms.cap,
            plant.terms.standby_kw,
            per_step(config.thermostat.setpoint_c, plant.grid),
            SimulatedThermostat.of(plant, random) if plant.setpoints else None,
            ignores_calls,
        )


class Site:
    """One run of the season: the true building's state, and its readings so far.

    Time only moves forward, and nothing else holds the readings, so no plan can see a later one.
    """

    def __init__(self, truth: Season, start_c: Mapping[str, float]) -> None:
        self.grid, self.max_power_kw = truth.grid, truth.config.building.max_power_kw
        self.state_c = dict(start_c)
        self._is_on = False
        self.now = 0
        """The next step to run."""
        self.power_kw = np.full(self.grid.steps, np.nan)
        self.setpoint_c = np.full(self.grid.steps, np.nan)
        self.indoor_c = np.full(self.grid.steps + 1, np.nan)
        """At the steps' edges."""
        self.indoor_c[0] = next(iter(start_c.values()))
        self.bill = MonthlyBill(SiteMeter.of(truth.config))
        self._weather = {name: per_step(value, self.grid) for name, value in truth.config.weather if value is not None}

    def run_thermostat(self, today: TrueDay, until: int) -> None:
        self.run(today, today.setpoint_c[self.now - today.first_step : until - today.first_step])

    def run_schedule(self, today: TrueDay, power_kw: Array) -> None:
        self.run(today, np.zeros(len(power_kw)), power_kw, power_kw)

    def run(self, today: TrueDay, setpoint_c: Array, min_kw: Array | float = 0, max_kw: Array | float = np.inf) -> None:
        """Hold each set-point for a step, within the plant's cap, and between the bounds if it obeys them."""
        if not len(setpoint_c):
            return
        start, end = self.now, self.now + len(setpoint_c)
        steps = slice(start - today.first_step, end - today.first_step)
        standby_kw = today.standby_kw[steps]
        start_c = np.array(list(self.state_c.values()))
        if today.thermostat:
            ran, self._is_on = today.thermostat.run(steps.start, start_c, setpoint_c, self._is_on)
        else:
            bounds = (np.clip((kw - standby_kw) / self.max_power_kw, 0, today.cap[steps]) for kw in (max_kw, min_kw))
            ran = track(Affine(today.step.matrix[steps]), start_c, setpoint_c, *bounds)
        self.setpoint_c[start:end] = setpoint_c
        self.power_kw[start:end] = ran.u * self.max_power_kw + standby_kw
        self.indoor_c[start + 1 : end + 1] = ran.states_c[:, 0]
        self.state_c, self.now = dict(zip(self.state_c, ran.states_c[-1].tolist(), strict=True)), end

    @property
    def peak_so_far_kw(self) -> float:
        """This month's, where it is charged for."""
        if not self.bill.meter.peak_price:
            return 0
        return self.bill.peak_so_far_kw(self.power_kw, self.now * self.grid.step_min)

    def apart_k(self, other: "Site") -> float:
        return max(abs(value - other.state_c[name]) for name, value in self.state_c.items())

    def log(self, first: int) -> pd.DataFrame:
        """Since that step, from which an undated log counts its time. The last row is now, and has only `indoor_c`."""
        columns = {"power_kw": self.power_kw, "setpoint_c": self.setpoint_c, **self._weather}
        over = {name: np.append(values[first : self.now], np.nan) for name, values in columns.items()}
        steps = np.arange(first, self.now + 1)
        if self.grid.start_s is None:
            times = pd.Index((steps - first) * self.grid.step_min, name="time_min")
        else:
            seconds = np.round(self.grid.start_s + 60 * self.grid.step_min * steps)
            times = pd.to_datetime(seconds, unit="s", utc=True).rename("time")
        return pd.DataFrame({"indoor_c": self.indoor_c[first : self.now + 1], **over}, index=times)


@dataclass(frozen=True)
class SeasonRun:
    """One way of running the season: a site for the building, or for each member of a fleet."""

    sites: list[Site]

    @property
    def now(self) -> int:
        return self.sites[0].now

    @property
    def power_kw(self) -> Array:
        return np.sum([site.power_kw for site in self.sites], axis=0)

    @property
    def costs(self) -> Array:
        """By site and step."""
        return np.array([site.bill.costs(site.power_kw) for site in self.sites])

    def run_thermostats(self, today: Sequence[TrueDay], until: int) -> None:
        for site, own in zip(self.sites, today, strict=True):
            site.run_thermostat(own, until)

    def is_like(self, other: "SeasonRun") -> bool:
        """Whether the states and the peaks are the same, so that the references are."""
        return all(
            one.apart_k(two) < _SAME_STATE_K and one.peak_so_far_kw == two.peak_so_far_kw
            for one, two in zip(self.sites, other.sites, strict=True)
        )
