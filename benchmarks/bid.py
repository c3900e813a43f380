"""The bid against a plain listing of every block, on long horizons, and with a market's keys. Takes three minutes."""

import time

import numpy as np
from measure import heading, pin_solver, row, timed
from rival_listing import best_profit
from synthetic import MODELS

import dtu_pyomo as dtu
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of

DAYS = 20


def random_day(seed):
    """A synthetic two-node building over 24 hours, heated or cooled, in either direction, with one to three blocks."""
    random, hours = np.random.default_rng(seed), np.arange(48) / 2
    draw, side = random.uniform, -1 if seed % 2 else 1
    daily = [np.sin((hours + draw(0, 24)) * np.pi / 12) for _ in range(2)]
    nodes = {"air": draw(1, 8), "mass": draw(15, 100)}
    return dtu.Scenario(
        horizon={"duration_min": 1440, "step_min": 15},
        building={
            "model": "rc_network",
            "mode": "heating" if seed % 2 else "cooling",
            "max_power_kw": draw(10, 16),
            "cop": 3,
            "controlled": "air",
            "nodes": {name: {"capacity_kwh_per_k": size, "initial_temperature_c": 21} for name, size in nodes.items()},
            "links": [
                {"between": ["air", "outdoor"], "conductance_kw_per_k": 1},
                {"between": ["air", "mass"], "conductance_kw_per_k": draw(1, 8)},
            ],
        },
        weather={"outdoor_c": half_hourly(21 + side * draw(9, 16) + 3 * daily[0])},
        limits={"min_c": 19, "max_c": 23, "final_c": 21},
        market={
            "direction": "turn_down" if seed % 4 >= 2 else "turn_up",
            "electricity_price": half_hourly(15 + 8 * daily[1] + random.normal(0, 2, 48)),
            "utilisation_payment": draw(5, 40),
        },
        bid={"min_kw": 1, "min_block_min": 60, "max_blocks": 1 + seed % 3},
    )


def half_hourly(values):
    return {"values": np.round(values, 2).tolist(), "every_min": 30}


def cpu_timed(scenario):
    start = time.process_time()
    plan = dtu.solve(scenario)
    return time.process_time() - start, plan


def with_a_markets_keys():
    """A bid's time is that of a solve, less that of one without a bid."""
    seconds, gaps = {}, {}
    for day in map(random_day, range(DAYS)):
        without_s, plan = cpu_timed(day.replace({"bid": None}))
        usual_kw = plan.schedule.reference_kw.rolling(17, center=True, min_periods=1).mean()[::2].to_numpy()
        notice = {"market.notice_min": 60}
        keys = notice | {"market.call_probability": 0.4, "market.baseline_kw": half_hourly(usual_kw)}
        for name, changes in {
            "none": {},
            "notice": notice,
            "notice, probability and baseline": keys,
            "those, and margins with their cost": keys | {"uncertainty": {"outdoor_k": 1}},
        }.items():
            whole_s, plan = cpu_timed(day.replace(changes))
            seconds[name] = seconds.get(name, 0) + whole_s - without_s
            gaps.setdefault(name, []).append(plan.summary["bid"]["gap"])
    heading("Keys", "CPU time a bid (s)", "Ratio", "Proved best", "Widest gap")
    for name, total_s in seconds.items():
        ratio, proved = total_s / seconds["none"], f"{gaps[name].count(0)} of {DAYS}"
        row(name, f"{total_s / DAYS:.2f}", f"{ratio:.1f}x", proved, f"{max(gaps[name]):.0%}")


def against_a_listing(paper):
    heading("Rules", "Payments (p/kWh)", "Ours (s)", "Listing (s)", "Ratio", "Largest difference in profit")
    for name, rules in (("the example's", paper.bid), ("none", {})):
        mine_s = theirs_s = difference = 0
        for payment in (2, 5, 7.5, 10, 12.5):
            scenario = paper.replace({"market.utilisation_payment": payment, "bid": rules})
            asset = asset_for(inputs_of(scenario).config)
            reference = solve_reference(asset)
            mine_s += timed(best_offer, asset, reference, scenario.bid)[0]
            seconds, profit = timed(best_profit, [asset.plant], [100 * reference.u], scenario.bid)
            theirs_s += seconds
            difference = max(difference, abs(profit - dtu.solve(scenario).summary["bid"]["profit"]))
        row(
            name,
            "2, 5, 7.5, 10, 12.5",
            f"{mine_s:.1f}",
            f"{theirs_s:.1f}",
            f"{theirs_s / mine_s:.1f}x",
            f"£{difference:.4f}",
        )


def on_long_horizons(paper):
    heading("Horizon", "Payment (p/kWh)", "Whole solve (s)", "Profit", "Proven gap")
    for hours, payment in ((6, 7.5), (12, 7.5), (24, 7.5), (24, 12.5)):
        seconds, plan = timed(
            dtu.solve, paper.replace({"horizon.duration_min": 60 * hours, "market.utilisation_payment": payment})
        )
        row(
            f"{hours} h",
            f"{payment}",
            f"{seconds:.1f}",
            f"£{plan.summary['bid']['profit']:.2f}",
            f"{plan.summary['bid']['gap']:.0%}",
        )


if __name__ == "__main__":
    pin_solver()
    paper = dtu.load(MODELS / "paper.yaml", {"instructions": None})
    against_a_listing(paper)
    on_long_horizons(paper)
    with_a_markets_keys()
