"""Notice, an uncertain call, a market's baseline and margins, against tests/listing.py."""

import json
from copy import deepcopy
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from helpers import MODELS, fault, random_config, series
from listing import ListedCase, Listing, all_times
from oracle import Oracle
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.bidding import search
from dtu_pyomo.bidding.cases import cases_of
from dtu_pyomo.bidding.integer import relaxed_most
from dtu_pyomo.bidding.times.choices import Choices
from dtu_pyomo.bidding.times.feasibility_cuts import FeasibilityCuts
from dtu_pyomo.bidding.times.hull import BidHull
from dtu_pyomo.bidding.times.local import improve
from dtu_pyomo.bidding.times.pricing import Pricer
from dtu_pyomo.bidding.times.proof import proven_most
from dtu_pyomo.bidding.times.subproblem import CaseProgramme
from dtu_pyomo.driver import plan_to_run
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of

STEPS = 6
ALL = ("notice", "chance", "baseline", "margins")


def small_case(seed, keys):
    """Six periods, in either direction, for heating or cooling, of one to three nodes."""
    config, random = random_config(seed, steps=STEPS, nodes=1 + seed % 3), np.random.default_rng([seed, 1])
    plant_kw, draw = config["building"]["max_power_kw"], random.uniform
    config["market"] = {
        "direction": "turn_down" if seed % 4 >= 2 else "turn_up",
        "electricity_price": series(draw(4, 16, STEPS), 30),
        "utilisation_payment": series(draw(4, 30, STEPS), 30),
    }
    config["bid"] = {"min_kw": round(plant_kw / 30, 1), "max_blocks": 2}
    if seed % 5 == 0:
        config["bid"] |= {"step_kw": config["bid"]["min_kw"], "max_blocks": 3, "min_block_min": 60}
    if "notice" in keys:
        config["market"]["notice_min"] = int(random.choice([0, 30, 45, 60]))
    if "chance" in keys:
        config["market"] |= {"call_probability": draw(0.05, 0.8), "availability_payment": draw(0.5, 3)}
    if "baseline" in keys:
        config["market"]["baseline_kw"] = series(plant_kw * draw(0.1, 0.6, STEPS), 30)
    if "margins" in keys:
        config["uncertainty"] = {"outdoor_k": draw(0.2, 1)}
    return config


def cases_by_hand(config, reference_kw, margin_k):
    """With an error in the outdoor temperature alone, the adverse case is just that much warmer or colder."""
    if "uncertainty" not in config:
        return [(config, reference_kw)]
    expected, hardest, oracle = deepcopy(config), deepcopy(config), Oracle(config)
    warmer = 1 if oracle.heating else -1
    for limit, inwards in (("min_c", 1), ("max_c", -1), ("final_c", warmer)):
        expected["limits"][limit] += inwards * margin_k
        if inwards == warmer * oracle.sign:  # the limit that a block is prepared against
            hardest["limits"][limit] += inwards * margin_k
    error_k = warmer * oracle.sign * NormalDist().inv_cdf(0.95) * config["uncertainty"]["outdoor_k"]
    hardest["weather"]["outdoor_c"] += error_k
    if "off_temperature_c" in config["building"]:
        hardest["building"]["off_temperature_c"] += error_k
    uncalled_kw = Oracle(hardest).holding_kw(oracle.temperatures_c(reference_kw)[:, -1])
    return [(expected, reference_kw), (hardest, uncalled_kw)]


def listed_profit(config, plan):
    margin_k = plan.summary["margins"]["inset_k"] if plan.summary["margins"] else 0
    cases = cases_by_hand(config, plan.schedule.reference_kw.to_numpy(), margin_k)
    return Listing(config["market"], config["bid"], *(ListedCase([own], [kw]) for own, kw in cases)).best()


def calls_of(plan):
    return [
        {key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in plan.summary["bid"]["blocks"]
    ]


@pytest.mark.parametrize(
    ("seed", "keys"),
    [
        (24, ["notice"]),
        (9, ["chance"]),
        (41, ["baseline"]),
        (13, ["margins"]),
        (0, ALL),
        (6, ALL),
        (25, ALL),
        (27, ALL),
    ],
)
def test_the_bid_is_the_listings_best_and_any_block_can_be_called_first(seed, keys):
    config = small_case(seed, keys)
    plan = dtu.solve(dtu.Scenario(**config))
    assert 0 < plan.summary["bid"]["expected_profit"] == approx(listed_profit(config, plan), rel=0.002)
    oracle, market, calls = Oracle(config, 40), config["market"], calls_of(plan)
    origin_kw = oracle.per_step(market["baseline_kw"]) if "baseline" in keys else plan.schedule.reference_kw
    for first, call in enumerate(calls):
        steps = dtu.deliver(plan, calls[first:]).schedule
        waiting = steps[steps.start_min < call["start_min"] - market.get("notice_min", np.inf)]
        assert (waiting.delivery_kw == waiting.reference_kw).all()
        spare_kw = oracle.sign * (steps.delivery_kw - origin_kw) - steps.instructed_kw
        assert (spare_kw[steps.instructed_kw > 0] > -1e-3).all()
        assert oracle.violation_k(steps.delivery_kw) <= 0.01


@pytest.mark.parametrize("seed", [3, 8, 19])
def test_no_optimality_cut_is_below_what_any_times_earn(seed):
    config = small_case(seed, ALL if seed > 3 else [])
    asset = asset_for(inputs_of(dtu.Scenario(**config)).config)
    reference = solve_reference(asset)
    choices = Choices(asset.terms, reference.u, asset.plant.config.bid)
    rows = [CaseProgramme(case, 1) for case in cases_of(asset, reference)]
    pricer = Pricer(choices, rows[0], FeasibilityCuts(choices, rows[0], rows[-1]))
    improve(pricer, lambda: False)
    cases = cases_by_hand(config, reference.u * asset.terms.max_power_kw, asset.plant.comfort_margin_k)
    listing = Listing(config["market"], config["bid"], *(ListedCase([own], [kw]) for own, kw in cases))
    profits = {times: listing.expected_profit(times) for times in all_times(STEPS, 1, 2)}
    rounding = 2e-4 * max(profits.values())
    assert all(pricer.optimality_cuts.under_each(times).min() >= profit - rounding for times, profit in profits.items())
    assert relaxed_most(asset, reference, pricer) >= max(profits.values()) - rounding
    assert BidHull(asset, reference, choices, pricer.feasibility_cuts.found).most >= max(profits.values()) - rounding
    for work in (0, 500, np.inf):  # a proof that is cut short
        until = pricer.work + work
        assert proven_most(pricer, lambda until=until: pricer.work > until) >= max(profits.values()) - rounding


@pytest.mark.parametrize("seed", [6, 27])
def test_the_integer_programme_alone_finds_the_same(seed, monkeypatch):
    scenario = dtu.Scenario(**small_case(seed, ALL))
    searched = dtu.solve(scenario).summary["bid"]["expected_profit"]
    for stage in ("_LOCAL_WORK", "_PROOF_WORK", "_GLANCE_WORK"):
        monkeypatch.setattr(search, stage, -1)
    plan = dtu.solve(scenario, customise={"bid": lambda model: None})
    assert plan.summary["bid"]["expected_profit"] == approx(searched, rel=0.002)


@pytest.mark.parametrize("seed", [10, 18, 21])
def test_shorter_notice_never_earns_more(seed):
    scenario = dtu.Scenario(**small_case(seed, ["margins"] if seed % 2 else []))
    plans = [plan_to_run(scenario.replace({"market.notice_min": minutes})) for minutes in (0, 30, 60, 180, None)]
    profits = np.array([plan.summary["bid"]["profit"] for plan in plans])
    assert (np.diff(profits) > -2e-4 * profits[-1]).all()
    assert profits[0] < 0.99 * profits[-1]
    assert profits[-2] == approx(profits[-1], rel=2e-4)


@pytest.mark.parametrize("seed", [2, 19])
def test_a_pools_bid_is_the_listings_best(seed, write):
    config = small_case(seed, ALL)
    other = deepcopy(config)
    for node in other["building"]["nodes"].values():
        node["capacity_kwh_per_k"] *= 3
    files = [write(f"{i}.yaml", json.dumps(own["building"])).name for i, own in enumerate((config, other))]
    config["market"]["baseline_kw"]["values"] = [2 * kw for kw in config["market"]["baseline_kw"]["values"]]
    table = write("members.csv", f"name,building.file\nA,{files[0]}\nB,{files[1]}\n")
    plan = dtu.solve_fleet(dtu.Scenario(**config, members=table), alone=False)
    references_kw = plan.member_schedules.reference_kw.to_numpy().reshape(2, -1)
    margins_k = [asset_for(inputs_of(dtu.Scenario(**own)).config).plant.comfort_margin_k for own in (config, other)]
    by_member = map(cases_by_hand, (config, other), references_kw, margins_k)
    cases = [ListedCase(*zip(*members, strict=True)) for members in zip(*by_member, strict=True)]
    listed = Listing(config["market"], config["bid"], *cases).best()
    assert 0 < plan.summary["bid"]["expected_profit"] == approx(listed, rel=0.005)
    assert dtu.deliver(plan, calls_of(plan)[-1:]).summary["delivery"]["shortfall_kwh"] == 0


def test_a_bid_can_be_called_by_its_time_and_no_later():
    plan = dtu.solve(dtu.load(MODELS / "office.yaml", {"market.notice_min": None}))
    latest_min, calls = plan.summary["bid"]["call_by_min"], calls_of(plan)
    assert 0 < latest_min < calls[0]["start_min"]
    called = dtu.deliver(plan, calls, from_time=latest_min - 1)
    assert called.summary["delivery"]["called_min"] == latest_min
    waiting = called.schedule[called.schedule.start_min < latest_min]
    assert (waiting.delivery_kw == waiting.reference_kw).all()
    assert "cannot be met" in fault(dtu.deliver, plan, calls, from_time=latest_min + 1, error=dtu.InfeasibleError)


def test_a_rare_call_makes_availability_pay_worth_its_cost(paper):
    scenario = paper.replace({"bid": {}, "market.utilisation_payment": 0, "market.availability_payment": 1})
    certain, rare = (dtu.solve(scenario.replace({"market.call_probability": p})) for p in (1, 0.1))
    bid = rare.summary["bid"]
    assert bid["profit"] < 0 <= certain.summary["bid"]["profit"]
    assert bid["expected_profit"] == approx(1.11037, rel=1e-3)  # a tenth of the paper's case at 10 p/kWh
    assert "£1.11 expected profit, with a 10% chance" in repr(rare)
    never = dtu.solve(scenario.replace({"market.call_probability": 0})).summary["bid"]
    assert never["expected_profit"] == approx(never["energy_kwh"] / 100)
    assert never["energy_kwh"] >= bid["energy_kwh"]


@pytest.mark.parametrize(("direction", "usual_kw", "is_error"), [("turn_up", 45, False), ("turn_down", 95, True)])
def test_a_bid_on_bl01_settles_at_its_planned_pay(paper, write, direction, usual_kw, is_error):
    times = pd.date_range("2026-06-01", "2026-06-17", freq="30min", inclusive="left", tz="Europe/London", name="time")
    history = pd.Series(usual_kw + 7 + np.random.default_rng(0).uniform(-5, 5, len(times)).round(2), times, name="kW")
    market = {"direction": direction, "electricity_price": 10, "utilisation_payment": 12, "notice_min": 60}
    market["baseline_kw"] = {"bl01": write("history.csv", history.to_csv()), "other_load_kw": 7}
    horizon = {"start": "2026-06-17 00:00", "duration_min": 360, "step_min": 30}
    plan = dtu.solve(paper.replace({"horizon": horizon, "market": market, "bid": {"min_kw": 5, "max_blocks": 2}}))
    bid, called = plan.summary["bid"], dtu.deliver(plan, calls_of(plan))
    steps = called.schedule
    metered = pd.Series(steps.delivery_kw.to_numpy() + 7, times[: len(steps)] + pd.Timedelta(days=16), name="kW")
    settled = dtu.settle(called, write("meter.csv", pd.concat([history, metered]).to_csv()), baseline="bl01")
    assert 0 < bid["payment"] == approx(settled.summary["payment"], rel=1e-4)
    moved_kw = (steps.full_bid_kw - steps.reference_kw)[steps.bid_kw > 0] * (1 if direction == "turn_up" else -1)
    assert bid["moved_kwh"] == approx(moved_kw.sum() / 2)
    assert "really moves from the reference" in repr(plan)
    assert any("baseline's error alone" in warning for warning in plan.summary["warnings"]) == is_error


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [("call_probability=1.5", "1"), ("notice_min=-5", "0"), ("baseline_kw={bl01: none.csv}", "horizon.start")],
)
def test_values_that_cannot_apply(cli, setting, remedy):
    result = cli("solve", MODELS / "paper.yaml", "--set", f"market.{setting}")
    assert result.exit_code == 2
    assert remedy in result.stderr.split(f"market.{setting.split('=')[0]}")[1]


def test_a_limit_lifted_for_a_cold_start_stays_lifted_for_a_late_call():
    cold = {"air.initial_temperature_c": 18.483, "mass.initial_temperature_c": 16.278}
    changes = {"limits.power_kw": 24, "horizon.step_min": 60, "bid.period_min": 60, "horizon.start": "2026-01-11 12:00"}
    plan = dtu.solve(dtu.load(MODELS / "season.yaml", changes | {f"building.nodes.{k}": c for k, c in cold.items()}))
    called = dtu.deliver(plan, calls_of(plan))
    assert called.summary["delivery"]["called_min"] > 0
    assert (called.schedule.delivery_c >= called.schedule.min_c - 0.01).all()
