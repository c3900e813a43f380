"""A fleet's season, against its members' own seasons and closed forms."""

import pandas as pd
import pytest
from helpers import fault
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.daily.round import plan_day, take_calls

CONFIG = {
    "horizon": {"start": "2026-01-05 16:00", "timezone": "UTC", "duration_min": 180, "step_min": 30},
    "building": {"mode": "heating", "max_power_kw": 4, "off_temperature_c": 3, "on_temperature_c": 39}
    | {"time_constant_min": 1200, "initial_temperature_c": 21},
    "thermostat": {"setpoint_c": 21},
    "limits": {"min_c": 19, "max_c": 23},
    "market": {"direction": "turn_down", "reference": "thermostat", "electricity_price": 20, "utilisation_payment": 50},
    "bid": {"min_block_min": 60, "window": {"start_min": 60, "end_min": 120}},
}


@pytest.fixture
def fleet(write):
    return dtu.Scenario(**CONFIG, members=write("members.csv", "name,building.max_power_kw\nSmall,4\nLarge,12\n"))


def test_two_members_that_differ_only_in_size_are_one_building_of_both_sizes(fleet, tmp_path):
    """Each holds 21 °C at half power, and can switch off for the hour: 8 kWh a day at 50p."""
    pooled, one = dtu.backtest(fleet, 2), dtu.backtest(dtu.Scenario(**CONFIG).replace({"building.max_power_kw": 16}), 2)
    assert pooled.summary["thermostat_cost"] == approx(2 * 24 * 8 * 0.2)
    assert (pooled.summary["delivered_kwh"], pooled.summary["payment"]) == approx((16, 8), rel=1e-3)
    assert pooled.summary["cost"] == approx(one.summary["cost"], rel=0.005)
    assert (pooled.summary["kelvin_hours"], pooled.summary["failed_days"]) == (0, 0)
    pooled.save(tmp_path / "out")
    members = pd.read_csv(tmp_path / "out/member_backtest.csv")
    assert members.payout.tolist() == approx([2, 6], rel=1e-3)
    assert members.saving.sum() == approx(pooled.summary["saving"])


def test_the_true_members_come_from_a_table_and_run_under_control(fleet, write):
    """The large one's plant is truly a third stronger, so it holds 21 °C at 18/48 of its power."""
    actual = write("true.csv", "name,building.max_power_kw,building.on_temperature_c\nLarge,12,51\nSmall,4,\n")
    summary = dtu.backtest(fleet, 2, actual=actual).summary
    assert summary["thermostat_energy_kwh"] == approx(48 * (2 + 12 * 18 / 48))
    assert summary["delivered_kwh"] == approx(summary["called_kwh"], rel=0.01) and not summary["failed_days"]
    assert "'Small'" in fault(dtu.backtest, fleet, 1, actual=write("part.csv", "name\nLarge\n"))
    assert "a table of members" in fault(dtu.backtest, fleet, 1, actual="building.yaml")
    assert "(member 'Small'): thermostat" in fault(
        dtu.backtest, fleet.replace({"thermostat": None, "market.reference": None}), 1
    )


def test_a_days_plan_starts_each_member_from_one_log_and_leaves_out_one_that_is_not_in_it(write):
    fleet = dtu.Scenario(**CONFIG, members=write("members.csv", "name\nCool\nWarm\nGone\n"))
    times = pd.DatetimeIndex(["2026-01-05 15:30", "2026-01-05 16:00"] * 2, tz="UTC", name="time")
    log = pd.DataFrame({"member": ["Cool", "Cool", "Warm", "Warm"], "indoor_c": [19.5, 19.5, 22.5, 22.5]}, times)
    plan = plan_day(fleet, log)
    assert plan.members.name.tolist() == ["Cool", "Warm"] and "'Gone'" in plan.summary["fleet"]["skipped"][0]
    assert plan.member_schedules.reference_kw[[0, 6]].tolist() == approx([4, 0])
    called = take_calls(plan, [{"start_min": 60, "end_min": 120, "power_kw": 1, "price": None}], 1, None)
    assert called.summary["delivery"]["shortfall_kwh"] == 0
