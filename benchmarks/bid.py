"""The bid against a plain listing of every block, on long horizons, and with a market's keys. Takes three minutes."""

import time

from measure import heading, pin_solver, row, timed
from rival_listing import best_profit
from synthetic import MODELS, half_hourly, random_day

import dtu_pyomo as dtu
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of

DAYS = 20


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
