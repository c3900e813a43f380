"""Which IPOPT runs, and what a user is told when an executable is broken. Shell scripts play the broken ones."""

import json
import os
import tempfile

import pytest
from helpers import FIGURE_3, MODELS, fault

import dtu_pyomo as dtu
from dtu_pyomo.solvers import executable

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the broken executables are shell scripts")

EMBEDDED = "IPOPT (embedded in casadi)"
LOADER = "error while loading shared libraries: libgfortran.so.5: cannot open shared object file"
NO_LIBRARY = f"echo '{LOADER}' >&2; exit 127"


@pytest.fixture
def coarse(paper):
    return paper.replace({"horizon.step_min": 30})


def program(folder, script):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "ipopt"
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


@pytest.fixture
def broken_idaes(tmp_path, monkeypatch):
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    return program(tmp_path / "idaes/bin", NO_LIBRARY)


def test_an_ipopt_on_path_runs_only_when_it_is_named(coarse, tmp_path, monkeypatch):
    on_path = program(tmp_path / "path", NO_LIBRARY)
    monkeypatch.setenv("PATH", str(on_path.parent))
    summary = dtu.solve(coarse).summary
    assert (summary["solver"], summary["warnings"]) == (EMBEDDED, [])
    assert str(on_path) in fault(dtu.solve, coarse.replace({"solver.ipopt": "ipopt"}), error=dtu.SolverError)


@pytest.mark.parametrize("name", ["ipopt", "./ipopt"])
def test_one_beside_the_config_comes_before_one_on_path(name, write, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(program(tmp_path / "path", "exit 1").parent))
    beside = program(tmp_path, "exit 1")
    scenario = dtu.load(write("config.yaml", (MODELS / "paper.yaml").read_bytes()), {"solver.ipopt": name})
    assert fault(dtu.solve, scenario, error=dtu.SolverError).startswith(str(beside))


def test_the_embedded_one_obeys_its_iteration_limit_and_no_stray_options(coarse, write, tmp_path, monkeypatch):
    write("ipopt.opt", "max_iter 1000\n")
    monkeypatch.chdir(tmp_path)
    assert "max_iterations" in fault(dtu.solve, coarse.replace({"solver.max_iterations": 2}), error=dtu.SolverError)


@pytest.mark.parametrize("name", ["nowhere/ipopt", "no-such-ipopt"])
def test_a_missing_executable_is_bad_input(coarse, name):
    assert "not an executable" in fault(dtu.solve, coarse.replace({"solver.ipopt": name}))


def test_idaes_is_looked_for_in_the_home_folder(coarse, tmp_path, monkeypatch):
    monkeypatch.delenv("IDAES_DATA")
    monkeypatch.setenv("HOME", str(tmp_path))
    asked = coarse.replace({"solver.ipopt": "idaes"})
    assert "idaes get-extensions" in fault(dtu.solve, asked)
    installed = program(tmp_path / ".idaes/bin", NO_LIBRARY)
    assert str(installed) in fault(dtu.solve, asked, error=dtu.SolverError)


def test_auto_passes_over_a_broken_idaes_with_one_warning(coarse, broken_idaes):
    summary = dtu.solve(coarse.replace({"instructions": [FIGURE_3[1] | {"start_min": 90}]})).summary
    (warning,) = summary["warnings"]
    assert summary["solver"] == EMBEDDED
    assert str(broken_idaes) in warning
    assert LOADER in warning
    assert dtu.solve(coarse.replace({"solver.ipopt": "embedded"})).summary["warnings"] == []


def test_a_saved_plan_is_delivered_though_idaes_has_since_broken(plan, cli, write, request):
    plan.save("out")
    request.getfixturevalue("broken_idaes")
    result = cli("deliver", "out", write("calls.csv", "start_min,end_min,power_kw\n15,75,50\n"), "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["delivery"]["energy_kwh"] > plan.summary["reference"]["energy_kwh"]
    assert LOADER in result.stderr


def test_a_broken_executable_never_becomes_a_backtests_saving_of_nothing(broken_idaes):
    season = dtu.load(MODELS / "season.yaml", {"bid": None})
    summary = dtu.backtest(season, 1).summary
    assert summary["failed_days"] == 0
    assert LOADER in summary["warnings"][0]
    assert LOADER in fault(dtu.backtest, season.replace({"solver.ipopt": "idaes"}), 1, error=dtu.SolverError)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (NO_LIBRARY, f"exit status 127: {LOADER}"),
        ("kill -9 $$", "signal 9"),
        ("exit 0", "no readable answer"),
        ("echo Options > problem.sol", "no readable answer"),
        (r"printf 'Options\n0\n0\n0\n0\n0\nobjno 0 0\n' > problem.sol", "incomplete"),
        (r"printf 'caf\351'; exit 1", "exit status 1: caf"),
        ("exec sleep 60", "no answer after 1 s"),
    ],
)
def test_a_failure_gives_its_cause_and_leaves_no_files(coarse, tmp_path, monkeypatch, script, words):
    broken, scratch = program(tmp_path, script), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    if "sleep" in script:
        monkeypatch.setattr(executable, "_START_LIMIT_S", 1)
    message = fault(dtu.solve, coarse.replace({"solver.ipopt": broken}), error=dtu.SolverError)
    assert message.startswith(str(broken))
    assert words in message
    assert not list(scratch.iterdir())


def test_a_program_for_another_machine_is_an_error(coarse, tmp_path):
    foreign = program(tmp_path, "")
    foreign.write_bytes(b"MZ\x90\x00")
    assert "format error" in fault(dtu.solve, coarse.replace({"solver.ipopt": foreign}), error=dtu.SolverError)


@pytest.mark.parametrize("usual", ["", "/opt/lib"])
def test_only_the_executable_is_shown_the_libraries_beside_it(coarse, tmp_path, monkeypatch, usual):
    monkeypatch.setenv("LD_LIBRARY_PATH", usual)
    telling = program(tmp_path, 'echo "[$LD_LIBRARY_PATH]"; exit 1')
    message = fault(dtu.solve, coarse.replace({"solver.ipopt": telling}), error=dtu.SolverError)
    assert (f"[{usual}:{tmp_path}]" if usual else f"[{tmp_path}]") in message
    assert os.environ["LD_LIBRARY_PATH"] == usual
