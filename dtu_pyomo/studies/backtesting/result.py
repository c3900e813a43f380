"""`Backtest`: a season's result, in words, in a picture and on a page."""

import math
import os
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.storage import Bundle
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import BLUE, GREEN, GREY, PURPLE, VERMILION, Axis, Chart, Shade, Style, Trace
from dtu_pyomo.report.tables import as_csv
from dtu_pyomo.studies.backtesting.accounts import PREFIXES

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_FILES = ("backtest.csv", "backtest.png", "backtest.html")
_RUNS = {"thermostat": ("Thermostat", GREY), "reference": ("Plans, no calls", BLUE), "called": ("With calls", GREEN)}
_TICK_SPACINGS_DAYS = (1, 2, 7, 14, 28, 56, 91, 182, 364, 728)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What a season cost and earned on the thermostat, on daily plans, and on daily plans with calls.

    Attributes:
        summary: backtest.json, as a dict.
        table: A row a day.
    """

    summary: dict[str, Any]
    table: pd.DataFrame

    def plot(self) -> "Picture":
        """The saving as it adds up, and each day's bill, calls and comfort."""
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
        _bundle(folder).save(self.summary, dict(zip(_FILES, contents, strict=True)))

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
        return f"backtest of {days:,} {'day' if days == 1 else 'days'}{since}"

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
        summary = self.summary
        return {
            _RUNS[run][0]: {
                "Bill": self._money(summary[f"{prefix}cost"]),
                "Pay": self._money(summary["payment"] if run == "called" else 0),
                "Energy (kWh)": text.figure(summary[f"{prefix}energy_kwh"]),
                "Mean room (°C)": f"{summary[f'{prefix}mean_c']:.1f}",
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
        table, currency = self.table, self.summary["currency"]
        savings = {"reference": table.thermostat_cost - table.reference_cost, "called": table.saving}
        so_far = [_trace(run, np.r_[0, np.cumsum(saving)]) for run, saving in savings.items()]
        failed = [Shade("No plan", row, row + 1, VERMILION) for row in table.reason.dropna().index]
        bills = [_trace("thermostat", table.thermostat_cost.to_numpy(), "area")]
        charts = [Chart("Saving so far", currency, so_far, failed), Chart("Daily bill", currency, bills, minor=True)]
        if self.summary["bid_days"]:
            sold = [
                Trace("Bid", table.bid_kwh.to_numpy(), PURPLE, "area"),
                Trace("Called", table.called_kwh.to_numpy(), VERMILION, "thin"),
                Trace("Delivered", table.delivered_kwh.to_numpy(), GREEN, "area"),
            ]
            charts.append(Chart("Service", "kWh", sold, minor=True))
        comfort = [_trace(run, table[f"{prefix}kelvin_hours"].to_numpy()) for run, prefix in PREFIXES.items()]
        if any(trace.values.any() for trace in comfort):
            charts.append(Chart("Outside the limits", "K h", comfort, minor=True))
        return charts


def _trace(run: str, values: Array, style: Style = "solid") -> Trace:
    label, colour = _RUNS[run]
    return Trace(label, values, colour, style)


def check_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse, before a long run, a folder that a backtest could not be saved in."""
    _bundle(folder).check(_FILES)


def _bundle(folder: str | os.PathLike[str]) -> Bundle:
    return Bundle(folder, "backtest.json", _FILES)
