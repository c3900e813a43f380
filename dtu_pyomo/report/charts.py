"""What a plan's charts show. The picture and the web page draw the same ones."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.report.records import Results

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#555555")


@dataclass(frozen=True)
class Trace:
    label: str
    values: Array
    """One a step; or, for a line through the steps' edges, one more."""
    colour: str
    style: Literal["solid", "thin", "dashed", "area"] = "solid"


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    traces: list[Trace]


def charts_of(results: Results) -> list[Chart]:
    summary = results.summary
    column = {name: values.to_numpy(float) for name, values in results.schedule.select_dtypes("number").items()}
    schedules = {"alternative": ("Ideal alternative", ORANGE), "reference": ("Reference", BLUE)}
    sold = [Trace("Ideal capacity", column["capacity_kw"], ORANGE, "thin")]
    if summary["bid"] and summary["bid"]["blocks"]:
        sold.insert(0, Trace("Bid", column["bid_kw"], PURPLE, "area"))
    if summary["delivery"]:
        schedules["delivery"] = "Delivery", GREEN
        sold.append(Trace("Instructed", column["instructed_kw"], VERMILION))

    def traces(unit: str, *start: float) -> list[Trace]:
        return [
            Trace(label, np.append(start, column[f"{name}_{unit}"]), colour, "thin" if colour == ORANGE else "solid")
            for name, (label, colour) in schedules.items()
        ]

    side = "Above" if summary["direction"] == "turn_up" else "Below"
    charts = [Chart("Power", "kW", traces("kw")), Chart(f"{side} the reference", "kW", sold)]
    if summary["initial_c"] is not None:
        limits = limit_traces(column["min_c"], column["max_c"])
        charts.insert(0, Chart("Temperature", "°C", traces("c", summary["initial_c"]) + limits))
    if np.ptp(column["electricity_price"]) or np.ptp(column["utilisation_payment"]):
        prices = [
            Trace("Electricity", column["electricity_price"], GREY),
            Trace("Payment", column["utilisation_payment"], PURPLE),
        ]
        charts.append(Chart("Prices", summary["price_unit"], prices))
    return charts


def limit_traces(min_c: Array, max_c: Array) -> list[Trace]:
    return [Trace("Upper limit", max_c, GREY, "dashed"), Trace("Lower limit", min_c, GREY, "dashed")]


def time_ticks(grid: Grid, most: int) -> dict[float, str]:
    """Round times across the horizon, with their labels."""
    spacings_min = (1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440, 2880, 10_080, 43_200, 144_000)
    spacing_min = next(spacing for spacing in spacings_min if grid.duration_min / spacing <= most)
    minutes = [minute for minute in grid.period_edges_min(spacing_min).tolist() if 0 <= minute <= grid.duration_min]
    if grid.start_s is None:
        return {minute: f"{minute:g}" for minute in minutes}
    return {minute: format(grid.moment(minute), "%d %b" if spacing_min >= 1440 else "%H:%M") for minute in minutes}


def time_title(grid: Grid) -> str:
    return "Minutes from the start" if grid.start_s is None else f"Time ({grid.zone})"
