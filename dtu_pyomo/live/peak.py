"""The calendar month's peak so far, from the plant's power in the log and what is known of the site's other loads."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import SiteLoads
from dtu_pyomo.config.varying import SeriesFile, Values, per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.daily.billing import MonthlyBill
from dtu_pyomo.live.installation import DatedDay, Installation
from dtu_pyomo.live.ledger import metered
from dtu_pyomo.live.logbook import Logbook, by_member
from dtu_pyomo.plant.meter import SiteMeter
from dtu_pyomo.results.plan import load_plan
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.scenario import inputs_of

_STEP_MIN = 5


@dataclass(frozen=True)
class MonthSoFar:
    """From the first of the month to a day's horizon. Whatever is not known can only make the peak too low."""

    site: Installation
    day: DatedDay
    log: Logbook

    def carried(self, config: Config) -> Config:
        """A building's or a member's, with its peak so far. The written one is for the month of the first plan."""
        if not config.market.peak_price:
            return config
        is_first_month = min(self.site.folder.planned_days() | {self.day.name})[:7] == self.day.name[:7]
        other_kw = np.nan_to_num(self._known_kw(config, "other_load_kw")) - self._known_kw(config, "generation_kw")
        meter = SiteMeter.unpriced(self._grid, other_kw, config.market.peak_so_far_kw if is_first_month else 0)
        peak_kw = MonthlyBill(meter).peak_so_far_kw(self._plant_kw(config), self._grid.minutes(self.day.start_s))
        return config.model_copy(update={"market": config.market.model_copy(update={"peak_so_far_kw": peak_kw})})

    @cached_property
    def _grid(self) -> Grid:
        first_s = self.day.grid.moment(0).replace(day=1, hour=0, minute=0, second=0).timestamp()
        steps = max(int((self.day.start_s - first_s) / 60 / _STEP_MIN), 1)
        return Grid(_STEP_MIN, steps, self.day.grid.zone, first_s)

    @cached_property
    def _logs(self) -> dict[str | None, pd.DataFrame]:
        return by_member(self.log.between(self._grid.moment(0).timestamp(), self.day.start_s))

    def _plant_kw(self, config: Config) -> Array:
        """In a gap of the log, the plant is taken to have been off."""
        rows = self._logs.get(self._name_of(config))
        if rows is None or (power := metered(rows, self.site)).empty:
            return np.zeros(self._grid.steps)
        edges_min = self._grid.minutes(np.column_stack([power.index, power.end_s]).ravel())
        logged_kw = np.column_stack([power.power_kw, np.zeros(len(power))]).ravel()[:-1]
        return np.nan_to_num(self._means(StepFunction(edges_min, logged_kw)))

    def _known_kw(self, config: Config, key: str) -> Array:
        """A key of `site` in each step, or NaN. A forecast no longer has the past, but the saved plans kept it."""
        if not isinstance(value := getattr(config.site, key), Values):
            return per_step(value, self._grid)
        if (read_kw := self._read_again_kw(key)) is not None:
            return read_kw
        known_kw = np.full(self._grid.steps, np.nan)
        for planned in self._planned.get(self._name_of(config), []):
            if isinstance(series := getattr(planned.site, key), Values):
                start_min = self._grid.minutes(planned.horizon.grid.moment(0).timestamp())
                edges_min = start_min + series.every_min * np.arange(len(series.values) + 1)
                own_kw = self._means(StepFunction(edges_min, np.array(series.values)))
                known_kw = np.where(np.isnan(own_kw), known_kw, own_kw)
        return known_kw

    def _read_again_kw(self, key: str) -> Array | None:
        """From a building's own file, if that covers the month."""
        written, grid = getattr(self.site.sections.get("site"), key, None), self._grid
        if self.site.is_fleet or not (isinstance(written, SeriesFile) and written.file):
            return None
        times = {"start": grid.moment(0).isoformat(), "duration_min": grid.duration_min, "step_min": grid.step_min}
        horizon = self.site.sections["horizon"].model_copy(update=times)
        loads = resolve({"horizon": horizon, "site": SiteLoads.model_validate({key: written})}).sections.get("site")
        return per_step(getattr(loads, key), grid) if loads else None

    @cached_property
    def _planned(self) -> dict[str | None, list[Config]]:
        """What each plant's days were planned from, since the day before the month began."""
        found: dict[str | None, list[Config]] = {}
        eve = self._grid.moment(-_STEP_MIN).date().isoformat()
        for name in sorted(name for name in self.site.folder.planned_days() if eve <= name < self.day.name):
            with suppress(InputError):  # a damaged plan is dealt with where it is settled
                plan = load_plan(self.site.folder.plan(name))
                for config in plan._member_configs or [inputs_of(plan.scenario).config]:
                    found.setdefault(self._name_of(config), []).append(config)
        return found

    def _name_of(self, config: Config) -> str | None:
        return config.name if self.site.is_fleet else None

    def _means(self, function: StepFunction) -> Array:
        edges_min = self._grid.edges_min
        return function.integral(edges_min[:-1], edges_min[1:]) / _STEP_MIN
