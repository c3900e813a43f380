"""`control` for a whole fleet, in closed loop on homes that may ignore it."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from oracle import Oracle
from pool_listing import by_member, mixed_pool, whole_bid
from pytest import approx
from street import Street

import dtu_pyomo as dtu
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.operation.headroom import Headroom

DIRECTIONS = ["turn_up", "turn_down"]


def half_called(street):
    plan = dtu.solve_fleet(street.scenario, alone=False)
    called = dtu.deliver(plan, [call | {"power_kw": call["power_kw"] / 2} for call in whole_bid(plan)])
    return called, np.argsort(
        street.sign * (by_member(called, "reference_kw") - by_member(called, "delivery_kw"))[:, 2]
    )


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_the_others_make_up_for_members_that_are_overridden_or_silent(write, direction):
    street = Street(write, 6, direction, step_min=30)
    called, busiest = half_called(street)
    assert street.run(called) == approx(1, abs=0.01)
    assert not any(result.warnings for result in street.results)
    shares = street.run(called, ignoring=busiest[:1])
    assert shares[0] < 0.95 and shares[1:].min() >= 0.999  # it shows after one step
    assert repr(street.names[busiest[0]]) in street.results[-1].warnings[0]
    assert street.results[-1].shortfall_kwh == 0
    shares = street.run(called, silent=busiest[:1])
    assert shares.min() >= 0.999 and street.results[-1].orders[street.names[busiest[0]]].fallback


def test_without_meters_the_rooms_show_who_is_overridden(write):
    street = Street(write, 6, step_min=30)
    called, busiest = half_called(street)
    assert street.run(called, ignoring=busiest[:1], metered=False)[1:].min() >= 0.99


def test_what_cannot_be_made_up_is_reported_and_no_limit_gives_way(write):
    street = Street(write, 6, step_min=30)
    plan = dtu.solve_fleet(street.scenario, alone=False)
    called = dtu.deliver(plan, whole_bid(plan))
    shares = street.run(called, ignoring=[0, 1, 2])
    short_kwh = (1 - shares[1:]).sum() * whole_bid(plan)[0]["power_kw"] / 2
    assert short_kwh > 1 and street.results[3].shortfall_kwh == approx(short_kwh, rel=0.02)


def test_a_member_at_its_limit_is_made_up_for_at_once(write):
    street = Street(write, 6, step_min=30)
    called, busiest = half_called(street)
    log = pd.DataFrame({"member": street.names, "time_min": 60, "indoor_c": by_member(called, "delivery_c")[:, 1]})
    log.loc[busiest[0], "indoor_c"] = 19
    result, cold = dtu.control(called, log), street.names[busiest[0]]
    assert result.orders[cold].shortfall_kwh > 0 and result.shortfall_kwh == 0
    step = called.schedule.iloc[2]
    assert result.table.max_kw.sum() == approx(step.reference_kw - step.instructed_kw, abs=0.01)


def test_with_nothing_to_make_up_each_order_is_the_members_own(write, tmp_path, cli):
    street = Street(write, 3, step_min=30)
    called, _ = half_called(street)
    rooms_c = by_member(called, "delivery_c")[:, 1]
    log = pd.DataFrame({"Member": [name.upper() for name in street.names], "time_min": 60, "indoor_c": rooms_c})
    result = dtu.control(called, log)
    assert result.orders == {name: dtu.control(called, log, member=name) for name in street.names}
    assert list(result.table) == ["member", *result.orders["Home 0"].summary]
    assert dtu.control(called, log, at=300).table.setpoint_c.tolist() == [21] * 3
    assert "`member` column" in fault(dtu.control, called, log.drop(columns="Member").iloc[:1])

    called.save(tmp_path / "out")
    path = write("log.csv", log.to_csv(index=False) + "Stranger,60,20\n")
    printed = json.loads(cli("control", tmp_path / "out", path, "--json").stdout)
    assert [order["max_kw"] for order in printed["orders"]] == approx(result.table.max_kw.tolist())
    assert "'Stranger'" in printed["warnings"][0]
    assert all(order.fallback for order in dtu.control(called, tmp_path / "absent.csv", at=60).orders.values())


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_headroom_is_the_most_that_a_delivery_could_do(write, direction):
    """Against Problem 3 on each member alone: heated and cooled, with one to three nodes."""
    scenario, configs = mixed_pool(write, 3, {"direction": direction})
    plants = Roster(dtu.solve_fleet(scenario)).pool.plants
    most = Headroom(plants).most_extra(np.zeros((3, 6)), np.array([0, 1, 1, 1, 1, 0]))[:, 1]
    for config, level in zip(configs, most, strict=True):
        size_kw = Oracle(config).max_kw
        market = config["market"] | {"baseline_kw": 0 if direction == "turn_up" else size_kw}
        plan = dtu.solve(dtu.Scenario(**config | {"market": market}))
        for share, holds in ((level - 0.02, True), (level + 0.02, False)):
            call = {"start_min": 30, "end_min": 150, "power_kw": max(share, 1e-3) * size_kw}
            assert (dtu.deliver(plan, [call], best_effort=True).summary["delivery"]["shortfall_kwh"] < 1e-3) == holds
