"""What must hold for any building, on seeded random ones."""

import importlib
from copy import deepcopy

import numpy as np
import pytest
from helpers import ROOT, random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu


def solved(config):
    return dtu.solve(dtu.Scenario(**config))


def scale_of(plan):
    """The reference objective, or where prices of both signs cancel in it, a tenth of full power throughout."""
    return max(abs(plan.summary["reference"]["objective"]), 0.1 * plan.scenario.horizon.duration_min)


@pytest.mark.parametrize("seed", range(16))
def test_schedules_keep_the_limits_and_the_bound_holds(seed):
    config = random_config(seed, steps=18, step_min=20, nodes=1 + seed % 3, awkward=seed >= 4)
    plan, oracle = solved(config), Oracle(config, samples=60)
    for name in ("reference", "alternative"):
        power_kw = plan.schedule[f"{name}_kw"].to_numpy()
        assert oracle.violation_k(power_kw) <= 0.01
        assert plan.schedule[f"{name}_c"].to_numpy() == approx(oracle.temperatures_c(power_kw)[:, -1], abs=1e-4)
        assert ((power_kw >= 0) & (power_kw <= oracle.cap * oracle.max_kw + 1e-9)).all()
    assert plan.summary["capacity"]["lower_bound"] <= plan.summary["capacity"]["objective"]
    assert plan.summary["capacity"]["profit"] >= -1e-5


@pytest.mark.parametrize("seed", range(12))
def test_one_node_matches_the_listing_of_all_256_patterns(seed):
    config = random_config(seed, awkward=seed >= 4)
    plan, oracle = solved(config), Oracle(config, samples=1)
    best, capacity = oracle.listing(plan.schedule.reference_kw), plan.summary["capacity"]
    assert plan.summary["reference"]["objective"] == approx(oracle.optimum(oracle.price), abs=1e-4 * scale_of(plan))
    assert capacity["objective"] == approx(best, abs=1e-3 * scale_of(plan))
    assert capacity["lower_bound"] <= best + 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_networks_match_the_listing_of_all_1024_patterns(seed):
    config = random_config(seed, steps=10, nodes=2 + seed % 2, awkward=seed >= 2)
    plan = solved(config)
    best = Oracle(config, samples=4).listing(plan.schedule.reference_kw)
    assert plan.summary["capacity"]["objective"] == approx(best, abs=5e-3 * scale_of(plan))
    assert plan.summary["capacity"]["lower_bound"] <= best + 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_the_objective_never_rises_with_the_payment(seed):
    scenario = dtu.Scenario(**random_config(seed, steps=36, step_min=10))
    table = dtu.sweep(scenario, {"market.utilisation_payment": np.linspace(-2, 20, 12)}, workers=1).table
    assert table.capacity_objective.diff().max() <= 1e-3 * table.reference_objective[0]


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_heating_mirrors_cooling(seed):
    cooled = random_config(seed, steps=12, nodes=1 + seed // 4, awkward=True)
    heated = deepcopy(cooled)
    building, limits = heated["building"], heated["limits"]
    for section in (building, limits, heated["weather"], *building.get("nodes", {}).values()):
        section.update({key: 42 - value for key, value in section.items() if key.endswith("_c")})
    building["mode"], limits["min_c"], limits["max_c"] = "heating", limits["max_c"], limits["min_c"]
    first, second = solved(cooled), solved(heated)
    assert second.schedule.reference_kw.to_numpy() == approx(first.schedule.reference_kw, abs=1e-2)
    assert second.schedule.reference_c.to_numpy() == approx(42 - first.schedule.reference_c, abs=1e-3)
    for key in ("objective", "lower_bound"):
        assert second.summary["capacity"][key] == approx(first.summary["capacity"][key], abs=1e-3 * scale_of(first))


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_turn_down_mirrors_turn_up(seed):
    """With v = 1 - u, cooling is heating, up is down, and the price changes sign."""
    up = random_config(seed, steps=12)
    prices = np.random.default_rng(seed).uniform(5, 15, 12)
    up["market"]["electricity_price"] = {"values": prices.tolist(), "every_min": 30}
    up |= {"regularisation": dict.fromkeys(("reference", "capacity", "delivery"), 0), "bid": {}}
    del up["limits"]["final_c"]
    down = deepcopy(up)
    off_c, on_c = up["building"]["off_temperature_c"], up["building"]["on_temperature_c"]
    down["building"] |= {"mode": "heating", "off_temperature_c": on_c, "on_temperature_c": off_c}
    down["market"] |= {"direction": "turn_down", "electricity_price": {"values": (-prices).tolist(), "every_min": 30}}
    first, second = solved(up), solved(down)
    assert second.schedule.reference_kw.to_numpy() == approx(
        up["building"]["max_power_kw"] - first.schedule.reference_kw, abs=1e-2
    )
    for part in ("capacity", "bid"):
        assert second.summary[part]["profit"] == approx(first.summary[part]["profit"], rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_air_node_stays_inside_between_the_grid_points(seed):
    config = random_config(seed, steps=12, nodes=2, awkward=True)
    building = config["building"]
    conductance = sum(link["conductance_kw_per_k"] for link in building["links"])
    building["nodes"]["air"]["capacity_kwh_per_k"] = conductance * (1 + seed) / 60  # 1 to 4 minutes
    plan, oracle = solved(config), Oracle(config, samples=300)
    assert max(oracle.violation_k(plan.schedule[name]) for name in ("reference_kw", "alternative_kw")) <= 0.01


def test_a_network_whose_first_guide_misleads_still_gets_the_proven_optimum(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    scenario = importlib.import_module("synthetic").network(124)
    proven = dtu.solve(scenario.replace({"solver.gap": 0.001})).summary["capacity"]["lower_bound"]
    assert dtu.solve(scenario).summary["capacity"]["objective"] == approx(proven, rel=0.005)
