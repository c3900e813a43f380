"""Pictures. They are made without pyplot, so they need no display and leave no global state."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.report.charts import BLUE, GREY, ORANGE, VERMILION, Chart, Trace, time_ticks, time_title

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
                        label=label + suffix if number < 6 else None,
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
    return str(value)[-30:].replace("$", r"\$")


def draw_fit(title: str, table: pd.DataFrame, held_out_from_h: float | None) -> Picture:
    picture, axes = panels(title, 3)
    indoors, outdoors, plant = axes[:, 0]
    indoors.plot(table.elapsed_h, table.measured_c, color=GREY, linewidth=1, label="Measured")
    indoors.plot(table.elapsed_h, table.simulated_c, color=BLUE, linewidth=1.4, label="Simulated")
    if held_out_from_h is not None:
        later = table[table.elapsed_h >= held_out_from_h]
        indoors.axvspan(held_out_from_h, table.elapsed_h.max(), color="0.95", zorder=0)
        indoors.plot(later.elapsed_h, later.held_out_c, color=VERMILION, linewidth=1, label="Held-out prediction")
    legend(indoors)
    outdoors.plot(table.elapsed_h, table.outdoor_c, color=GREY, linewidth=1)
    plant.plot(table.elapsed_h, table.heat_kw, color=ORANGE, linewidth=1, drawstyle="steps-post")
    indoors.set_ylabel("Indoors (°C)")
    outdoors.set_ylabel("Outdoors (°C)")
    plant.set(ylabel="Heat moved (kW)", xlabel="Hours from the log's start")
    return picture
