"""Meters that stop, and meters that export. The call is 4 kW down for an hour, at £1 a kWh."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from steady import CALL, readings, room

import dtu_pyomo as dtu


@pytest.fixture(scope="module")
def called():
    return dtu.solve(room(instructions=CALL))


@pytest.fixture
def settled(called, write):
    def settled(table, **options):
        summary = dtu.settle(called, write("meter.csv", table.to_csv(index=False)), **options).summary
        return summary["payment"], " ".join(summary["warnings"])

    return settled


def day(start=None, end=None, kwh=0.0):
    """About 2 kWh a half hour, but for one spell."""
    meter = readings("2026-01-14", energy_kwh=2 + 0.05 * np.sin(np.arange(48) * 2))
    if start:
        meter.loc[int(2 * start) : int(2 * end) - 1, "energy_kwh"] = kwh
    return meter


@pytest.mark.parametrize(("start", "end"), [(17, 18), (16.5, 18.5), (17, 19.5)])
def test_a_real_turn_down_reads_zero(settled, start, end):
    assert settled(day(start, end)) == (approx(4), "")
    assert settled(day(17, 18)[34:36]) == (approx(4), "")


@pytest.mark.parametrize("start", [0.5, 13, 17])
def test_zeros_that_are_not_yet_read_are_not_paid(settled, start):
    payment, warnings = settled(day(start, 24))
    assert payment == 0 and f"reads 0 kW from 2026-01-14 {int(start):02}:" in warnings


@pytest.mark.parametrize(("kwh", "payment"), [(0, 4), (0.5, 3)])
def test_a_long_standstill_that_ends_is_named(settled, kwh, payment):
    paid, warnings = settled(day(14, 21, kwh))
    assert paid == approx(payment) and "from 2026-01-14 14:00 GMT to 2026-01-14 21:00 GMT" in warnings


@pytest.mark.parametrize(("first", "last"), [(30, 41), (34, 36)])
def test_a_register_that_catches_up_is_spread_over_its_standstill(settled, first, last):
    totals = 5200 + 2.0 * np.arange(48)
    totals[first : last + 1] = totals[first]
    payment, warnings = settled(readings("2026-01-14", total_kwh=totals), register=True)
    assert payment == approx(0) and "stood still and caught up" in warnings


def site(usual, in_call):
    """Nine days of imports and exports, in kWh a half hour."""
    meter = readings("2026-01-06", **{"Import kWh": [2.0] * 432, "Export kWh": 0.0})
    then = meter.time.dt.hour == 17
    meter.loc[then, ["Import kWh", "Export kWh"]] = usual
    meter.loc[then & (meter.time.dt.day == 14), ["Import kWh", "Export kWh"]] = in_call
    return meter


def as_entities(meter):
    names = {"Import kWh": "sensor.grid_import_kw", "Export kWh": "sensor.grid_export_kw"}
    long = meter.rename(columns=names).melt("time", var_name="entity_id", value_name="state")
    long = long[(long.groupby("entity_id").state.diff() != 0) | (long.time == long.time.max())]
    return long.assign(state=2 * long.state).rename(columns={"time": "last_changed"})


def as_day_rows(meter):
    days = {
        f"{name} {slot + 1}": meter[f"{name} kWh"].to_numpy()[slot::48]
        for name in ("Import", "Export")
        for slot in range(48)
    }
    return pd.DataFrame({"Date": meter.time.dt.date.unique(), **days})


LAYOUTS = {
    "columns": (lambda meter: meter, {}),
    "chosen": (lambda meter: meter, {"column": "import"}),
    "negative": (lambda meter: meter.assign(**{"Export kWh": -meter["Export kWh"]}), {}),
    "blank": (lambda meter: meter.replace({"Export kWh": {0: np.nan}}), {}),
    "watt hours": (lambda meter: meter.assign(**{"Export (Wh)": 1000 * meter.pop("Export kWh")}), {}),
    "rows": (lambda meter: meter.melt("time", var_name="flow", value_name="kWh"), {"where": {"flow": "import"}}),
    "entities": (as_entities, {"column": "sensor.grid_import_kw", "unit": "kW"}),
    "days": (as_day_rows, {"unit": "kWh"}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("usual", "in_call", "payment"), [((1, 0), (0, 1), 4), ((2, 1.5), (0.5, 0), 0)])
def test_exports_are_taken_off_imports(settled, layout, usual, in_call, payment):
    laid_out, options = LAYOUTS[layout]
    assert settled(laid_out(site(usual, in_call)), baseline="bl01", rule="dfs", **options) == (approx(payment), "")


def test_a_bid_on_bl01_is_measured_from_the_same_net_baseline(write):
    path = write("meter.csv", site((2, 1.5), (0, 0)).to_csv(index=False))
    schedule = dtu.solve(room(market__baseline_kw={"bl01": str(path)})).schedule
    assert schedule.baseline_kw.tolist() == approx([4] * 6 + [1] * 2 + [4] * 4)


def test_an_export_shows_that_a_meter_is_not_the_plants_own(settled):
    assert "-2 kW, which is an export" in settled(site((1, 0), (0, 1)))[1]
