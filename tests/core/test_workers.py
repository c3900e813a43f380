"""Local processes, and a real Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from helpers import MODELS, fault

import dtu_pyomo as dtu
from dtu_pyomo.core import workers


@pytest.fixture
def config(write):
    write("m.csv", "name,building.time_constant_min\n" + "".join(f"M{i},{90 + i}\n" for i in range(24)))
    return write(
        "fleet.yaml", (MODELS / "figure_2.yaml").read_text().replace("step_min: 5", "step_min: 15") + "members: m.csv\n"
    )


def test_processes_give_identical_results(config):
    here, apart = (dtu.solve_fleet(dtu.load(config), workers=count) for count in (1, 2))
    assert apart.member_schedules.equals(here.member_schedules)


def test_dask_gives_identical_results_even_if_a_worker_is_killed(config, paper, monkeypatch):
    distributed = pytest.importorskip("distributed")
    from dtu_pyomo.fleet import members

    expected = dtu.solve_fleet(dtu.load(config), workers=1)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        victim, finished = next(iter(cluster.workers.values())).pid, []

        def note_and_kill(*_):
            finished.append(True)
            if len(finished) == 3:
                psutil.Process(victim).kill()

        monkeypatch.setattr(members, "write_file", note_and_kill)
        plan = dtu.solve_fleet(dtu.load(config), scheduler=cluster.scheduler_address, cache=config.parent / "cache")
        table = dtu.sweep(paper, {"market.utilisation_payment": [7.5, 10]}, scheduler=cluster.scheduler_address).table
    assert not psutil.pid_exists(victim)
    assert plan.member_schedules.equals(expected.member_schedules)
    assert table.capacity_objective.tolist() == pytest.approx([127.7490, 103.8734], rel=1e-4)


def test_losing_the_last_dask_worker_ends_with_a_message(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "WORKERLESS_S", 0.2)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        run = workers.Workers(scheduler=cluster.scheduler_address).run
        message = fault(run, time.sleep, [0.1] * 100, None, lambda *_: cluster.scale(0), error=dtu.SolverError)
    assert "has had no worker" in message


def test_a_scheduler_address_that_is_none(config):
    pytest.importorskip("distributed")
    assert "dask scheduler" in fault(dtu.solve_fleet, dtu.load(config), scheduler="nonsense://127.0.0.1")


@pytest.mark.skipif(os.name == "nt", reason="sends Ctrl-C to a process group")
def test_ctrl_c_leaves_no_process_and_the_next_run_resumes(config):
    command = [
        sys.executable,
        "-m",
        "dtu_pyomo",
        "fleet",
        config,
        "--out",
        config.parent / "out",
        "--workers",
        "2",
        "--set",
        "horizon.step_min=5",
    ]
    cache = config.parent / "out/.dtu-pyomo-members"
    default_sigint = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 - a background shell ignores it
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=default_sigint
    ) as run:
        while not list(cache.glob("[!.]*.json")) and run.poll() is None:
            time.sleep(0.02)
        children = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=60)[1]
    assert run.returncode == 130
    assert "Traceback" not in errors
    assert "Warning" not in errors
    assert len(children) >= 2
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=3)[1])
    finished = len(list(cache.glob("[!.]*.json")))
    assert f"({finished} reused)" in subprocess.run(command, capture_output=True, text=True, check=True).stderr
