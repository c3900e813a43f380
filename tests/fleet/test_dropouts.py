"""Members that may not respond, and members that are left out by name."""

import json

import pandas as pd
import pytest
from helpers import fault
from pool_listing import by_member, whole_bid
from pytest import approx
from street import Street

import dtu_pyomo as dtu


@pytest.fixture
def five_alike(write):
    """Each holds 21 °C with 2 kW, and can switch off for the hour."""
    building = {"mode": "heating", "max_power_kw": 4, "off_temperature_c": 3, "on_temperature_c": 39}
    return dtu.Scenario(
        members=write("members.csv", "name\nA\nB\nC\nD\nE\n"),
        horizon={"duration_min": 120, "step_min": 30},
        building=building | {"time_constant_min": 1200, "initial_temperature_c": 21},
        thermostat={"setpoint_c": 21},
        limits={"min_c": 19, "max_c": 23},
        market={
            "direction": "turn_down",
            "reference": "thermostat",
            "electricity_price": 10,
            "utilisation_payment": 50,
        },
        bid={"min_block_min": 60, "window": {"start_min": 30, "end_min": 90}},
    )


@pytest.mark.parametrize("baseline_kw", [None, 13, 9])
def test_the_bid_is_what_four_of_five_could_deliver(five_alike, baseline_kw):
    changes = {"uncertainty.dropout_share": 0.2, "market.baseline_kw": baseline_kw}
    plan = dtu.solve_fleet(five_alike.replace(changes), alone=False)
    assert whole_bid(plan)[0]["power_kw"] == approx((baseline_kw or 10) - 2, abs=0.01)
    assert plan.summary["margins"]["withheld_kwh"] == approx(2, abs=0.01)
    called = dtu.deliver(plan, whole_bid(plan))
    assert by_member(called, "bound_kw")[:, 1:3] == approx(0, abs=0.01)  # any one of them may be the one
    assert dtu.deliver(called, without="c").summary["delivery"]["shortfall_kwh"] == 0


def test_the_pool_delivers_with_a_sixth_of_its_members_ignoring_their_orders(write):
    street = Street(write, 12, step_min=30, uncertainty={"dropout_share": 0.2})
    plan = dtu.solve_fleet(street.scenario, alone=False, capacity=False)
    assert plan.summary["bid"]["energy_kwh"] == approx(4 * plan.summary["margins"]["withheld_kwh"], rel=0.01)
    assert street.run(dtu.deliver(plan, whole_bid(plan)), ignoring=[3, 8]).clip(max=1).mean() >= 0.98


def test_a_member_that_is_left_out_keeps_its_reference_and_is_given_no_share(five_alike, cli, write, tmp_path):
    (plan := dtu.solve_fleet(five_alike, alone=False)).save(tmp_path / "plan")
    calls = write("calls.csv", "start_min,end_min,power_kw\n30,90,6\n")
    summary = json.loads(cli("deliver", "plan", calls, "--without", "A", "--without", "e", "--json").stdout)
    assert summary["delivery"]["without"] == ["A", "E"]
    called = dtu.load_plan(tmp_path / "plan-called")
    assert by_member(called, "delivery_kw")[:, 1].tolist() == approx([2, 0, 0, 0, 2], abs=1e-3)
    assert called.members.delivery_payout[[0, 4]].tolist() == approx([0, 0])
    page = (tmp_path / "plan-called/report.html").read_text()
    assert "Rooms for the call" in page and page.count("<td>left out</td>") == 2
    log = pd.DataFrame({"member": list("ACDE"), "time_min": 30, "indoor_c": 21})
    result = dtu.control(called, log)
    assert (result.orders["A"].setpoint_c, result.orders["A"].max_kw) == approx((21, 4))
    assert result.shortfall_kwh >= 2 - 0.01  # B is silent, and A is not asked to make up for it

    assert "then is 4.00 kW" in fault(dtu.deliver, plan, calls, without=list("ABC"), error=dtu.InfeasibleError)
    assert "'Z' is not in this fleet" in fault(dtu.deliver, plan, calls, without="Z")
    assert "no member" in fault(dtu.deliver, plan, calls, without=list("ABCDE"))


def test_a_member_that_is_left_out_during_a_call_goes_back_to_its_reference(five_alike):
    call = {"start_min": 30, "end_min": 90, "power_kw": 6}
    called = dtu.deliver(dtu.solve_fleet(five_alike, alone=False), [call])
    later = dtu.deliver(called, [call], from_time=60, without=["A"])
    assert by_member(later, "delivery_kw")[:, :2] == approx(by_member(called, "delivery_kw")[:, :2], abs=1e-6)
    assert by_member(later, "delivery_kw")[0, 2] > 2 and later.schedule.delivery_kw[2] <= 4 + 1e-4
