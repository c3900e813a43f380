"""What is paid, from meters as they come. The plant's reference is a steady 4 kW, and 4 kW is called for an hour."""

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.settlement.settle import settle_power

LONDON = "Europe/London"
HALF_HOUR = pd.Timedelta("30min")
SITE = {
    "horizon": {"start": "2026-07-15 14:00", "duration_min": 360, "step_min": 30},
    "building": {
        "max_power_kw": 10,
        "time_constant_min": 600,
        "off_temperature_c": 34,
        "on_temperature_c": 9,
        "initial_temperature_c": 24,
    },
    "limits": {"min_c": 18, "max_c": 24},
    "market": {"electricity_price": 10, "utilisation_payment": 100},
    "instructions": [{"start": "17:00", "end": "18:00", "power_kw": 4}],
}


def site(**changes):
    return dtu.Scenario(**SITE).replace(changes)


@pytest.fixture(scope="module")
def called():
    return dtu.solve(site())


def power_kw(first="2026-07-15", days=1, zone=LONDON, extra_kw=4):
    times = pd.date_range(first, periods=48 * days, freq="30min", tz=zone, name="time")
    local = times.tz_convert(LONDON)
    return pd.Series(4.0 + extra_kw * (local.strftime("%F %H") == "2026-07-15 17"), times, name="kW")


def day_rows(kw, names=lambda n: f"{n // 2:02}:{n % 2 * 30:02}"):
    rows = pd.DataFrame(kw.to_numpy().reshape(-1, 48) / 2, kw.index[::48].strftime("%F"), map(names, range(48)))
    return rows.rename_axis("Datum")


def changes(readings):
    changed = readings[readings.diff() != 0]
    rows = [f"sensor.meter,{value},{time + pd.Timedelta('137ms')}\n" for time, value in changed.items()]
    return "entity_id,state,last_changed\n" + "".join(rows) + f"sensor.room,21,{readings.index[-1]}\n"


KW = power_kw("2026-07-14", 3)
USED = (KW / 2).rename("kWh")
TOTAL = 7000 + USED.cumsum().shift(fill_value=0)
TODAY = USED.shift(fill_value=0).groupby((USED.index - pd.Timedelta("1min")).date).cumsum()
BESIDE = [day_rows(KW, lambda n: f"kWh_{n + 1}"), day_rows(9 * KW, lambda n: f"kVArh_{n + 1}")]
METERS = {
    "ends": (USED.shift(freq="30min").to_csv(), {}),
    "ends, as set": (USED.shift(freq="30min")[5:].to_csv(), {"stamps": "END"}),
    "ends of local days, in UTC": (USED.shift(freq="30min").tz_convert("UTC").to_csv(), {}),
    "ends in one word": (USED.shift(freq="30min")[5:].rename_axis("INTERVALEND").to_csv(), {}),
    "ends that close at 23:59": (
        USED.set_axis([min(time + HALF_HOUR, time.replace(hour=23, minute=59)) for time in USED.index]).to_csv(),
        {},
    ),
    "last minutes": (USED.shift(freq="29min")[5:].to_csv(), {}),
    "last seconds": (USED.shift(freq="1799s")[5:].to_csv(), {}),
    "numbered half hours": (
        pd.DataFrame({"Date": USED.index.date, "HH": np.arange(len(USED)) % 48 + 1, "kWh": USED}).to_csv(index=False),
        {},
    ),
    "register": (TOTAL.to_csv(), {"register": True}),
    "daily register": (TODAY.to_csv(), {"register": True}),
    "register that shows 0 at midnight": (
        (TOTAL - TOTAL.groupby(TOTAL.index.date).transform("first")).to_csv(),
        {"register": True},
    ),
    "changes of power": (changes(1000 * KW), {"column": "sensor.meter", "unit": "W"}),
    "changes of a total": (changes(TOTAL), {"where": {"entity_id": "sensor.meter"}, "unit": "kWh", "register": True}),
    "reactive slots after": (pd.concat(BESIDE, axis=1).to_csv(), {}),
    "reactive slots between": (pd.concat(BESIDE, axis=1).iloc[:, np.arange(96).reshape(2, 48).T.ravel()].to_csv(), {}),
    "slots sorted as text": (BESIDE[0].sort_index(axis=1).to_csv(), {}),
    "a register in slots": (day_rows(2 * USED.cumsum(), lambda n: f"HH{n + 1}").to_csv(), {"register": True}),
    "fifty periods": (day_rows(KW, lambda n: n + 1).assign(**{"49": 0, "50": 0}).to_csv(), {}),
    "a row for each direction": (
        pd.concat([day_rows(KW).assign(Flow="Import"), day_rows(0 * KW).assign(Flow="Export")]).to_csv(),
        {"where": {"flow": "import"}},
    ),
    "a unit of its own": (USED.rename("Energy (kWh/hh)").to_csv(), {"unit": "kWh"}),
    "watts and kilowatts": (KW.rename("Power").map({4: "4000 W", 8: "8 kW"}).to_csv(), {}),
}


@pytest.mark.parametrize("rule", ["dtu", "dno"])
@pytest.mark.parametrize("layout", METERS)
def test_each_meter_shows_the_full_delivery(called, write, layout, rule):
    text, options = METERS[layout]
    summary = dtu.settle(called, write("m.csv", text), rule=rule, **options).summary
    assert [summary["delivered_kwh"], summary["payment"]] == approx([4, 4], abs=1e-3)


@pytest.mark.parametrize(
    "layout", [name for name, (_, given) in METERS.items() if given.keys() & {"register", "where"}]
)
def test_a_meter_that_needs_an_option_names_it(called, write, layout):
    text, options = METERS[layout]
    for option in options.keys() & {"register", "where"}:
        others = {name: value for name, value in options.items() if name != option}
        assert f"--{option}" in fault(dtu.settle, called, write("m.csv", text), **others)


@pytest.mark.parametrize("seed", range(40))
def test_random_meters_give_the_energy_that_they_were_made_from(called, write, seed):
    random = np.random.default_rng(seed)
    minutes, zone = random.choice([5, 10, 15, 30]), str(random.choice(["UTC", LONDON, "Europe/Athens"]))
    times = pd.date_range("2026-07-14", "2026-07-17", freq=f"{minutes}min", tz=zone, inclusive="left", name="time")
    kw = pd.Series(random.uniform(0, 10, times.size).round(2) * (random.uniform(size=times.size) > 0.3), times)
    unit, register = [("kW", None), ("W", None), ("kWh", None), ("Wh", None), ("kWh", True)][seed % 5]
    readings = kw * (1 if "k" in unit else 1000) * (minutes / 60 if "h" in unit else 1)
    readings = readings.cumsum() if register else readings
    if register or random.integers(2):
        readings = readings.shift(freq=f"{minutes}min")
    spelling = random.choice(["%F %R", "%FT%T%z", "%d/%m/%Y %H:%M", "%d-%b-%y %I:%M %p"])
    marks = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}][random.integers(3)]
    text = readings.round(6).rename(f"Import ({unit})")[:: random.choice([1, -1])].to_csv(date_format=spelling, **marks)
    summary = dtu.settle(called, write("m.csv", text), timezone=zone, register=register).summary
    assert summary["delivered_kwh"] == approx(
        kw[times.tz_convert(LONDON).strftime("%d %H") == "15 17"].mean() - 4, abs=1e-3
    )


def test_a_daily_register_headed_as_power_is_refused(called, write):
    assert "--register" in fault(dtu.settle, called, write("m.csv", TODAY.rename("kW").to_csv()))


def test_a_registers_missing_reading_is_not_bridged(called, write):
    totals = TOTAL.mask(TOTAL.index == "2026-07-15 18:00+01:00")
    assert "is blank" in fault(dtu.settle, called, write("m.csv", totals.to_csv()), register=True)


@pytest.mark.parametrize("first", ["2026-03-28", "2026-07-14"])
def test_day_rows_in_gmt_are_warned_about(called, write, first):
    meter = write("m.csv", day_rows(power_kw(first, 111, "UTC"), lambda n: f"kWh {n + 1}").to_csv())
    warnings = dtu.settle(called, meter).summary["warnings"]
    assert ("set --timezone UTC" in warnings[-1], "does not exist" in warnings[0]) == (True, first < "2026-03-29")
    summary = dtu.settle(called, meter, timezone="UTC").summary
    assert (summary["payment"], summary["warnings"]) == (approx(4, abs=1e-3), [])


def test_bl01_keeps_british_time_in_a_utc_plan(write):
    """The site draws 4 kW more from 17:00 on the clock every day, which is no delivery on the day of the call."""
    kw = power_kw("2026-03-09", 24)
    meter = write("m.csv", (kw + 4 * (kw.index.hour == 17)).to_csv())
    call = {"start": "16:00", "end": "17:00", "power_kw": 4}
    plan = dtu.solve(site(**{"horizon.start": "2026-03-31 14:00", "horizon.timezone": "UTC", "instructions": [call]}))
    assert dtu.settle(plan, meter, baseline="bl01").summary["payment"] == approx(0)


@pytest.mark.parametrize("baseline", ["forecast", "bl01"])
def test_a_delivery_far_beyond_the_plant_is_refused(called, write, baseline):
    def settle(extra_kw):
        return dtu.settle(
            called, write("m.csv", power_kw("2026-07-01", 15, extra_kw=extra_kw).to_csv()), baseline=baseline
        )

    assert settle(99).summary["delivered_kwh"] == approx(99, abs=1e-3)
    assert "over ten times the plant's 5 kWh" in fault(settle, 101)


def test_each_row_of_nesos_report_is_paid_at_its_price(write, tmp_path):
    report = write(
        "report.csv",
        "Delivery Date,From_Local,To_Local,DFS Unit ID,DFS Procured MW,Utilisation Price GBP per MWh,Status\n"
        "15/07/2026,17:00,17:30,A,0.004,180,Accepted\n15/07/2026,17:30,18:00,A,0.004,250,Accepted\n",
    )
    for plan in (dtu.solve(site(instructions={"file": report})),):
        plan.save(tmp_path / "plan")
        summary = dtu.settle(dtu.load_plan(tmp_path / "plan"), write("m.csv", KW.to_csv())).summary
        assert summary["payment"] == approx(2 * 0.18 + 2 * 0.25, abs=1e-4)
        assert "accepted price, 18 to 25 p/kWh, not the plan's 100" in summary["warnings"][0]


@pytest.mark.parametrize(("baseline_kw", "warned"), [(3, False), (1, True)])
def test_the_forecast_is_the_markets_baseline(write, baseline_kw, warned):
    plan, metered_kw = dtu.solve(site(**{"market.baseline_kw": baseline_kw})), power_kw(extra_kw=baseline_kw)
    for settlement in (
        dtu.settle(plan, write("m.csv", metered_kw.to_csv())),
        settle_power(plan, metered_kw.to_numpy()[28:40]),
    ):
        summary = settlement.summary
        assert [summary[key] for key in ("payment", "delivered_kwh", "moved_kwh")] == approx(
            [4, 4, baseline_kw], abs=1e-3
        )
        assert any("baseline's error alone" in warning for warning in summary["warnings"]) == warned


def history_kw(seed=0):
    steady = power_kw("2026-06-15", 32, extra_kw=0)
    return steady + 2 + np.random.default_rng(seed).uniform(-1, 1, steady.size).round(3)


def test_a_configs_bl01_is_the_mean_of_ten_working_days(write):
    kw = history_kw()
    days = [f"2026-07-{day:02}" for day in (14, 10, 9, 8, 7, 6, 3, 2, 1)] + ["2026-06-30"]
    expected = np.mean([kw[day].to_numpy()[28:40] for day in days], axis=0) - 2
    meter = write("m.csv", kw.to_csv())
    for bl01, event_days in (
        (meter, ["2026-07-13"]),
        ({"file": meter, "unit": "kW"}, write("days.csv", "13 July 2026")),
    ):
        scenario = site(**{"market.baseline_kw": {"bl01": bl01, "event_days": event_days, "other_load_kw": 2}})
        assert scenario.market.baseline_kw.values == approx(expected)
        assert "2026-07-10, 2026-07-14" in inputs_of(scenario).notes.files[-1]


def test_a_bl01_that_cannot_be_worked_out(write):
    short = {"market.baseline_kw": {"bl01": write("m.csv", power_kw("2026-07-09", 6).to_csv())}}
    assert "needs 5 working days" in fault(site, **short)
    assert "and has 4; give a longer meter history" in fault(site, **short)
    assert "set horizon.start" in fault(site, **short, **{"horizon.start": None, "instructions": None})


@pytest.mark.parametrize(
    ("columns", "chosen"),
    [
        ({"Heat pump kWh": USED, "Grid import kWh": 0 * USED, "Grid export kWh": 1}, "Heat pump kWh"),
        ({"Net kWh": USED, "Export kWh": 1}, "Net kWh"),
        ({"kWh Delivered": USED + 1, "kWh Received": 1}, "kWh Delivered"),
        ({"A+ (kWh)": USED + 1, "A- (kWh)": 1}, "A+ (kWh)"),
        ({"Purchased (kWh)": USED + 1, "Sold (kWh)": 1}, "Purchased (kWh)"),
        ({"AI kWh": USED + 1, "AE kWh": 1}, "AI kWh"),
        ({"1.8.0 (kWh)": USED + 1, "2.8.0 (kWh)": 1}, "1.8.0 (kWh)"),
    ],
)
def test_exports_by_any_name_come_off_the_imports_and_off_nothing_else(called, write, columns, chosen):
    settled = dtu.settle(called, write("m.csv", pd.DataFrame(columns).to_csv()), column=chosen)
    assert settled.table.metered_kwh.sum() == approx(8)


def test_a_call_that_is_changed_as_it_runs_keeps_what_is_over(called):
    changed = dtu.deliver(called, [{"start": "17:00", "end": "18:00", "power_kw": 1}], from_time="17:30")
    assert changed.schedule.instructed_kw[6:8].tolist() == [4, 1]
    assert changed.summary["delivery"]["payment"] == approx((4 + 1) / 2)


@pytest.mark.parametrize("cancelled", ["true", "Yes", "1"])
def test_a_column_may_say_whether_each_call_is_cancelled(called, write, cancelled):
    calls = write("calls.csv", f"start,end,power_kw,cancelled\n15:00,16:00,2,{cancelled}\n17:00,18:00,4,\n")
    assert dtu.deliver(called, calls).schedule.instructed_kw.sum() / 2 == 4
