"""A fleet's members on a page: the spread of their rooms, and who fell short."""

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.report.charts import BLUE, GREEN, GREY, VERMILION, Chart, Trace
from dtu_pyomo.report.records import Results

MET_SHARE = 0.9
"""Of its share. A member that delivers less has fallen short."""

_LEAST_SHORT_KWH = 0.005
_ENOUGH_FOR_DECILES = 10


def spread_of(rooms_c: Array, title: str) -> Chart:
    """From temperatures by member and step's edge, with NaN for those that are not known."""
    quantiles_c = pd.DataFrame(rooms_c).quantile([1, 0.9, 0.5, 0.1, 0]).to_numpy()
    traces = [
        Trace("Warmest", quantiles_c[0], VERMILION, "thin"),
        Trace("90th percentile", quantiles_c[1], GREY, "dashed"),
        Trace("Median", quantiles_c[2], GREEN),
        Trace("10th percentile", quantiles_c[3], GREY, "dashed"),
        Trace("Coldest", quantiles_c[4], BLUE, "thin"),
    ]
    return Chart(title, "°C", traces if len(rooms_c) >= _ENOUGH_FOR_DECILES else traces[::2])


def planned_rooms_c(results: Results, name: str) -> Array:
    """By member and step's edge, for one of the plan's schedules. The start is not in the table, so it is NaN."""
    assert results.member_schedules is not None
    ends_c = results.member_schedules[f"{name}_c"].to_numpy().reshape(-1, len(results.schedule))
    return np.pad(ends_c, ((0, 0), (1, 0)), constant_values=np.nan)


def fell_short(members: pd.DataFrame) -> pd.DataFrame:
    """Those rows whose `delivered_kwh` is well under their `share_kwh`, the worst first."""
    short_kwh = members.share_kwh - members.delivered_kwh
    is_short = short_kwh > np.maximum((1 - MET_SHARE) * members.share_kwh, _LEAST_SHORT_KWH)
    return members.assign(shortfall_kwh=short_kwh)[is_short].sort_values(
        "shortfall_kwh", ascending=False, kind="stable"
    )


def planned_to_fall_short(results: Results) -> pd.DataFrame:
    """Against their parts in the bid: members that are left out, and if the call cannot be met, any that do less."""
    members, bid, delivery = results.members, results.summary["bid"], results.summary["delivery"]
    assert members is not None and delivery is not None
    is_out = members.name.isin(delivery.get("without", []))
    if bid and bid["blocks"]:
        share_kwh = members.bid_moved_kwh * delivery["instructed_kwh"] / bid["energy_kwh"]
    else:
        share_kwh = members.max_power_kw * delivery["instructed_kwh"] / results.summary["max_power_kw"]
    table = members.assign(share_kwh=share_kwh, delivered_kwh=members.delivery_moved_kwh)
    table = table.assign(cause=np.where(is_out, "left out", "at its limit"))
    return fell_short(table if delivery["shortfall_kwh"] else table[is_out])
