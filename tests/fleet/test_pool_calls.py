"""Pools under notice, probability, a baseline and margins, from their members' histories to each one's orders."""

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from oracle import Oracle
from pool_listing import Listing, by_member, mixed_pool, whole_bid
from pytest import approx

import dtu_pyomo as dtu

RULES = {"min_kw": 10, "min_block_min": 60, "max_blocks": 2}
MARKET = {"notice_min": 30, "call_probability": 0.4, "availability_payment": 2}
DIRECTIONS = ["turn_up", "turn_down"]


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_notice_probability_and_a_baseline_together_match_a_listing(write, direction):
    scenario, configs = mixed_pool(write, 3, MARKET | {"direction": direction, "baseline_kw": 120}, bid=RULES)
    plan = dtu.solve_fleet(scenario)
    bid, listing, calls = plan.summary["bid"], Listing(configs, plan), whole_bid(plan)
    assert bid["expected_profit"] == approx(listing.best_profit(10), rel=0.01)
    latest = round(bid["call_by_min"] / 30)
    assert listing.can_deliver(calls, latest)
    assert 30 * latest == calls[0]["start_min"] or not listing.can_deliver(calls, latest + 1)
    called = dtu.deliver(plan, calls)
    assert called.summary["delivery"]["profit"] == approx(bid["profit"], abs=0.01)
    meter = write("meter.csv", called.schedule[["start_min", "end_min", "delivery_kw"]].to_csv(index=False))
    assert dtu.settle(called, meter).summary["delivered_kwh"] >= 0.9999 * bid["energy_kwh"]


def test_a_late_call_leaves_the_members_on_their_plan_until_then(write, tmp_path):
    scenario, configs = mixed_pool(write, 3, {})
    dtu.solve_fleet(scenario).save(tmp_path / "out")
    plan, first = dtu.load_plan(tmp_path / "out"), {"start_min": 60, "end_min": 90, "power_kw": 40}
    called = dtu.deliver(plan, [first], from_time=60)
    assert by_member(called, "delivery_kw")[:, :2] == approx(by_member(plan, "reference_kw")[:, :2])
    again = dtu.deliver(called, [{"start_min": 120, "end_min": 180, "power_kw": 30}], from_time=120)
    assert by_member(again, "delivery_kw")[:, :4] == approx(by_member(called, "delivery_kw")[:, :4])
    assert (again.schedule.delivery_kw - again.schedule.reference_kw >= np.array([0, 0, 40, 0, 30, 30]) - 1e-3)[
        [2, 4, 5]
    ].all()
    for config, own_kw in zip(configs, by_member(again, "delivery_kw"), strict=True):
        assert Oracle(config, 100).violation_k(own_kw) <= 0.01
    greedy = [first | {"power_kw": 5000}]
    assert "the most that could be" in fault(dtu.deliver, plan, greedy, from_time=60, error=dtu.InfeasibleError)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_each_member_is_ordered_its_share_of_a_call(write, tmp_path, direction):
    market = MARKET | {"direction": direction, "baseline_kw": 120}
    scenario, _ = mixed_pool(write, 3, market, bid=RULES, uncertainty={"outdoor_k": 1})
    plan = dtu.solve_fleet(scenario)
    plain = dtu.solve_fleet(scenario.replace({"uncertainty": None})).summary
    margins, calls = plan.summary["margins"], whole_bid(plan)
    assert margins["forgone_profit"] == approx(
        plain["bid"]["expected_profit"] - plan.summary["bid"]["expected_profit"], abs=0.01
    )
    assert margins["reference_cost"] == approx(plan.summary["reference"]["cost"] - plain["reference"]["cost"], abs=1e-4)
    assert margins["withheld_kwh"] > 0
    dtu.deliver(plan, calls).save(tmp_path / "out")
    called, step = dtu.load_plan(tmp_path / "out"), round(calls[-1]["end_min"] / 30) - 1
    orders = []
    for name, own in called.member_schedules.groupby("name"):
        log = pd.DataFrame({"time_min": own.end_min, "indoor_c": own.setpoint_c, "power_kw": own.delivery_kw.shift(-1)})
        orders.append(dtu.control(called, log.iloc[:step], member=name))
        assert dtu.control(plan, log.iloc[:1], member=name).setpoint_c == approx(own.reference_c.iloc[1])
    assert not any(order.shortfall_kwh for order in orders)
    if direction == "turn_up":
        assert sum(order.min_kw for order in orders) >= 120 + calls[-1]["power_kw"] - 1e-2
    else:
        assert sum(order.max_kw for order in orders) <= 120 - calls[-1]["power_kw"] + 1e-2


def test_members_share_the_weathers_error_but_not_their_models(write):
    """Four alike hold a limit, so each kW of error in their summed load is a kW less to offer (1.645 at 95%)."""
    room = {"capacity_kwh_per_k": 0.5, "initial_temperature_c": 19}
    links = [{"between": ["air", "outdoor"], "conductance_kw_per_k": 1}]
    scenario = dtu.Scenario(
        members=write("m.csv", "name\nA\nB\nC\nD\n"),
        horizon={"duration_min": 120, "step_min": 30},
        building={"model": "rc_network", "mode": "heating", "max_power_kw": 30, "cop": 1, "controlled": "air"}
        | {"nodes": {"air": room}, "links": links},
        weather={"outdoor_c": 9},
        limits={"min_c": 19, "max_c": 23},
        market={"direction": "turn_down", "electricity_price": 10, "utilisation_payment": 30, "baseline_kw": 80},
        bid={"min_block_min": 120},
    )

    def offered_kw(uncertainty):
        return whole_bid(dtu.solve_fleet(scenario.replace({"uncertainty": uncertainty})))[0]["power_kw"]

    assert offered_kw(None) == approx(80 - 4 * 10, abs=0.01)
    assert offered_kw({"outdoor_k": 1}) == approx(40 - 1.645 * 4, abs=0.01)
    assert offered_kw({"gains_kw": 1}) == approx(40 - 1.645 * 4**0.5, abs=0.01)


def test_each_member_starts_from_its_own_history(paper, write, tmp_path):
    for name, last_c in {"a": 20, "b": 24}.items():
        write(f"{name}.csv", f"time,indoor_c\n2025-07-01 21:00,22\n2025-07-01 22:00,{last_c}\n2025-07-01 23:00,26\n")
    horizon = {"horizon.start": "2025-07-01 22:00", "horizon.timezone": "UTC", "horizon.step_min": 30}
    table = write("m.csv", "name,history.file\nA,a.csv\nB,b.csv\nC,\n")
    dtu.solve_fleet(paper.replace(horizon | {"members": table})).save(tmp_path / "out")
    plan = dtu.load_plan(tmp_path / "out")
    assert "B: history: starts with room 24.0 °C" in "\n".join(plan.summary["files_read"])
    starts_c = np.array([20, 24, paper.building.initial_temperature_c])
    heading_c = 35 - 25 * by_member(plan, "reference_kw")[:, 0] / 100
    assert by_member(plan, "reference_c")[:, 0] == approx(heading_c + (starts_c - heading_c) * np.exp(-30 / 120))
    called = dtu.deliver(plan, [{"start_min": 0, "end_min": 30, "power_kw": 20}])
    heading_c = 35 - 25 * by_member(called, "delivery_kw")[:, 0] / 100
    assert by_member(called, "delivery_c")[:, 0] == approx(heading_c + (starts_c - heading_c) * np.exp(-30 / 120))
    write("b.csv", "time,indoor_c\n2025-06-01 21:00,22\n2025-06-01 22:00,22\n")
    assert "(member 'B')" in fault(dtu.solve_fleet, paper.replace(horizon | {"members": table}))


def test_with_margins_no_member_is_given_more_than_it_could_do_in_colder_weather(write):
    """At 95% it is 1.645 K colder. The cheapest delivery in the expected weather would leave some no room for that."""
    building = {"mode": "heating", "max_power_kw": 100, "off_temperature_c": 5, "on_temperature_c": 45}
    config = {
        "horizon": {"duration_min": 180, "step_min": 30},
        "building": building | {"time_constant_min": 200, "initial_temperature_c": 22},
        "limits": {"min_c": 19, "max_c": 23, "final_c": 19},
        "market": {"direction": "turn_down", "electricity_price": 10, "utilisation_payment": 30, "baseline_kw": 150},
    }
    table = write("m.csv", "name,building.time_constant_min\nA,100\nB,200\nC,400\n")
    rules = {"min_block_min": 120, "window": {"start_min": 0, "end_min": 120}}
    plan = dtu.solve_fleet(dtu.Scenario(**config, members=table, bid=rules, uncertainty={"outdoor_k": 1}), alone=False)
    called = dtu.deliver(plan, whole_bid(plan))
    for minutes, bound_kw in zip((100, 200, 400), by_member(called, "bound_kw"), strict=True):
        room_c = 22
        for power_kw in bound_kw[:4]:
            heading_c = 5 - 1.645 + (45 - 5 + 1.645) * power_kw / 100
            room_c = heading_c + (room_c - heading_c) * np.exp(-30 / minutes)
            assert room_c >= 19 - 0.02
