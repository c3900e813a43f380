"""The paper's case. The objectives were computed apart from this package: exact steps (equation 12) with a
conic solver for Problems 1 and 3, and a fine dynamic programme, confirmed by SCIP, for Problem 2."""

import math

import numpy as np
import pytest
from helpers import FIGURE_3, MODELS
from pytest import approx

import dtu_pyomo as dtu


@pytest.mark.parametrize(
    ("final_c", "reference", "delivery", "off_min"), [(18, 177.8923, 222.0440, 35), (20, 159.4489, 204.4231, 55)]
)
def test_reference_and_delivery(paper, final_c, reference, delivery, off_min):
    plan = dtu.solve(paper.replace({"limits.final_c": final_c, "instructions": FIGURE_3}))
    assert plan.summary["reference"]["objective"] == approx(reference, rel=1e-4)
    assert plan.summary["delivery"]["objective"] == approx(delivery, rel=1e-4)
    assert 5 * (plan.schedule.delivery_kw[plan.schedule.start_min >= 240] < 0.01).sum() == off_min


@pytest.mark.parametrize(
    ("step_min", "reference", "best_known"),
    [
        (30, 177.9259, (136.8319, 111.4187, 83.7310)),
        (5, 177.8923, (127.7490, 103.8734, 78.4518)),
        (1, 177.8879, (126.6682, 103.2433, 78.0944)),
    ],
)
def test_capacity(paper, step_min, reference, best_known):
    for payment, objective in zip((7.5, 10, 12.5), best_known, strict=True):
        summary = dtu.solve(
            paper.replace({"horizon.step_min": step_min, "market.utilisation_payment": payment})
        ).summary
        assert summary["reference"]["objective"] == approx(reference, rel=1e-4)
        assert summary["capacity"]["objective"] == approx(objective, rel=1e-3)


@pytest.mark.parametrize(
    ("payment", "profit", "bound"), [(7.5, 50.87, 125.7807), (10, 74.86, 102.6061), (12.5, 100.29, 77.5372)]
)
def test_profit_and_chord_bound(paper, payment, profit, bound):
    capacity = dtu.solve(paper.replace({"market.utilisation_payment": payment})).summary["capacity"]
    assert capacity["normalised_profit"] == approx(profit, rel=1e-3)
    assert capacity["profit"] == approx(profit * 100 * 10 / 60 / 100, rel=1e-3)  # times Cmax P / 60, in pounds
    assert capacity["lower_bound"] == approx(bound, rel=1e-5)
    assert capacity["gap"] == approx(1 - bound / capacity["objective"], abs=1e-5)
    assert capacity["chatters"]


@pytest.mark.parametrize(("alpha", "objective"), [(10, 1247.393), (1, 250.256), (0.1, 112.998), (0.01, 95.182)])
def test_figure_4(alpha, objective):
    capacity = dtu.solve(dtu.load(MODELS / "figure_4.yaml", {"regularisation.capacity": alpha})).summary["capacity"]
    assert capacity["objective"] == approx(objective, rel=1e-3)
    assert capacity["chatters"] == (alpha < 10)


def test_equations_17_to_19(plan):
    schedule = plan.schedule
    holding = schedule[schedule.end_min <= 260]
    assert holding.reference_kw.to_numpy() == approx(100 * (35 - 27) / (35 - 10), abs=1e-4)
    # The step in which full power begins is partly at each level.
    full_min = 5 * ((schedule.reference_kw - 32) / 68).sum()
    assert 360 - full_min == approx(360 - 120 * math.log((27 - 10) / (18 - 10)), abs=0.1)
    assert schedule.capacity_kw.max() == approx(100 * (27 - 10) / (35 - 10), abs=1e-4)


def test_equations_20_22_and_23_by_simulation(paper):
    from dtu_pyomo.plant.plant import Plant
    from dtu_pyomo.scenario.scenario import inputs_of

    pull_down_min = 120 * math.log((27 - 10) / (18 - 10))
    data = Plant.of(
        inputs_of(paper.replace({"horizon": {"duration_min": 2 * pull_down_min, "step_min": pull_down_min}})).config
    )
    assert data.replay(np.array([1, 0.32 + (27 - 18) / (35 - 10)])).end_c == approx([18, 18], abs=1e-5)


@pytest.mark.parametrize(("collocation", "order"), [("radau", 1), ("radau", 2), ("radau", 5), ("legendre", 2)])
def test_other_collocation_is_refined_until_it_agrees(paper, collocation, order):
    plan = dtu.solve(paper.replace({"horizon.step_min": 30, "solver.collocation": collocation, "solver.order": order}))
    assert plan.summary["reference"]["objective"] == approx(177.9259, rel=1e-3)
    assert plan.schedule.alternative_c.between(17.99, 27.01).all()


def test_the_time_limit_covers_refining_the_mesh(paper):
    coarse = {"horizon.step_min": 30, "solver.order": 1, "solver.time_limit_s": 1e-9}
    with pytest.raises(dtu.SolverError, match=r"mesh has taken over 1e-09 s; raise solver\.time_limit_s"):
        dtu.solve(paper.replace(coarse))


def test_a_one_node_network_is_the_papers_building(paper):
    # Time constant C/G = 2 h; off at 15 + 200/10 = 35 °C; on at 35 - 250/10 = 10 °C.
    building = {
        "model": "rc_network",
        "mode": "cooling",
        "max_power_kw": 100,
        "cop": 2.5,
        "nodes": {
            "hall": {"capacity_kwh_per_k": 20, "initial_temperature_c": 27, "gains_kw": 150, "solar_aperture_m2": 100}
        },
        "links": [{"between": ["outdoor", "hall"], "conductance_kw_per_k": 10}],
    }
    weather = {"outdoor_c": 15, "irradiance_w_per_m2": 500}
    summary = dtu.solve(paper.replace({"building": building, "weather": weather, "instructions": FIGURE_3})).summary
    assert [summary[part]["objective"] for part in ("reference", "capacity", "delivery")] == approx(
        [177.8923, 127.7490, 222.0440], rel=1e-4
    )
