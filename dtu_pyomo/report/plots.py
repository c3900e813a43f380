"""Pictures. They are made without pyplot, so they need no display and leave no global state."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from dtu_pyomo.inputs.grid import Grid
from dtu_pyomo.report.charts import Chart, Trace, time_ticks, time_title

_LOOKS: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.9},
    "thin": {"linewidth": 0.9},
    "dashed": {"linewidth": 1.0, "linestyle": "--"},
    "area": {"fill": True, "alpha": 0.35, "linewidth": 0},
}


class Picture(Figure):
    """A figure that shows itself in Jupyter."""

    def png(self, dpi: int = 110) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name's glyphs may not be in the font
            self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=75)


def panels(title: str, rows: int, columns: int = 1, height: float = 2.2) -> tuple[Picture, Any]:
    picture = Picture(figsize=(9.5 if columns == 1 else 4.6 * columns, 0.7 + height * rows), layout="constrained")
    picture.suptitle(textwrap.shorten(title, 110, placeholder="...") or " ", parse_math=False)
    axes = picture.subplots(rows, columns, sharex=True, squeeze=False)
    for panel in axes.flat:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return picture, axes


def legend(panel: Any, **placement: Any) -> None:
    placement = placement or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    for text in panel.legend(frameon=False, fontsize="small", **placement).get_texts():
        text.set_parse_math(False)


def draw(title: str, grid: Grid, columns: Sequence[Sequence[Chart]], headings: Sequence[str] = ()) -> Picture:
    """Charts over time: each column is a stack that shares the time axis."""
    picture, axes = panels(title, len(columns[0]), len(columns))
    ticks = time_ticks(grid, 12 if len(columns) == 1 else 6)
    for stack, charts in zip(axes.T, columns, strict=True):
        for panel, chart in zip(stack, charts, strict=True):
            for trace in chart.traces:
                _trace(panel, trace, grid)
            panel.set_ylabel(f"{chart.title}\n({chart.unit})", parse_math=False)
            panel.use_sticky_edges = False
        stack[-1].set(xlim=(0, grid.duration_min), xlabel=time_title(grid))
        stack[-1].set_xticks(list(ticks), list(ticks.values()))
    for panel in axes[:, -1]:
        legend(panel)
    for panel, heading in zip(axes[0], headings, strict=False):
        panel.set_title(heading, fontsize="medium")
    return picture


def _trace(panel: Any, trace: Trace, grid: Grid) -> None:
    look = {"label": trace.label, "color": trace.colour, **_LOOKS[trace.style]}
    if len(trace.values) > grid.steps:
        panel.plot(grid.edges_min, trace.values, **look)
    else:
        panel.stairs(trace.values, grid.edges_min, baseline=0 if trace.style == "area" else None, **look)
