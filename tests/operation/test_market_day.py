"""A day as a market runs it, on a building that is simulated apart from the package."""

import numpy as np
import pandas as pd
import pytest
from helpers import random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu

STEPS, STEP_MIN, START = 12, 30, pd.Timestamp("2026-01-14 16:00", tz="UTC")
PAYMENT, AVAILABILITY = 0.40, 0.03


def day_config(seed):
    config = random_config(seed, STEPS, STEP_MIN, nodes=1 + seed // 4 % 2, awkward=True)
    config["horizon"] |= {"start": START.isoformat(), "timezone": "UTC"}
    config["market"] |= {
        "notice_min": STEP_MIN,
        "utilisation_payment": 100 * PAYMENT,
        "availability_payment": 100 * AVAILABILITY,
    }
    return config


def messages(blocks, random):
    """By step: a block's number and its power from then on. Each is called at its notice, and one is then changed."""
    sent = {step: [] for step in range(STEPS)}
    changed, share = random.integers(len(blocks)), random.choice([0, 0.5])
    for number, block in enumerate(blocks):
        first = round(block["start_min"] / STEP_MIN)
        if number == changed or random.random() < 0.8:
            sent[max(first - 1, 0)].append((number, block["power_kw"]))
        if number == changed:
            sent[first].append((number, share * block["power_kw"]))
    return sent


def log_of(oracle, start_c, ran_kw):
    step = len(ran_kw)
    room_c = oracle.temperatures_c(np.pad(ran_kw, (0, STEPS - step)))[:step, -1]
    times = pd.date_range(START, periods=step + 1, freq=f"{STEP_MIN}min", name="time")
    return pd.DataFrame({"indoor_c": [start_c, *room_c], "power_kw": [*ran_kw, np.nan]}, index=times)


@pytest.mark.parametrize("seed", [0, 3, 5, 6])
def test_limits_hold_nothing_is_lost_and_the_money_adds_up(seed, tmp_path, write):
    config, random, folder = day_config(seed), np.random.default_rng(seed), tmp_path / "plan"
    oracle, scenario = Oracle(config, 50), dtu.Scenario(**config, bid={"max_blocks": 3})
    plan = offered = dtu.solve(scenario)
    blocks, standing, ran_kw = plan.summary["bid"]["blocks"], {}, []
    sent = messages(blocks, random)
    last_news = max(step for step in sent if sent[step])
    for step in range(STEPS):
        for number, power_kw in sent[step]:
            standing[number] = {key: blocks[number][key] for key in ("start_min", "end_min")} | {"power_kw": power_kw}
            calls = [call for call in standing.values() if call["power_kw"]]
            plan = dtu.deliver(plan, calls, from_time=step * STEP_MIN)
        if step == last_news and calls:  # the next plan is saved over this one, while it is still running
            called = plan
            called.save(folder)
            kept = dtu.solve(scenario.replace({"horizon.start": "2026-01-14 22:00"})).save(folder)
            plan = dtu.load_plan(folder)
        order = dtu.control(plan, log_of(oracle, offered.summary["initial_c"], ran_kw))
        assert order.fallback is None
        wanted_kw = oracle.holding_kw(np.full(STEPS, order.setpoint_c), ran_kw)[step]
        ran_kw.append(float(np.clip(wanted_kw, order.min_kw, order.max_kw)))

    assert oracle.violation_k(ran_kw) <= 0.02
    assert calls
    meter = write("meter.csv", log_of(oracle, 0, ran_kw).power_kw.dropna().to_csv())
    settled, delivery = dtu.settle(dtu.load_plan(kept), meter).summary, called.summary["delivery"]
    called_kwh = sum(call["power_kw"] * (call["end_min"] - call["start_min"]) / 60 for call in calls)
    due = PAYMENT * called_kwh + AVAILABILITY * offered.summary["bid"]["energy_kwh"]
    assert settled["instructed_kwh"] == approx(called_kwh)
    assert settled["payment"] == approx(due, rel=1e-3)
    assert delivery["payment"] + delivery["availability_payment"] == approx(due, rel=1e-5)
    moved_kwh = (ran_kw - offered.schedule.reference_kw) * STEP_MIN / 60
    assert delivery["profit"] == approx(due - moved_kwh @ offered.schedule.electricity_price / 100, abs=0.02 * due)
