import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import FIGURE_3, MODELS, ROOT, fault
from pytest import approx

import dtu_pyomo as dtu


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def saved(full_plan, tmp_path):
    full_plan.save(tmp_path / "plan")
    return tmp_path / "plan"


def test_a_plan_opens_without_its_files(tmp_path):
    plan = dtu.solve(
        dtu.load(
            dtu.init(tmp_path / "in", "office"), {"instructions": [{"start": "17:00", "end": "18:00", "power_kw": 3}]}
        )
    )
    plan.save(tmp_path / "out")
    shutil.rmtree(tmp_path / "in")
    opened = dtu.load_plan(tmp_path / "out")
    assert opened.summary == plan.summary
    assert opened.scenario == plan.scenario
    pd.testing.assert_frame_equal(opened.schedule, plan.schedule)
    pd.testing.assert_frame_equal(opened.bid, plan.bid)


def test_saving_again_removes_only_what_was_ours(saved, plan):
    (saved / "notes.txt").write_text("mine")
    plan.save(saved)
    assert sorted(path.name for path in saved.iterdir()) == [
        "inputs.json",
        "notes.txt",
        "plan.png",
        "report.html",
        "schedule.csv",
        "summary.json",
    ]
    (saved / "bid.csv").write_text("mine too")
    plan.save(saved)
    assert (saved / "bid.csv").read_text() == "mine too"


@pytest.mark.parametrize("name", ["summary.json", "inputs.json", "report.html"])
def test_a_file_that_is_not_ours_is_never_replaced(plan, write, name):
    theirs = write(name, "{}")
    assert "was not written by us" in fault(plan.save, theirs.parent)
    assert contents(theirs.parent) == {name: b"{}"}


def failing(monkeypatch, owner, name, after, error):
    original, calls = getattr(owner, name), iter(range(100))

    def sometimes(*arguments):
        if next(calls) == after:
            raise error
        return original(*arguments)

    monkeypatch.setattr(owner, name, sometimes)


@pytest.mark.parametrize(
    ("owner", "name", "after", "error"),
    [
        (os, "fsync", 2, OSError(errno.ENOSPC, "No space left on device")),
        (os, "fsync", 9, OSError(errno.EROFS, "Read-only file system")),
        (Path, "replace", 3, PermissionError(errno.EACCES, "Permission denied")),
        (Path, "replace", 2, KeyboardInterrupt()),
    ],
)
def test_a_failed_save_leaves_the_earlier_plan(saved, plan, monkeypatch, owner, name, after, error):
    before = contents(saved)
    failing(monkeypatch, owner, name, after, error)
    fault(plan.save, saved, error=dtu.InputError if isinstance(error, OSError) else KeyboardInterrupt)
    assert contents(saved) == before
    assert len(list(saved.iterdir())) == len(before)


def test_a_save_that_is_killed_half_way_leaves_the_earlier_plan(saved, plan, full_plan, monkeypatch):
    from dtu_pyomo.core.storage import Bundle

    with monkeypatch.context() as killed:
        failing(killed, Path, "replace", 2, KeyboardInterrupt())
        killed.setattr(Bundle, "_roll_back", lambda _: None)
        fault(plan.save, saved, error=KeyboardInterrupt)
    assert dtu.load_plan(saved).summary == full_plan.summary
    plan.save(saved)
    assert dtu.load_plan(saved).summary == plan.summary
    assert not list(saved.glob(".*"))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("summary.json", '"format": 3', '"format": 4', "upgrade dtu-pyomo"),
        ("inputs.json", '"format": 3', '"format": 7', "format 7"),
        ("summary.json", '"currency"', '"money"', "currency: missing"),
        ("schedule.csv", "\n0.0,5.0,3", "\n0.0,5.0,4", "does not add up"),
        ("schedule.csv", "reference_kw", "kw", "missing"),
    ],
)
def test_a_newer_or_edited_plan_is_refused(saved, name, old, new, expected):
    (saved / name).write_text((saved / name).read_text().replace(old, new))
    assert expected in fault(dtu.load_plan, saved)


def test_a_plan_cannot_name_a_program_to_run(saved):
    inputs = json.loads((saved / "inputs.json").read_text())
    inputs["config"]["solver"]["ipopt"] = "some/program"
    (saved / "inputs.json").write_text(json.dumps(inputs))
    assert dtu.load_plan(saved).scenario.solver.ipopt == "auto"


@pytest.mark.parametrize("name", ["building", "fleet"])
def test_plans_of_format_1_open_whole(name, tmp_path):
    """Saved by the first release: the paper's case, and the same building as a pool of two halves."""
    folder = ROOT / "tests" / "format_1" / name
    plan = dtu.load_plan(folder)
    assert json.loads((folder / "summary.json").read_text()).items() <= plan.summary.items()
    assert plan.summary["bid"]["profit"] == approx(5.5442, rel=1e-3)
    assert plan.scenario.limits == dtu.load(MODELS / "paper.yaml").limits
    called = dtu.deliver(plan, FIGURE_3)
    assert called.summary["delivery"]["objective"] == approx(222.0440, rel=1e-3)
    called.save(tmp_path)
    assert dtu.load_plan(tmp_path).summary == called.summary
