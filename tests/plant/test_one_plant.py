"""The Pyomo model and the arrays state the same plant, and the algebra that they share is NumPy's."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import random_config, series
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.problems.asset import BuildingAsset
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.linear import Linear
from dtu_pyomo.solvers.programme import LoadedProgramme


def random_cost(random, steps, size):
    """It has a positive part in each step, and one on the largest of some sums."""
    u = Linear.of(np.arange(steps))
    each = random.uniform(0, size, steps) * (u - random.random(steps))
    largest = (random.normal(0, size, (3, steps)) * u).sum(axis=1) - size / 2
    return Cost(random.normal(0, size, steps), random.normal(), (each[:, None], largest[None]))


def with_every_term(seed):
    config = random_config(seed, nodes=1 + seed % 3, awkward=True) | {"regularisation": {"reference": 0}}
    random = np.random.default_rng(seed)
    config["building"]["standby_kw"] = series(random.uniform(0, 0.03, 8) * config["building"]["max_power_kw"], 30)
    config["market"]["price_after"] = random.uniform(-2, 25)
    max_kw = config["building"]["max_power_kw"]
    if seed % 3:
        loads = {"other_load_kw": random.uniform(0, 0.5, 8), "generation_kw": random.uniform(-0.5, 2, 8).clip(0)}
        config["site"] = {key: series(max_kw * shares, 30) for key, shares in loads.items()}
        import_price = config["market"]["electricity_price"]["values"]
        config["market"]["export_price"] = series(import_price - random.uniform(0, 12, 8), 30)
    if seed % 5:
        config["market"] |= {"peak_price": random.uniform(0, 1), "peak_so_far_kw": max_kw * random.random()}
    if seed % 4 == 0:
        config["thermostat"] = {"setpoint_c": 21}
    return Plant.of(inputs_of(dtu.Scenario(**config)).config)


@pytest.mark.parametrize("seed", range(24))
def test_pyomo_and_the_arrays_have_the_same_optimum(seed):
    plant = with_every_term(seed)
    if seed % 2:
        vars(plant)["bill"] = plant.bill + random_cost(np.random.default_rng(seed), 8, plant.bill.steepest)
    joint = JointProgramme.of([plant], np.ones(1), [2])
    solution = LoadedProgramme(joint.programme).solve()
    assert plant.net_cost(joint.u.at(solution.values)[0]) == approx(solution.objective, abs=1e-7)
    by_pyomo = solve_reference(BuildingAsset(plant))
    assert by_pyomo.net_cost == approx(solution.objective, abs=2e-4 * np.ptp(plant.net_cost.bounds))


@pytest.mark.parametrize("seed", range(10))
def test_a_cost_is_within_its_bounds_and_above_its_tangents(seed):
    random = np.random.default_rng(seed)
    cost, schedules = random_cost(random, 5, 1), random.random((50, 5))
    tangent, (least, most) = cost.tangent(schedules[0]), cost.bounds
    assert tangent(schedules[0]) == approx(cost(schedules[0]))
    assert all(max(least, tangent(u)) - 1e-12 <= cost(u) <= most for u in schedules)


@pytest.mark.parametrize("seed", range(10))
def test_a_cost_above_a_threshold_is_above_its_envelope_and_on_it_when_off_or_full(seed):
    random = np.random.default_rng(seed)
    highest = (random.random((2, 5)) * Linear.of(np.arange(5))).sum(axis=1) - 0.3
    plain, threshold = Cost(random.normal(size=5), 1, (highest[None],)), random.uniform(-0.3, 1.3, 5).clip(0, 1)
    cost, schedules = plain.above(threshold), random.random((50, 5))
    tangent, (least, most) = cost.tangent(schedules[0]), cost.bounds
    for u in schedules:
        assert cost(u) == approx(plain(np.maximum(u - threshold, 0)))
        assert max(least, tangent(u)) - 1e-12 <= cost.convex(u) <= cost(u) + 1e-12 <= most
        assert cost.convex(u.round()) == approx(cost(u.round()))


@pytest.mark.parametrize("seed", range(5))
def test_linear_expressions_are_what_numpy_makes_of_their_values(seed):
    random = np.random.default_rng(seed)
    values, a, b = random.normal(size=12), random.normal(size=(3, 4)), random.normal(size=4)
    for formula in (
        lambda x: (a * x - b + 2 * x[0]).sum(axis=0),
        lambda x: 1 - x[:, None, ::2] * a[:, :2],
        lambda x: (x[[0, 2], [1, 1]] - x[..., 0].sum()).sum(),
        lambda x: x[1, 2] + a,
    ):
        assert formula(Linear.of(np.arange(12).reshape(3, 4))).at(values) == approx(formula(values.reshape(3, 4)))


def test_the_builder_stacks_a_programme_with_a_known_optimum():
    """Two mills of 3 and 5 tonnes supply 6 tonnes, at 1 and 2 a tonne. One more tonne would cost 2."""
    builder = ProgrammeBuilder()
    tonnes = builder.columns("tonnes", (2,), 0, np.array([3, 5]))
    builder.add_to(np.full(2, builder.rows("demand", np.array(-6.0), lower=0)), tonnes)
    builder.minimise(np.array([1, 2]) * tonnes + 0.5)
    solution = LoadedProgramme(builder.programme()).solve()
    assert (solution.objective, *tonnes.at(solution.values)) == approx((10, 3, 3))
    assert solution.row_duals[builder.numbers("demand")] == approx([2])


def test_control_says_that_it_cannot_keep_a_users_constraints(paper, write, tmp_path):
    def capped(m):
        m.capped = pyo.Constraint(m.steps, rule=lambda m, k: m.power_kw[k] <= 80)

    log, call = write("log.csv", "time_min,indoor_c\n0,27\n"), [{"start_min": 0, "end_min": 60, "power_kw": 20}]
    plain = dtu.solve(paper)
    dtu.deliver(plain, call, customise={"delivery": capped}).save(tmp_path / "plan")
    customised = dtu.load_plan(tmp_path / "plan")
    assert "cannot keep the constraints" in dtu.control(customised, log).warnings[0]
    assert (
        "cannot keep the constraints" in dtu.control(dtu.solve(paper, customise={"reference": capped}), log).warnings[0]
    )
    assert not dtu.control(dtu.deliver(customised, call), log).warnings
