"""`--no-capacity` leaves Problem 2's results empty, and changes nothing else."""

import json

import pytest
from helpers import MODELS, random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.exact_reference import exact_reference
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of


@pytest.mark.parametrize("command", ["solve", "fleet"])
def test_the_plan_is_the_same_but_for_its_capacity(cli, write, tmp_path, command):
    options = [MODELS / "paper.yaml", "--set", "horizon.step_min=30", "--set", "instructions=null", "--json"]
    if command == "fleet":
        table = write("members.csv", "name,building.max_power_kw\nA,60\nB,90\n")
        options += ["--set", f"members={table}"]
    without, whole = (
        json.loads(cli(command, *options, *flags).stdout) for flags in (["--no-capacity"], ["--out", "all"])
    )
    assert without["capacity"] is None and whole["capacity"]["profit"] > 0
    assert without["bid"]["profit"] == approx(whole["bid"]["profit"]) and without["reference"] == whole["reference"]
    plan = dtu.load_plan(tmp_path / "out")
    assert plan.schedule[["alternative_kw", "capacity_kw"]].isna().all(axis=None)
    assert "ideal" not in repr(plan) and 'id="ideal"' not in (tmp_path / "out/report.html").read_text()
    dtu.deliver(plan, [{"start_min": 0, "end_min": 30, "power_kw": 10}]).save(tmp_path / "called")
    assert json.loads(cli(command, *options).stdout)["capacity"] == whole["capacity"]  # nothing empty is reused


@pytest.mark.parametrize("seed", range(6))
def test_a_large_fleets_quick_reference_is_the_transcriptions(seed):
    written = random_config(seed, nodes=1 + seed % 3) | {"regularisation": {"reference": [0.01, 1][seed % 2]}}
    config = inputs_of(dtu.Scenario(**written)).config
    quick = exact_reference(plant := Plant.of(config))
    assert quick.u == approx(solve_reference(asset_for(config)).u, abs=0.005)
    assert Oracle(written, 100).violation_k(plant.terms.metered_kw(quick.u)) <= 0.01
