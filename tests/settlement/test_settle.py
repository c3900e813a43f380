"""Settlement. The factors are the published examples that docs/markets.md cites."""

import csv
from datetime import date, timedelta

import numpy as np
import pytest
from helpers import FIGURE_3, fault, real
from pytest import approx

import dtu_pyomo as dtu

METER = "meter/energysparks_school_B_electric_wide48.csv"


def called(paper, start_min=60, end_min=90, power_kw=20, **changes):
    call = {"start_min": start_min, "end_min": end_min, "power_kw": power_kw}
    return dtu.solve(paper.replace({"horizon.step_min": 30, "instructions": [call]} | changes))


@pytest.fixture(scope="module")
def half_hour(paper):
    """10 kWh called above a reference of 32 kW, worth 0.75 GBP."""
    return called(paper)


@pytest.fixture
def meter(write):
    return lambda rows, unit="power_kw": write("meter.csv", f"start_min,end_min,{unit}\n{rows}\n")


@pytest.mark.parametrize(
    ("rule", "d", "factor"),
    [
        *(("dtu", d, k) for d, k in [(1.3, 1), (0.6, 0.6), (-0.5, 0)]),
        *(
            ("dfs", d, k)
            for d, k in [(1.5, 1.2), (1.1, 1.1), (0.5, 0.5), (0.4, 0.3), (0.1, 0), (-0.4, -0.4), (-1.5, -1)]
        ),
        *(
            ("dno", d, k)
            for d, k in [
                (1.2, 1),
                (0.95, 1),
                (0.94, 0.92),
                (0.9, 0.8),
                (0.8576, 0.6728),
                (0.8, 0.5),
                (0.64, 0.02),
                (0.6, 0),
            ]
        ),
        *(("dno_operational", d, k) for d, k in [(0.9, 1), (0.8, 0.7)]),
    ],
)
def test_payment_factors(half_hour, meter, rule, d, factor):
    summary = dtu.settle(half_hour, meter(f"60,90,{32 + 20 * d}"), rule=rule).summary
    assert [summary["payment"], summary["instructed_kwh"], summary["delivered_kwh"]] == approx(
        [0.75 * factor, 10, 10 * d], abs=1e-5
    )


def test_the_dfs_guidances_example(paper, meter):
    changes = {"building.max_power_kw": 100_000, "market.price_unit": "GBP/MWh", "market.utilisation_payment": 300}
    assert dtu.settle(called(paper, power_kw=30_000, **changes), meter("60,90,62", "power_mw"), rule="dfs").summary[
        "payment"
    ] == approx(4500)


def test_the_delivery_schedule_is_paid_in_full(plan, write):
    delivered = dtu.deliver(plan, FIGURE_3)
    readings = delivered.schedule[["start_min", "end_min"]].assign(energy_kwh=delivered.schedule.delivery_kw / 12)
    settlement = dtu.settle(delivered, write("m.csv", readings.to_csv(index=False)))
    assert settlement.summary["payment"] == approx(105 * 0.075)
    assert settlement.table.instructed_kwh[:3].tolist() == approx([12.5, 25, 17.5])


def test_dno_goes_by_the_meters_interval(half_hour, meter):
    uneven = meter("60,75,72\n75,90,32")
    assert [dtu.settle(half_hour, uneven, rule=rule).summary["payment"] for rule in ("dtu", "dno")] == approx(
        [0.75, 0.375]
    )


def test_turn_down_and_availability(paper, meter):
    plan = called(paper, **{"market.direction": "turn_down", "market.availability_payment": 2, "bid": {}})
    availability = 0.02 * plan.summary["bid"]["energy_kwh"]
    assert availability > 0
    payments = [dtu.settle(plan, meter("60,90,22"), rule=rule).summary["payment"] for rule in ("dtu", "dfs")]
    assert payments == approx([0.375 + availability, 0.375], abs=1e-5)


def test_a_missing_reading_is_not_zero_nor_kwh_kw(half_hour, meter):
    assert "is blank" in fault(dtu.settle, half_hour, meter("30,60,32\n60,90,"))
    assert "a gap from minute 75" in fault(dtu.settle, half_hour, meter("60,75,52\n90,120,32"))
    assert "kW or kWh" in fault(dtu.settle, half_hour, meter("60,90,26", "reading"))
    assert dtu.settle(half_hour, meter("60,90,26", "reading"), unit="kWh").summary["delivered_kwh"] == approx(10)


def test_meters_that_would_mislead(paper, half_hour, meter, write):
    assert "running register" in fault(dtu.settle, half_hour, meter("30,60,9000\n60,90,9026\n90,120,9042", "kWh"))
    hourly = dtu.settle(half_hour, meter("60,120,42"), rule="dno").summary
    assert (hourly["payment"], "60 minutes" in hourly["warnings"][0]) == (approx(0.75), True)
    utc = write(
        "utc.csv",
        "time,kW\n" + "".join(f"2026-03-29 0{hour}:{minute},50\n" for hour in range(6) for minute in ("00", "30")),
    )
    spring = called(paper, **{"horizon.start": "2026-03-29 03:00"})
    assert "probably keeps UTC" in dtu.settle(spring, utc).summary["warnings"][0]


def test_other_load(half_hour, meter, write):
    site = meter("0,60,\n60,90,252")
    assert "above the plant's maximum" in dtu.settle(half_hour, site).summary["warnings"][0]
    assert "give a file of readings" in fault(dtu.settle, half_hour, site, other_load=200)
    summary = dtu.settle(half_hour, site, other_load=write("other.csv", "start_min,end_min,kW\n0,360,200\n")).summary
    assert (summary["delivered_kwh"], summary["warnings"]) == (approx(10), [])


def test_choices_that_do_not_fit(plan, half_hour, meter):
    assert "nothing to settle" in fault(dtu.settle, plan, meter("0,1,1"))
    assert "needs a dated plan" in fault(dtu.settle, half_hour, meter("0,1,1"), baseline="bl01")
    assert "belong to BL01" in fault(dtu.settle, half_hour, meter("0,1,1"), in_day=True)


def school_kwh():
    with real(METER).open() as file:
        return {row[2]: np.array(row[4:52], dtype=float) for row in list(csv.reader(file))[1:]}


def test_bl01_on_a_working_day_leaves_out_holidays_and_event_days(paper, write):
    # Thursday 10 May 2012. Monday the 7th was a bank holiday, the 2nd is given as an event day,
    # and the file lacks 25 to 28 April.
    days = ["09/05", "08/05", "04/05", "03/05", "01/05", "30/04", "24/04", "23/04", "20/04", "19/04"]
    readings = school_kwh()
    baseline, metered = np.mean([readings[f"{day}/2012"] for day in days], axis=0), readings["10/05/2012"]
    plan = called(paper, 60, 120, 1, **{"horizon.start": "2012-05-10 09:00"})
    options = {"baseline": "bl01", "event_days": write("days.csv", "Event day\n2 May 2012\n")}
    table = dtu.settle(plan, real(METER), **options).table
    assert table.baseline_kwh.to_numpy() == approx(baseline[20:22])
    assert table.delivered_kwh.to_numpy() == approx((metered - baseline)[20:22])
    adjusted = dtu.settle(plan, real(METER), in_day=True, **options).table
    assert adjusted.baseline_kwh.to_numpy() == approx(baseline[20:22] + (metered - baseline)[12:18].mean())


def test_bl01_on_other_days_takes_the_middle_two_of_four(paper):
    readings = school_kwh()
    middle = sorted((readings[f"{day}/2012"] for day in ("07/05", "06/05", "05/05", "29/04")), key=sum)[1:3]
    table = dtu.settle(called(paper, **{"horizon.start": "2012-05-12 00:00"}), real(METER), baseline="bl01").table
    assert table.baseline_kwh[0] == approx(np.mean(middle, axis=0)[2])


def numbered_history(write, last, days):
    """Each ordinary half hour reads its own period number, in kWh; the last day reads 100."""
    import pandas as pd

    times = pd.date_range(last - timedelta(days=days), last + timedelta(days=1), freq="30min", tz="Europe/London")
    kwh = np.where(times.date < last, 2 * times.hour + times.minute // 30 + 1, 100)
    return write("m.csv", pd.DataFrame({"time": times, "kWh": kwh}).to_csv(index=False))


@pytest.mark.parametrize(
    ("day", "periods"), [(date(2026, 3, 29), [1, 2, 5, 6, 7, 8]), (date(2026, 10, 25), [1, 2, 1, 2, 3, 4])]
)
def test_bl01_on_clock_change_days(paper, write, day, periods):
    plan = called(paper, 0, 180, **{"horizon.start": f"{day} 00:00"})
    assert dtu.settle(plan, numbered_history(write, day, 30), baseline="bl01").table.baseline_kwh.tolist() == approx(
        periods
    )


@pytest.mark.parametrize(("days", "delivered_kwh"), [(6, 0), (7, 97)])
def test_bl01_needs_five_working_days(paper, write, days, delivered_kwh):
    plan = called(paper, **{"horizon.start": "2026-06-17 00:00"})
    summary = dtu.settle(plan, numbered_history(write, date(2026, 6, 17), days), baseline="bl01").summary
    assert summary["delivered_kwh"] == approx(delivered_kwh)
    assert bool(summary["warnings"]) == (days == 6)


def test_the_in_day_hours_may_lie_in_the_day_before(paper, write):
    plan = called(paper, 120, 150, **{"horizon.start": "2026-06-17 00:00"})
    table = dtu.settle(plan, numbered_history(write, date(2026, 6, 17), 30), baseline="bl01", in_day=True).table
    assert table.baseline_kwh[0] == approx(5 + (99 + 98) / 6)  # 22:00 to 01:00, of which the last hour departs


def test_event_days_from_a_workbook_or_badly_spelt(paper, write, tmp_path):
    import pandas as pd

    plan, meter = called(paper, **{"horizon.start": "2026-06-17 00:00"}), numbered_history(write, date(2026, 6, 17), 7)
    pd.DataFrame({"Event day": [date(2026, 6, 16)]}).to_excel(tmp_path / "days.xlsx", index=False)
    assert dtu.settle(plan, meter, baseline="bl01", event_days=tmp_path / "days.xlsx").summary["delivered_kwh"] == 0
    days = write("days.csv", "Event day\nJune 16th\n")
    assert "line 2" in fault(dtu.settle, plan, meter, baseline="bl01", event_days=days)
