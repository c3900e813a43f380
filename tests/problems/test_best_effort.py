"""Limits that the plant cannot hold."""

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import fault, random_config, series
from oracle import Oracle
from pyomo.environ import exp
from pytest import approx
from scipy.optimize import linprog

import dtu_pyomo as dtu

COLD_NIGHT = {
    "horizon": {"start": "2026-01-14 00:00", "timezone": "UTC", "duration_min": 360, "step_min": 60},
    "building": {
        "model": "rc_network",
        "mode": "heating",
        "max_power_kw": 12,
        "cop": 2,
        "nodes": {"air": {"capacity_kwh_per_k": 10, "initial_temperature_c": 20}},
        "links": [{"between": ["air", "outdoor"], "conductance_kw_per_k": 1}],
    },
    "weather": {"outdoor_c": series([0, 0, -10, -10, -10, -10], 60)},
    "limits": {"min_c": 20, "max_c": 24},
    "market": {"electricity_price": 10, "utilisation_payment": 20},
}
# At full power the room heads for 24 K above the outdoor air, with a time constant of 10 hours.
AT_TWO_C = 24 - 4 * np.exp(-0.2)


def cold_night(**overrides):
    return dtu.Scenario(**COLD_NIGHT).replace({key.replace("__", "."): value for key, value in overrides.items()})


def test_a_plant_that_cannot_keep_up_runs_flat_out(cli, write):
    config = write("config.yaml", yaml.safe_dump(COLD_NIGHT))
    refused = cli("solve", config)
    assert refused.exit_code == 3
    assert "--best-effort" in refused.stderr
    result = cli("solve", config, "--best-effort")
    assert result.exit_code == 0
    assert f"{20 - 14 - (AT_TWO_C - 14) * np.exp(-0.4):.2f} K below its limit, 03:00 to 06:00" in result.stderr
    assert dtu.load_plan("out").schedule.reference_kw.tolist() == approx([12] * 6, abs=0.005)


def test_a_limit_that_can_be_held_is_not_broken_to_ease_another():
    room_c = dtu.solve(cold_night(limits__max_c=20.2), best_effort=True).schedule.reference_c
    assert room_c.max() <= 20.201
    assert room_c.iloc[-1] == approx(14 + 6.2 * np.exp(-0.4), abs=0.001)


def test_once_the_cold_is_over_the_plan_is_the_cheapest_again():
    outdoor_c = series([-10, 10, 10, 10, 10, 10], 60)
    plan = dtu.solve(cold_night(weather__outdoor_c=outdoor_c), best_effort=True)
    assert plan.schedule.reference_kw.iloc[[0, 2, 3, 4, 5]].tolist() == approx([12, 5, 5, 5, 5], abs=0.01)


@pytest.mark.parametrize(
    "overrides",
    [{"limits__min_c": 10, "limits__final_c": 22}, {"building__nodes__air__initial_temperature_c": 15}],
    ids=["final", "start"],
)
def test_a_final_or_first_temperature_out_of_reach(overrides):
    scenario = cold_night(**overrides)
    assert "--best-effort" in fault(dtu.solve, scenario, error=dtu.InfeasibleError)
    plan = dtu.solve(scenario, best_effort=True)
    assert plan.summary["reference"]["energy_kwh"] == approx(72, abs=0.01)
    assert "below its limit" in plan.summary["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
def test_it_changes_nothing_where_the_limits_hold(seed):
    scenario = dtu.Scenario(**random_config(seed, nodes=1 + seed // 2))
    plain, best = dtu.solve(scenario), dtu.solve(scenario, best_effort=True)
    pd.testing.assert_frame_equal(plain.schedule, best.schedule)
    assert plain.summary == best.summary


@pytest.mark.parametrize("seed", range(4))
def test_a_network_that_is_too_weak_runs_at_its_cap(seed):
    config = random_config(seed, nodes=2 + seed // 2)
    cap_kw = 0.03 * config["building"]["max_power_kw"]
    config["limits"] = {"min_c": 18, "max_c": 24, "final_c": 21, "power_kw": cap_kw} | {
        "min_c" if seed % 2 else "max_c": 21
    }
    plan = dtu.solve(dtu.Scenario(**config, bid={}), best_effort=True)
    oracle = Oracle(config, 100)
    assert oracle.violation_k(plan.schedule.reference_kw) == approx(oracle.violation_k(np.full(8, cap_kw)), abs=0.002)
    assert plan.schedule.reference_kw.tolist() == approx([cap_kw] * 8, rel=0.02)


@pytest.mark.parametrize("seed", [29, 41, 60])
def test_the_discomfort_is_the_least_that_a_linear_programme_finds(seed):
    config, draw = random_config(seed, 10, nodes=1 + seed % 3, awkward=True), np.random.default_rng(seed + 999).uniform
    limits, side = config["limits"], 1 if seed % 2 else -1
    cap = np.where(draw(size=10) < 0.5, draw(0, 0.15, 10), draw(0.2, 1, 10))
    limits["power_kw"] = series(config["building"]["max_power_kw"] * cap, 30)
    near, far = ("min_c", "max_c")[::side]
    limits[near] = limits["final_c"] - side * draw()
    oracle, wanted_c = Oracle(config, 60), np.r_[np.full(9, limits[near]), limits["final_c"]]
    idle_c = oracle.temperatures_c(np.zeros(10))
    per_kw = side * np.stack([oracle.temperatures_c(each) - idle_c for each in np.eye(10)], axis=-1)
    least = linprog(
        np.repeat([0, 1], 10),
        np.block([[-per_kw[:, -1], -np.eye(10)], [per_kw.reshape(-1, 10), np.zeros((idle_c.size, 10))]]),
        side * np.r_[idle_c[:, -1] - wanted_c, limits[far] - idle_c.ravel()],
        bounds=[(0, kw) for kw in limits["power_kw"]["values"]] + [(0, None)] * 10,
    )
    room_c = oracle.temperatures_c(dtu.solve(dtu.Scenario(**config), best_effort=True).schedule.reference_kw)
    assert np.maximum(side * (wanted_c - room_c[:, -1]), 0).sum() == approx(least.fun, abs=0.01)
    assert (side * (room_c - limits[far])).max() <= 0.01


def test_a_saved_plan_can_be_called_and_run_and_a_call_adds_no_discomfort(tmp_path):
    dtu.solve(cold_night(market__direction="turn_down"), best_effort=True).save(tmp_path)
    plan, call = dtu.load_plan(tmp_path), [{"start": "03:00", "end": "04:00", "power_kw": 5}]
    assert "the most that could be delivered then is 0.0" in fault(dtu.deliver, plan, call, error=dtu.InfeasibleError)
    called = dtu.deliver(plan, call, best_effort=True, from_time="02:00", temperature_c=19)
    assert called.schedule.delivery_kw.tolist() == approx([12] * 6, abs=0.005)
    order = dtu.control(called, pd.DataFrame({"time_min": [180], "indoor_c": [18.5], "power_kw": [12]}))
    assert (order.max_kw, order.shortfall_kwh) == approx((12, 5))


def test_a_fleet_names_the_member_that_cannot_keep_up(write, tmp_path):
    members = write("members.csv", "name,building.max_power_kw\nWeak,12\nStrong,30\n")
    scenario = cold_night(members=str(members), bid={"period_min": 60})
    assert "--best-effort" in fault(dtu.solve_fleet, scenario, error=dtu.InfeasibleError)
    dtu.solve_fleet(scenario, best_effort=True).save(tmp_path / "plan")
    plan = dtu.load_plan(tmp_path / "plan")
    assert [line[:22] for line in plan.summary["warnings"]] == ["Weak: The plant cannot"]
    called = dtu.deliver(plan, [{"start": "03:00", "end": "04:00", "power_kw": 5}])
    assert called.member_schedules.delivery_kw[:6].tolist() == approx([12] * 6, abs=0.005)


def test_a_nonlinear_building():
    class Fading(dtu.ThermalModel):
        mode, max_power_kw, initial_c = "heating", 12, {"air": 20}

        def derivative(self, state, power_kw, conditions):
            cop = 2 * exp((20 - state["air"]) / 30)
            return {"air": (cop * power_kw + conditions["outdoor_c"] - state["air"]) / 600}

    plan = dtu.solve(dtu.Scenario(**COLD_NIGHT | {"building": Fading()}), best_effort=True)
    assert plan.schedule.reference_kw.tolist() == approx([12] * 6, abs=0.005)
