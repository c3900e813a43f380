"""The site's bill in the three problems and the bid, against an independent programme and closed forms."""

import numpy as np
import pytest
from helpers import MODELS, fault, series
from pytest import approx
from site_oracle import SiteOracle, random_site

import dtu_pyomo as dtu
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.scenario.scenario import inputs_of

NO_REGULARISER = {"regularisation": {"reference": 0, "capacity": 0, "delivery": 0}}


def plant_of(config):
    return Plant.of(inputs_of(dtu.Scenario(**config)).config)


def steady(paper, **market):
    """The room holds 27 °C on 32 kW, and other loads take 8 kW."""
    changes = {f"market.{key}": value for key, value in market.items()}
    bid = {"period_min": 60, "step_kw": 1, "window": {"start_min": 0, "end_min": 60}}
    site = {"site.other_load_kw": 8, "limits.final_c": None, "horizon.step_min": 15, "instructions": None}
    return paper.replace(
        site | {"market.electricity_price": 10, "market.utilisation_payment": 20, "bid": bid} | changes
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_reference_is_the_independent_programmes(seed):
    """In the last five, exports may pay more than imports cost, and that programme has integers."""
    config = random_site(seed, 12, (10, 15, 20, 30, 60)[seed % 5], 1 + seed % 2, convex=seed < 10, peak=seed % 3 > 0)
    config["building"]["standby_kw"] = 0.03 * config["building"]["max_power_kw"] * (seed % 4 == 0)
    plan, oracle = dtu.solve(dtu.Scenario(**config), capacity=False), SiteOracle(config)
    reference_kw = plan.schedule.reference_kw.to_numpy()
    assert plan.summary["reference"]["cost"] == approx(oracle.bill(reference_kw))
    assert plan.summary["reference"]["cost"] == approx(oracle.least_bill(), rel=0.003)
    assert plan.schedule.site_kw.to_numpy() == approx(reference_kw + oracle.other_kw)
    assert oracle.violation_k(reference_kw - oracle.standby_kw) < 0.01
    assert any("not convex" in warning for warning in plan.summary["warnings"]) == (seed >= 10)


@pytest.mark.parametrize("seed", range(6))
def test_problem_2_and_the_bid_claim_no_more_than_is_true(seed):
    config = random_site(seed, nodes=1 + seed // 3, convex=seed % 2 == 0) | NO_REGULARISER | {"bid": {"max_blocks": 1}}
    config["solver"] = {"gap": 0.001, "time_limit_s": 5} if seed % 4 < 2 else {}
    plan, oracle = dtu.solve(dtu.Scenario(**config)), SiteOracle(config)
    table, capacity, bid = plan.schedule, plan.summary["capacity"], plan.summary["bid"]

    def profit(sold_kw, called_kw):
        return oracle.pay @ sold_kw - oracle.bill(called_kw) + oracle.bill(table.reference_kw)

    best = oracle.bill(table.reference_kw) - oracle.least_bill(paid_from_kw=table.reference_kw)
    assert capacity["profit"] == approx(profit(table.capacity_kw.clip(0), table.alternative_kw), abs=1e-5)
    assert 0.8 * best - 1e-3 <= capacity["profit"] <= 1.001 * best + 1e-3
    assert capacity["profit"] + capacity["gap_money"] >= 0.999 * best - 1e-3
    assert bid["profit"] == approx(profit(table.bid_kw, table.full_bid_kw), abs=1e-5)
    assert bid["profit"] >= 0
    for step in range(oracle.steps):  # no one-step bid of a third of the room beats the bid's bound
        room_kw = oracle.max_kw * (oracle.sign > 0) - oracle.sign * table.reference_kw[step]
        bound_kw = np.where(np.arange(oracle.steps) == step, table.reference_kw + oracle.sign * room_kw / 3, np.nan)
        bounds = (
            {"low_kw": np.nan_to_num(bound_kw)} if oracle.sign > 0 else {"high_kw": np.nan_to_num(bound_kw, nan=1e9)}
        )
        rival = oracle.pay[step] * room_kw / 3 - oracle.least_bill(**bounds) + oracle.bill(table.reference_kw)
        assert rival <= bid["profit"] + bid["gap_money"] + 1e-3


def test_a_bid_stops_at_the_peak_unless_the_pay_covers_raising_it(paper):
    assert dtu.solve(steady(paper)).summary["bid"]["energy_kwh"] == 68
    plan = dtu.solve(steady(paper, peak_price=12, peak_so_far_kw=65.5))
    assert (plan.summary["bid"]["energy_kwh"], plan.summary["site"]["bid"]["peak_cost"]) == (25, approx(0, abs=1e-4))
    cheap = dtu.solve(steady(paper, peak_price=0.05, peak_so_far_kw=65.5)).summary
    assert (cheap["bid"]["energy_kwh"], cheap["site"]["bid"]["peak_cost"]) == (
        68,
        approx(0.05 * (108 - 65.5), abs=1e-4),
    )
    assert not dtu.solve(steady(paper, peak_price=12)).summary["bid"]["blocks"]


def test_a_saved_plan_is_called_and_withdrawn_at_the_sites_meter(paper, write, tmp_path):
    solar = write("solar.csv", "start_min,end_min,pv_kw\n0,120,0\n120,360,20\n")
    dtu.solve(steady(paper, peak_price=12, peak_so_far_kw=50).replace({"site.generation_kw": {"file": solar}})).save(
        tmp_path / "plan"
    )
    solar.unlink()
    called = dtu.deliver(dtu.load_plan(tmp_path / "plan"), [{"start_min": 0, "end_min": 60, "power_kw": 30}])
    other_kw = np.repeat([8, -12, -12], 8)
    assert called.schedule.site_kw.to_numpy() == approx(called.schedule.delivery_kw + other_kw)
    assert called.summary["site"]["delivery"]["peak_cost"] == approx(12 * (32 + 30 + 8 - 50), abs=0.01)
    assert called.summary["delivery"]["profit"] < -230
    assert "the higher peak costs £240.00" in repr(called)
    withdrawn = dtu.deliver(called, cancel=True)
    assert withdrawn.schedule.site_kw.to_numpy() == approx(withdrawn.schedule.reference_kw + other_kw)
    assert withdrawn.summary["site"]["delivery"] is None


@pytest.mark.parametrize("seed", range(10))
def test_the_rest_of_a_horizon_knows_the_peak_so_far(seed):
    """Two ways to go on from a step, even one inside a half hour, differ by as much as the whole horizon's bills."""
    config = random_site(seed, 12, (5, 10, 15, 20, 45)[seed % 5], convex=False)
    config["market"]["peak_so_far_kw"] *= 0.3
    plant, oracle, random = plant_of(config), SiteOracle(config), np.random.default_rng(seed)
    for step in range(1, 12):
        one, other = random.random((2, 12)) ** 2
        other[:step] = one[:step]
        rest = plant.from_step(step // 2, plant.start_c, one).from_step(
            step - step // 2, plant.start_c, one[step // 2 :]
        )
        expected = oracle.bill(one * oracle.max_kw) - oracle.bill(other * oracle.max_kw)
        assert rest.bill(one[step:]) - rest.bill(other[step:]) == approx(expected)


def test_half_hours_follow_the_clock_and_exports_do_not_offset_their_imports(paper):
    horizon = {"start": "2026-06-15 10:15", "duration_min": 60, "step_min": 15}
    scenario = steady(paper, peak_price=1).replace({"horizon": horizon, "bid": None})
    plant = Plant.of(inputs_of(scenario.replace({"site.other_load_kw": series([0, -50, 0, 0], 15)})).config)
    assert plant.meter.half_hourly_kw(np.array([10, 0, 40, 30])) == approx([10, 20, 30])


def test_a_plant_alone_on_its_meter_has_no_site(paper):
    plan = dtu.solve(paper.replace({"market.export_price": 50}))
    assert "site" not in plan.summary
    assert "site_kw" not in plan.schedule
    assert plan.summary["reference"]["cost"] == approx(dtu.solve(paper).summary["reference"]["cost"])


def test_the_papers_own_method_refuses_a_bill_that_it_cannot_state(paper):
    assert "no peak charge" in fault(dtu.compare, steady(paper, peak_price=12))


def test_the_picture_shows_the_surplus_and_the_peak():
    plan = dtu.solve(dtu.load(MODELS / "solar_shop.yaml"), capacity=False)
    drawn = {patch.get_label(): patch for panel in plan.plot().axes for patch in panel.patches}
    other_kw = plan.schedule.site_kw - plan.schedule.reference_kw
    assert drawn["Surplus"].get_data().values == approx((-other_kw).clip(0))
    assert set(drawn["Peak so far"].get_data().values) == {100}
