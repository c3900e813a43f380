"""A called plan is never destroyed by a save over it."""

import pytest
import yaml
from helpers import ROOT, fault, hold_open
from pytest import approx
from steady import CALL, ROOM, readings, room

import dtu_pyomo as dtu
from dtu_pyomo.core import storage

LOG = readings("2026-01-14 16:30", indoor_c=[21.3, 21.9])
METER = "start,energy_kwh\n2026-01-14 16:30,5\n2026-01-14 17:00,0\n2026-01-14 17:30,0\n2026-01-14 18:00,2\n"
FIRST = "earlier/2026-01-14_1400"


@pytest.fixture(scope="module")
def tonight():
    return dtu.solve(room())


@pytest.fixture(scope="module")
def called(tonight):
    return dtu.deliver(tonight, CALL)


@pytest.fixture(scope="module")
def next_plan():
    return dtu.solve(room(horizon__start="2026-01-14 20:00"))


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_next_solve_keeps_a_running_call_and_its_pay(cli, called, write, tmp_path):
    called.save("plan")
    write("config.yaml", yaml.safe_dump(ROOM))
    LOG.to_csv("log.csv", index=False)
    result = cli("solve", "config.yaml", "--set", "horizon.start=2026-01-14 20:00", "--out", "plan")
    assert result.exit_code == 0
    assert f"{tmp_path.joinpath('plan', FIRST).relative_to(tmp_path)}; settle it there" in result.stderr
    assert "does not take over" not in result.stderr

    plan = dtu.load_plan("plan")
    for at in ("2026-01-14 17:00", -180, None):
        assert dtu.control(plan, "log.csv", at=at).max_kw == approx(0, abs=1e-4)
    assert dtu.control(plan, LOG, at="2026-01-14 13:00").until == "2026-01-14T13:30:00+00:00"
    assert dtu.control(plan, LOG, at="2026-01-14 20:00").until_min == 30
    assert "2026-01-14_1400" in fault(dtu.settle, plan, write("meter.csv", METER))
    assert dtu.settle(dtu.load_plan(f"plan/{FIRST}"), "meter.csv").summary["payment"] == approx(4)
    assert "2026-01-14_1400 as PLAN" in dtu.deliver(plan, cancel=True).summary["warnings"][-1]


def test_the_settlement_moves_with_its_plan_and_other_files_stay(called, next_plan, write, tmp_path):
    folder = tmp_path / "plan"
    called.save(folder)
    dtu.settle(called, write("meter.csv", METER)).save(folder)
    before = files_in(folder)
    (folder / "notes.txt").write_text("mine")
    assert next_plan.save(folder) == folder / FIRST
    assert files_in(folder / FIRST) == before
    assert not list(folder.glob("settlement*")) and (folder / "notes.txt").exists()


def test_only_a_save_that_would_lose_a_call_moves_a_plan(cli, tonight, called, write, tmp_path):
    folder = tmp_path / "plan"
    changed = dtu.deliver(called, [CALL[0] | {"power_kw": 2}])
    solved_again = dtu.solve(room(instructions=CALL))
    assert [plan.save(folder) for plan in (tonight, changed, called, solved_again)] == [None] * 4
    write("config.yaml", yaml.safe_dump(ROOM))
    assert "does not take over its call for 17:00 to 18:00" in cli("solve", "config.yaml", "--out", folder).stderr
    changed.save(folder)
    assert tonight.save(folder) == folder / f"{FIRST}_2"
    assert [dtu.load_plan(each).scenario.instructions[0].power_kw for each in sorted(folder.glob("earlier/*"))] == [
        4,
        2,
    ]


@pytest.mark.parametrize("release", ["format_1", "format_2"])
def test_a_plan_of_an_earlier_release_is_kept_as_it_was(next_plan, release, tmp_path):
    saved = files_in(ROOT / "tests" / release / "building")
    for name, content in saved.items():
        (tmp_path / name).write_bytes(content)
    assert files_in(next_plan.save(tmp_path)).items() <= saved.items()
    assert dtu.load_plan(next(tmp_path.glob("earlier/*"))).summary["delivery"]


def test_a_save_that_fails_moves_nothing(called, next_plan, write, tmp_path, monkeypatch):
    folder = tmp_path / "plan"
    called.save(folder)
    dtu.settle(called, write("meter.csv", METER)).save(folder)
    before = files_in(folder)
    hold_open(monkeypatch, folder / "schedule.csv")
    assert "schedule.csv: cannot be written" in fault(next_plan.save, folder)
    assert files_in(folder) == before and not (folder / "earlier").exists()


def test_an_interrupt_just_after_the_save_keeps_the_called_plan(called, next_plan, tmp_path, monkeypatch):
    called.save(tmp_path)
    swap_in = storage.Bundle._swap_in

    def interrupted(*arguments):
        swap_in(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(storage.Bundle, "_swap_in", interrupted)
    with pytest.raises(KeyboardInterrupt):
        next_plan.save(tmp_path)
    assert dtu.load_plan(tmp_path / FIRST).summary["delivery"]
