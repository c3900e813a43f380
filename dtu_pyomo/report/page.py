"""report.html: one page that needs no network. Jinja escapes every value."""

from itertools import pairwise
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.ticker import MaxNLocator

from dtu_pyomo.core.grid import Grid
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import Chart, Trace, charts_of, time_ticks, time_title
from dtu_pyomo.report.records import Results, grid_of
from dtu_pyomo.version import __version__

MEMBERS_SHOWN = 20
WARNINGS_SHOWN = 20


def as_html(results: Results, assumptions: list[tuple[str, str]]) -> str:
    summary, grid = results.summary, grid_of(results.summary)
    environment = Environment(
        loader=PackageLoader("dtu_pyomo.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "money": lambda amount: text.money(amount, summary["currency"]),
        "figure": text.figure,
        "price": text.price,
    }
    members = results.members
    if members is not None:
        order = "bid_profit" if summary["bid"] and summary["bid"]["blocks"] else "max_power_kw"
        members = members.nlargest(MEMBERS_SHOWN, order).to_dict("records")
    return environment.get_template("page.html").render(
        summary=summary,
        subtitle=text.subtitle(summary),
        sections=dict(text.sections(summary)),
        grid=grid,
        charts=[_laid_out(chart, grid) for chart in charts_of(results)],
        ticks={100 * minute / grid.duration_min: label for minute, label in time_ticks(grid, 6).items()},
        time_title=time_title(grid),
        spans=[grid.span(*span) for span in pairwise(grid.edges_min.tolist())],
        members=members,
        assumptions=assumptions,
        warnings_shown=WARNINGS_SHOWN,
        version=__version__,
    )


def _laid_out(chart: Chart, grid: Grid) -> dict[str, Any]:
    """Heights in percent from the top. The drawing stretches to any width; its labels are HTML, and do not."""
    values = np.concatenate([trace.values for trace in chart.traces])
    margin = 0.04 * np.ptp(values) or 0.5
    low, high = values.min() - margin, values.max() + margin

    def height(value: Any) -> Any:
        return np.round(100 * (high - value) / (high - low), 2)

    def path(trace: Trace) -> str:
        heights = height(trace.values).tolist()
        if len(heights) > grid.steps:
            return "M" + "L".join(f"{k} {y:g}" for k, y in enumerate(heights))
        stairs = "".join(f"V{y:g}h1" for y in heights)
        return f"M0 {height(0):g}{stairs}V{height(0):g}" if trace.style == "area" else f"M0 {heights[0]:g}{stairs}"

    levels = [level for level in np.asarray(MaxNLocator(5).tick_values(low, high)).tolist() if low <= level <= high]
    return {
        "title": chart.title,
        "unit": chart.unit,
        "levels": {float(height(level)): f"{round(level, 9) + 0.0:,g}" for level in levels},
        "traces": [{"label": t.label, "colour": t.colour, "style": t.style, "path": path(t)} for t in chart.traces],
        "readings": [[trace.label, np.round(trace.values[-grid.steps :], 2).tolist()] for trace in chart.traces],
    }
