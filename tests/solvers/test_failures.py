"""What the solvers cannot take, how they stop, and what a user is told."""

import os
import signal
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest
from helpers import FIGURE_3, MODELS, RULES, fault, random_config
from pyomo.gdp import Disjunction
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.solvers.outcome import stopped


@pytest.fixture
def coarse(paper):
    return paper.replace({"horizon.step_min": 15, "instructions": FIGURE_3})


@pytest.mark.parametrize("problem", ["reference", "capacity", "delivery"])
@pytest.mark.parametrize("domain", [pyo.Binary, pyo.NonNegativeIntegers])
def test_ipopt_refuses_whole_numbers(coarse, problem, domain):
    def on_or_off(m):
        m.on = pyo.Var(m.steps, domain=domain)
        m.switched = pyo.Constraint(m.steps, rule=lambda m, k: m.u[k] == m.on[k])

    message = fault(dtu.solve, coarse, customise={problem: on_or_off})
    assert f"on[0] is in {domain}" in message


def test_a_fixed_whole_number_is_only_a_number(coarse):
    def first_step_on(m):
        m.on = pyo.Var(domain=pyo.Binary)
        m.on.fix(1)
        m.switched = pyo.Constraint(expr=m.u[0] == m.on)

    scenario = coarse.replace({"instructions": None})
    assert dtu.solve(scenario, customise={"reference": first_step_on}).schedule.reference_kw[0] == approx(100)


def test_the_bid_keeps_whole_numbers(paper):
    def in_sevens(m):
        m.sevens = pyo.Var(m.bid.periods, domain=pyo.NonNegativeIntegers)
        m.whole = pyo.Constraint(m.bid.periods, rule=lambda m, p: m.bid.offer_kw[p] == 7 * m.sevens[p])

    scenario = paper.replace({"bid": RULES, "horizon": {"step_min": 30, "duration_min": 240}})
    offered_kw = dtu.solve(scenario, customise={"bid": in_sevens}).bid.power_kw
    assert offered_kw.max() > 0
    assert (offered_kw % 7 == 0).all()


@pytest.mark.parametrize(
    ("addition", "words"),
    [
        (lambda m: pyo.SOSConstraint(var=m.u, sos=1), "added is a SOSConstraint"),
        (lambda m: Disjunction(expr=[[m.u[0] == 0], [m.u[0] == 1]]), "added is a Disjunction"),
        (lambda m: pyo.Var(domain=pyo.Set(initialize=[0, 0.5, 1]), initialize=0), "only continuous"),
        (lambda m: pyo.Objective(expr=m.u[0]), "one active objective"),
        (lambda m: m.reference.objective.deactivate() or pyo.Objective(expr=m.bill, sense=pyo.maximize), "minimised"),
    ],
)
def test_nothing_added_is_silently_ignored(coarse, addition, words):
    assert words in fault(dtu.solve, coarse, customise={"reference": lambda m: m.add_component("added", addition(m))})


def test_a_nonlinear_constraint_is_kept(coarse):
    def smooth(m):
        m.smooth = pyo.Constraint(expr=sum(pyo.exp(4 * u) for u in m.u.values()) <= 388)

    scenario = coarse.replace({"instructions": None})
    assert sum(pyo.exp(0.04 * kw) for kw in dtu.solve(scenario).schedule.reference_kw) > 390
    reference_kw = dtu.solve(scenario, customise={"reference": smooth}).schedule.reference_kw
    assert sum(pyo.exp(0.04 * kw) for kw in reference_kw) == approx(388, rel=1e-5)


def test_more_iterations_are_not_advised_for_an_invalid_number(coarse):
    def rooted(m):
        m.rooted = pyo.Constraint(expr=pyo.sqrt(m.u[0] - 2) <= 1)

    message = fault(dtu.solve, coarse, customise={"reference": rooted}, error=dtu.SolverError)
    assert "Invalid_Number_Detected" in message
    assert "a root" in message
    assert "max_iterations" not in message


@pytest.mark.parametrize(
    ("statuses", "words"),
    [
        (["Maximum_Iterations_Exceeded", "Ipopt 3.13.2: Maximum Number of Iterations Exceeded."], "max_iterations"),
        (["Invalid_Number_Detected", "Invalid number in NLP function or derivative detected."], "not a number"),
        (["Diverging_Iterates", "Iterates diverging; problem might be unbounded."], "give bounds"),
        (["Not_Enough_Degrees_Of_Freedom", "NLP has too few degrees of freedom."], "more equations"),
        (["Restoration_Failed", "Restoration Phase Failed.", "Error_In_Step_Computation"], "badly scaled"),
    ],
)
def test_advice_fits_the_status_from_either_ipopt(statuses, words):
    for status in statuses:
        assert words in str(stopped("IPOPT", status))


def test_too_many_collocation_points_are_bad_input():
    config = random_config(0, steps=20_000, step_min=1, nodes=7)
    assert "at least 420,000 collocation points, over the limit of 400,000" in fault(dtu.Scenario, **config)

    config = random_config(0, steps=10_000, step_min=2, nodes=2)
    config["building"]["nodes"]["air"]["capacity_kwh_per_k"] *= 1e-3
    assert "merge the fastest node" in fault(dtu.solve, dtu.Scenario(**config))


INTERRUPTED = """
import signal, sys, casadi, dtu_pyomo as dtu
signal.signal(signal.SIGINT, signal.default_int_handler)
call = casadi.Function.call

def announced(*arguments):
    print("in IPOPT", flush=True)
    return call(*arguments)

casadi.Function.call = announced
try:
    dtu.solve(dtu.load(sys.argv[1], {"solver.ipopt": "embedded", "horizon.step_min": 1}))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(os.name == "nt", reason="it sends a POSIX signal")
def test_ctrl_c_in_ipopt_is_a_quiet_keyboard_interrupt():
    command = [sys.executable, "-c", INTERRUPTED, MODELS / "paper.yaml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "in IPOPT\n"
        time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == ""
    assert process.returncode == 130
