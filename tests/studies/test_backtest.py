"""`backtest`, against closed forms, an independent simulation and the real files."""

import json
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from helpers import HALL, MODELS, fault, hold_open, random_config, real, series
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo import driver
from dtu_pyomo.studies.backtesting import daily
from dtu_pyomo.tables import table

# Holding x °C takes 100 kW * (35 - x) / (35 - 10): 32 kW at 27 °C, and 40 kW at 25 °C.
COOLED = {
    "horizon": {"start": "2026-06-15 00:00", "duration_min": 360, "step_min": 30},
    "building": {
        "max_power_kw": 100,
        "time_constant_min": 120,
        "off_temperature_c": 35,
        "on_temperature_c": 10,
        "initial_temperature_c": 27,
    },
    "thermostat": {"setpoint_c": 27},
    "limits": {"min_c": 18, "max_c": 27},
    "market": {"electricity_price": 10, "utilisation_payment": 20},
}
# The plant has 68 kW to spare, and an hour of it is the only block on offer.
FIRST_HOUR = {"bid": {"period_min": 60, "step_kw": 1, "window": {"start_min": 0, "end_min": 60}}}


def cooled(*changes):
    return dtu.Scenario(**COOLED).replace({key: value for change in changes for key, value in change.items()})


def extra_kwh(block_kw):
    """An hour's block, a rest until the room is back at 27 °C, and the step that lands on it, less the reference."""
    decay = np.exp(-30 / 120)
    room_c, used_kwh = 27 - block_kw / 4 * (1 - decay**2), block_kw
    while (coasted_c := 35 + (room_c - 35) * decay) < 27:
        room_c, used_kwh = coasted_c, used_kwh - 16
    return used_kwh + 0.5 * (4 * (coasted_c - 27) / (1 - decay) - 32)


def test_a_steady_room_called_every_day():
    result = dtu.backtest(cooled(FIRST_HOUR, {"market.availability_payment": 2}), 3)
    day_cost, pay = 32 * 24 * 0.10, 68 * (0.20 + 0.02)
    expected = {
        "days": 3,
        "thermostat_cost": 3 * day_cost,
        "reference_cost": 3 * day_cost,
        "cost": 3 * (day_cost + 0.10 * extra_kwh(68)),
        "payment": 3 * pay,
        "saving": 3 * (pay - 0.10 * extra_kwh(68)),
        "called_kwh": 3 * 68,
        "delivered_kwh": 3 * 68,
        "kelvin_hours": 0,
        "failed_days": 0,
    }
    assert {key: result.summary[key] for key in expected} == approx(expected, rel=1e-4)
    assert "flatters" in repr(result)


@pytest.mark.parametrize(
    ("start", "hours", "second"),
    [
        ("2026-03-28 00:00", [24, 23, 24], "2026-03-29T00:00:00+00:00"),
        ("2026-03-28 01:30", [24, 23, 24], "2026-03-29T02:30:00+01:00"),
        ("2026-10-24 12:00", [25, 24, 24], "2026-10-25T12:00:00+00:00"),
        (None, [24, 24, 24], None),
    ],
)
def test_days_follow_the_clock(start, hours, second):
    days = dtu.backtest(cooled({"horizon.start": start, "horizon.duration_min": 1440}), 3).table
    for column in ("thermostat_cost", "cost"):
        assert days[column].tolist() == approx([3.2 * each for each in hours], rel=1e-4)
    assert days.get("start", [None] * 2)[1] == second


@pytest.mark.parametrize(
    ("first", "window", "hours"),
    [
        ("2026-03-28", {"start": "00:00", "end": "03:00"}, [3, 2, 3]),
        ("2026-03-28", {"start": "01:00", "end": "02:00"}, [1, 0, 1]),
        ("2026-10-24", {"start": "2026-10-24 01:00", "end": "2026-10-24 03:00"}, [2, 3, 2]),
        ("2026-10-24", {"start_min": 60, "end_min": 180}, [2, 2, 2]),
    ],
)
def test_the_window_keeps_to_the_clock(first, window, hours):
    """With no lower limit in reach, the plant's spare 68 kW is sold throughout the window."""
    changes = {"horizon.start": f"{first} 00:00", "horizon.duration_min": 240, "horizon.step_min": 60}
    result = dtu.backtest(
        cooled(changes, {"limits.min_c": 5, "bid": {"period_min": 60, "step_kw": 1, "window": window}}), 3
    )
    assert result.table.bid_kwh.tolist() == [68 * each for each in hours]
    assert result.summary["failed_days"] == 0


def test_lists_repeat_daily_and_a_short_one_is_warned_of():
    prices = [10, 10, 30, 20]
    result = dtu.backtest(cooled({"market.electricity_price": series(prices, 360)}), 2)
    assert result.table.thermostat_cost.tolist() == approx([32 * 6 * 0.70] * 2)
    assert not result.summary["warnings"]
    short = dtu.backtest(cooled({"market.electricity_price": series(prices[1:3], 360)}), 2)
    assert short.table.thermostat_cost.tolist() == approx([32 * 6 * 1.00] * 2)
    assert "covers 12 hours" in short.summary["warnings"][0]


def test_comfort_counts_inside_the_horizons():
    summary = dtu.backtest(cooled({"thermostat.setpoint_c": 28, "building.initial_temperature_c": 28}), 2).summary
    assert summary["thermostat_kelvin_hours"] == approx(2 * 6 * 1)
    assert summary["kelvin_hours"] == 0
    assert "outside the limits" in summary["notes"][0]


def test_a_room_that_starts_outside_its_limits_is_brought_back_as_fast_as_by_the_thermostat():
    summary = dtu.backtest(cooled({"building.initial_temperature_c": 33, "limits.power_kw": 50}), 1).summary
    above_k = 22.5 + (33 - 22.5) * np.exp(-np.arange(1, 4) * 30 / 120) - 27
    assert [summary["kelvin_hours"], summary["thermostat_kelvin_hours"]] == approx([above_k.sum() / 2] * 2, rel=1e-6)


def test_it_says_when_a_saving_is_only_a_warmer_room():
    warmer = cooled({"thermostat.setpoint_c": 25, "building.initial_temperature_c": 25})
    assert "only from a warmer room" in dtu.backtest(warmer, 2).summary["notes"][0]
    shifted = dtu.backtest(cooled({"market.electricity_price": series([5, 40, *[10] * 6], 180)}), 2).summary
    assert shifted["shifting_saving"] > 1
    assert "room" not in " ".join(shifted["notes"])


def test_planning_is_not_credited_with_what_the_thermostat_would_save_at_the_limit():
    price = {"market.electricity_price": series([5, 40, *[10] * 6], 180)}
    start = {"building.initial_temperature_c": 25}
    summary = dtu.backtest(cooled(price, start, {"thermostat.setpoint_c": 25}), 2).summary
    turned_up = dtu.backtest(cooled(price, start, {"thermostat.setpoint_c": series([27, 25, 25, 25], 360)}), 2).summary
    by_setpoint = summary["thermostat_cost"] - turned_up["thermostat_cost"]
    assert summary["setpoint_saving"] == approx(by_setpoint)
    assert f"About £{by_setpoint:.2f} of the saving" in summary["notes"][0]
    assert f"Planning is worth £{turned_up['thermostat_cost'] - summary['reference_cost']:.2f}" in summary["notes"][0]


@pytest.mark.parametrize("uncertainty", [None, {"outdoor_k": 0.01}], ids=["exact", "under control"])
def test_each_call_is_passed_on_at_its_own_notice(monkeypatch, uncertainty):
    monkeypatch.setattr(daily, "take_calls", taken := Mock(wraps=daily.take_calls))
    summary = dtu.backtest(dtu.Scenario(**HALL, thermostat={"setpoint_c": 23}, uncertainty=uncertainty), 1).summary
    assert [(len(each.args[1]), each.args[2]) for each in taken.call_args_list] == [(1, 0), (2, 4)]
    assert summary["delivered_kwh"] == approx(summary["called_kwh"], rel=1e-3)


def test_drawn_calls_follow_the_seed_and_the_probability():
    scenario = cooled(FIRST_HOUR, {"market.call_probability": 0.5, "horizon.duration_min": 180})
    long, short, other = (dtu.backtest(scenario, days, seed=seed).table for days, seed in ((6, 1), (3, 1), (6, 2)))
    pd.testing.assert_frame_equal(long[:3], short)
    assert set(long.called_kwh) == {0, 68}
    assert long.called_kwh.tolist() != other.called_kwh.tolist()
    never = dtu.backtest(scenario.replace({"market.call_probability": 0, "market.availability_payment": 2}), 2)
    assert never.summary["saving"] == approx(2 * 68 * 0.02, rel=1e-3)


def test_nesos_report_is_cut_to_the_bid_and_paid_at_its_prices(write):
    report = write(
        "report.csv",
        "Event Type,Delivery Date,From_Local,To_Local,DFS Unit ID,DFS Procured MW,"
        "Utilisation Price GBP per MWh,Status\n"
        "Upwards,15/06/2026,00:00,00:30,OURS,0.5,300,Accepted\n"
        "Upwards,15/06/2026,02:00,02:30,OURS,0.5,300,Accepted\n"
        "Upwards,16/06/2026,00:00,00:30,THEIRS,0.5,300,Accepted\n"
        "Downwards,16/06/2026,00:00,00:30,OURS,0.5,300,Accepted\n"
        "Upwards,17/06/2026,00:30,01:00,OURS,0.02,100,Accepted\n"
        "Upwards,27/06/2026,00:30,01:00,OURS,0.02,100,Accepted\n",
    )
    days = dtu.backtest(cooled(FIRST_HOUR), 3, calls=report, unit_id="ours").table
    assert days.called_kwh.tolist() == [34, 0, 10]
    assert days.payment.tolist() == approx([34 * 0.30, 0, 10 * 0.10], rel=1e-4)


def test_a_payment_is_needed_only_in_each_days_window(write):
    rows = "".join(f"2026-06-{day} 00:00,2026-06-{day} 01:00,{pence}\n" for day, pence in ((15, 20), (16, 30)))
    payments = {"file": write("payments.csv", f"start,end,price (p/kWh)\n{rows}"), "timezone": "Europe/London"}
    scenario = cooled(FIRST_HOUR, {"market.utilisation_payment": payments})
    assert dtu.backtest(scenario, 2).table.payment.tolist() == approx([68 * 0.20, 68 * 0.30], rel=1e-4)
    assert "has no value for 2026-06-17 00:00" in fault(dtu.backtest, scenario, 3)


def test_a_day_that_cannot_be_planned_runs_on_the_thermostat():
    heat_wave = {"weekly": {"every_day": 35, "tuesday": 60}}
    result = dtu.backtest(cooled({"building.off_temperature_c": heat_wave, "limits.power_kw": 40}), 2)
    days = result.table
    assert days.reason.isna().tolist() == [True, False]
    assert days.cost[1] == approx(days.thermostat_cost[1]) == 40 * 24 * 0.10
    assert days.kelvin_hours[1] > 0
    assert result.summary["failed_days"] == 1
    assert days.reason[1] in result.summary["warnings"][0]


def test_bl01_follows_the_simulated_meter(write):
    """Ten working days of 52 kW, where the site now takes 32 + 10: each uncalled day takes a tenth of the gap off."""
    times = pd.date_range("2026-05-25", "2026-06-14 23:30", freq="30min", tz="Europe/London")
    meter = write("meter.csv", "time,power_kw\n" + "".join(f"{time.isoformat()},52\n" for time in times))
    calls = write("calls.csv", "start,end,power_kw\n2026-06-17 00:00,2026-06-17 01:00,500\n")
    baseline = {"market.baseline_kw": {"bl01": meter, "other_load_kw": 10}, "market.availability_payment": 2}
    days = dtu.backtest(cooled(FIRST_HOUR, baseline), 4, calls=calls).table
    assert days.bid_kwh.tolist() == [58, 59, 60, 60]
    assert days.delivered_kwh.tolist() == approx([0, 0, 60, 0], abs=1e-3)


def test_another_building_runs_under_control_and_no_plan_sees_later_readings(write, monkeypatch):
    leakier = write("actual.yaml", json.dumps(COOLED["building"] | {"off_temperature_c": 37}))
    spies = {name: Mock(wraps=getattr(daily, name)) for name in ("plan_day", "control")}
    for name, spy in spies.items():
        monkeypatch.setattr(daily, name, spy)
    summary = dtu.backtest(cooled(FIRST_HOUR, {"horizon.duration_min": 180}), 2, actual=leakier).summary
    assert summary["thermostat_cost"] == approx(100 * (37 - 27) / (37 - 10) * 48 * 0.10)
    assert summary["reference_cost"] == approx(summary["thermostat_cost"], rel=0.01)
    assert summary["kelvin_hours"] < 0.1
    assert summary["delivered_kwh"] > 0.9 * summary["called_kwh"] > 0
    assert spies["control"].call_count == 2 * 2 * 6
    from_logs = [call.args for call in spies["plan_day"].call_args_list if call.args[1] is not None]
    assert len(from_logs) == 2
    for scenario, log in from_logs:
        assert log.index[-1] == scenario.horizon.grid.moment(0)
        assert np.isnan(log.power_kw.iloc[-1])


def test_an_actual_building_that_is_the_model_earns_what_the_model_does():
    scenario = dtu.load(
        MODELS / "season.yaml", {"market.call_probability": 1, "horizon.step_min": 60, "bid.period_min": 60}
    )
    exact = dtu.backtest(scenario, 1).summary
    controlled = dtu.backtest(scenario, 1, actual=MODELS / "buildings" / "office_building.yaml").summary
    assert exact["payment"] > 1
    for name in ("thermostat_cost", "reference_cost", "cost", "payment"):
        assert controlled[name] == approx(exact[name], rel=0.01)


def test_an_undated_season_runs_another_building_too():
    scenario = cooled({"horizon.start": None, "horizon.duration_min": 120})
    summary = dtu.backtest(scenario, 2, actual=COOLED["building"] | {"off_temperature_c": 37}).summary
    assert summary["cost"] == approx(100 * (37 - 27) / (37 - 10) * 48 * 0.10, rel=1e-3)
    assert "undated" in summary["warnings"][0]


def test_it_says_when_the_plans_are_less_comfortable():
    """An hour at full power takes a room with a time constant of half an hour well below 18 °C."""
    lighter = COOLED["building"] | {"time_constant_min": 30}
    scenario = cooled(FIRST_HOUR, {"horizon.duration_min": 120, "horizon.step_min": 60})
    summary = dtu.backtest(scenario, 1, actual=lighter).summary
    assert summary["kelvin_hours"] == approx(18 - (10 + 17 * np.exp(-2)), rel=1e-3)
    assert "5.7 K h more outside the limits" in " ".join(summary["notes"])


def test_forecast_errors_change_the_plans_but_not_the_weather():
    scenario = cooled(FIRST_HOUR, {"uncertainty.outdoor_k": 1, "horizon.duration_min": 180})
    one, other = (dtu.backtest(scenario, 2, seed=seed).summary for seed in (0, 1))
    assert one["thermostat_cost"] == other["thermostat_cost"] == approx(32 * 48 * 0.10)
    assert one["bid_kwh"] != other["bid_kwh"]


@pytest.mark.parametrize("seed", range(4))
def test_random_seasons_keep_their_limits_and_deliver(seed):
    config = random_config(seed, nodes=1 + seed // 2, awkward=True)
    config |= {"thermostat": {"setpoint_c": 21}, "bid": {"period_min": 60, "max_blocks": 1}}
    summary = dtu.backtest(dtu.Scenario(**config), 2).summary
    assert summary["failed_days"] == summary["kelvin_hours"] == summary["reference_kelvin_hours"] == 0
    assert summary["delivered_kwh"] >= summary["called_kwh"] * (1 - 1e-4)


def test_a_real_month(monkeypatch):
    prices = real("prices/agile_octopushome_localtime_2023-07_to_11.csv")
    weather = real("weather/openmeteo_london_hourly_2023-24.csv")
    parsed = Mock(wraps=table.read_raw_tables)
    monkeypatch.setattr(table, "read_raw_tables", parsed)
    monkeypatch.setattr(driver, "solve_capacity", Mock(side_effect=AssertionError("Problem 2 is not needed")))
    scenario = dtu.Scenario(
        horizon={"start": "2023-10-30 14:00", "duration_min": 360, "step_min": 30},
        building={
            "model": "rc_network",
            "mode": "heating",
            "max_power_kw": 30,
            "cop": 3,
            "nodes": {"air": {"capacity_kwh_per_k": 20, "initial_temperature_c": 20}},
            "links": [{"between": ["air", "outdoor"], "conductance_kw_per_k": 2}],
        },
        thermostat={"setpoint_c": 20},
        weather={"outdoor_c": {"file": weather, "timezone": "UTC+1", "column": "temperature_2m"}},
        limits={"min_c": 20, "max_c": 23},
        market={
            "direction": "turn_down",
            "electricity_price": {"file": prices, "column": "Agile Import price (p/kWh)"},
            "utilisation_payment": 30,
            "call_probability": 0.3,
        },
        bid={"min_block_min": 60, "max_blocks": 1, "window": {"start": "17:00", "end": "19:00"}},
    )
    summary = dtu.backtest(scenario, 30).summary
    assert parsed.call_count <= 2

    # Holding 20 °C takes 2 kW/K of heat, at a COP of 3. November is on GMT, an hour behind the weather file.
    halves = pd.date_range("2023-10-30 14:00", periods=30 * 48, freq="30min")
    price = pd.read_csv(prices, index_col=0, parse_dates=True, dayfirst=True).iloc[:, 1][halves].to_numpy()
    outdoor_c = pd.read_csv(weather, index_col=0, parse_dates=True).temperature_2m
    outdoor_c = outdoor_c[halves.floor("h") + pd.Timedelta(hours=1)].to_numpy()
    assert summary["thermostat_cost"] == approx(price @ (2 * (20 - outdoor_c) / 3) * 0.5 / 100, rel=1e-6)
    assert summary["failed_days"] == summary["kelvin_hours"] == 0
    assert 0 < summary["shifting_saving"] < summary["saving"]
    assert summary["payment"] == approx(0.30 * summary["called_kwh"], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "arguments", "expected"),
    [
        ({"thermostat": None}, {}, "thermostat: missing"),
        ({"horizon.duration_min": 1470}, {}, "over 24 hours"),
        ({"horizon.start": "2026-03-28 12:00", "horizon.step_min": 120}, {}, "does not divide the 23 hours"),
        ({}, {"days": 0}, "--days"),
        ({}, {"days": 10**9}, "--days"),
        ({}, {"seed": -1}, "--seed"),
        ({}, {"rule": "best"}, "--rule"),
        ({}, {"unit_id": "A"}, "--calls"),
        ({}, {"actual": "nowhere.yaml"}, "nowhere.yaml"),
        ({}, {"actual": MODELS / "buildings" / "hall_building.yaml"}, "outdoor_c"),
    ],
)
def test_what_cannot_be_backtested(changes, arguments, expected):
    assert expected in fault(dtu.backtest, cooled(changes), **{"days": 2} | arguments)


def test_files_that_end_early_are_refused_before_any_solve(cli, monkeypatch):
    monkeypatch.setattr(driver, "solve_reference", Mock(side_effect=AssertionError))
    early = cli("backtest", MODELS / "season.yaml", "--days", 100)
    assert (early.exit_code, "winter_season.csv" in early.stderr) == (2, True)


def test_the_command_saves_its_four_files_all_or_none(cli, tmp_path, monkeypatch):
    result = cli("backtest", MODELS / "season.yaml", "--days", 2, "--json", "--set", "name=<b>$x^$")
    summary, out = json.loads(result.stdout), tmp_path / "out"
    assert sorted(path.name for path in out.iterdir()) == [f"backtest.{end}" for end in ("csv", "html", "json", "png")]
    assert summary.items() <= json.loads((out / "backtest.json").read_text()).items()
    assert pd.read_csv(out / "backtest.csv").saving.sum() == approx(summary["saving"])
    assert summary["saving"] == approx(summary["thermostat_cost"] - summary["cost"] + summary["payment"])
    assert "<h1>&lt;b&gt;" in (out / "backtest.html").read_text(encoding="utf-8")
    assert "Days" in result.stderr

    before = {path.name: path.read_bytes() for path in out.iterdir()}
    hold_open(monkeypatch, out.relative_to(tmp_path) / "backtest.html")
    again = cli("backtest", MODELS / "season.yaml", "--days", 1, "--set", "bid=null")
    assert (again.exit_code, "backtest.html: cannot be written" in again.stderr) == (2, True)
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_pay_for_a_baselines_error_is_told_apart_from_a_move():
    summary = dtu.backtest(cooled(FIRST_HOUR, {"market.baseline_kw": 0, "limits.power_kw": 40}), 2).summary
    holding_kw = 100 * (35 - 27) / (35 - 10)
    assert summary["delivered_kwh"] - summary["moved_kwh"] == approx(2 * holding_kw, rel=1e-3)
    assert "for the baseline's error alone" in summary["warnings"][0]
