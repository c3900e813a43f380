"""Seeded random pools, each bid and then called for all of its bid: `pools.py [FIRST LAST]`, by default 0 and 200."""

import sys
import tempfile
import time

import numpy as np
import synthetic
from measure import heading, pin_solver, row

import dtu_pyomo as dtu


def bid_and_called(scenario):
    """The bid's record. Any error is a failure, since each of these pools can keep its limits."""
    plan = dtu.solve_fleet(scenario, alone=False, workers=1)
    bid = plan.summary["bid"]
    if calls := [{key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in bid["blocks"]]:
        dtu.deliver(plan, calls)
    return bid


def main(first=0, last=200):
    bids, failures = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, last):
            try:
                bids.append(bid_and_called(synthetic.random_pool(folder, seed)))
                outcome = f"earns {bids[-1]['expected_profit']:.2f}, with a gap of {bids[-1]['gap']:.1%}"
            except (dtu.SolverError, dtu.InfeasibleError) as error:
                failures, outcome = failures + 1, f"FAILED: {error}"
            print(f"{time.process_time():4.0f} s: pool {seed} {outcome}", file=sys.stderr)
    gaps = [bid["gap"] for bid in bids if bid["blocks"]]
    heading("Measure", "Result")
    row(f"Failures in {last - first} random pools", str(failures))
    row(f"Median and widest gap of their {len(gaps)} bids", f"{np.median(gaps):.1%}, {max(gaps):.0%}")


if __name__ == "__main__":
    pin_solver()
    main(*map(int, sys.argv[1:]))
