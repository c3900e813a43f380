"""What a plan's charts show. They lead with what the building will run, but a picture without a bid is the paper's."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SILVER,
    SKY,
    VERMILION,
    YELLOW,
    Chart,
    Deadline,
    Shade,
    Style,
    Trace,
    limit_traces,
)
from dtu_pyomo.report.members import planned_rooms_c, spread_of
from dtu_pyomo.report.records import BidRecord, Results, grid_of

_SCHEDULES: dict[str, tuple[str, str, Style]] = {
    "alternative": ("Ideal alternative", ORANGE, "thin"),
    "reference": ("Reference", BLUE, "solid"),
    "full_bid": ("Whole bid called", PURPLE, "solid"),
    "delivery": ("Delivery", GREEN, "solid"),
}
_NOTICEABLE_SHARE = 0.01
"""Of the plant's power. A smaller departure from the reference is not shown as preparation."""
_ROOM_FOR_A_CAPTION = 1 / 16
"""Of the horizon."""


def charts_of(results: Results) -> list[Chart]:
    """For the picture."""
    if results.summary["capacity"] is None:
        return page_charts_of(results)
    plan, bid = _PlanCharts(results), results.summary["bid"]
    return plan.led_by_the_bid(bid) if bid and bid["blocks"] else plan.as_in_the_paper()


def page_charts_of(results: Results) -> list[Chart]:
    plan, bid = _PlanCharts(results), results.summary["bid"]
    return plan.led_by_the_bid(bid) if bid and bid["blocks"] else plan.led_by_the_reference()


class _PlanCharts:
    def __init__(self, results: Results) -> None:
        self._results, self.summary, self.grid = results, results.summary, grid_of(results.summary)
        numbers = results.schedule.select_dtypes("number").dropna(axis="columns")
        self.columns: dict[str, Array] = {name: values.to_numpy(float) for name, values in numbers.items()}
        """Those that are filled in: a fleet has no temperatures, and a plan of format 1 no schedule for its bid."""
        self.side = "Above" if self.summary["direction"] == "turn_up" else "Below"

    def as_in_the_paper(self) -> list[Chart]:
        names = ("alternative", "reference", "delivery")
        moved = Chart(f"{self.side} the reference", "kW", [self._capacity(), *self._instructed()])
        return [*self._temperature(*names), self._power(*names), *self._site(*names), moved, *self._prices()]

    def led_by_the_reference(self) -> list[Chart]:
        names = ("reference", "delivery")
        charts = [*self._temperature(*names), self._power(*names), *self._site(*names)]
        if instructed := self._instructed():
            charts.append(self._called(instructed))
        charts += [replace(chart, minor=True) for chart in self._prices()]
        charts[0] = replace(charts[0], heading="What to run, for the call that came" if instructed else "What to run")
        return charts + self._ideal([])

    def led_by_the_bid(self, bid: BidRecord) -> list[Chart]:
        names = ("reference", "full_bid", "delivery")
        blocks, deadline = self._blocks(bid), self._deadline(bid)
        shades = [*blocks, *self._preparation(bid)]
        charts = [
            replace(chart, shades=shades, deadline=deadline)
            for chart in (*self._temperature(*names), self._power(*names), *self._site(*names))
        ]
        offered = Trace("Bid", self.columns["bid_kw"], PURPLE, "area")
        if self.summary["delivery"] or not all(block.caption for block in blocks):
            charts.append(self._called([offered, *self._instructed()]))
        charts += [replace(chart, minor=True) for chart in self._prices()]
        charts[0] = replace(charts[0], heading=self._heading())
        # The ideal is always measured from the reference, so a bid on a baseline cannot be set against it.
        return charts + self._ideal([] if "baseline_kw" in self.columns else [offered])

    def _heading(self) -> str:
        if self.summary["delivery"]:
            return "What to run, for the call that came"
        return "What to run, with and without a call" if "full_bid_kw" in self.columns else "What to run, with no call"

    def _called(self, traces: list[Trace]) -> Chart:
        measured_from = "baseline" if "baseline_kw" in self.columns else "reference"
        return Chart(f"{self.side} the {measured_from}", "kW", traces, minor=True)

    def _ideal(self, beside: list[Trace]) -> list[Chart]:
        if self.summary["capacity"] is None:
            return []
        charts = [
            *self._temperature("alternative", "reference"),
            Chart(f"{self.side} the reference", "kW", [*beside, self._capacity()]),
        ]
        charts[0] = replace(charts[0], heading="The ideal: what would earn most, with no market rules")
        return [replace(chart, minor=True, ideal=True) for chart in charts]

    def _temperature(self, *names: str) -> list[Chart]:
        if self.summary["initial_c"] is None:
            return [] if "alternative" in names and "delivery" not in names else [self._rooms()]
        limits = limit_traces(self.columns["min_c"], self.columns["max_c"])
        traces = self._schedules(names, "c", self.summary["initial_c"])
        if self.summary.get("takes") == "setpoint" and "delivery" in names:
            label = "Set-point sent" if self.summary["delivery"] else "Set-point with no call"
            traces.append(Trace(label, self.columns["setpoint_c"], VERMILION, "thin"))
        return [Chart("Temperature", "°C", traces + limits)]

    def _rooms(self) -> Chart:
        """A fleet's, on the schedule that matters most."""
        members, bid = self._results.member_schedules, self.summary["bid"]
        name, when = "reference", "with no call"
        if self.summary["delivery"]:
            name, when = "delivery", "for the call"
        elif bid and bid["blocks"] and members is not None and "full_bid_c" in members:
            name, when = "full_bid", "if all is called"
        return spread_of(planned_rooms_c(self._results, name), f"Rooms {when}")

    def _power(self, *names: str) -> Chart:
        traces = self._schedules(names, "kw")
        if "baseline_kw" in self.columns:
            traces.append(Trace("Baseline", self.columns["baseline_kw"], GREY, "dashed"))
        if (other_kw := self._other_kw()) is not None and (other_kw < 0).any():
            traces.insert(0, Trace("Surplus", np.maximum(-other_kw, 0), YELLOW, "area"))
        return Chart("Power", "kW", traces)

    def _site(self, *names: str) -> list[Chart]:
        """Imports are above zero, and exports below."""
        site, other_kw = self.summary.get("site"), self._other_kw()
        if site is None or other_kw is None:
            return []
        traces = [replace(trace, values=trace.values + other_kw) for trace in self._schedules(names, "kw")]
        traces.insert(0, Trace("Plant off", other_kw, SILVER, "area"))
        if (peak_kw := site["peak_so_far_kw"]) is not None:
            traces.append(Trace("Peak so far", np.full(self.grid.steps, peak_kw), VERMILION, "dashed"))
        return [Chart("Site's import", "kW", traces)]

    def _other_kw(self) -> Array | None:
        """What the site's meter reads with the plant off."""
        if "site_kw" not in self.columns:
            return None
        running = "delivery_kw" if self.summary["delivery"] else "reference_kw"
        return np.round(self.columns["site_kw"] - self.columns[running], 9)

    def _schedules(self, names: tuple[str, ...], unit: str, *start: float) -> list[Trace]:
        traces = []
        for name in names:
            if (values := self.columns.get(f"{name}_{unit}")) is not None:
                label, colour, style = _SCHEDULES[name]
                if name == "full_bid" and self.summary["delivery"]:
                    style = "thin"  # what will run stands out
                traces.append(Trace(label, np.append(start, values), colour, style))
        return traces

    def _capacity(self) -> Trace:
        return Trace("Ideal capacity", self.columns["capacity_kw"], ORANGE, "thin")

    def _instructed(self) -> list[Trace]:
        return [Trace("Instructed", self.columns["instructed_kw"], VERMILION)] if self.summary["delivery"] else []

    def _prices(self) -> list[Chart]:
        price, payment = self.columns["electricity_price"], self.columns["utilisation_payment"]
        if not (np.ptp(price) or np.ptp(payment)):
            return []
        traces = [Trace("Electricity", price, GREY), Trace("Payment", payment, PURPLE)]
        return [Chart("Prices", self.summary["price_unit"], traces)]

    def _blocks(self, bid: BidRecord) -> list[Shade]:
        shades = []
        for block in bid["blocks"]:
            start_min, end_min = block["start_min"], block["end_min"]
            fits = end_min - start_min >= _ROOM_FOR_A_CAPTION * self.grid.duration_min
            caption = f"{text.offered(block['power_kw'])} kW" if fits else ""
            shades.append(Shade("Bid block", start_min, end_min, PURPLE, caption))
        return shades

    def _preparation(self, bid: BidRecord) -> list[Shade]:
        """Before each block, from the first step in which the plant leaves its reference."""
        if "full_bid_kw" not in self.columns:
            return []
        apart_kw = np.abs(self.columns["full_bid_kw"] - self.columns["reference_kw"])
        departures_min = self.grid.edges_min[:-1][apart_kw > _NOTICEABLE_SHARE * self.summary["max_power_kw"]]
        shades, free_from_min = [], 0.0
        for block in bid["blocks"]:
            before = departures_min[(departures_min >= free_from_min) & (departures_min < block["start_min"])]
            if before.size:
                shades.append(Shade("Preparation", float(before[0]), block["start_min"], SKY))
            free_from_min = block["end_min"]
        return shades

    def _deadline(self, bid: BidRecord) -> Deadline | None:
        minute = bid.get("call_by_min")
        if minute is None:
            return None
        when = f"minute {minute:g}" if self.grid.start_s is None else f"{self.grid.moment(minute):%H:%M}"
        return Deadline(f"Call by {when}", minute)
