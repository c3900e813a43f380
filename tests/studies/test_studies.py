"""`compare`, its SLSQP baseline, and `sweep`."""

from unittest.mock import Mock

import numpy as np
import pytest
from helpers import FIGURE_3, MODELS, fault, random_config
from oracle import Oracle
from pytest import approx
from scipy.optimize import approx_fprime

import dtu_pyomo as dtu
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems import asset
from dtu_pyomo.problems.loaded import ModelCache
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.studies import sweeping
from dtu_pyomo.studies.slsqp import AppendixA, Settings


@pytest.mark.parametrize("seed", range(4))
def test_slsqps_losses_and_gradients(seed):
    config = random_config(seed, awkward=True)
    method = AppendixA(Plant.of(inputs_of(dtu.Scenario(**config)).config), Settings(theta=20, terminal_weight=3))
    u, reference, asked = np.random.default_rng(seed).uniform(size=(3, 8)) + np.array([[0.5], [0], [0]])
    for graded in (
        method.temperature_loss,
        lambda u: method.net_cost(u, reference, 0.3),
        lambda u: method.instruction_loss(u, reference, asked),
    ):
        assert graded(u)[1] == approx(approx_fprime(u, lambda u, graded=graded: graded(u)[0], 1e-7), rel=1e-3, abs=1e-3)
    oracle, limits = Oracle(config, 1), config["limits"]
    x = oracle.temperatures_c(u * oracle.max_kw)[:, -1]
    psi = np.minimum((limits["max_c"] - x) * (x - limits["min_c"]), 0)
    phi = min((limits["final_c"] - x[-1]) * (x[-1] - limits["max_c" if oracle.heating else "min_c"]), 0)
    assert method.temperature_loss(u)[0] == approx(np.trapezoid(np.r_[0, psi**2], dx=30) + 3 * phi**2)


def test_compare(paper, tmp_path):
    study = dtu.compare(paper.replace({"instructions": FIGURE_3}), starts=2)
    table = study.table.set_index(["method", "problem"])
    assert table.objective["ipopt"].tolist() == approx([177.8923, 127.7490, 222.0440], rel=1e-4)
    assert table.violation_k["ipopt"].max() < 0.01
    assert table.objective["slsqp_best", "capacity"] > 127.75
    # With the final limit at the lower one, A.5 allows (x - 18) ** 4 <= 1e-4.
    assert table.violation_k["slsqp", "reference"] == approx(0.1, abs=0.01)
    assert "only by breaking the limits" in table.note["slsqp", "reference"]
    study.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["compare.csv", "compare.json", "compare.png"]


def test_compare_says_what_appendix_a_does_not_cover():
    assert "one node" in fault(dtu.compare, dtu.load(MODELS / "office.yaml"))


def test_a_payment_sweep_builds_once_and_solves_the_reference_once(paper, monkeypatch):
    monkeypatch.setattr(asset.BuildingAsset, "models", ModelCache(1, 0))  # so that no earlier test's model is used
    calls = []
    for module, name in ((asset, "transcribe"), (sweeping, "solve_reference")):
        calls.append(Mock(wraps=getattr(module, name)))
        monkeypatch.setattr(module, name, calls[-1])
    table = dtu.sweep(paper, {"market.utilisation_payment": [12.5, -1, 7.5, 10]}, workers=1).table
    assert [call.call_count for call in calls] == [1, 1]
    assert table.capacity_objective.tolist() == approx([78.4518, 177.8923, 127.7490, 103.8734], rel=1e-4)


def test_a_point_that_fails_is_a_row_with_its_reason(paper, tmp_path):
    study = dtu.sweep(paper, {"horizon.duration_min": [60, 360], "limits.final_c": [17, 18], "name": ["=$x^$"]})
    assert study.table.status.tolist() == ["invalid", "infeasible", "invalid", "ok"]
    assert "20.3 °C" in study.table.reason[1]
    study.save(tmp_path)
    assert ",'=$x^$," in (tmp_path / "sweep.csv").read_text(encoding="utf-8-sig")


def test_sweeps_that_make_no_sense(paper):
    assert "did you mean" in fault(dtu.sweep, paper, {"market.utilisation_paymnt": [1, 2]})
    assert "10,000" in fault(dtu.sweep, paper, {"limits.max_c": range(10**9)})


def test_sweeps_and_comparisons_start_from_the_history(paper, write):
    log = write("log.csv", "time,indoor_c\n2026-06-14 23:30,22\n2026-06-15 00:00,22\n")
    dated = paper.replace({"horizon.start": "2026-06-15 00:00", "horizon.step_min": 30})
    logged = dated.replace({"history": {"file": log}})
    expected = dtu.solve(dated.replace({"building.initial_temperature_c": 22})).summary["reference"]["objective"]
    assert dtu.sweep(logged, {"market.utilisation_payment": [5]}).table.reference_objective[0] == approx(expected)
    assert dtu.compare(logged, starts=1).table.objective[0] == approx(expected)
