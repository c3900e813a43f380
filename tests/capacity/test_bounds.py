"""Each of Problem 2's bounds, as it comes from its method, against a listing of every pattern by SciPy."""

import time
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import fault, random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.capacity import patterns
from dtu_pyomo.capacity.branching import Incumbent, branched
from dtu_pyomo.capacity.chord import ChordRelaxation
from dtu_pyomo.capacity.hull import CapacityHull
from dtu_pyomo.capacity.polylines import Polyline
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.recursion import BellmanRecursion
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of

SEEDS = range(12)
SLSQP_ERROR = 1e-4


@cache
def case(seed):
    """Its problem and asset, and the optimum with the limits held at the steps' ends, as the bounds hold them."""
    config = random_config(seed, steps=6, nodes=1 + seed % 3, awkward=seed >= 4)
    config["regularisation"] = {"capacity": (alpha := [0.01, 0.01, 0.5, 0.001, 0.1][seed % 5])}
    asset = asset_for(inputs_of(dtu.Scenario(**config)).config)
    reference = solve_reference(asset).u
    best = Oracle(config, samples=1).listing(reference * asset.terms.max_power_kw, alpha)
    return CapacityProblem(asset.plant, reference, alpha), asset, best


@pytest.mark.parametrize("seed", SEEDS)
def test_the_hull_is_a_bound_and_in_whole_steps_is_the_optimum(seed):
    problem, _, best = case(seed)
    assert CapacityHull(problem, detail=2).solve(problem.undecided).value <= best + SLSQP_ERROR
    whole = CapacityHull(problem, detail=128).in_whole_steps(gap=0, time_limit_s=60)
    everything = branched(CapacityHull(problem, detail=128), Incumbent(problem.reference, -np.inf), lambda *_: False)
    for found in (whole, everything):
        assert best - 0.01 <= found.bound <= best + SLSQP_ERROR
        assert problem.value(found.u) == approx(best, abs=0.01)


@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_the_recursion_is_a_bound_and_closes_on_one_node(seed):
    problem, asset, best = case(seed)
    for detail in (1, 8):
        assert -np.inf < BellmanRecursion(problem, detail).bound <= best + SLSQP_ERROR
    fine = BellmanRecursion(problem, 128)
    assert (fine.bound, problem.value(fine.schedule())) == approx((best, best), abs=0.01)
    assert ChordRelaxation(asset.load("capacity"), problem).solve(problem.undecided).value <= best + SLSQP_ERROR


@pytest.mark.parametrize("seed", range(20))
def test_a_thinned_polyline_is_nowhere_higher(seed):
    random = np.random.default_rng(seed)
    line = Polyline(np.sort(random.random(200)), random.normal(size=200).cumsum())
    thin = line.thinned(20)
    assert len(thin.x) <= 20
    assert (thin.at(line.x) <= line.y + 1e-12).all()


@pytest.mark.parametrize("seed", range(4, 10))
def test_solver_gap_is_proven_and_true(seed):
    config = random_config(seed, steps=6, nodes=1 + seed % 3, awkward=True)
    plan = dtu.solve(dtu.Scenario(**config, solver={"gap": 1e-4}))
    capacity, best = plan.summary["capacity"], Oracle(config, samples=24).listing(plan.schedule.reference_kw)
    assert capacity["gap"] <= 1e-4
    assert capacity["objective"] == approx(best, rel=1e-3)
    assert capacity["lower_bound"] <= best + 1e-4 * abs(best)
    assert not plan.summary["warnings"]


@pytest.mark.parametrize(("payment", "optimum"), [(7.5, 127.7490), (10, 103.8734), (12.5, 78.4518)])
def test_the_papers_case_is_proven_to_a_thousandth(paper, payment, optimum):
    """The optima are those of tests/problems/test_paper.py, which SCIP confirmed."""
    scenario = paper.replace({"market.utilisation_payment": payment, "solver.gap": 0.001})
    capacity = dtu.solve(scenario).summary["capacity"]
    assert 0.999 * optimum <= capacity["lower_bound"] <= optimum
    assert capacity["gap"] <= 0.001
    assert capacity["gap_money"] == approx((capacity["objective"] - capacity["lower_bound"]) * 100 * 0.10 / 60)


def test_a_proof_with_a_users_constraint_or_a_least_profit():
    def all_the_same(m):
        m.harmless = pyo.Constraint(expr=sum(m.u.values()) <= len(m.steps))

    config = random_config(0, steps=6) | {"solver": {"gap": 1e-4}, "regularisation": {"capacity": 0.5}}
    plan = dtu.solve(dtu.Scenario(**config), customise={"capacity": all_the_same})
    capacity, best = plan.summary["capacity"], Oracle(config, samples=1).listing(plan.schedule.reference_kw, 0.5)
    assert (capacity["lower_bound"], capacity["objective"]) == approx((best, best), rel=2e-4)

    config["market"]["min_profit"] = wanted = 1.02 * capacity["profit"]
    richer = dtu.solve(dtu.Scenario(**config)).summary["capacity"]
    assert richer["profit"] == approx(wanted, rel=1e-4)
    assert richer["gap"] <= 1e-4
    assert richer["objective"] > best


def test_out_of_time_it_gives_the_gap_reached():
    config = random_config(1, steps=24, nodes=3)
    plain = dtu.solve(dtu.Scenario(**config)).summary
    hurried = dtu.solve(dtu.Scenario(**config, solver={"gap": 1e-5, "time_limit_s": 1e-6})).summary
    assert hurried["capacity"] == plain["capacity"]
    assert "solver.gap (0.001%) was not reached" in hurried["warnings"][0]


@pytest.mark.parametrize("nodes", [1, 3])
def test_the_default_search_does_not_look_at_the_clock(nodes, monkeypatch):
    scenario = dtu.Scenario(**random_config(1, steps=24, nodes=nodes), solver={"time_limit_s": 1e-9})
    usual, hours = dtu.solve(scenario.replace({"solver.time_limit_s": 60})), iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert dtu.solve(scenario).summary["capacity"] == usual.summary["capacity"]


def test_the_default_bound_on_networks_is_within_a_twentieth_of_the_gain():
    shares = []
    for seed in range(15):
        summary = dtu.solve(dtu.Scenario(**random_config(seed, steps=16, nodes=2 + seed % 2, awkward=True))).summary
        objective, bound = summary["capacity"]["objective"], summary["capacity"]["lower_bound"]
        shares.append((objective - bound) / (summary["reference"]["objective"] - objective))
    assert np.median(shares) <= 0.05


@pytest.mark.parametrize("excess", [1e6, 0.01])
def test_a_wrong_bound_is_a_failure_and_not_a_zero_gap(paper, monkeypatch, excess):
    search = patterns.on_one_node

    def wrong(chord):
        u = search(chord).u
        return Incumbent(u, chord.problem.value(u) + excess)

    monkeypatch.setattr(patterns, "on_one_node", wrong)
    assert "is above its objective" in fault(dtu.solve, paper, error=dtu.SolverError)
