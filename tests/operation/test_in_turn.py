"""A bid's blocks called one at a time, each at its own notice."""

import numpy as np
import pandas as pd
import pytest
from helpers import HALL, random_config
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.fleet import pool


def blocks_of(plan):
    return [{key: each[key] for key in ("start_min", "end_min", "power_kw")} for each in plan.summary["bid"]["blocks"]]


def in_turn(plan, calls):
    for count, call in enumerate(calls, 1):
        plan = dtu.deliver(plan, calls[:count], from_time=max(call["start_min"] - plan.scenario.market.notice_min, 0))
    return plan


def risks(warnings):
    return [line for line in warnings if "at risk" in line]


@pytest.fixture(scope="module")
def hall():
    return dtu.solve(dtu.Scenario(**HALL))


@pytest.fixture(scope="module", params=[None, {"outdoor_k": 0.5, "gains_kw": 1}], ids=["exact", "margins"])
def halls(request, tmp_path_factory):
    members = tmp_path_factory.mktemp("halls") / "members.csv"
    members.write_text("name,building.nodes.air.capacity_kwh_per_k\nA,71.2\nB,60\nC,85\n")
    return dtu.solve_fleet(dtu.Scenario(**HALL, members=str(members), uncertainty=request.param), alone=False)


def test_blocks_called_in_turn_earn_what_the_bid_promised(hall):
    assert len(blocks_of(hall)) == 2
    called = in_turn(hall, blocks_of(hall)).summary
    assert called["delivery"]["profit"] == approx(hall.summary["bid"]["profit"], abs=0.005)
    assert called["delivery"]["availability_payment"] == approx(0.02 * hall.summary["bid"]["energy_kwh"])
    assert not called["warnings"]


def test_a_block_whose_notice_passes_is_not_delivered(hall):
    first, second = blocks_of(hall)
    both, alone = (dtu.deliver(hall, calls).schedule for calls in ([first, second], [first]))
    assert alone.delivery_kw[:4].tolist() == approx(both.delivery_kw[:4].tolist(), abs=1e-3)
    # Power is cheaper in the second block than after it, so with no call the plant runs then.
    assert alone.delivery_kw[4:6].sum() > both.delivery_kw[4:6].sum() + 10
    assert not alone.instructed_kw[4:].any()


def test_a_call_in_the_config_keeps_later_blocks_too(hall):
    first, second = blocks_of(hall)
    plan = dtu.solve(dtu.Scenario(**HALL, instructions=[first]))
    assert dtu.deliver(plan, [first, second], from_time=100).summary["delivery"]["shortfall_kwh"] == 0


def test_the_call_in_hand_comes_first_and_the_block_at_risk_is_named(hall):
    first, second = blocks_of(hall)
    calls = [first, {"start_min": 90, "end_min": 120, "power_kw": 10}]
    called = dtu.deliver(hall, calls)
    (warning,) = risks(called.summary["warnings"])
    assert called.summary["delivery"]["shortfall_kwh"] == 0
    assert "minutes 120 to 180" in warning
    late = dtu.deliver(called, [*calls, second], from_time=100, best_effort=True).summary
    assert f"{late['delivery']['shortfall_kwh']:.3g} kWh short" in warning
    assert not risks(late["warnings"])


@pytest.mark.parametrize("seed", range(6))
def test_any_blocks_can_be_called_in_turn(seed):
    config = random_config(seed, steps=12, nodes=1 + seed % 2, awkward=True)
    config["market"] |= {"notice_min": 15, "utilisation_payment": 40}
    plan = dtu.solve(dtu.Scenario(**config, bid={"max_blocks": 3}))
    blocks = blocks_of(plan)
    assert len(blocks) == 3
    for calls in (blocks, blocks[::2]):
        called = in_turn(plan, calls)
        assert Oracle(config, 100).violation_k(called.schedule.delivery_kw) <= 0.01
        assert not risks(called.summary["warnings"])


def log_until(own, step, warmer_k=0):
    """Of a hall that has followed its delivery."""
    indoor_c = np.r_[23.3, own.delivery_c[:step]]
    indoor_c[-1] += warmer_k
    return pd.DataFrame(
        {"time_min": 30 * np.arange(step + 1), "indoor_c": indoor_c, "power_kw": own.delivery_kw[: step + 1].to_numpy()}
    )


def test_control_prepares_for_a_later_block_until_its_notice_has_passed(hall):
    called = dtu.deliver(hall, blocks_of(hall)[:1])
    preparing = dtu.control(called, log_until(called.schedule, 2))
    assert preparing.setpoint_c == approx(hall.schedule.full_bid_c[2], abs=0.005)
    assert not preparing.warnings
    assert dtu.control(called, log_until(called.schedule, 4)).max_kw == 35
    (warning,) = dtu.control(called, log_until(called.schedule, 3, warmer_k=0.2)).warnings
    assert "block of minutes 120 to 180 is at risk" in warning


def test_each_member_prepares_for_its_share_of_a_later_block(halls, tmp_path):
    first, *later = blocks_of(halls)
    dtu.deliver(halls, [first]).save(tmp_path)
    called = dtu.load_plan(tmp_path)
    reserved_kw = called.member_schedules.groupby("start_min").reserved_kw.sum(min_count=1).to_numpy()
    awaited = (halls.schedule.bid_kw > 0) & (called.schedule.instructed_kw == 0)
    assert (~np.isnan(reserved_kw)).tolist() == awaited.tolist()
    assert (reserved_kw <= halls.schedule.reference_kw - halls.schedule.bid_kw + 1e-3)[awaited].all()
    step = round(later[0]["start_min"] / 30) - 1
    for name, own in called.member_schedules.groupby("name"):
        order = dtu.control(called, log_until(own, step), member=name)
        assert order.setpoint_c <= own.delivery_c.iloc[step] + 0.01
        assert not order.warnings


@pytest.mark.parametrize("most_unsplit", [100, 2], ids=["whole", "split by member"])
def test_a_pool_too_puts_the_call_in_hand_first(halls, monkeypatch, most_unsplit):
    monkeypatch.setattr(pool, "MOST_UNSPLIT", most_unsplit)
    calls = [blocks_of(halls)[0], {"start_min": 90, "end_min": 120, "power_kw": 60}]
    summary = dtu.deliver(halls, calls).summary
    assert summary["delivery"]["shortfall_kwh"] == 0
    assert len(risks(summary["warnings"])) == 1


def test_a_pool_earns_what_its_bid_promised(halls):
    bid, blocks = halls.summary["bid"], blocks_of(halls)
    assert len(blocks) > 1
    together = dtu.deliver(halls, blocks)
    assert together.summary["delivery"]["profit"] == approx(bid["profit"])
    assert together.members.delivery_payout.tolist() == approx(halls.members.bid_payout.tolist())
    assert together.members.delivery_payout.sum() == approx(bid["payment"] + bid["availability_payment"])
    assert in_turn(halls, blocks).summary["delivery"]["profit"] == approx(bid["profit"], rel=0.005)
