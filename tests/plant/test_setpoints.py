"""Plants that take only a set-point: their steps, their swing, their margin, and a call on a simulated one."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, random_config
from oracle import Oracle
from pytest import approx
from real_sites import RealSite

import dtu_pyomo as dtu
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.power_margin import PowerMargin
from dtu_pyomo.scenario.scenario import inputs_of

DIALS = [{"setpoint_step": 0.5}, {"setpoint_step": 1, "setpoint_unit": "°F"}, {}]


def calls_of(plan):
    return plan.bid.query("power_kw > 0")[["start_min", "end_min", "power_kw"]].to_dict("records")


def on_the_dial(setpoints_c, dial):
    settings = np.asarray(setpoints_c) * 1.8 + 32 if "setpoint_unit" in dial else 2 * np.asarray(setpoints_c)
    return not dial or settings == approx(np.round(settings))


def real_config(seed):
    config, random = random_config(seed, steps=12, step_min=15, nodes=1 + seed % 2), np.random.default_rng(seed)
    below_k, above_k = random.uniform(0, 0.8, 2)
    config["building"]["response"] = {
        "below_k": below_k,
        "above_k": above_k,
        "offset_k": (above_k - below_k) / 2,
        "ripple_kw": 0.02 * config["building"]["max_power_kw"],
        "cycles": int(seed % 8 >= 6),
    }
    config["market"] |= {"direction": ["turn_up", "turn_down"][seed % 4 // 2], "utilisation_payment": 40}
    return config | {"plant": {"takes": "setpoint", **DIALS[seed % 3]}, "bid": {"max_blocks": 1 + seed % 2}}


@pytest.mark.parametrize("seed", range(8))
def test_setpoints_are_on_the_dial_and_their_swing_is_inside_the_limits(seed):
    config = real_config(seed)
    limits, response = config["limits"], config["building"]["response"]
    plan = dtu.solve(dtu.Scenario(**config))
    called = dtu.deliver(plan, calls_of(plan))
    for sent_c in (plan.schedule.setpoint_c, called.schedule.setpoint_c):
        assert on_the_dial(sent_c, DIALS[seed % 3])
        assert (sent_c - response["below_k"]).min() >= limits["min_c"] - 1e-9
        assert (sent_c + response["above_k"]).max() <= limits["max_c"] + 1e-9
    if config["building"]["mode"] == "heating":
        assert (called.schedule.setpoint_c - called.schedule.delivery_c.shift()).max() < 1.5
    assert 0 < plan.summary["bid"]["profit"] == approx(called.summary["delivery"]["profit"], rel=0.02)
    assert dtu.deliver(called, cancel=True).schedule.setpoint_c.equals(plan.schedule.setpoint_c)


@pytest.mark.parametrize("confidence", [0.5, 0.8, 0.99])
def test_the_plant_aims_past_its_offer_by_what_the_errors_and_the_confidence_give(confidence):
    config = real_config(0) | {"uncertainty": {"confidence": confidence}}
    plan = dtu.solve(dtu.Scenario(**config))
    called = dtu.deliver(plan, calls_of(plan)).schedule.query("instructed_kw > 0")
    moved_kw, z = called.delivery_kw - called.reference_kw, NormalDist().inv_cdf(confidence)
    margin_kw = z * (config["building"]["response"]["ripple_kw"] + 0.25 * moved_kw) / np.sqrt(2)
    assert (moved_kw - margin_kw - called.instructed_kw).min() == approx(0, abs=0.02)


def test_a_margin_asks_nothing_of_a_step_whose_room_is_only_rounding():
    terms = Plant.of(inputs_of(dtu.Scenario(**real_config(0))).config).terms
    reference_u = np.r_[np.full(4, 0.5), np.full(8, 1 - 1e-7)]
    aimed = PowerMargin(np.zeros(12), 0.5, saturates=True).aimed(terms, reference_u, [Call(0, 60, 1)])
    assert [call.end_min for call in aimed] == [15, 30, 45, 60]


def test_a_call_beyond_the_bid_gives_up_the_margin_and_never_the_swing():
    config = real_config(0)
    plan = dtu.solve(dtu.Scenario(**config))
    called = dtu.deliver(plan, [call | {"power_kw": 1.2 * call["power_kw"]} for call in calls_of(plan)])
    assert called.summary["delivery"]["shortfall_kwh"] == 0
    too_much = [call | {"power_kw": 5 * call["power_kw"]} for call in calls_of(plan)]
    most = dtu.deliver(plan, too_much, best_effort=True).schedule
    response = config["building"]["response"]
    assert most.delivery_c.min() - response["offset_k"] - response["below_k"] >= config["limits"]["min_c"] - 0.01


def test_the_reference_is_what_the_rounded_thermostat_draws():
    config = real_config(1) | {"thermostat": {"setpoint_c": 21.3}}
    config["market"]["reference"], config["limits"]["final_c"] = "thermostat", None
    plan = dtu.solve(dtu.Scenario(**config))
    assert plan.schedule.setpoint_c.to_numpy() == approx((70 - 32) / 1.8)
    config["limits"]["final_c"] = 0
    held_c = np.full(12, (70 - 32) / 1.8 + config["building"]["response"]["offset_k"])
    assert plan.schedule.reference_kw.to_numpy() == approx(Oracle(config).holding_kw(held_c), abs=1e-3)


def test_limits_that_no_setpoint_keeps_are_a_warning(paper):
    plant = {"plant": {"takes": "setpoint", "setpoint_step": 0.5}}
    plan = dtu.solve(paper.replace(plant))
    assert plan.schedule.setpoint_c.iloc[-1] == paper.limits.min_c + 0.5
    assert "limits.final_c is beyond what the thermostat can hold safely" in plan.summary["warnings"][0]
    narrow = {"limits": {"min_c": 21.6, "max_c": 22.4}, "building.initial_temperature_c": 22, "instructions": None}
    plan = dtu.solve(paper.replace(plant | narrow))
    assert (plan.schedule.setpoint_c == 22).all()
    assert "no set-point keeps the thermostat's swing inside the limits" in plan.summary["warnings"][0]


def test_a_fitted_plant_that_may_not_keep_up_still_gets_its_setpoints():
    frost = {"weather.outdoor_c": -30, "market.reference": "cheapest"}
    home = dtu.load(MODELS / "thermostat_home.yaml", frost)
    with pytest.raises(dtu.InfeasibleError):
        dtu.solve(home)
    plan = dtu.solve(home.replace({"building.accuracy": {"gains_kw": 0.2}}))
    assert "cannot hold the limits" in plan.summary["warnings"][0]
    assert plan.schedule.setpoint_c.between(19 + 0.7, 23 - 0.2).all()
    assert plan.schedule.reference_kw.iloc[-1] == approx(3.5 + 0.05, abs=0.01)


@pytest.mark.parametrize(("room_c", "setpoint_c"), [(18.9, 20), (18.7, 20.5)])
def test_a_backup_heater_is_started_only_for_a_room_that_is_below_its_limit(room_c, setpoint_c):
    plan = dtu.solve(
        dtu.load(MODELS / "thermostat_home.yaml", {"thermostat.setpoint_c": 20, "bid": None}), capacity=False
    )
    log = pd.DataFrame({"indoor_c": [room_c + 0.2, room_c]}, pd.Index([45, 60], name="time_min"))
    assert dtu.control(plan, log).setpoint_c == setpoint_c


@pytest.mark.parametrize("seed", [2, 3, 6, 7, 10, 11])
def test_a_bid_to_turn_down_leaves_the_plants_least_power(seed):
    config = real_config(seed)
    free = dtu.solve(dtu.Scenario(**config)).schedule
    lowest_kw = (free.reference_kw - free.bid_kw)[free.bid_kw > 0].min()
    config["building"]["response"]["least_kw"] = least_kw = lowest_kw + 0.8 * free.bid_kw.max()
    bounded = dtu.solve(dtu.Scenario(**config)).schedule
    assert least_kw > 0
    assert (bounded.bid_kw <= (bounded.reference_kw - least_kw).clip(lower=0) + 1e-3).all()
    assert bounded.reference_kw.to_numpy() == approx(free.reference_kw)


def test_an_on_off_plant_turns_up_by_what_it_is_known_to_draw_whatever_its_ripple():
    slow = {"market.direction": "turn_up", "building.response.ripple_kw": 2, "limits.max_c": 25}
    home = dtu.load(MODELS / "thermostat_home.yaml", slow)
    assert not calls_of(dtu.solve(home))
    block = dtu.solve(home.replace({"building.response.running_kw": 3})).schedule.query("bid_kw > 0")
    assert (block.bid_kw + block.reference_kw).max() == approx(3 + 0.05, abs=0.01)
    assert block.full_bid_kw.to_numpy() == approx(3.5 + 0.05, abs=0.01)


@pytest.mark.parametrize(
    ("mode", "direction", "swing_k"),
    [("heating", "turn_down", (0.7, 0.3)), ("heating", "turn_up", None), ("cooling", "turn_down", None)],
)
def test_a_fitted_site_delivers_its_bid_by_setpoint_alone(mode, direction, swing_k, tmp_path):
    site = RealSite(4, swing_k, fans_kw=lambda time: 0.3, mode=mode).run(7.6)
    site.fitted(tmp_path).save(tmp_path / "building.yaml")
    config = site.config(
        6,
        history=site.written(tmp_path),
        plant={"takes": "setpoint", "setpoint_step": 0.5},
        thermostat={"setpoint_c": site.setback_c(site.now)},
        limits={"min_c": 17.5, "max_c": 23.5},
        market={"direction": direction, "electricity_price": 15, "utilisation_payment": 60, "reference": "thermostat"},
        bid={"max_blocks": 1, "min_block_min": 60},
    )
    config["horizon"]["start"] = site.now.ceil("30min").isoformat()
    while site.now < site.now.ceil("30min"):
        site.advance(site.setback_c(site.now))
    plan = dtu.solve(dtu.Scenario(**config | {"building": {"file": tmp_path / "building.yaml"}}))
    plan, sent_c, drawn_kw = dtu.deliver(plan, calls_of(plan)), [], []
    for _ in range(24):
        sent_c.append(dtu.control(plan, site.log.tail(30)).setpoint_c)
        drawn_kw.append(site.advance(sent_c[-1]))
    periods = plan.schedule.assign(drawn_kw=drawn_kw).groupby(np.arange(24) // 2).mean(numeric_only=True)
    periods = periods.query("instructed_kw > 0")
    moved_kw = (1 if direction == "turn_up" else -1) * (periods.drawn_kw - periods.reference_kw)
    assert len(periods) >= 2
    assert (moved_kw >= 0.9 * periods.instructed_kw).all()
    assert 17.5 - 0.1 <= np.min(site.extremes_c[-24:]) <= np.max(site.extremes_c[-24:]) <= 23.5 + 0.1
    assert on_the_dial(sent_c, DIALS[0])
    assert np.count_nonzero(np.diff(sent_c)) <= 12
    stale = dtu.control(plan, site.log.iloc[:-20], at=plan.schedule.start.iloc[12])
    assert (stale.fallback is not None, stale.setpoint_c) == (True, config["thermostat"]["setpoint_c"])


def test_a_backtests_thermostat_cycles_inside_the_limits_and_the_calls_are_met():
    scenario = dtu.load(MODELS / "thermostat_home.yaml")
    real = dtu.backtest(scenario, days=2).table
    assert real.delivered_kwh.to_numpy() == approx(real.called_kwh, rel=0.01)
    assert real.called_kwh.sum() > 0
    assert real.coldest_c.min() == approx(20 - 0.7, abs=0.25)
