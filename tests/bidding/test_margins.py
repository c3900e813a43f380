"""A bid with margins, tried on draws of a building whose errors are known."""

import re
from copy import deepcopy

import numpy as np
import pytest
from helpers import MODELS, fault, random_config
from oracle import Oracle
from pytest import approx
from scipy.optimize import linprog

import dtu_pyomo as dtu
from dtu_pyomo.driver import plan_to_run


def uncertain(seed, confidence=0.95):
    """A narrow band, so that it limits the bid before the plant does."""
    config = random_config(seed, steps=12, nodes=2)
    loss_kw_per_k = config["building"]["links"][0]["conductance_kw_per_k"]
    for node in config["building"]["nodes"].values():
        node["initial_temperature_c"] = 21
    config["limits"] = {"min_c": 20, "max_c": 22, "final_c": 20 if seed % 2 else 22}
    direction = "turn_down" if seed % 4 >= 2 else "turn_up"
    config["market"] |= {"direction": direction, "utilisation_payment": 40, "notice_min": 60}
    config["bid"] = {"min_block_min": 120, "max_blocks": 1, "window": {"start_min": 120, "end_min": 300}}
    config["uncertainty"] = {"outdoor_k": 0.6, "gains_kw": 0.5 * loss_kw_per_k, "confidence": confidence}
    return config


def can_deliver(config, steps, called_min):
    """Whether any schedule does, with a thermostat holding the reference's temperatures until the call."""
    oracle, on = Oracle(config, 4), steps.bid_kw.to_numpy() > 0
    lower, upper = np.zeros(oracle.steps), np.full(oracle.steps, oracle.max_kw)
    (lower if oracle.sign > 0 else upper)[on] = (steps.reference_kw + oracle.sign * steps.bid_kw)[on].clip(0, upper[0])
    waiting = steps.start_min.to_numpy() < called_min
    lower[waiting] = upper[waiting] = oracle.holding_kw(steps.reference_c.to_numpy())[waiting]
    rows, least = oracle.limit_rows()
    return linprog(lower * 0, -rows, 1e-3 - least, bounds=np.c_[lower, upper]).success


def share_delivered(config, plan, draws=200):
    errors, random = config["uncertainty"], np.random.default_rng(0)
    called_min = plan.summary["bid"]["blocks"][0]["start_min"] - config["market"]["notice_min"]
    delivered = 0
    for outdoor, gains in random.normal(size=(draws, 2)):
        real = deepcopy(config)
        real["weather"]["outdoor_c"] += outdoor * errors["outdoor_k"]
        real["building"]["nodes"]["air"]["gains_kw"] = gains * errors["gains_kw"]
        delivered += can_deliver(real, plan.schedule, called_min)
    return delivered / draws


@pytest.mark.parametrize("seed", [1, 2])
def test_a_confidence_of_95_percent_is_about_that(seed):
    config = uncertain(seed)
    assert 0.90 <= share_delivered(config, plan_to_run(dtu.Scenario(**config))) <= 0.99


def test_the_summary_says_what_margins_cost():
    config = uncertain(1, confidence=0.5)
    plan, plain = dtu.solve(dtu.Scenario(**uncertain(1))), dtu.solve(dtu.Scenario(**config))
    assert plain.summary["margins"] is None
    assert share_delivered(config, plain, 40) < 0.7
    for name, part, key, sign in [
        ("withheld_kwh", "bid", "energy_kwh", -1),
        ("forgone_profit", "bid", "profit", -1),
        ("reference_kwh", "reference", "energy_kwh", 1),
        ("reference_cost", "reference", "cost", 1),
    ]:
        assert 0 < plan.summary["margins"][name] == approx(sign * (plan.summary[part][key] - plain.summary[part][key]))
    assert plan.schedule.reference_c.min() == approx(20.3, abs=0.01)
    assert f"kWh less and earns £{plan.summary['margins']['forgone_profit']:.2f} less" in repr(plan)


def test_margins_make_nothing_infeasible():
    config = uncertain(1) | {"bid": None}
    config["market"]["notice_min"] = None
    scenario = dtu.Scenario(**config)
    plain = scenario.replace({"uncertainty": None})
    call = {"start_min": 0, "end_min": 360, "power_kw": 1e4}
    refusal = fault(dtu.solve, plain.replace({"instructions": [call]}), error=dtu.InfeasibleError)
    call["power_kw"] = float(re.search(r"then is ([\d.]+)", refusal)[1])
    assert dtu.solve(scenario.replace({"instructions": [call]})).summary["delivery"]["shortfall_kwh"] == 0
    least = 0.999 * dtu.solve(plain).summary["capacity"]["profit"]
    assert dtu.solve(scenario.replace({"market.min_profit": least})).summary["capacity"]["profit"] >= least
    narrow = dtu.solve(scenario.replace({"limits.min_c": 20.95, "limits.max_c": 21.1, "limits.final_c": None}))
    assert narrow.schedule.reference_c.between(20.95, 21.1).all()


def test_a_buildings_accuracy_and_warnings_reach_the_summary_and_the_report(tmp_path):
    known = {"building.accuracy": {"power_error": 0.12, "gains_kw": 2}, "building.warnings": ["The log is short."]}
    dtu.solve(dtu.load(MODELS / "office.yaml", known)).save(tmp_path)
    plan, page = dtu.load_plan(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert plan.summary["margins"]["confidence"] == 0.95
    assert any("The log is short." in warning for warning in plan.summary["warnings"])
    assert "12% in power, 2 kW in gains" in repr(plan)
    assert "12% in power, 2 kW in gains" in page
    assert "The log is short." in page


def test_a_final_temperature_at_the_far_limit_keeps_the_comfort_margin():
    plan = plan_to_run(dtu.Scenario(**uncertain(1)).replace({"limits.final_c": 21.9, "bid": None}))
    assert plan.schedule.reference_c.min() == approx(20.3, abs=0.01)
    assert plan.schedule.reference_c.iloc[-1] >= 21.9
