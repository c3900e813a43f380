"""Members that cannot be turned down below a least power. Each home's reference is 0.3 x 24 / 3 = 2.4 kW."""

import numpy as np
import pytest
from pytest import approx

import dtu_pyomo as dtu

HOME = {
    "horizon": {"start": "2026-01-12 15:00", "duration_min": 300, "step_min": 30},
    "building": {
        "model": "rc_network",
        "mode": "heating",
        "max_power_kw": 6,
        "cop": 3,
        "controlled": "room",
        "nodes": {"room": {"capacity_kwh_per_k": 10, "initial_temperature_c": 21}},
        "links": [{"between": ["room", "outdoor"], "conductance_kw_per_k": 0.3}],
        "response": {"ripple_kw": 0.05, "below_k": 0.1, "above_k": 0.1},
    },
    "plant": {"takes": "setpoint", "setpoint_step": 0.5},
    "thermostat": {"setpoint_c": 21},
    "weather": {"outdoor_c": -3},
    "limits": {"min_c": 18, "max_c": 23},
    "market": {"direction": "turn_down", "electricity_price": 10, "utilisation_payment": 100}
    | {"reference": "thermostat", "price_after": 10},
    "bid": {"max_blocks": 1, "min_block_min": 60, "window": {"start": "17:00", "end": "19:00"}},
}


@pytest.fixture
def pool(write):
    def pool(*rows, **changes):
        table = write("members.csv", "\n".join(["name,building.response.least_kw,market.electricity_price", *rows]))
        return dtu.Scenario(**HOME, members=table).replace(changes)

    return pool


def test_no_member_is_given_a_share_below_its_least_power_though_its_power_is_the_dearest(pool):
    plan = dtu.solve_fleet(pool("ash,0,7", "birch,0,7", "office,2.2,14"), capacity=False)
    table = dtu.deliver(plan, [{"start": "17:00", "end": "18:00", "power_kw": 1.5}]).member_schedules
    assert table.query("name == 'office'")[["full_bid_kw", "delivery_kw", "bound_kw"]].min().min() >= 2.2 - 1e-4


def test_a_member_whose_least_power_is_above_its_reference_takes_nothing_from_the_others(pool):
    two, three = (
        dtu.solve_fleet(pool("ash,0,10", "birch,0,10", *more), capacity=False).bid.power_kw.max()
        for more in ([], ["office,5,10"])
    )
    assert three == approx(two, rel=0.05)


def test_a_backtests_plant_keeps_its_least_power():
    season = dtu.backtest(dtu.Scenario(**HOME).replace({"building.response.least_kw": 2}), 1)
    assert 0 < season.summary["delivered_kwh"] <= (2.4 - 2) * 2 + 1e-3


def test_members_that_ignore_a_call_keep_the_setpoints_of_a_day_without_one(pool):
    rows = [f"{name},0,10" for name in "abcd"]
    coldest_c = dtu.backtest(pool(*rows, uncertainty={"dropout_share": 0.5}), 1).members.coldest_c
    assert np.sum(coldest_c > 20.8) == 2
