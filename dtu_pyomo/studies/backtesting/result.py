"""`Backtest`: a season's result, in words, in a picture and on a page."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.storage import Bundle
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import BLUE, GREEN, GREY, PURPLE, VERMILION, Axis, Chart, Shade, Trace
from dtu_pyomo.report.tables import as_csv
from dtu_pyomo.studies.backtesting.accounts import PREFIXES, BacktestSummary

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_FILES = ("backtest.csv", "backtest.png", "backtest.html")
_MEMBERS = "member_backtest.csv"
_RUNS = {"thermostat": ("Thermostat", GREY), "reference": ("Plans, no calls", BLUE), "called": ("With calls", GREEN)}
_TICK_SPACINGS_DAYS = (1, 2, 7, 14, 28, 56, 91, 182, 364, 728)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What a season cost and earned on the thermostat, on daily plans, and on daily plans with calls.

    Attributes:
        summary: backtest.json, as a dict.
        table: A row a day.
        members: For a fleet, a row a member.
    """

    summary: BacktestSummary
    table: pd.DataFrame
    members: pd.DataFrame | None = None

    def plot(self) -> "Picture":
        """The saving as it adds up, and each day's bill, calls and room temperatures."""
        from dtu_pyomo.report.plots import draw

        return draw(f"{self.summary['name']}: {self._subtitle()}", self._axis(), [self._charts()])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, the summary, the picture and the page, all or none."""
        from dtu_pyomo.report.page import render

        page = render(
            "backtest.html",
            self._axis(),
            self._charts(),
            self.summary["currency"],
            summary=self.summary,
            subtitle=self._subtitle(),
            saving_lines=self._saving_lines(),
            calls_lines=self._calls_lines(),
            runs=self._runs(),
            failures=[(self._day_names()[row], reason) for row, reason in self.table.reason.dropna().items()],
        )
        contents = as_csv(self.table), self.plot().png(), page.encode(errors="replace")
        members = {} if self.members is None else {_MEMBERS: as_csv(self.members)}
        _bundle(folder).save(self.summary, dict(zip(_FILES, contents, strict=True)) | members)

    def __repr__(self) -> str:
        summary, runs = self.summary, self._runs()
        groups = {
            "Saving": [f"{self._money(summary['saving'])} against the thermostat", *self._saving_lines()],
            "Calls": self._calls_lines(),
        }
        lines = [f"{'' if i else title:<12}{line}" for title, group in groups.items() for i, line in enumerate(group)]
        table = pd.DataFrame(runs).to_string(col_space=17)
        return "\n".join([f"{summary['name']}: {self._subtitle()}", "", *lines, "", table, "", *summary["notes"]])

    def _money(self, amount: float) -> str:
        return text.money(amount, self.summary["currency"])

    def _subtitle(self) -> str:
        days, start = self.summary["days"], self.summary["start"]
        since = f" from {datetime.fromisoformat(start):%Y-%m-%d %H:%M}" if start else ""
        fleet = "" if self.members is None else f"{len(self.members):,} members, "
        return f"{fleet}backtest of {days:,} {'day' if days == 1 else 'days'}{since}"

    def _saving_lines(self) -> list[str]:
        summary = self.summary
        lines = [f"{self._money(summary['shifting_saving'])} on the bill, by planning with no calls"]
        if summary["bid_days"]:
            extra_cost = summary["cost"] - summary["reference_cost"]
            lines.append(
                f"{self._money(summary['payment'] - extra_cost)} from the service: {self._money(summary['payment'])} "
                f"paid, and {self._money(abs(extra_cost))} {'more' if extra_cost >= 0 else 'less'} on the bill"
            )
        return lines

    def _calls_lines(self) -> list[str]:
        summary = self.summary
        if not summary["bid_days"]:
            return ["nothing was offered"]
        is_apart = text.figure(summary["moved_kwh"]) != text.figure(summary["delivered_kwh"])
        moved = [f"{text.figure(summary['moved_kwh'])} kWh really moved from the reference"] if is_apart else []
        return [
            f"bid on {summary['bid_days']:,} of {summary['days']:,} days, and called on {summary['called_days']:,}",
            f"{text.figure(summary['delivered_kwh'])} kWh delivered of {text.figure(summary['called_kwh'])} kWh called",
            *moved,
        ]

    def _runs(self) -> dict[str, dict[str, str]]:
        """The three side by side, as they are read."""
        summary: Mapping[str, Any] = self.summary
        return {
            _RUNS[run][0]: {
                "Bill": self._money(summary[f"{prefix}cost"]),
                "Pay": self._money(summary["payment"] if run == "called" else 0),
                "Energy (kWh)": text.figure(summary[f"{prefix}energy_kwh"]),
                "Mean room (°C)": f"{summary[f'{prefix}mean_c']:.1f}",
                "Coldest (°C)": f"{summary[f'{prefix}coldest_c']:.1f}",
                "Warmest (°C)": f"{summary[f'{prefix}warmest_c']:.1f}",
                "Outside limits (K h)": text.figure(summary[f"{prefix}kelvin_hours"]),
            }
            for run, prefix in PREFIXES.items()
        }

    def _day_names(self) -> list[str]:
        if "start" in self.table:
            return [f"{datetime.fromisoformat(start):%a %d %b %Y}" for start in self.table.start]
        return [f"Day {day}" for day in self.table.day]

    def _axis(self) -> Axis:
        names, dated = self._day_names(), "start" in self.table

        def ticks(most: int) -> dict[float, str]:
            every = next(days for days in _TICK_SPACINGS_DAYS if math.ceil(len(names) / days) <= most)
            if not dated:
                return {row + 0.5: str(row + 1) for row in range(0, len(names), every)}
            form = "%b %y" if len(names) > 366 else "%d %b"
            starts = self.table.start[::every].items()
            return {row + 0.5: format(datetime.fromisoformat(start), form) for row, start in starts}

        return Axis("Day", np.arange(len(names) + 1.0), names, ticks)

    def _charts(self) -> list[Chart]:
        return [*self._money_charts(), *self._room_charts()]

    def _money_charts(self) -> list[Chart]:
        table, currency = self.table, self.summary["currency"]
        bills = {"thermostat": table.thermostat_cost, "reference": table.reference_cost}
        if self.summary["bid_days"]:
            bills["called"] = table.cost - table.payment
        savings = {run: table.thermostat_cost - bill for run, bill in bills.items() if run != "thermostat"}
        so_far = [_trace(run, np.r_[0, np.cumsum(saving)]) for run, saving in savings.items()]
        failed = [Shade("No plan", row, row + 1, VERMILION) for row in table.reason.dropna().index]
        title = "Daily bill, less pay" if self.summary["bid_days"] else "Daily bill"
        charts = [
            Chart("Saving so far", currency, so_far, failed, heading="Money"),
            Chart(title, currency, [_trace(run, bill.to_numpy()) for run, bill in bills.items()]),
        ]
        if self.summary["bid_days"]:
            sold = [
                Trace("Bid", table.bid_kwh.to_numpy(), PURPLE, "area"),
                Trace("Called", table.called_kwh.to_numpy(), VERMILION, "thin"),
                Trace("Delivered", table.delivered_kwh.to_numpy(), GREEN, "area"),
            ]
            charts.append(Chart("Service", "kWh", sold, minor=True))
        return charts

    def _room_charts(self) -> list[Chart]:
        charts = [
            Chart("Warmest", "°C", self._daily("warmest_c"), heading="The room, in each day's horizon", minor=True),
            Chart("Coldest", "°C", self._daily("coldest_c"), minor=True),
        ]
        outside = self._daily("kelvin_hours")
        if any(trace.values.any() for trace in outside):
            charts.append(Chart("Outside the limits", "K h", outside, minor=True))
        return charts

    def _daily(self, column: str) -> list[Trace]:
        """A trace for each run. If nothing was offered, the run with calls would only hide the one without."""
        runs = [run for run in PREFIXES if run != "called" or self.summary["bid_days"]]
        return [_trace(run, self.table[PREFIXES[run] + column].round(2).to_numpy()) for run in runs]


def _trace(run: str, values: Array) -> Trace:
    label, colour = _RUNS[run]
    return Trace(label, values, colour)


def check_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse, before a long run, a folder that a backtest could not be saved in."""
    _bundle(folder).check(_FILES)


def _bundle(folder: str | os.PathLike[str]) -> Bundle:
    return Bundle(folder, "backtest.json", (*_FILES, _MEMBERS))
