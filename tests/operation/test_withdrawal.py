"""Every way to withdraw a plan's calls, down to none."""

import pandas as pd
import pytest
from helpers import fault
from pytest import approx
from steady import CALL, readings, room

import dtu_pyomo as dtu

HEADER = "start,end,power_kw,status\n"
LOG = readings("2026-01-14 16:00", indoor_c=[21, 21.3, 21.85])


@pytest.fixture(scope="module")
def tonight():
    return dtu.solve(room())


@pytest.fixture(scope="module")
def called(tonight):
    return dtu.deliver(tonight, CALL)


@pytest.mark.parametrize(
    "content",
    [
        "start,end,power_kw\n",
        "\ufeffCalls for tonight\r\n\r\nFrom;To;Power (MW)\r\n;;\r\n",
        "[]",
        '{"calls": []}',
        HEADER + "17:00,18:00,4,Cancelled\n",
        HEADER + "17:00,18:00,4,CANCELED\n15:00,16:00,4,Rejected\n",
        HEADER + "17:00,18:00,4,Accepted\n17:00,18:00,4,Withdrawn\n",
        HEADER + "17:00,18:00,4,Accepted\n17:00,18:00,,Cancelled\n",
        "start,end,power_kw\n17:00,18:00,0\n",
    ],
)
def test_a_file_in_which_no_call_stands_gives_the_uncalled_plan(tonight, called, write, content):
    plan = dtu.deliver(called, write("calls.csv", content), from_time="15:00")
    assert plan.summary["delivery"] is None and not plan.scenario.instructions
    assert plan.summary["warnings"] == ["The plan's earlier call for 17:00 to 18:00 is withdrawn."]
    pd.testing.assert_frame_equal(plan.schedule, tonight.schedule)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "Service Unavailable",
        "error,try again later\n",
        HEADER + "17:00,18:00,4,Rejected\n",
        HEADER + "2026-01-13 17:00,2026-01-13 18:00,4,Cancelled\n",
    ],
)
def test_a_failed_download_or_another_days_file_withdraws_nothing(called, write, content):
    assert "calls.csv" in fault(dtu.deliver, called, write("calls.csv", content))


def test_a_call_that_is_accepted_again_stands_with_a_warning(called, write):
    plan = dtu.deliver(called, write("calls.csv", HEADER + "17:00,18:00,4,Cancelled\n17:00,18:00,4,Accepted\n"))
    assert plan.summary["delivery"]["instructed_kwh"] == 4
    assert "cancelled on line 2 and accepted on line 3" in plan.summary["warnings"][0]


def test_cancel_takes_the_place_of_the_file(cli, called, write, tmp_path):
    called.save("plan")
    for arguments in ([], [write("calls.csv", HEADER), "--cancel"]):
        result = cli("deliver", "plan", *arguments)
        assert result.exit_code == 2 and "--cancel" in result.stderr
    assert cli("deliver", "plan", "--cancel", "--from", "15:00", "--out", "plan").exit_code == 0
    order = dtu.control(dtu.load_plan("plan"), LOG, at="17:00")
    assert (order.setpoint_c, order.min_kw, order.max_kw) == approx((21, 0, 10), abs=1e-3)
    assert not (tmp_path / "plan/earlier").exists()


def test_what_was_spent_on_preparing_stays_in_the_plan(called, tmp_path):
    dtu.deliver(called, [], from_time="17:00").save(tmp_path)
    plan = dtu.load_plan(tmp_path)
    delivery = plan.summary["delivery"]
    assert plan.schedule.delivery_kw[:6].tolist() == approx(called.schedule.delivery_kw[:6].tolist())
    assert delivery["instructed_kwh"] == delivery["payment"] == 0 and delivery["profit"] < 0
    assert dtu.control(plan, LOG, at="17:00").max_kw == 10
    # The room is still warm, so the same call can come again with no notice.
    assert dtu.deliver(plan, CALL, from_time="17:00").summary["delivery"]["shortfall_kwh"] == 0


def test_what_is_over_of_a_withdrawn_call_is_still_paid(called):
    plan = dtu.deliver(called, cancel=True, from_time="17:30")
    assert plan.summary["delivery"]["payment"] == approx(2)
    assert plan.summary["warnings"] == ["The plan's earlier call for 17:30 to 18:00 is withdrawn."]


def test_a_withdrawal_is_not_told_again_by_the_next_delivery():
    withdrawn = dtu.deliver(dtu.deliver(dtu.solve(room()), CALL), cancel=True)
    assert withdrawn.summary["warnings"] and not dtu.deliver(withdrawn, CALL).summary["warnings"]


def test_a_fleet_goes_back_to_its_reference(write, tmp_path):
    members = write("members.csv", "name,building.time_constant_min\nA,1200\nB,900\n")
    tonight = dtu.solve_fleet(room(members=str(members)), workers=1)
    called = dtu.deliver(tonight, CALL)
    dtu.deliver(called, cancel=True).save(tmp_path / "plan")
    plan = dtu.load_plan(tmp_path / "plan")
    for table in ("schedule", "members", "member_schedules"):
        pd.testing.assert_frame_equal(getattr(plan, table), getattr(tonight, table), check_dtype=False)
    prepared = dtu.deliver(called, cancel=True, from_time="17:00")
    assert prepared.members.delivery_payout.sum() == approx(0, abs=1e-9)
    assert dtu.control(prepared, LOG, at="17:00", member="A").max_kw == 10
