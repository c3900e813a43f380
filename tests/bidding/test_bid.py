"""The bid. The paper's case was worked out apart from this package, by an integer programme on exact steps."""

import re
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import FIGURE_3, RULES, fault, random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.bidding import search
from dtu_pyomo.report import text


def bid_of(paper, rules, payment=7.5, **changes):
    return dtu.solve(paper.replace({"bid": rules, "market.utilisation_payment": payment} | changes))


def blocks_of(plan):
    return [(block["start_min"], block["end_min"], block["power_kw"]) for block in plan.summary["bid"]["blocks"]]


@pytest.mark.parametrize(
    ("payment", "free", "ruled"),
    [(2, 0.2170, 0), (5, 3.3066, 1.8189), (7.5, 6.9321, 5.5442), (10, 11.1037, 10.3817), (12.5, 15.9239, 15.2192)],
)
def test_the_papers_case(paper, payment, free, ruled):
    assert bid_of(paper, {}, payment).summary["bid"]["profit"] == approx(free, rel=1e-3)
    assert bid_of(paper, RULES, payment).summary["bid"]["profit"] == approx(ruled, rel=1e-3)


def test_blocks_and_their_break_even_prices(full_plan):
    assert blocks_of(full_plan) == [(0, 90, 68), (180, 270, 61)]
    assert full_plan.bid.power_kw.tolist() == [68] * 3 + [0] * 3 + [61] * 3 + [0] * 3
    assert full_plan.bid.break_even_price[[0, 6]].tolist() == approx([5.28, 3.90], rel=0.01)
    assert full_plan.summary["bid"]["energy_kwh"] == (68 + 61) * 1.5


@pytest.mark.parametrize(
    ("rules", "payment", "reason"),
    [
        (RULES, 2, "earns more than it adds"),
        ({"min_kw": 80}, 10, "at most 68.0 kW"),
        ({"min_block_min": 400}, 10, "fits in the horizon"),
        ({"period_min": 720}, 10, "fits in the horizon"),
    ],
)
def test_no_bid_says_why(paper, rules, payment, reason, tmp_path):
    plan = bid_of(paper, rules, payment)
    assert reason in plan.summary["bid"]["reason"]
    assert "No bid" in repr(plan)
    plan.save(tmp_path)
    assert dtu.load_plan(tmp_path).summary["bid"]["profit"] == plan.bid.power_kw.sum() == 0


def test_availability_pay_counts_but_a_block_that_loses_alone_is_flagged(paper):
    plan = bid_of(paper, RULES, 4.5, **{"market.availability_payment": 3})
    assert plan.summary["bid"]["profit"] == approx(5.5442, rel=1e-3)
    (warning,) = plan.summary["warnings"]  # 4.5 lies between the two break-even prices
    assert "minutes 0 to 90, called alone, would lose" in warning


def test_dated_periods_follow_the_clock_and_the_window(paper):
    plan = bid_of(paper, {"window": {"start": "01:00", "end": "03:15"}}, **{"horizon.start": "2026-06-14 23:50"})
    assert plan.bid.start_min.tolist() == list(range(10, 340, 30))
    assert plan.bid.start[0] == "2026-06-15T00:00:00+01:00"
    offered = plan.bid[plan.bid.power_kw > 0]
    assert 70 <= offered.start_min.min() < offered.end_min.max() <= 190


@pytest.mark.parametrize("seed", range(8))
def test_a_bid_is_legal_and_any_part_of_it_can_be_delivered(seed):
    config = random_config(seed, steps=16, step_min=15, nodes=1 + seed // 4)
    unit_kw = round(config["building"]["max_power_kw"] / 50, 1)
    config["market"] |= {"utilisation_payment": 14, "direction": "turn_down" if seed % 4 >= 2 else "turn_up"}
    config["bid"] = {"min_kw": 2 * unit_kw, "step_kw": unit_kw * (seed % 3 > 0), "min_block_min": 45, "max_blocks": 2}
    plan, oracle, random = dtu.solve(dtu.Scenario(**config)), Oracle(config, 40), np.random.default_rng(seed)
    blocks = blocks_of(plan)
    assert 1 <= len(blocks) <= 2
    for start, end, power_kw in blocks:
        assert end - start >= 60
        assert power_kw >= 2 * unit_kw - 1e-9
        assert seed % 3 == 0 or power_kw / unit_kw == approx(round(power_kw / unit_kw))
    part = [
        (start + random.uniform(0, 25), end - random.uniform(0, 25), kw * random.uniform(0.2, 1))
        for start, end, kw in blocks
    ]
    for calls in (blocks, part, blocks[-1:]):
        called = dtu.deliver(
            plan, [dict(zip(("start_min", "end_min", "power_kw"), call, strict=True)) for call in calls]
        )
        steps = called.schedule[called.schedule.instructed_kw > 0]
        assert (oracle.sign * (steps.delivery_kw - steps.reference_kw) >= steps.instructed_kw - 1e-3).all()
        assert oracle.violation_k(called.schedule.delivery_kw) <= 0.01
        assert calls is not blocks or called.summary["delivery"]["profit"] == approx(
            plan.summary["bid"]["profit"], rel=0.02
        )


@pytest.mark.parametrize("seed", [2, 5, 83])
def test_a_stiff_building_at_its_very_limit_still_delivers(seed):
    config = random_config(seed, steps=6, nodes=3, awkward=True) | {"bid": {}}
    config["building"]["nodes"]["air"]["capacity_kwh_per_k"] /= 30
    plan = dtu.solve(dtu.Scenario(**config))
    call = {"start_min": 20, "end_min": 150, "power_kw": 1e4}
    most_kw = float(re.search(r"then is ([\d.]+)", fault(dtu.deliver, plan, [call], error=dtu.InfeasibleError))[1])
    blocks = [dict(zip(call, block, strict=True)) for block in blocks_of(plan)]
    for calls in filter(None, [blocks, [call | {"power_kw": most_kw}] * (most_kw > 0)]):
        assert Oracle(config, 200).violation_k(dtu.deliver(plan, calls).schedule.delivery_kw) <= 0.01


def test_a_time_limit_gives_the_best_so_far_with_its_gap(paper, capfd):
    plan = bid_of(paper, RULES | {"time_limit_s": 2}, **{"horizon.duration_min": 1440})
    bid = plan.summary["bid"]
    assert 0 < bid["gap"] < 1
    assert bid["profit"] / (1 - bid["gap"]) >= 5.5442  # the six-hour bid can be made at the end of any longer night
    assert "time limit" in plan.summary["warnings"][-1]
    assert capfd.readouterr().out == ""


def test_no_time_at_all_gives_no_bid_and_no_error(paper):
    assert bid_of(paper, RULES | {"time_limit_s": 1e-9}).summary["bid"]["gap"] > 0


def test_the_clock_does_not_change_a_bid(paper, monkeypatch):
    monkeypatch.setattr(search, "_PROOF_WORK", 1e5)  # so that the work runs out
    scenario = paper.replace({"bid": RULES, "horizon.duration_min": 1440, "horizon.step_min": 30})
    quiet = dtu.solve(scenario).summary["bid"]
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=count(step=3600).__next__))  # an hour a look
    assert dtu.solve(scenario).summary["bid"] == quiet
    assert quiet["profit"] >= 5.5442 - 1e-3  # the six-hour bid can be made at the end of any longer night


def test_a_gap_is_told_in_money(paper, monkeypatch):
    monkeypatch.setattr(search, "_PROOF_WORK", 0)
    monkeypatch.setattr(search, "_GLANCE_WORK", 0)
    plan = bid_of(paper, RULES, **{"horizon.duration_min": 720, "horizon.step_min": 30})
    bid = plan.summary["bid"]
    assert 0 < bid["gap_money"] == approx(bid["gap"] * (bid["profit"] + bid["gap_money"]))
    assert f"no bid earns over £{bid['gap_money']:.2f} more" in repr(plan)
    assert plan.summary["warnings"] == []


def test_a_wrong_bound_is_a_failure(paper, monkeypatch):
    monkeypatch.setattr(search, "profit_upper_bound", lambda *_: 5.5)
    assert "over its proven bound" in fault(bid_of, paper, RULES, error=dtu.SolverError)


@pytest.mark.parametrize(
    ("value", "figure", "offered"),
    [(15.4709, "15.5", "15.4"), (68.0, "68", "68"), (0.29, "0.29", "0.29"), (12345.6, "12,346", "12,345")],
)
def test_what_is_read_is_rounded_and_an_offer_never_up(value, figure, offered):
    assert (text.figure(value), text.offered(value)) == (figure, offered)


def test_going_beyond_the_bid_is_a_warning_only_from_deliver(full_plan):
    assert full_plan.summary["warnings"] == []
    assert "Instruction 2 (20 kW, minutes 75 to 240) goes beyond the bid" in repr(full_plan)
    assert "goes beyond the bid" in dtu.deliver(full_plan, FIGURE_3).summary["warnings"][0]


def test_no_period_at_all_with_a_users_constraints(paper):
    plan = dtu.solve(paper.replace({"bid": {"period_min": 720}}), customise={"bid": lambda model: None})
    assert "fits in the horizon" in plan.summary["bid"]["reason"]
