"""The built-in buildings are replayed exactly, and any other by LSODA. Each checks the other."""

import numpy as np
import pytest
from helpers import random_config, series
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.thermal.linear import rates_of
from dtu_pyomo.thermal.replay import replay


class Disguised(dtu.ThermalModel):
    def __init__(self, model):
        self.model, self.initial_c, self.max_power_kw = model, model.initial_c, model.max_power_kw

    def derivative(self, temperature_c, power_kw, conditions):
        return self.model.derivative(temperature_c, power_kw, conditions)


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_replay_agrees_with_lsoda(seed):
    random, config = np.random.default_rng(seed), random_config(seed, nodes=1 + seed % 4)
    config["weather"] = {
        "outdoor_c": series(random.uniform(-5, 30, 8), 30),
        "irradiance_w_per_m2": series(random.uniform(0, 800, 8), 30),
    }
    if nodes := config["building"].get("nodes"):
        nodes["air"]["capacity_kwh_per_k"] *= 10 ** random.uniform(-2, 0)
        nodes["mass1"] |= {"solar_aperture_m2": 20, "gains_kw": series(random.uniform(0, 9, 8), 30)}
        config["building"] |= {"cop": series(random.uniform(2, 4, 8), 30), "nodes": dict(reversed(nodes.items()))}
    data = Plant.of(inputs_of(dtu.Scenario(**config)).config)
    start_c = {name: random.uniform(15, 25) for name in data.start_c}
    arguments = (start_c, data.conditions, random.uniform(0, data.terms.max_power_kw, 8), 30)

    exact, integrated = replay(data.building, *arguments), replay(Disguised(data.building), *arguments)
    for name in ("states_c", "lowest_c", "highest_c"):
        assert getattr(exact, name) == approx(getattr(integrated, name), abs=1e-5)
    assert data.rates.matrix == approx(rates_of(Disguised(data.building), data.conditions).matrix)
