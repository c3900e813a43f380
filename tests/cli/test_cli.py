import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import MODELS
from pytest import approx

PAPER = MODELS / "paper.yaml"
QUICK = ("--set", "horizon.step_min=30", "--set", "bid=null")


@pytest.mark.parametrize("example", [path.stem for path in sorted(MODELS.glob("*.yaml"))])
def test_every_example_solves_from_init(cli, example):
    assert cli("init", "site", "--example", example).exit_code == 0
    result = cli("fleet" if example == "fleet" else "solve", "site/config.yaml", "--json", *QUICK)
    assert json.loads(result.stdout) == json.loads(Path("out/summary.json").read_text())
    assert json.loads(result.stdout)["capacity"]["profit"] > 0
    assert cli("init", "site").exit_code == 2


def test_the_summary_leads_with_the_bid(cli):
    result = cli("solve", PAPER)
    lines = result.stdout.splitlines()
    assert lines[2] == "Bid         193.5 kWh offered, £5.54 profit if all of it is called"
    assert "a real plant will not reach" in result.stdout
    assert result.stdout.index("kWh") < result.stdout.index("Objectives")
    assert "goes beyond the bid" in result.stdout
    assert result.stderr == ""


@pytest.mark.parametrize(
    ("setting", "status"),
    [("limits.max_c=1", 2), ("nonsense", 2), ("horizon.duration_min=60", 3), ("solver.max_iterations=1", 4)],
)
def test_exit_status(cli, setting, status):
    result = cli("solve", MODELS / "figure_4.yaml", "--set", "building.initial_temperature_c=27", "--set", setting)
    assert (result.exit_code, result.stdout) == (status, "")
    assert len(result.stderr.splitlines()) == 1
    assert not Path("out").exists()
    assert cli("solve", "none.yaml", "--debug").exception.exit_status == 2


def test_json_of_the_other_commands(cli, write):
    cli("solve", PAPER, *QUICK)
    call, meter = (
        write(name, f"start_min,end_min,power_kw\n0,60,{kw}\n") for name, kw in (("c.csv", 20), ("m.csv", 47))
    )
    assert json.loads(cli("deliver", "out", call, "--json").stdout)["delivery"]["payment"] == approx(1.5)
    assert json.loads(cli("settle", "out-called", meter, "--json").stdout)["payment"] == approx(1.125)
    rows = json.loads(cli("sweep", PAPER, *QUICK, "--vary", "market.utilisation_payment=7.5,10", "--json").stdout)
    assert [row["capacity_objective"] for row in rows] == approx([136.8319, 111.4187], rel=1e-4)
    rows = json.loads(cli("compare", PAPER, *QUICK, "--starts", 1, "--json").stdout)
    assert {"problem", "method", "objective", "profit", "violation_k", "seconds"} <= set(rows[0])


def test_nothing_but_json_reaches_standard_output(tmp_path):
    command = [sys.executable, "-m", "dtu_pyomo", "solve", PAPER, "--json", "--out", tmp_path]
    for setting in ("limits.power_kw=45", "limits.final_c=25", "instructions=null", "horizon.step_min=30"):
        command += ["--set", setting]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["bid"]["profit"] > 0


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "dtu_pyomo", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pyomo", "pydantic", "matplotlib"}
