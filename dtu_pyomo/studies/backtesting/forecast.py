"""What the plan is told of a day: a forecast that may be wrong, where it starts, and its baseline."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from dtu_pyomo.baselines.bl01 import HISTORY_MIN, Bl01, settlement_days
from dtu_pyomo.baselines.planned import meter_history
from dtu_pyomo.config.baseline import Bl01Meter
from dtu_pyomo.config.buildings import OneNode, RcNetwork
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import Uncertainty
from dtu_pyomo.config.varying import Values, per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.daily.days import Day
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.thermal.buildings import conditions_of, with_errors


class Surprises(NamedTuple):
    """What no plan knows, by day and building."""

    errors: Array
    """The forecast's, in the outdoor temperature, the share of irradiance and the gains. The first two are shared."""
    ignores_calls: Array
    dropouts: int
    """How many members ignore each day's calls."""

    @classmethod
    def of(cls, config: Config, days: int, count: int, weather: Generator, gains: Generator, people: Generator) -> Self:
        uncertainty = config.uncertainty or Uncertainty()
        errors = np.repeat(weather.standard_normal((days, 1, 3)), count, axis=1)
        errors[:, 1:, 2] = gains.standard_normal((days, count - 1))
        dropouts = int(round(uncertainty.dropout_share * count, 9)) if config.members else 0
        deviations = [uncertainty.outdoor_k, uncertainty.irradiance_share, uncertainty.gains_kw]
        return cls(errors * deviations, people.random((days, count)).argsort(axis=1) < dropouts, dropouts)


def misforecast(config: Config, errors: Array) -> Config:
    """The config with these errors, in the order of `Surprises.errors`, over its whole horizon."""
    grid, building = config.horizon.grid, config.building
    wrong = with_errors(building, conditions_of(config, grid), *errors)

    def series(name: str) -> Values:
        return Values(values=tuple(step[name] for step in wrong), every_min=grid.step_min)

    weather = config.weather.model_copy(update={name: series(name) for name, _ in config.weather if name in wrong[0]})
    if isinstance(building, OneNode):
        building = building.model_copy(update={"off_temperature_c": series("off_temperature_c")})
    if isinstance(building, RcNetwork):
        name = str(building.controlled)
        node = building.nodes[name].model_copy(update={"gains_kw": series(f"{name}.gains_kw")})
        building = building.model_copy(update={"nodes": building.nodes | {name: node}})
    return config.model_copy(update={"weather": weather, "building": building})


class RollingBl01:
    """BL01 from the meter file up to the season's start, and from the simulated meter after it.

    Shifted load thus moves the baseline of later days, as it does at a real site.
    """

    def __init__(self, season: Season, given: Bl01Meter, members: Sequence[Config]) -> None:
        self._grid, notes = season.grid, season.notes.about("market.baseline_kw")
        plant_kw = sum(member.building.max_power_kw for member in members)
        self._before, self._event_days = meter_history(given, self._grid, plant_kw, notes)
        stated_kw = season.config.market.baseline_kw  # a season reads BL01's other load in the baseline's place
        sites_kw = np.sum([member.site.net_kw(self._grid) for member in members], axis=0)
        self._other_kw = sites_kw if stated_kw is None else per_step(stated_kw, self._grid)

    def leave_out(self, day: Day, start_min: float, end_min: float) -> None:
        """The days of a call, in minutes of that day's horizon."""
        offset_min = day.steps.start * self._grid.step_min
        self._event_days |= set(settlement_days(self._grid, offset_min + start_min, offset_min + end_min))

    def plant_kw(self, day: Day, ran_kw: Array) -> Values:
        """BL01 less the other load, over the day's horizon. `ran_kw` is the plant's power since the season began."""
        step_min, now = self._grid.step_min, day.steps.start
        first = max(now - round(HISTORY_MIN / step_min), 0)
        meter_kw = StepFunction(np.arange(first, now + 1) * step_min, ran_kw[first:now] + self._other_kw[first:now])
        if not first:
            edges_min = np.r_[self._before.edges_min[self._before.edges_min < 0], meter_kw.edges_min]
            meter_kw = StepFunction(edges_min, np.r_[self._before.at(edges_min[edges_min < 0]), meter_kw.values])
        edges_min = np.arange(now, day.horizon.stop + 1) * step_min
        not_over: set[date] = set(settlement_days(self._grid, edges_min[0], edges_min[-1]))
        site_kw = Bl01(meter_kw, self._grid, self._event_days | not_over).baseline_kw(edges_min[0], edges_min[-1])
        values = site_kw.on_steps(edges_min) - self._other_kw[now : day.horizon.stop]
        if np.isnan(values).any():
            raise InfeasibleError("BL01 has too few earlier days without a call, so nothing could count as delivered.")
        return Values(values=values.tolist(), every_min=step_min)
