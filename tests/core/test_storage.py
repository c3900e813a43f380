"""Saves that meet a file in use, another save, or a reader."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from filelock import FileLock
from helpers import ROOT, fault, hold_open

import dtu_pyomo as dtu
from dtu_pyomo.core import storage
from dtu_pyomo.core.storage import Bundle, write_files

NAMES = ("a.csv", "b.csv", "c.csv", "d.csv")


def bundle(folder):
    return Bundle(folder, "head.json", NAMES)


def save(folder, mark, names=NAMES):
    bundle(folder).save({"mark": mark}, dict.fromkeys(names, mark.encode()))


def marks(folder):
    return {(folder / name).read_text() for name in NAMES}


def state(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("held", ["a.csv", "b.csv", "c.csv", "head.json"])
@pytest.mark.parametrize("names", [NAMES, ("b.csv", "d.csv")], ids=["replaced", "some removed"])
def test_a_file_in_use_is_named_and_the_folder_stays_as_it_was(tmp_path, monkeypatch, held, names):
    save(tmp_path, "old", NAMES[:3])
    before = state(tmp_path)
    with monkeypatch.context() as excel:
        hold_open(excel, tmp_path / held)
        assert fault(save, tmp_path, "new", names).startswith(f"{tmp_path / held}: cannot be written")
    assert state(tmp_path) == before
    save(tmp_path, "new")
    assert marks(tmp_path) == {"new"}


def test_a_bid_that_is_open_in_excel_keeps_its_whole_plan(tmp_path, monkeypatch, full_plan, plan):
    full_plan.save(tmp_path)
    before = state(tmp_path)
    hold_open(monkeypatch, tmp_path / "bid.csv")
    assert "bid.csv: cannot be written" in fault(plan.save, tmp_path)
    assert state(tmp_path) == before
    assert dtu.load_plan(tmp_path).summary == full_plan.summary


def test_files_without_a_head_are_put_back_too(tmp_path, monkeypatch):
    changed, added, held = (tmp_path / name for name in NAMES[:3])
    write_files({changed: b"old", held: b"old"})
    hold_open(monkeypatch, held)
    assert fault(write_files, dict.fromkeys((changed, added, held), b"new")).startswith(f"{held}: cannot be written")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {changed: b"old", held: b"old"}


def test_a_file_in_use_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    save(tmp_path, "old")
    hold_open(monkeypatch, tmp_path / "b.csv", refusals=2)
    save(tmp_path, "new")
    assert marks(tmp_path) == {"new"}


def test_a_save_that_cannot_be_undone_says_so_and_the_old_result_still_opens(tmp_path, monkeypatch):
    save(tmp_path, "old")
    replace, allowed = os.replace, iter(range(2))

    def until_the_disk_fails(source, target):
        if next(allowed, None) is None:
            raise OSError(errno.EIO, "Input/output error")
        replace(source, target)

    with monkeypatch.context() as failing:
        failing.setattr(os, "replace", until_the_disk_fails)
        message = fault(save, tmp_path, "new")
    assert "a.csv (Input/output error), b.csv" in message
    assert "unchanged" not in message
    assert bundle(tmp_path).read(marks) == {"old"}
    save(tmp_path, "newer")
    assert marks(tmp_path) == {"newer"}
    assert not list(tmp_path.glob(".*"))


def test_saves_at_once_take_turns_and_a_reader_sees_only_whole_results(tmp_path):
    save(tmp_path, "first")
    script = (
        "import sys; from dtu_pyomo.core.storage import Bundle\n"
        f"for n in range(25): Bundle(sys.argv[1], 'head.json', {NAMES}).save({{}}, "
        f"dict.fromkeys({NAMES}, f'{{sys.argv[2]}} {{n}}'.encode()))"
    )
    processes = [subprocess.Popen([sys.executable, "-c", script, tmp_path, name], cwd=ROOT) for name in "xy"]
    with ThreadPoolExecutor(2) as threads:
        saves = [threads.submit(save, tmp_path, f"thread {n}") for n in range(30)]
        seen = []
        while any(process.poll() is None for process in processes):
            seen.append(bundle(tmp_path).read(marks))
    assert [process.wait() for process in processes] == [0, 0]
    assert [each.exception() for each in saves] == [None] * 30
    assert {len(found) for found in seen} == {1}
    assert len(marks(tmp_path)) == 1
    assert set(state(tmp_path)) == {"head.json", *NAMES}


def test_150_trials_of_two_saves_at_once_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    together = Barrier(2)

    def at_once(folder, mark):
        together.wait()
        save(folder, mark)

    with ThreadPoolExecutor(2) as threads:
        for trial in range(150):
            folder = tmp_path / str(trial // 2)  # a new folder, and then one with a result in it
            mine = [f"x {trial}", f"y {trial}"]
            list(threads.map(at_once, [folder, folder], mine))
            assert marks(folder) in ({mine[0]}, {mine[1]})
            assert set(state(folder)) == {"head.json", *NAMES}


def test_a_reader_that_a_save_overtakes_reads_again(tmp_path):
    save(tmp_path, "old")
    pending = ["new"]

    def slowly(folder):
        first = (folder / "a.csv").read_text()
        if pending:
            save(tmp_path, pending.pop())
        return first, (folder / "b.csv").read_text()

    assert bundle(tmp_path).read(slowly) == ("new", "new")


def test_a_save_does_not_wait_for_ever(tmp_path, monkeypatch):
    save(tmp_path, "old")
    monkeypatch.setattr(storage, "LONGEST_WAIT_S", 0.1)
    with FileLock(tmp_path / ".dtu-pyomo.lock"):
        assert "another run has been saving there" in fault(save, tmp_path, "new")
    assert marks(tmp_path) == {"old"}
