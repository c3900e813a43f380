"""The bid against a plain listing of every block, and on long horizons. Takes about two minutes."""

from measure import heading, row, timed, verdict
from rival_listing import best_profit
from synthetic import MODELS

import dtu_pyomo as dtu
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.scenario import inputs_of

if __name__ == "__main__":
    paper = dtu.load(MODELS / "paper.yaml", {"instructions": None})
    heading("Rules", "Payments (p/kWh)", "Ours (s)", "Listing (s)", "Ratio", "Target", "Largest difference in profit")
    for name, rules in (("the example's", paper.bid), ("none", {})):
        mine_s = theirs_s = difference = 0
        for payment in (2, 5, 7.5, 10, 12.5):
            scenario = paper.replace({"market.utilisation_payment": payment, "bid": rules})
            asset = asset_for(inputs_of(scenario).config)
            reference = solve_reference(asset)
            mine_s += timed(best_offer, asset, reference, scenario.bid)[0]
            seconds, profit = timed(best_profit, [asset.data], [100 * reference.u], scenario.bid)
            theirs_s += seconds
            difference = max(difference, abs(profit - dtu.solve(scenario).summary["bid"]["profit"]))
        row(
            name,
            "2, 5, 7.5, 10, 12.5",
            f"{mine_s:.1f}",
            f"{theirs_s:.1f}",
            f"{theirs_s / mine_s:.1f}x",
            verdict(mine_s <= theirs_s, "1x"),
            f"£{difference:.4f}",
        )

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
