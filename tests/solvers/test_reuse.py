"""A model that has served one building must give the next exactly what a new model would."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.problems import asset
from dtu_pyomo.problems.loaded import LoadedModel, ModelCache
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.solvers import compiling


@pytest.fixture
def built(monkeypatch):
    """The shapes that have been transcribed, since the cache was emptied."""
    shapes, transcribe = [], asset.transcribe
    monkeypatch.setattr(asset, "transcribe", lambda data, shape: shapes.append(shape) or transcribe(data, shape))
    forget(monkeypatch)
    return shapes


def forget(monkeypatch):
    monkeypatch.setattr(asset.BuildingAsset, "models", ModelCache(12, 30_000))
    compiling._kept_quadratic_solver.cache_clear()


def answer(config, **options):
    plan = dtu.solve(dtu.Scenario(**config), **options)
    return plan.schedule.to_csv(), plan.summary["capacity"], plan.summary["bid"]


def test_results_do_not_depend_on_what_was_solved_before(built, monkeypatch):
    configs = [random_config(seed, steps=6, step_min=10, nodes=1 + seed % 2, awkward=seed > 3) for seed in range(10)]
    for config in configs[::3]:
        config["bid"] = {}
    alone = []
    for config in configs:
        forget(monkeypatch)
        alone.append(answer(config))
    built.clear()
    assert [answer(config) for config in reversed(configs)] == alone[::-1]
    assert 0 < len(built) < len(configs) / 2


def test_a_refilled_model_is_the_new_building(built):
    for seed in range(6):
        config = random_config(seed, step_min=10, awkward=True)
        oracle, summary = Oracle(config, samples=1), dtu.solve(dtu.Scenario(**config)).summary
        assert summary["reference"]["objective"] == approx(oracle.optimum(oracle.price), abs=1e-3)
    assert len(built) == 1


def test_nothing_is_left_by_a_users_code_a_failure_or_a_problem(built):
    config = random_config(0, step_min=10)
    first = answer(config)

    def meddle(m):
        m.u[0].fix(1)
        m.path_limits[3, 1].deactivate()
        m.given.max_power_kw = 1

    assert answer(config, customise={"reference": meddle}) != first
    with pytest.raises(dtu.InfeasibleError):
        answer(config | {"limits": config["limits"] | {"power_kw": 0}})
    loaded = asset.asset_for(inputs_of(dtu.Scenario(**config)).config).load("reference")
    loaded.model.u[1].fix(1)
    loaded.model.end_c[2, "room"].setub(0)
    loaded.model.path_limits[7, 1].deactivate()
    loaded.model.idle = pyo.Constraint(expr=loaded.model.u[3] == 1)
    built.clear()
    assert answer(config) == first
    assert not built


def test_a_building_whose_model_was_taken_over_gets_its_own_numbers_back(built):
    configs = [random_config(seed, step_min=10, awkward=True) for seed in range(2)]
    assets = [asset.asset_for(inputs_of(dtu.Scenario(**config)).config) for config in configs]
    stale = assets[0].load("reference")
    for each, config in [*zip(assets, configs, strict=True)][::-1] * 2:
        oracle = Oracle(config, samples=1)
        assert each.plant.objective(solve_reference(each).u, 0.01) == approx(oracle.optimum(oracle.price), abs=1e-3)
    assert len(built) == 1
    with pytest.raises(AssertionError, match="another building"):
        stale.solve()


def test_threads_get_the_same_results(built):
    configs = [random_config(seed, step_min=10, nodes=1 + seed % 2) for seed in range(8)]
    in_turn = list(map(answer, configs))
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(answer, configs * 2)) == in_turn * 2


def test_the_cache_keeps_the_latest_within_both_limits():
    random, cache, sizes = np.random.default_rng(0), ModelCache(most_models=3, most_points=100), {}
    for shape in range(40):
        sizes[shape] = int(random.integers(1, 120))
        cache.keep(shape, LoadedModel(pyo.ConcreteModel(), None), sizes[shape])
        if shape % 8 == 7:
            kept = [each for each in sizes if cache.take(each) is not None]
            assert len(kept) <= 3
            assert sum(sizes[each] for each in kept) <= 100
            assert kept[-1] == max(each for each in sizes if sizes[each] <= 100)
