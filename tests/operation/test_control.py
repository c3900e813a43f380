import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fault
from pytest import approx
from sites import STEP, Site

import dtu_pyomo as dtu
from dtu_pyomo.operation import control_step

LIMITS = {"min_c": 18, "max_c": 22}
RULES = {"min_block_min": 60, "max_blocks": 1, "window": {"start_min": 120, "end_min": 240}}
THERMOSTAT = {"setpoint_c": {"weekly": {"weekdays": {"06:00": 21, "22:00": 17}, "weekend": 15}}}


def planned(site, folder, direction="turn_down", **sections):
    held_c = 20 - 1.8 * site.side if direction == "turn_down" else 20  # so that there is power to turn down
    site.state_c[:], site.now = held_c, site.now + pd.Timedelta("36h")
    for _ in range(48):
        site.advance(held_c)
    market = {"electricity_price": 15, "utilisation_payment": 90, "direction": direction}
    config = site.config(5, history=site.written(folder), limits=LIMITS, market=market, bid=RULES) | sections
    return dtu.solve(dtu.Scenario(**config))


def called(plan, **options):
    return dtu.deliver(
        plan, plan.bid.query("power_kw > 0")[["start_min", "end_min", "power_kw"]].to_dict("records"), **options
    )


def run(site, plan):
    """The orders, the power drawn and the temperatures reached, under `control`."""
    rows = []
    for _ in plan.schedule.index:
        order = dtu.control(plan, site.log[-30:])
        power_kw = site.advance(order.setpoint_c, order.min_kw, order.max_kw)
        rows.append(order.summary | {"power_kw": power_kw, "room_c": site.state_c[0]})
    return pd.DataFrame(rows)


def short_kwh(plan, ran):
    sign, schedule = 1 if plan.summary["direction"] == "turn_up" else -1, plan.schedule
    short_kw = schedule.instructed_kw - sign * (ran.power_kw - schedule.reference_kw)
    return short_kw[schedule.instructed_kw > 0].clip(lower=0).sum() / 4


@pytest.fixture(scope="module")
def tonight(tmp_path_factory):
    site = Site(0)
    return site, called(planned(site, tmp_path_factory.mktemp("site"), thermostat=THERMOSTAT))


@pytest.mark.parametrize("seed", range(8))
def test_the_true_model_delivers_its_bid_at_the_planned_cost(seed, tmp_path):
    site = Site(seed, 1 + seed % 3, ("heating", "cooling")[seed % 2])
    plan = called(planned(site, tmp_path, ("turn_up", "turn_down")[seed // 4]))
    ran, delivery = run(site, plan), plan.summary["delivery"]
    assert short_kwh(plan, ran) <= 0.005 * delivery["instructed_kwh"]
    assert ran.room_c.between(17.99, 22.01).all()
    assert ran.power_kw.sum() / 4 == approx(delivery["energy_kwh"], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_bid_with_margins_is_delivered_when_the_model_is_wrong_by_its_deviation(seed, tmp_path):
    site, sign = Site(seed, mode=("heating", "cooling")[seed % 2]), (1, -1)[seed // 2]
    plan = called(
        planned(site, tmp_path, "turn_up" if sign > 0 else "turn_down", uncertainty={"gains_kw": 2 * site.loss})
    )
    site.hidden_kw = sign * site.side * 2 * site.loss
    ran = run(site, plan)
    assert short_kwh(plan, ran) <= 0.005 * plan.summary["delivery"]["instructed_kwh"]
    assert ran.room_c.between(17.99, 22.01).all()


def test_comfort_comes_first_and_the_shortfall_is_foretold(tmp_path):
    site = Site(1, nodes=1)
    plan = called(planned(site, tmp_path, "turn_up"))
    site.hidden_kw = 8 * site.loss
    ran = run(site, plan)
    assert ran.room_c.max() < 22.1
    assert 0.5 < ran.shortfall_kwh.max() / short_kwh(plan, ran) < 1.5
    assert "limits come first" in ran.warnings[ran.shortfall_kwh.idxmax()][0]


def test_uncalled_it_follows_the_reference_with_no_bounds(tmp_path):
    site = Site(2)
    plan = planned(site, tmp_path, limits=LIMITS | {"power_kw": 0.9 * site.max_kw})
    site.hidden_kw = -site.loss
    ran = run(site, plan)
    assert ran.setpoint_c.tolist() == approx(plan.schedule.reference_c.tolist(), abs=1e-4)
    assert (ran.min_kw.unique(), ran.max_kw.unique()) == (0, approx(0.9 * site.max_kw))
    assert ran.until_min.tolist() == plan.schedule.end_min.tolist()


def test_a_plant_that_needs_its_whole_cap_is_not_sent_to_where_the_step_ends(tmp_path):
    site = Site(4)
    plan = called(planned(site, tmp_path))
    ran = run(site, plan)
    first = plan.schedule.instructed_kw.argmax()
    assert ran.room_c[first] < ran.room_c[first - 1] - 0.5  # it coasts down from its preparation
    assert ran.setpoint_c[first] == approx(ran.room_c[first - 1], abs=1e-3)


def test_heat_that_a_fitted_model_fails_to_store_is_not_taken_for_a_lasting_loss(tmp_path):
    def foretold_kwh(**keys):
        site = Site(4)
        building = site.config()["building"] | keys
        plan = called(planned(site, tmp_path, building=building, uncertainty={"confidence": 0.5}))
        ran = plan.schedule[: plan.schedule.instructed_kw.argmax() + 1]
        log = pd.DataFrame({"indoor_c": [site.state_c[0], *ran.delivery_c[:-1]]}, pd.to_datetime(ran.start))
        log["power_kw"] = (ran.delivery_kw + 0.3 * (ran.delivery_kw - ran.reference_kw)).to_numpy()
        return dtu.control(plan, log).shortfall_kwh

    assert foretold_kwh(accuracy={"gains_kw": 0.3}) < foretold_kwh() / 10


def test_a_room_that_starts_too_cold_is_sent_straight_to_its_limit(tmp_path):
    site = Site(2, nodes=1)
    plan = planned(site, tmp_path, limits={"min_c": 21, "max_c": 24}, bid=None)
    assert plan.schedule.reference_c[0] < 20 < 21 == dtu.control(plan, site.log).setpoint_c


def test_before_a_late_call_it_runs_the_reference(tmp_path):
    site = Site(3)
    plan = planned(site, tmp_path)
    late = called(plan, from_time=60, best_effort=True)
    assert run(site, late).setpoint_c[:4].tolist() == approx(plan.schedule.reference_c[:4].tolist(), abs=1e-4)


def test_a_later_call_does_not_switch_off_the_one_under_way(tonight):
    _, plan = tonight
    first = plan.bid.query("power_kw > 0")[["start_min", "end_min", "power_kw"]].to_dict("records")
    both = [*first, {"start_min": 270, "end_min": 300, "power_kw": 0.1}]
    again = dtu.deliver(plan, both, from_time=first[0]["start_min"] + 30, best_effort=True)
    assert in_the_call((tonight[0], again), [22, 22]).max_kw == approx(in_the_call(tonight, [22, 22]).max_kw)


def test_a_meters_error_code_does_not_drop_a_call(tonight):
    site, plan = tonight
    ran = plan.schedule[: plan.schedule.instructed_kw.argmax() + 1]
    log = pd.DataFrame({"indoor_c": [site.state_c[0], *ran.delivery_c[:-1]]}, pd.to_datetime(ran.start))
    order = dtu.control(plan, log.assign(power_kw=[*ran.delivery_kw[:-2], 9999, np.nan]))
    assert order.max_kw == approx((ran.reference_kw - ran.instructed_kw).iloc[-1], abs=1e-3)
    assert "implausible, and left out" in order.warnings[0]


def in_the_call(tonight, indoor_c, late_steps=0):
    site, plan = tonight
    step = int(plan.schedule.instructed_kw.argmax())
    log = pd.DataFrame({"indoor_c": indoor_c}, site.now + STEP * (step - np.arange(len(indoor_c))[::-1]))
    return dtu.control(plan, log, at=log.index[-1] + late_steps * STEP)


@pytest.mark.parametrize(
    ("indoor_c", "late_steps", "word"),
    [
        ([22, 22], 2.1, "stale"),
        ([22, np.nan, np.nan, np.nan], 0, "stale"),
        ([22, 85], 0, "implausible"),
        ([22, 11], 0, "implausible"),
        ([np.nan], 0, "no reading"),
    ],
)
def test_a_reading_that_cannot_be_trusted_gives_a_safe_order(tonight, indoor_c, late_steps, word):
    order, sound = in_the_call(tonight, indoor_c, late_steps), in_the_call(tonight, [22, 22], 2)
    assert sound.max_kw < order.max_kw == tonight[0].max_kw
    assert (order.min_kw, order.shortfall_kwh) == (0, 0)
    assert 18.5 <= order.setpoint_c <= 21.5
    assert word in order.warnings[-1]


def test_a_failed_solve_gives_a_safe_order(tonight, monkeypatch):
    def fail(*_):
        raise dtu.SolverError("HiGHS stopped.")

    monkeypatch.setattr(control_step, "solve_mpc", fail)
    order = in_the_call(tonight, [22, 22])
    assert (order.min_kw, order.max_kw) == (0, tonight[0].max_kw)
    assert "(HiGHS stopped), so this is a safe set-point" in order.warnings[-1]


def test_outside_the_horizon_the_thermostat_rules(tonight, tmp_path):
    site, plan = tonight  # it starts on Wednesday 7 January, at midnight
    times = ("2026-01-06 21:59", "2026-01-07 05:00", "2026-01-07 06:00", "2026-01-10 12:00")
    assert [dtu.control(plan, site.log, at=at).setpoint_c for at in times] == [21, 17, 21, 15]
    assert dtu.control(plan, site.log, at=times[0]).until == "2026-01-06T22:00:00+00:00"
    assert dtu.control(plan, tmp_path / "absent.csv", at="now").setpoint_c in (15, 17, 21)
    assert "add `thermostat`" in fault(dtu.control, planned(Site(0), tmp_path), site.log, at=times[1])


def test_the_command_prints_the_order_and_changes_nothing(tonight, cli, tmp_path):
    site, plan = tonight
    plan.save("plan")
    log = site.written(tmp_path)

    def files():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    before = files()
    printed = json.loads(cli("control", "plan", log, "--json").stdout)
    assert list(printed) == ["setpoint_c", "min_kw", "max_kw", "until_min", "until", "shortfall_kwh", "warnings"]
    assert printed == dtu.control(plan, site.log).summary
    assert cli("control", "plan", log).stdout.startswith("Hold ")
    assert cli("control", "plan", log, "--at", "teatime").exit_code == 2
    assert files() == before


def test_an_undated_plan_takes_a_log_in_minutes(full_plan, write):
    order = dtu.control(full_plan, write("log.csv", "time_min,indoor_c,power_kw\n0,27,32\n15,27,\n"))
    assert (order.min_kw, order.until_min, order.until) == (approx(32 + 50, abs=1e-3), 20, None)


def test_a_member_does_its_part_of_the_pools_call(write):
    plan = dtu.load_plan(ROOT / "tests/format_1/fleet")  # two halves of the paper's building, called at 00:15
    log = write("log.csv", f"time,indoor_c\n{plan.schedule.start[3]},27\n")
    assert sum(dtu.control(plan, log, member=name).min_kw for name in plan.members.name) == approx(32 + 50, abs=0.5)
    assert "give a name from" in fault(dtu.control, plan, log)
    assert "is not in this fleet" in fault(dtu.control, plan, log, member="nobody")
