"""Standby power, a thermostat's reference, and the value of stored heat, against closed forms and a longer run."""

import numpy as np
import pytest
from helpers import fault, random_config, series
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu


def calls_of(plan):
    return [
        {key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in plan.summary["bid"]["blocks"]
    ]


@pytest.mark.parametrize("seed", range(4))
def test_standby_is_on_the_meter_and_the_bill_but_never_offered(seed):
    config = random_config(seed, nodes=1 + seed % 2) | {"bid": {"max_blocks": 1}}
    config["market"] |= {"direction": ["turn_up", "turn_down"][seed // 2], "utilisation_payment": 30}
    standby_kw = np.random.default_rng(seed).uniform(0, 5, 8)
    plain, plan = (
        dtu.solve(dtu.Scenario(**config).replace({"building.standby_kw": kw})) for kw in (0, series(standby_kw, 30))
    )
    plain, plan = (dtu.deliver(each, calls_of(plain)) for each in (plain, plan))
    for name in ("reference_kw", "alternative_kw", "delivery_kw", "full_bid_kw"):
        assert plan.schedule[name].to_numpy() == approx(plain.schedule[name] + standby_kw, abs=1e-2)
    for name in ("bid_kw", "capacity_kw", "instructed_kw", "delivery_c"):
        assert plan.schedule[name].to_numpy() == approx(plain.schedule[name], abs=1e-2)
    for part in ("reference", "delivery"):
        assert plan.summary[part]["cost"] - plain.summary[part]["cost"] == approx(0.1 * standby_kw.sum() / 2, abs=1e-3)
    assert plan.summary["bid"]["profit"] == approx(plain.summary["bid"]["profit"], rel=1e-4)


def test_a_pools_standby_is_its_members(write):
    config = random_config(0) | {"bid": {"max_blocks": 1}}
    config["market"] |= {"direction": "turn_down", "utilisation_payment": 30}
    plain, plan = (
        dtu.solve_fleet(dtu.Scenario(**config, members=write("members.csv", f"name,building.standby_kw\n{rows}")))
        for rows in ("A,0\nB,0\n", "A,1\nB,2\n")
    )
    called = dtu.deliver(plan, calls_of(plain))
    assert plan.schedule.reference_kw.to_numpy() == approx(plain.schedule.reference_kw + 3, abs=1e-4)
    assert plan.summary["bid"]["profit"] == approx(plain.summary["bid"]["profit"], rel=1e-4)
    assert called.summary["delivery"]["shortfall_kwh"] == 0
    assert called.schedule.delivery_kw.min() >= 3


@pytest.mark.parametrize("seed", range(6))
def test_the_reference_can_be_the_thermostat_held_inside_the_limits(seed, write):
    config = random_config(seed, nodes=1 + seed % 2)
    config["limits"]["final_c"] = config["limits"]["min_c" if seed % 2 else "max_c"]
    setpoints_c = np.repeat([21, 10 if seed % 2 else 30], 4)
    config["market"]["reference"] = "thermostat"
    plan = dtu.solve(dtu.Scenario(**config, thermostat={"setpoint_c": series(setpoints_c, 30)}))
    held_c = setpoints_c.clip(config["limits"]["min_c"], config["limits"]["max_c"])
    assert plan.schedule.reference_kw.to_numpy() == approx(Oracle(config).holding_kw(held_c), abs=1e-4)
    log = write("log.csv", "time_min,indoor_c\n120,21\n")
    assert dtu.control(plan, log).setpoint_c == approx(held_c[4])


def test_a_thermostat_that_would_miss_a_limit_leaves_it_only_in_time(paper):
    changes = {"market.reference": "thermostat", "thermostat.setpoint_c": 25}
    reference_c = dtu.solve(paper.replace(changes)).schedule.reference_c.to_numpy()
    assert reference_c[12:40] == approx(25, abs=1e-3)
    assert reference_c[-1] == approx(paper.limits.final_c, abs=0.01)
    assert "add `thermostat" in fault(paper.replace, {"market.reference": "thermostat"})


@pytest.mark.parametrize("seed", range(12))
def test_a_bids_profit_is_what_a_run_of_days_shows(seed):
    config = random_config(seed, nodes=1 + seed % 3) | {"bid": {"max_blocks": 2}}
    limits, cheaper = config["limits"], "min_c" if seed % 2 else "max_c"
    limits["final_c"] = limits[cheaper]
    config["market"] |= {
        "direction": ["turn_up", "turn_down"][seed % 4 // 2],
        "utilisation_payment": 9,
        "price_after": 12,
    }
    thermostat = {"setpoint_c": 21} if seed >= 6 else None
    plan = dtu.solve(dtu.Scenario(**config, thermostat=thermostat))
    days = Oracle(config | {"horizon": {"duration_min": 30 * 300, "step_min": 30}}, samples=1)

    def bill(horizon_kw):
        power_kw = days.holding_kw(np.full(300, 21 if thermostat else limits[cheaper]), horizon_kw)
        return (0.10 * power_kw[:8].sum() + 0.12 * power_kw[8:].sum()) / 2

    bid = plan.summary["bid"]
    earned = bid["payment"] - bill(plan.schedule.full_bid_kw) + bill(plan.schedule.reference_kw)
    assert 0 < bid["profit"] == approx(earned, rel=0.1)  # a few tangents stand for the curve
    assert bid["profit"] == approx(bid["payment"] - bid["extra_cost"] + bid["stored_value"])
    assert plan.summary["reference"]["cost"] == approx(0.05 * plan.schedule.reference_kw.sum())
