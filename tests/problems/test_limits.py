"""Limits that vary, give way, or cannot be kept."""

import math
import re

import numpy as np
import pytest
from helpers import MODELS, fault, series
from pytest import approx

import dtu_pyomo as dtu


def why_infeasible(scenario, changes):
    return fault(dtu.solve, scenario.replace(changes), error=dtu.InfeasibleError)


def test_a_final_limit_out_of_reach_gives_the_best_temperature(paper):
    assert f"{10 + 17 * math.exp(-60 / 120):.1f} °C" in why_infeasible(paper, {"horizon.duration_min": 60})


def test_a_plant_too_small_names_the_limit_and_the_time(paper):
    assert re.search(r"limits.max_c \(27 °C\) at minute 5\b", why_infeasible(paper, {"limits.power_kw": 20}))


def test_limits_that_jump_apart(paper):
    changes = {"limits": {"min_c": series([25, 18], 180), "max_c": series([27, 20], 180)}}
    assert "At minute 180 the limits jump" in why_infeasible(paper, changes)


def test_a_start_above_the_limit_is_brought_back_as_soon_as_it_can_be():
    plan = dtu.solve(dtu.load(MODELS / "figure_1.yaml"))
    back_min = 5 * math.ceil(120 * math.log((28 - 10) / (27 - 10)) / 5)
    (warning,) = plan.summary["warnings"]
    assert "28 °C" in warning
    assert f"minute {back_min}" in warning
    for name in ("reference_c", "alternative_c"):
        assert (plan.schedule[name] <= np.where(plan.schedule.end_min < back_min, 28.001, 27.001)).all()


def test_a_start_below_the_limit_waits_for_the_building_to_warm(paper):
    plan = dtu.solve(paper.replace({"building.initial_temperature_c": 15}))
    assert f"minute {5 * math.ceil(120 * math.log((35 - 15) / (35 - 18)) / 5)}" in plan.summary["warnings"][0]


def test_a_lifted_limit_waits_for_a_tighter_one_that_follows(paper):
    changes = {
        "building.initial_temperature_c": 28,
        "horizon.step_min": 15,
        "limits.max_c": series([27] + [25] * 23, 15),
    }
    assert "until minute 30" in dtu.solve(paper.replace(changes)).summary["warnings"][0]


def test_a_start_that_cannot_be_restored(paper):
    assert "cannot get back inside" in why_infeasible(
        paper, {"building.initial_temperature_c": 30, "limits.power_kw": 25}
    )


def test_a_step_takes_the_tightest_limit_and_the_mean_price(paper):
    changes = {"horizon.step_min": 30, "limits.max_c": series([27, 27, 27, 24, 27, 27, 27, 27], 45)}
    schedule = dtu.solve(paper.replace(changes | {"market.electricity_price": series([10, 20] * 4, 45)})).schedule
    assert schedule.max_c.tolist() == [27] * 4 + [24] * 2 + [27] * 6
    assert schedule.reference_c[3:6].max() <= 24.001  # from the start of the first tight step
    assert schedule.electricity_price[:3].tolist() == approx([10, 15, 20])


def test_min_profit_binds_and_leaves_out_the_regulariser(paper):
    smooth = paper.replace({"regularisation.capacity": 5, "horizon.step_min": 15})
    free, bound = (dtu.solve(smooth.replace({"market.min_profit": money})).summary["capacity"] for money in (0, 6))
    assert free["profit"] < 6 <= bound["profit"] + 1e-5
    assert bound["profit"] == approx(6, abs=0.05)
    assert bound["objective"] > free["objective"]


@pytest.mark.parametrize(("money", "proven"), [(8.6, False), (20, True)])
def test_min_profit_is_impossible_only_where_the_bound_proves_it(paper, money, proven):
    message = why_infeasible(paper, {"market.min_profit": money})
    assert "best profit found is 8.48" in message
    assert ("impossible" in message) == proven


@pytest.mark.parametrize(
    "changes",
    [
        {"market.electricity_price": 0},
        {"market.utilisation_payment": 0},
        {"limits.power_kw": 0, "limits": {"min_c": 0, "max_c": 50}},
        {"horizon.step_min": 360},
    ],
)
def test_degenerate_nights_solve(paper, changes):
    summary = dtu.solve(paper.replace(dict(sorted(changes.items())) | {"limits.final_c": None})).summary
    assert summary["capacity"]["profit"] >= -1e-5
    assert summary["capacity"]["lower_bound"] <= summary["capacity"]["objective"]


def test_the_carnot_cop_follows_the_outdoor_temperature(paper):
    building = {
        "mode": "heating",
        "max_power_kw": 20,
        "model": "rc_network",
        "cop": {"carnot_fraction": 0.45, "supply_c": 45, "max": 4.5},
        "nodes": {"air": {"capacity_kwh_per_k": 0.5, "initial_temperature_c": 20}},
        "links": [{"between": ["air", "outdoor"], "conductance_kw_per_k": 2}],
    }
    changes = {"building": building, "limits": {"min_c": 20, "max_c": 24}, "weather.outdoor_c": series([0, 15], 180)}
    power_kw = dtu.solve(paper.replace(changes | {"horizon.step_min": 30})).schedule.reference_kw
    assert [power_kw[0], power_kw[11]] == approx([2 * 20 / (0.45 * 318.15 / 45), 2 * 5 / 4.5], rel=1e-4)
