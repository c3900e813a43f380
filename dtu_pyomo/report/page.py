"""Web pages that need no network. Jinja escapes every value."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, pass_context
from matplotlib.ticker import MaxNLocator

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import Axis, Chart, Trace
from dtu_pyomo.report.members import planned_to_fall_short
from dtu_pyomo.report.plan_charts import page_charts_of
from dtu_pyomo.report.records import Results, grid_of
from dtu_pyomo.version import __version__

MEMBERS_SHOWN = 20
WARNINGS_SHOWN = 20


def as_html(results: Results, assumptions: list[tuple[str, str]]) -> str:
    """A plan's report.html."""
    summary, grid = results.summary, grid_of(results.summary)
    members, short = results.members, None
    if members is not None and summary["delivery"]:
        short = planned_to_fall_short(results).head(MEMBERS_SHOWN).to_dict("records")
    if members is not None:
        order = "bid_profit" if summary["bid"] and summary["bid"]["blocks"] else "max_power_kw"
        members = members.nlargest(MEMBERS_SHOWN, order).to_dict("records")
    return render(
        "plan.html",
        Axis.of(grid),
        page_charts_of(results),
        summary["currency"],
        summary=summary,
        subtitle=text.subtitle(summary),
        sections=dict(text.sections(summary)),
        grid=grid,
        members=members,
        short=short,
        setpoints=_setpoint_changes(results),
        assumptions=assumptions,
    )


def _setpoint_changes(results: Results) -> list[tuple[float, float]]:
    """The minute and the value of each new set-point, for one plant that takes nothing else."""
    if results.summary.get("takes") != "setpoint" or results.members is not None:
        return []
    changes = results.schedule[results.schedule.setpoint_c.diff() != 0]
    return list(zip(changes.start_min, changes.setpoint_c, strict=True))


def render(template: str, axis: Axis, charts: Sequence[Chart], currency: str, **values: object) -> str:
    """One of the templates that extend layout.html, which needs `summary` and `subtitle` among the values."""
    return (
        _environment()
        .get_template(template)
        .render(
            axis=axis,
            currency=currency,
            charts=[_laid_out(chart, axis.steps) for chart in charts],
            warnings_shown=WARNINGS_SHOWN,
            version=__version__,
            **values,
        )
    )


@cache
def _environment() -> Environment:
    """Kept, since compiling the templates takes longer than a tick of `run`."""
    environment = Environment(
        loader=PackageLoader("dtu_pyomo.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "money": pass_context(lambda context, amount: text.money(amount, context["currency"])),
        "figure": text.figure,
        "offered": text.offered,
        "price": text.price,
        "across": lambda time, axis: round(100 * float(time / axis.edges[-1]), 2),
    }
    return environment


def _laid_out(chart: Chart, steps: int) -> dict[str, Any]:
    """Heights in percent from the top. The drawing stretches to any width; its labels are HTML, and do not."""
    values = np.concatenate([np.append(t.values, 0) if t.style == "area" else t.values for t in chart.traces])
    values = values[~np.isnan(values)]
    margin = 0.04 * np.ptp(values) if np.ptp(values) > 1e-6 else 0.5
    low, high = values.min() - margin, values.max() + (4 * margin if chart.shades else margin)  # room for captions

    def height(value: Array | float) -> Array:
        return np.round(100 * (high - value) / (high - low), 2)

    def path(trace: Trace) -> str:
        heights = height(trace.values).tolist()
        runs = groupby(enumerate(heights), key=lambda point: math.isnan(point[1]))
        return "".join(unbroken(trace, list(points)) for is_gap, points in runs if not is_gap)

    def unbroken(trace: Trace, points: list[tuple[int, float]]) -> str:
        if len(trace.values) > steps:
            return "M" + "L".join(f"{k} {y:g}" for k, y in points)
        (first, first_y), stairs = points[0], "".join(f"V{y:g}h1" for _, y in points)
        if trace.style == "area":
            return f"M{first} {height(0):g}{stairs}V{height(0):g}"
        return f"M{first} {first_y:g}{stairs}"

    def reading(value: float) -> str:
        return "" if math.isnan(value) else rounded(round(value, 4) + 0.0)

    rounded = text.price if "/" in chart.unit else text.figure
    levels = np.asarray(MaxNLocator(4 if chart.minor else 6, steps=[1, 2, 5, 10]).tick_values(low, high)).tolist()
    return vars(chart) | {
        "levels": {float(height(level)): f"{round(level, 9) + 0.0:,g}" for level in levels if low <= level <= high},
        "traces": [vars(trace) | {"path": path(trace)} for trace in chart.traces],
        "readings": [
            [trace.label, [reading(value) for value in trace.values[-steps:].tolist()]] for trace in chart.traces
        ],
    }
