"""settlement.html, for a fleet: what the pool delivered, how its rooms fared, and who fell short."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import GREEN, PURPLE, VERMILION, Axis, Chart, Shade, Trace
from dtu_pyomo.report.members import fell_short, planned_rooms_c, spread_of
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table


@dataclass(frozen=True)
class FleetPage:
    plan: Plan
    tables: list[Table]
    """The members' rows of the meter file. If it is their log, it has their rooms too."""
    hints: Hints

    def html(self, summary: Mapping[str, Any], periods: pd.DataFrame, members: pd.DataFrame) -> str:
        from dtu_pyomo.report.page import MEMBERS_SHOWN, render

        grid, short = self.plan.scenario.horizon.grid, fell_short(members)
        causes = [short.unread_min > 0, short.delivered_kwh <= 0.1 * short.share_kwh]
        return render(
            "settlement.html",
            Axis.of(grid),
            [self._delivered(grid, periods), self._rooms(grid)],
            summary["currency"],
            summary={**summary, "name": self.plan.summary["name"]},
            subtitle=f"settlement of {text.subtitle(self.plan.summary)}",
            short=short.assign(cause=np.select(causes, ["no reading", "did not move"], "moved less")).to_dict(
                "records"
            ),
            count=len(members),
            members_shown=MEMBERS_SHOWN,
        )

    def _delivered(self, grid: Grid, periods: pd.DataFrame) -> Chart:
        """Each period's mean, in the shape of its call."""
        instructed_kw = self.plan.schedule.instructed_kw.to_numpy()
        period = np.searchsorted(periods.start_min, grid.edges_min[:-1] + grid.step_min / 2).clip(1) - 1
        shares = (periods.delivered_kwh / periods.instructed_kwh).fillna(0).to_numpy()[period]
        traces = [Trace("Delivered", shares * instructed_kw, GREEN, "area"), Trace("Called", instructed_kw, VERMILION)]
        return Chart("The pool's move", "kW", traces, heading="Through the call")

    def _rooms(self, grid: Grid) -> Chart:
        logged_c = np.array([self._logged_c(grid, table) for table in self.tables])
        if np.isnan(logged_c).all():
            chart = spread_of(planned_rooms_c(self.plan, "delivery"), "Rooms as planned, since the file has none")
        else:
            chart = spread_of(logged_c, "Rooms as logged")
        spans_min = (call.minutes(grid) for call in self.plan.scenario.instructions)
        return replace(chart, shades=[Shade("Call", start_min, end_min, PURPLE) for start_min, end_min in spans_min])

    def _logged_c(self, grid: Grid, table: Table) -> Array:
        if table.find(".*(indoor|room).*") is not None:
            with suppress(InputError):  # the pay does not depend on it
                readings = read_readings(table, LogReading(), self.hints, Notes(), live=True)
                time_min = grid.minutes(readings.time_s) if readings.dated else readings.time_s / 60
                return np.interp(grid.edges_min, time_min, readings.indoor_c, np.nan, np.nan)
        return np.full(grid.steps + 1, np.nan)
