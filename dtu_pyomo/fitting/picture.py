"""A fit's picture: power as metered and as predicted, and then the temperatures."""

import numpy as np
import pandas as pd

from dtu_pyomo.report.charts import BLUE, GREY, VERMILION
from dtu_pyomo.report.plots import Picture, legend, panels

_DETAIL_H = 96


def draw_fit(title: str, table: pd.DataFrame) -> Picture:
    table = table.assign(metered_kw=table.power_kw, predicted_kw=table.predicted_power_kw)
    half_hour = np.floor(2 * table.elapsed_h + 1e-6)
    power = table[["metered_kw", "predicted_kw"]].groupby(half_hour / 2).mean().clip(lower=0)
    power.loc[power.predicted_kw.isna(), "metered_kw"] = np.nan
    table.loc[table.stretch.diff() > 0, ["measured_c", "simulated_c", "outdoor_c"]] = np.nan  # no line across a gap
    held_out_h, last_h = table.elapsed_h[table.held_out_c.notna()], table.elapsed_h.max()

    picture, axes = panels(title, 4)
    _, whole, indoors, outdoors = axes[:, 0]
    axes[0, 0].remove()  # it has a time axis of its own
    detail = picture.add_subplot(axes[0, 0].get_subplotspec())
    detail.spines[["top", "right"]].set_visible(False)
    for panel, rows, width in ((detail, power[power.index >= last_h - _DETAIL_H], 1.3), (whole, power, 0.7)):
        panel.plot(
            rows.index / 24, rows.metered_kw, color=GREY, label="Metered", drawstyle="steps-post", linewidth=width
        )
        panel.plot(
            rows.index / 24,
            rows.predicted_kw,
            color=VERMILION,
            label="Predicted",
            drawstyle="steps-post",
            linewidth=width,
        )
    days = table.elapsed_h / 24
    indoors.plot(days, table.measured_c, color=GREY, linewidth=0.9, label="Measured")
    indoors.plot(days, table.simulated_c, color=BLUE, linewidth=0.9, label="Free run")
    outdoors.plot(days, table.outdoor_c, color=GREY, linewidth=0.9)
    for panel in (detail, whole, indoors):
        first_h = max(last_h - _DETAIL_H, 0) if panel is detail else 0
        if len(held_out_h):
            panel.axvspan(max(held_out_h.min(), first_h) / 24, last_h / 24, color="0.93", zorder=0, label="Held out")
        panel.set_xlim(first_h / 24, last_h / 24)
        legend(panel)
    detail.set_ylabel("Power, at the\nlog's end (kW)")
    whole.set_ylabel("Power (kW)")
    indoors.set_ylabel("Indoors (°C)")
    outdoors.set(ylabel="Outdoors (°C)", xlabel="Days from the log's start", xlim=(0, last_h / 24))
    return picture
