"""A real IPOPT executable, where IDAES keeps it. .ci/run installs one; without one, these tests are skipped."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from helpers import FIGURE_3, MODELS, fault, random_config
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.solvers.ipopt import idaes_binary

IPOPT = idaes_binary()
PROBLEMS = ("reference", "capacity", "delivery")

pytestmark = pytest.mark.skipif(not IPOPT.is_file(), reason="IDAES's IPOPT is not installed")


@pytest.fixture(autouse=True)
def with_idaes(monkeypatch):
    monkeypatch.setenv("IDAES_DATA", str(IPOPT.parents[1]))


@pytest.fixture
def coarse(paper):
    return paper.replace({"horizon.step_min": 30, "solver.ipopt": "idaes"})


def objectives(plan):
    return [plan.summary[problem]["objective"] for problem in PROBLEMS if plan.summary[problem]]


def test_auto_takes_it_and_it_gives_the_papers_values(paper):
    plan = dtu.solve(paper.replace({"instructions": FIGURE_3}))
    assert plan.summary["solver"] == f"IPOPT (idaes: {IPOPT})"
    assert objectives(plan) == approx([177.8923, 127.7490, 222.0440], rel=1e-4)


def test_it_runs_from_path_by_name(coarse, monkeypatch):
    monkeypatch.setenv("PATH", str(IPOPT.parent))
    summary = dtu.solve(coarse.replace({"solver.ipopt": "ipopt"})).summary
    assert summary["solver"] == f"IPOPT (executable: {IPOPT})"
    assert summary["reference"]["objective"] == approx(177.9259, rel=1e-4)


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.yaml")), ids=lambda path: path.stem)
def test_each_example_gets_the_embedded_solvers_answer(path):
    scenarios = [dtu.load(path, {"solver.ipopt": choice}) for choice in ("idaes", "embedded")]
    plan, expected = (dtu.solve_fleet(each, workers=1) if each.members else dtu.solve(each) for each in scenarios)
    assert str(IPOPT) in plan.summary["solver"]
    assert objectives(plan) == approx(objectives(expected), rel=1e-4)
    if expected.summary["bid"]:
        assert plan.summary["bid"]["profit"] == approx(expected.summary["bid"]["profit"], abs=0.005)


def test_threads_get_the_embedded_solvers_answers_on_random_buildings():
    def solved(seed, choice="idaes"):
        config = random_config(seed, nodes=1 + seed % 3, awkward=seed % 5 > 1)
        return objectives(dtu.solve(dtu.Scenario(**config, solver={"ipopt": choice})))

    with ThreadPoolExecutor(4) as threads:
        for seed, answer in enumerate(threads.map(solved, range(16))):
            assert answer == approx(solved(seed, "embedded"), rel=1e-4, abs=1e-4)


def test_it_obeys_no_stray_options_and_leaves_no_files(coarse, write, tmp_path, monkeypatch):
    stray = write("ipopt.opt", "max_iter 1\nmax_cpu_time 1e-9\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ipopt_options", "max_cpu_time=1e-9")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert dtu.solve(coarse).summary["reference"]["objective"] == approx(177.9259, rel=1e-4)
    assert list(tmp_path.iterdir()) == [stray]


def test_it_explains_infeasibility(coarse):
    short = coarse.replace({"horizon.duration_min": 60})
    assert "20.3 °C" in fault(dtu.solve, short, error=dtu.InfeasibleError)
    greedy = coarse.replace({"instructions": [{"start_min": 0, "end_min": 30, "power_kw": 90}]})
    assert "68.00 kW" in fault(dtu.solve, greedy, error=dtu.InfeasibleError)


def test_its_iteration_limit_is_an_error(coarse):
    assert "max_iterations" in fault(dtu.solve, coarse.replace({"solver.max_iterations": 2}), error=dtu.SolverError)


def rooted(m):
    m.rooted = pyo.Constraint(expr=pyo.sqrt(m.u[0] - 2) <= 1)


def overdetermined(m):
    m.held = pyo.Constraint(m.steps, [1, 2], rule=lambda m, k, power: m.u[k] ** power == 0.5**power)


def crossed(m):
    m.u[0].bounds = (0.8, 0.2)


def contradicted(m):
    m.u[0].fix(0)
    m.running = pyo.Constraint(expr=m.u[0] >= 0.5)


@pytest.mark.parametrize(
    ("addition", "error", "words"),
    [
        (rooted, dtu.SolverError, "not a number"),
        (overdetermined, dtu.SolverError, "more equations"),
        (crossed, dtu.InfeasibleError, "loosen yours"),
        (contradicted, dtu.InfeasibleError, "loosen yours"),
    ],
)
def test_a_users_mistake_gets_the_right_advice(coarse, addition, error, words):
    assert words in fault(dtu.solve, coarse, customise={"reference": addition}, error=error)


@pytest.mark.skipif(os.name == "nt", reason="the wrapper is a shell script")
def test_one_that_was_asked_for_works_once_it_is_repaired(coarse, write):
    wrapper = write("ipopt", "#!/bin/sh\nexit 1\n")
    wrapper.chmod(0o755)
    scenario = coarse.replace({"solver.ipopt": wrapper})
    assert "exit status 1" in fault(dtu.solve, scenario, error=dtu.SolverError)
    write("ipopt", f'#!/bin/sh\nLD_LIBRARY_PATH="{IPOPT.parent}" exec "{IPOPT}" "$@"\n')
    assert str(wrapper) in dtu.solve(scenario).summary["solver"]
