"""Pictures. They are made without pyplot, so they need no display and leave no global state."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import VERMILION, Axis, Chart, Trace
from dtu_pyomo.report.lettering import drawable, fitted_title
from dtu_pyomo.report.plan_charts import charts_of
from dtu_pyomo.report.records import Results, grid_of

_PANEL_INCHES = 2.2
_MINOR_HEIGHT = 0.55
_TITLE_PT = 12
_USABLE_PT_PER_INCH = 68
_GROUPS_IN_A_LEGEND = 6

_LOOKS: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.9},
    "thin": {"linewidth": 0.9},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "area": {"fill": True, "alpha": 0.35, "linewidth": 0},
}


class Picture(Figure):
    """A figure that shows itself in Jupyter."""

    def png(self, dpi: int = 110, comment: str | None = None) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name's glyphs may not be in the font
            self.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None, "Comment": comment})
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=75)


def panels(
    title: str, rows: int, columns: int = 1, height: float = _PANEL_INCHES, shares: Sequence[float] | None = None
) -> tuple[Picture, NDArray[Any]]:
    """A titled grid of axes that share their x. A row is `height` inches high, times its entry in `shares`."""
    width, shares = 9.5 if columns == 1 else 4.6 * columns, shares or [1] * rows
    picture = Picture(figsize=(width, 0.7 + height * sum(shares)), layout="constrained")
    shown, font = fitted_title(title, _TITLE_PT, width * _USABLE_PT_PER_INCH)
    picture.suptitle(shown, fontproperties=font, parse_math=False)
    axes = picture.subplots(rows, columns, sharex=True, squeeze=False, height_ratios=shares)
    for panel in axes.flat:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return picture, axes


def legend(panel: Axes, **placement: Any) -> None:
    placement = placement or {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
    for entry in panel.legend(frameon=False, fontsize="small", **placement).get_texts():
        entry.set_parse_math(False)


def draw_plan(results: Results) -> Picture:
    summary = results.summary
    return draw(f"{summary['name']}: {text.subtitle(summary)}", Axis.of(grid_of(summary)), [charts_of(results)])


def draw(title: str, axis: Axis | Grid, columns: Sequence[Sequence[Chart]]) -> Picture:
    """Charts over time: each column is a stack that shares the time axis."""
    axis = Axis.of(axis) if isinstance(axis, Grid) else axis
    shares = [_MINOR_HEIGHT if chart.minor else 1 for chart in columns[0]]
    picture, axes = panels(title, len(columns[0]), len(columns), shares=shares)
    ticks = axis.ticks(12 if len(columns) == 1 else 6)
    for stack, charts in zip(axes.T, columns, strict=True):
        for row, (panel, chart) in enumerate(zip(stack, charts, strict=True)):
            _chart(panel, chart, axis)
            if row and chart.heading:  # the section above gets its own times
                stack[row - 1].tick_params(labelbottom=True)
        stack[-1].set(xlim=(axis.edges[0], axis.edges[-1]), xlabel=axis.title)
        stack[-1].set_xticks(list(ticks), list(ticks.values()))
    for panel in axes[:, -1]:
        legend(panel)
    picture.align_ylabels()
    return picture


def _chart(panel: Axes, chart: Chart, axis: Axis) -> None:
    panel.use_sticky_edges = False
    for trace in chart.traces:
        _trace(panel, trace, axis)
    in_legend: set[str] = set()
    for shade in chart.shades:
        label = None if shade.label in in_legend else shade.label
        in_legend.add(shade.label)
        panel.axvspan(shade.start, shade.end, facecolor=shade.colour, edgecolor="white", alpha=0.18, label=label)
        if shade.caption:
            middle, across = (shade.start + shade.end) / 2, panel.get_xaxis_transform()
            panel.text(middle, 0.98, shade.caption, transform=across, ha="center", va="top", fontsize="small")
    if chart.shades:  # room for the captions
        low, high = panel.get_ylim()
        panel.set_ylim(low, high + 0.1 * (high - low))
    if chart.deadline:
        look: dict[str, Any] = {"color": VERMILION, "linestyle": ":", "linewidth": 1.8, "clip_on": False, "zorder": 3}
        panel.axvline(chart.deadline.time, label=chart.deadline.label, **look)
    if chart.heading:
        panel.set_title(chart.heading, loc="left", fontsize="medium", fontweight="bold")
    label = textwrap.fill(f"{chart.title} ({chart.unit})", 14) if chart.minor else f"{chart.title}\n({chart.unit})"
    panel.set_ylabel(label, parse_math=False, fontsize="small" if chart.minor else "medium")


def _trace(panel: Axes, trace: Trace, axis: Axis) -> None:
    look = {"label": trace.label, "color": trace.colour, **_LOOKS[trace.style]}
    if len(trace.values) > axis.steps:
        panel.plot(axis.edges, trace.values, **look)
    else:
        panel.stairs(trace.values, axis.edges, baseline=0 if trace.style == "area" else None, **look)


def draw_sweep(title: str, table: pd.DataFrame, keys: list[str], unit: str) -> Picture:
    """Energy and profit against the first key, in a colour for each combination of the others."""
    picture, axes = panels(title, 2, height=2.8)
    numeric = pd.api.types.is_numeric_dtype(table[keys[0]])
    table = table.sort_values(keys[0]) if numeric else table.assign(**{keys[0]: table[keys[0]].map(_inert)})
    groups = list(table.groupby(keys[1:], dropna=False, sort=False)) if keys[1:] else [((), table)]
    for panel, quantity in zip(axes[:, 0], ("energy_kwh", "profit"), strict=True):
        for number, (others, rows) in enumerate(groups):
            suffix = "".join(f", {key.rpartition('.')[2]} {value}" for key, value in zip(keys[1:], others, strict=True))
            for part, label, line in (("bid", "Bid", "o-"), ("capacity", "Ideal capacity", ".--")):
                if (values := rows[f"{part}_{quantity}"].astype(float)).notna().any():
                    panel.plot(
                        rows[keys[0]],
                        values,
                        line,
                        color=f"C{number}",
                        markersize=4,
                        label=drawable(label + suffix)[0] if number < _GROUPS_IN_A_LEGEND else None,
                    )
        if len(failed := table[table.status != "ok"]):
            panel.plot(failed[keys[0]], [0] * len(failed), "kx", label="No solution")
        legend(panel)
    axes[0, 0].set_ylabel("Energy sold (kWh)")
    axes[1, 0].set_ylabel(f"Profit ({price_unit(unit).currency})")
    axes[1, 0].set_xlabel(keys[0] + (f" ({unit})" if keys[0].endswith(("payment", "price")) else ""), parse_math=False)
    return picture


def _inert(value: object) -> str:
    """Tick labels are made afresh on drawing, so their dollar signs are escaped instead."""
    return drawable(str(value)[-30:])[0].replace("$", r"\$")
