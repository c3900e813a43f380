"""Pools that are too large to search whole, and those whose programmes are split by member."""

import itertools
import time

import numpy as np
import pytest
from helpers import MODELS, ROOT, fault
from oracle import Oracle
from pool_listing import Listing, by_member, mixed_pool, whole_bid
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.fleet import joint, pool
from dtu_pyomo.fleet.split import mixtures, pricing

RULES = {"min_kw": 10, "min_block_min": 60, "max_blocks": 2}


@pytest.fixture
def as_if_large(monkeypatch):
    """Eight members are then treated as thousands are."""
    monkeypatch.setattr(joint, "EXACT_MEMBERS", 0)
    monkeypatch.setattr(joint, "MOST_UNSAMPLED", 0)
    monkeypatch.setattr(joint, "FIRST_SAMPLE", 3)
    monkeypatch.setattr(joint, "SECOND_SAMPLE", 6)
    monkeypatch.setattr(pool, "MOST_UNSPLIT", 6)
    monkeypatch.setattr(pool, "_FEWEST_GUESSING", 3)
    monkeypatch.setattr(mixtures, "MOST_GROUPS", 4)
    monkeypatch.setattr(pricing, "MEMBERS_A_TASK", 3)


@pytest.mark.parametrize(
    "market",
    [{}, {"direction": "turn_down", "notice_min": 30, "call_probability": 0.5, "baseline_kw": 400}],
    ids=["up", "down"],
)
def test_a_split_pool_matches_a_listing_and_its_bound_holds(as_if_large, write, monkeypatch, market):
    offers, bounded = [], joint._bounded
    monkeypatch.setattr(joint, "_bounded", lambda *given: offers.append(bounded(*given)) or offers[-1])
    scenario, configs = mixed_pool(write, 8, market, bid=RULES)
    plan = dtu.solve_fleet(scenario, alone=False)
    bid, listing, calls = plan.summary["bid"], Listing(configs, plan), whole_bid(plan)
    best = listing.best_profit(10)
    assert bid["expected_profit"] == approx(best, rel=0.01)
    assert 0.9999 * best <= offers[0].profit_bound < 2 * best
    assert bid["gap"] == approx(1 - bid["expected_profit"] / offers[0].profit_bound, abs=1e-4)
    latest = round(bid["call_by_min"] / 30)
    assert listing.can_deliver(calls, latest)
    assert 30 * latest == calls[0]["start_min"] or not listing.can_deliver(calls, latest + 1)
    called = dtu.deliver(plan, calls)
    assert called.summary["delivery"]["profit"] == approx(bid["profit"], rel=0.005)
    for config, own_kw in zip(configs, by_member(called, "delivery_kw"), strict=True):
        assert Oracle(config, 100).violation_k(own_kw) <= 0.01


def test_a_split_pool_says_the_most_that_it_can_do(write, request):
    plan = dtu.solve_fleet(mixed_pool(write, 8, {})[0])
    greedy = [{"start_min": 60, "end_min": 150, "power_kw": 5000}]

    def most_kw_and_shortfall_kwh():
        message = fault(dtu.deliver, plan, greedy, error=dtu.InfeasibleError)
        delivery = dtu.deliver(plan, greedy, best_effort=True).summary["delivery"]
        return float(message.split("then is ")[1].split()[0]), 7500 - delivery["shortfall_kwh"]

    whole = most_kw_and_shortfall_kwh()
    request.getfixturevalue("as_if_large")
    assert most_kw_and_shortfall_kwh() == approx(whole, rel=0.005)


def test_a_split_pool_can_be_called_while_its_members_are_flat_out(as_if_large, paper, write):
    """They meet the final limit only just in time, and are above the baseline for that reason alone."""
    table = write("m.csv", "name,building.time_constant_min\n" + "".join(f"M{i},{200 + 7 * i}\n" for i in range(8)))
    rules = {"window": {"start_min": 300, "end_min": 360}, "min_block_min": 60}
    changes = {"members": table, "horizon.step_min": 30, "market.baseline_kw": 500, "bid": rules}
    plan = dtu.solve_fleet(paper.replace(changes))
    assert whole_bid(plan) == [{"start_min": 300, "end_min": 360, "power_kw": approx(800 - 500)}]
    called = dtu.deliver(plan, whole_bid(plan), from_time=300)
    assert called.schedule.delivery_kw.tail(2).tolist() == approx([800, 800])


def test_a_split_pool_gives_the_same_plan_on_any_workers(as_if_large, write):
    distributed = pytest.importorskip("distributed")
    scenario, _ = mixed_pool(write, 8, {}, bid=RULES)
    here = dtu.solve_fleet(scenario, alone=False, workers=1)
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        on_dask = dtu.solve_fleet(scenario, alone=False, scheduler=cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 3 * 8
    for apart in (on_dask, dtu.solve_fleet(scenario, alone=False, workers=2)):
        assert apart.summary == here.summary
        assert apart.member_schedules.equals(here.member_schedules)


def test_a_slow_machine_gives_the_same_bid(as_if_large, write, monkeypatch):
    scenario, _ = mixed_pool(write, 8, {}, bid=RULES)
    quick, hours = dtu.solve_fleet(scenario, alone=False), itertools.count(step=3600)
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert dtu.solve_fleet(scenario, alone=False).summary["bid"] == quick.summary["bid"]


@pytest.mark.parametrize("split", [False, True])
def test_a_looser_minimum_never_earns_less(write, tmp_path, monkeypatch, split):
    """Near the most that the pool can offer, a sample of it is most easily wrong about what is legal."""
    monkeypatch.setattr(joint, "MOST_UNSAMPLED", 0)
    monkeypatch.setattr(joint, "SECOND_SAMPLE", 16)
    monkeypatch.setattr(pool, "MOST_UNSPLIT", 20 if split else 100)
    draw = np.random.default_rng(0).integers
    rows = [f"b{i},{draw(20, 120)},{draw(60, 240)},{draw(17, 22)},{draw(22, 26)}\n" for i in range(24)]
    header = "name,building.max_power_kw,building.time_constant_min,limits.min_c,limits.final_c\n"
    table = write("m.csv", header + "".join(rows))
    scenario = dtu.load(MODELS / "fleet.yaml", {"members": table, "horizon": {"duration_min": 240, "step_min": 30}})
    bids = [
        dtu.solve_fleet(scenario.replace({"bid.min_kw": min_kw}), cache=tmp_path / "cache").summary["bid"]
        for min_kw in (1250, 1190, 1060, 1050, 1020)
    ]
    profits = np.array([bid["profit"] for bid in bids])
    assert profits[0] == 0 < profits[1]
    assert (profits >= 0.99 * np.maximum.accumulate(profits)).all()


def test_no_bid_is_only_said_not_to_pay_where_that_is_proven(as_if_large, write, monkeypatch):
    scenario, _ = mixed_pool(write, 8, {}, bid=RULES)
    unpaid = dtu.solve_fleet(scenario.replace({"market.utilisation_payment": 0}), alone=False).summary["bid"]
    assert "more than it adds" in unpaid["reason"]
    monkeypatch.setattr(joint, "sized", lambda *_: [])
    assert "did not prove" in dtu.solve_fleet(scenario, alone=False).summary["bid"]["reason"]


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_random_pools_bid_and_deliver(seed, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import pools

    bid = pools.bid_and_called(pools.synthetic.random_pool(tmp_path, seed))
    assert bid["expected_profit"] > 0
    assert 0 <= bid["gap"] < 1


def test_a_split_pools_running_call_can_be_withdrawn(as_if_large, write):
    rows = "".join(f"Site {i},{100 + 10 * i}\n" for i in range(8))
    table = write("members.csv", f"name,building.time_constant_min\n{rows}")
    plan = dtu.solve_fleet(dtu.load(ROOT / "models/fleet.yaml", {"members": table, "bid": None}), capacity=False)
    called = dtu.deliver(plan, [{"start_min": 60, "end_min": 120, "power_kw": 100}])
    withdrawn = dtu.deliver(called, cancel=True, from_time=90)
    assert withdrawn.summary["delivery"]["payment"] == approx(100 * 0.5 * 0.075)
