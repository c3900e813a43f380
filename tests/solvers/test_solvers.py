"""Which IPOPT runs, and how it fails. `pounce` stands in for the executable: it takes the same files and options."""

import os
import shutil
import sysconfig

import pytest
from helpers import FIGURE_3, fault
from pytest import approx

import dtu_pyomo as dtu

posix = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are links and shell scripts")


@pytest.fixture
def pounce():
    return shutil.which("pounce", path=sysconfig.get_path("scripts")) or pytest.skip("pounce-solver is not installed")


@pytest.fixture
def coarse(paper):
    return paper.replace({"horizon.step_min": 30})


def test_an_executable_gives_the_papers_values(paper, pounce):
    summary = dtu.solve(paper.replace({"solver.ipopt": pounce, "instructions": FIGURE_3})).summary
    assert pounce in summary["solver"]
    assert [summary[part]["objective"] for part in ("reference", "capacity", "delivery")] == approx(
        [177.8923, 127.7490, 222.0440], rel=1e-4
    )


def test_an_executable_explains_infeasibility(coarse, pounce):
    short = coarse.replace({"solver.ipopt": pounce, "horizon.duration_min": 60})
    assert "20.3 °C" in fault(dtu.solve, short, error=dtu.InfeasibleError)
    greedy = coarse.replace({"solver.ipopt": pounce, "instructions": [{"start_min": 0, "end_min": 30, "power_kw": 90}]})
    assert "68.00 kW" in fault(dtu.solve, greedy, error=dtu.InfeasibleError)


@posix
def test_auto_prefers_idaes_then_path_then_embedded(coarse, pounce, tmp_path, monkeypatch):
    for name in ("IDAES_DATA", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    assert "embedded" in dtu.solve(coarse).summary["solver"]
    assert "idaes get-extensions" in fault(dtu.solve, coarse.replace({"solver.ipopt": "idaes"}))
    for folder, route in (("path", "executable"), (".idaes/bin", "idaes"), ("elsewhere/bin", "idaes")):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "ipopt").symlink_to(pounce)
        if folder == "elsewhere/bin":
            monkeypatch.setenv("IDAES_DATA", str(tmp_path / "elsewhere"))
        summary = dtu.solve(coarse).summary
        assert summary["solver"] == f"IPOPT ({route}: {tmp_path / folder / 'ipopt'})"
        assert summary["reference"]["objective"] == approx(177.9259, rel=1e-4)


@pytest.mark.parametrize("route", ["embedded", "executable"])
def test_an_iteration_limit_is_an_error(coarse, route, request):
    ipopt = request.getfixturevalue("pounce") if route == "executable" else route
    limited = coarse.replace({"solver": {"ipopt": ipopt, "max_iterations": 2}})
    assert "max_iterations" in fault(dtu.solve, limited, error=dtu.SolverError)


@posix
@pytest.mark.parametrize("script", ["exit 1", "kill -9 $$", "exit 0"])
def test_a_crash_is_an_error(coarse, write, script):
    broken = write("ipopt", f"#!/bin/sh\n{script}\n")
    broken.chmod(0o755)
    assert str(broken) in fault(dtu.solve, coarse.replace({"solver.ipopt": broken}), error=dtu.SolverError)


def test_a_missing_executable_is_bad_input(coarse):
    assert "not an executable" in fault(dtu.solve, coarse.replace({"solver.ipopt": "nowhere/ipopt"}))
