import math
import re

import pytest
from helpers import FIGURE_3, MODELS, fault, real
from pytest import approx

import dtu_pyomo as dtu

NESO = "dispatch/neso_dfs_utilisation_report_2026.csv"


def call(start_min, end_min, power_kw):
    return {"start_min": start_min, "end_min": end_min, "power_kw": power_kw}


def extra_kw(plan):
    return plan.schedule.delivery_kw - plan.schedule.reference_kw


@pytest.fixture(scope="module")
def dated(paper):
    return dtu.solve(paper.replace({"horizon.start": "2026-06-05 00:00"}))


@pytest.mark.parametrize(
    "text",
    [
        "start_min,end_min,power_kw\n15,75,50\n75,240,20\n",
        "Call sheet\n\nSTART_MIN;END_MIN;Power (MW)\n75;240;0,02\n15;75;0,05\n".encode("utf-16"),
        "start_min,end_min,power_kw\nmin,min,-\n15,75,50\n75,240,20\nTotal,,70\n",
        "start,end,power_kw\n00:15,01:15,50\n1:15 am,4:00 am,20\n",
        "start,end,power_kw\n2026-06-04T23:15Z,2026-06-05T00:15Z,50\n2026-06-05T00:15Z,2026-06-05T03:00Z,20\n",
        "Date,From,To,kW\n05/06/2026,00:15,01:15,50\n05/06/2026,01:15,04:00,20\n",
    ],
    ids=range(6),
)
def test_instruction_files(dated, write, text):
    delivery = dtu.deliver(dated, write("call.csv", text)).summary["delivery"]
    assert delivery["objective"] == approx(222.0440, rel=1e-4)
    assert delivery["payment"] == approx((50 * 1 + 20 * 2.75) * 0.075)
    assert delivery["profit"] == approx(delivery["payment"] - delivery["cost"] + dated.summary["reference"]["cost"])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("0,60,5\n30,90,5", "line 3: minutes 30 to 90 overlap line 2"),
        ("0,60,", "blank"),
        ("60,0,5", "not after"),
        ("0,60,-5", "positive"),
        ("0,600,5", "outside the horizon"),
        ("0,30,5\nx,60,5", "line 3"),
    ],
)
def test_bad_instruction_files(plan, write, rows, expected):
    assert expected in fault(dtu.deliver, plan, write("call.csv", f"start_min,end_min,power_kw\n{rows}\n"))


def test_the_declared_reference_is_used_and_never_a_new_one(paper, tmp_path):
    import pyomo.environ as pyo

    def busy_start(m):
        m.busy = pyo.Constraint(expr=m.power_kw[0] >= 60)

    dtu.solve(paper, customise={"reference": busy_start}).save(tmp_path)
    assert dtu.deliver(dtu.load_plan(tmp_path), [call(0, 5, 10)]).schedule.delivery_kw[0] == approx(70, abs=1e-3)


def test_times_inside_a_step_are_met_in_full_and_paid_as_given(plan):
    called = dtu.deliver(plan, [call(17, 32, 10), call(32, 41, 30)])
    assert called.schedule.instructed_kw[2:10].tolist() == [0, 10, 10, 10, 30, 30, 30, 0]
    assert (extra_kw(called)[3:9] >= called.schedule.instructed_kw[3:9] - 1e-5).all()
    assert called.summary["delivery"]["payment"] == approx((10 * 15 + 30 * 9) / 60 * 0.075)
    assert "planned over minutes 15 to 35" in called.summary["warnings"][0]
    assert dtu.deliver(called, FIGURE_3).summary["warnings"] == []
    assert (
        "call for minutes 17 to 32; minutes 32 to 41 is dropped"
        in dtu.deliver(called, FIGURE_3[1:]).summary["warnings"][0]
    )


def test_all_the_spare_power_can_be_called(plan):
    assert dtu.deliver(plan, [call(0, 90, 68)]).schedule.delivery_kw[:18].to_numpy() == approx(100)


def test_a_call_too_large_gives_the_most_that_can_be_met(plan):
    message = fault(
        dtu.deliver, plan, [call(0, 60, 50), call(60, 240, 60), call(250, 255, 1)], error=dtu.InfeasibleError
    )
    # Equation 12: an hour at 82 kW, then the constant power that just reaches 18 °C three hours later.
    after_c, decay = 14.5 + (27 - 14.5) * math.exp(-0.5), math.exp(-1.5)
    most_kw = (35 - (18 - decay * after_c) / (1 - decay)) / 0.25 - 32
    assert "Instruction 2 " in message
    shown_kw = float(re.search(r"then is ([\d.]+) kW", message)[1])
    assert shown_kw == approx(most_kw, abs=0.011)
    assert dtu.deliver(plan, [call(0, 60, 50), call(60, 240, shown_kw)]).summary["delivery"]["shortfall_kwh"] == 0


def test_best_effort_keeps_the_limits_and_reports_the_shortfall(plan):
    called = dtu.deliver(plan, [call(0, 60, 80)], best_effort=True)
    delivery = called.summary["delivery"]
    assert [(s["start_min"], s["shortfall_kwh"]) for s in delivery["shortfalls"]] == [
        (0, approx(6, abs=1e-3)),
        (30, approx(6, abs=1e-3)),
    ]
    assert delivery["payment"] == approx(68 * 0.075, abs=1e-3)
    assert delivery["cost"] == approx(dtu.deliver(plan, [call(0, 60, 68)]).summary["delivery"]["cost"], abs=1e-3)
    assert dtu.deliver(plan, [call(0, 240, 68)], best_effort=True).schedule.delivery_c.between(17.99, 27.01).all()


def test_a_call_beyond_the_bid_only_warns(full_plan):
    for calls, beyond in (([call(0, 90, 68)], False), ([call(90, 120, 5)], True)):
        assert ("beyond the bid" in dtu.deliver(full_plan, calls).summary["warnings"][0]) == beyond


def test_replanning_from_a_measured_temperature(dated):
    first = dtu.deliver(dated, FIGURE_3)
    again = dtu.deliver(first, FIGURE_3[1:], from_time="02:00", temperature_c=25)
    schedule = again.schedule
    assert schedule.delivery_kw[:24].to_numpy() == approx(first.schedule.delivery_kw[:24])
    heading_c = 35 - 0.25 * schedule.delivery_kw[24]
    assert schedule.delivery_c[24] == approx(heading_c + (25 - heading_c) * math.exp(-5 / 120), abs=1e-5)
    assert schedule.delivery_c.iloc[-1] == approx(18, abs=1e-3)
    assert again.summary["delivery"]["payment"] == approx(first.summary["delivery"]["payment"])


def test_replanning_keeps_what_was_delivered(full_plan):
    again = dtu.deliver(full_plan, [FIGURE_3[0], call(210, 240, 10)], from_time=180, temperature_c=22)
    assert again.summary["delivery"]["payment"] == approx((50 + 20 * 1.75 + 5) * 0.075)
    assert "Instruction 3 " in fault(
        dtu.deliver, full_plan, [call(210, 240, 99)], from_time=180, temperature_c=22, error=dtu.InfeasibleError
    )


def test_a_second_replan_remembers_the_first_measurement():
    plan = dtu.solve(dtu.load(MODELS / "office.yaml", {"bid": None}))
    first = dtu.deliver(plan, [call(240, 270, 1)], from_time=60, temperature_c=22.5)
    second = dtu.deliver(first, [call(240, 270, 1)], from_time=120, temperature_c=first.schedule.delivery_c[7])
    assert second.summary["delivery"]["cost"] == approx(first.summary["delivery"]["cost"], rel=1e-5)


def test_best_effort_weighs_each_call_by_its_own_minutes(plan):
    # Meeting the one-minute call would cost five minutes of the little cooling that the limits allow.
    calls = [call(0, 4, 10), call(4, 5, 68), call(5, 240, 68)]
    assert extra_kw(dtu.deliver(plan, calls, best_effort=True))[0] == approx(10, abs=1e-2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("start_min,end_min,power_kw,direction\n0,30,5,decrease", "market.direction is turn_up"),
        ("start_min,end_min,Reduction (kW)\n0,30,5", "goes against market.direction"),
        ("start_min,end_min,EnergykWh\n0,30,5", "not in a unit of power"),
        ("start,end,power_kw\n0130,0230,5", "like 01:30"),
    ],
)
def test_calls_that_would_be_misread(plan, write, text, expected):
    assert expected in fault(dtu.deliver, plan, write("call.csv", text))


def test_replanning_faults_count_from_the_horizons_start(plan):
    assert "go together" in fault(dtu.deliver, plan, FIGURE_3, temperature_c=20)
    assert "no step to plan" in fault(dtu.deliver, plan, FIGURE_3, from_time=360, temperature_c=20)
    assert "minutes 120 to 240" in fault(
        dtu.deliver, plan, [call(120, 240, 60)], from_time=120, temperature_c=18, error=dtu.InfeasibleError
    )
    assert "out of reach" in fault(
        dtu.deliver, plan, FIGURE_3, from_time=330, temperature_c=27, error=dtu.InfeasibleError
    )
    assert (
        "lifted until minute 130"
        in dtu.deliver(plan, FIGURE_3, from_time=120, temperature_c=28).summary["warnings"][-1]
    )


def test_nesos_report(paper):
    changes = {"horizon.start": "2026-09-15 15:00", "horizon.step_min": 30, "building.max_power_kw": 50_000}
    plan = dtu.solve(paper.replace(changes | {"market.direction": "turn_down"}))
    schedule = dtu.deliver(plan, real(NESO), unit_id="drax-08-z10").schedule
    assert schedule.instructed_kw.tolist() == [0] * 4 + [9500] + [0] * 7
    assert schedule.delivery_kw[4] == approx(16_000 - 9500, abs=0.1)
    assert "--unit-id to one of 'BRYT-02-Z5'" in fault(dtu.deliver, plan, real(NESO))
    assert "rejected" in fault(dtu.deliver, plan, real(NESO), unit_id="DRAX-09-Z4")
    assert "check the dates" in fault(dtu.deliver, plan, real(NESO), unit_id="BRYT-02-Z5")
    assert "'Downwards', but market.direction is turn_up" in fault(
        dtu.deliver, dtu.solve(paper.replace(changes)), real(NESO), unit_id="DRAX-08-Z10"
    )


def test_where_picks_a_files_rows(plan, write, cli, tmp_path):
    calls = write("calls.csv", "site,start_min,end_min,power_kw\nNorth,0,60,10\nSouth,30,90,25\n")
    assert dtu.deliver(plan, calls, where={"site": "south"}).summary["delivery"]["instructed_kwh"] == approx(25)
    plan.save(tmp_path / "plan")
    assert "10 kWh called" in cli("deliver", "plan", calls, "--where", "site=North").stdout


def test_a_fleet_refuses_customise(paper, write):
    plan = dtu.solve_fleet(paper.replace({"members": write("m.csv", "name\nA\n"), "horizon.step_min": 30}))
    assert "a fleet has no one Pyomo model" in fault(dtu.deliver, plan, FIGURE_3, customise={"delivery": print})


def test_a_call_is_paid_at_its_accepted_price(plan):
    called = dtu.deliver(plan, [call(0, 60, 10) | {"price": 20}, call(60, 120, 10)])
    assert called.summary["delivery"]["payment"] == approx(10 * 0.20 + 10 * 0.075)
