"""Files damaged at random give a result or one of the three errors, and nothing else."""

import random
import re
import shutil
from contextlib import suppress

import pytest
from helpers import FIGURE_3, MODELS, ROOT

import dtu_pyomo as dtu

ERRORS = dtu.InputError, dtu.InfeasibleError, dtu.SolverError
WORDS = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"1e-300",
    b"9" * 30,
    b".nan",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b"[[1]]",
    b'"',
    b"x",
    b"\xff",
    b"\n",
    b",",
    b":",
    b"99:99",
    b"0001-01-01",
]


def damaged(content, seed):
    chance = random.Random(seed)
    for _ in range(chance.randint(1, 2)):
        pieces = re.split(rb"([\w.]+)" if chance.random() < 0.7 else rb"(.*\n)", content)
        at, other = (chance.randrange(len(pieces)) | 1 for _ in range(2))
        pieces[at : at + 1] = [chance.choice(WORDS) if chance.random() < 0.7 else b"".join(pieces[other : other + 1])]
        content = b"".join(pieces[: at if chance.random() < 0.05 else None])
    return content


def survivals(path, use, count):
    """How many damaged copies still gave a result. Any error but ours fails the test."""
    original, results = path.read_bytes(), 0
    for seed in range(count):
        path.write_bytes(damaged(original, seed))
        with suppress(*ERRORS):
            use()
            results += 1
    return results


@pytest.mark.parametrize(
    ("example", "name"),
    [
        ("paper", "config.yaml"),
        ("office", "config.yaml"),
        ("office", "office_building.yaml"),
        ("office", "winter_weather.csv"),
    ],
)
def test_configs_and_series(tmp_path, example, name):
    config = dtu.init(tmp_path, example)
    assert 0 < survivals(tmp_path / name, lambda: dtu.load(config), 150) < 150


def test_configs_that_still_load_solve_or_fail_cleanly(write):
    text = re.sub(
        r"#.*\n|  model.*\n", "", (MODELS / "figure_3.yaml").read_text().replace("step_min: 5", "step_min: 60")
    )
    config = write("c.yaml", text)
    assert 0 < survivals(config, lambda: dtu.solve(dtu.load(config)), 150) < 150


@pytest.mark.parametrize("name", ["summary.json", "inputs.json", "schedule.csv", "member_schedules.csv"])
def test_saved_plans(tmp_path, name):
    shutil.copytree(
        ROOT / "tests/format_1" / ("fleet" if "member" in name else "building"), tmp_path, dirs_exist_ok=True
    )
    assert 0 < survivals(tmp_path / name, lambda: repr(dtu.load_plan(tmp_path)), 80) < 80


def test_instructions_and_meters(paper, write):
    plan = dtu.solve(
        paper.replace({"horizon.step_min": 60, "horizon.start": "2026-06-15 00:00", "instructions": FIGURE_3[:1]})
    )
    table = write(
        "t.csv",
        "start,end,power_kw\n" + "".join(f"2026-06-15 0{h}:00,2026-06-15 0{h + 1}:00,1{h}.5\n" for h in range(3)),
    )
    assert 0 < survivals(table, lambda: (dtu.settle(plan, table), dtu.deliver(plan, table)), 150) < 150
