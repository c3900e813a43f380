"""How near Problem 2's answers are proven to be, by default and with `solver.gap`. Takes about two minutes."""

import numpy as np
from measure import heading, pin_solver, row, timed
from speed import PAYMENTS, new_building
from synthetic import network

import dtu_pyomo as dtu

NETWORKS = 60
GAP = 0.001


def papers_case():
    heading("R/P", "Default gap", "Default (s)", "Proven gap", "Proof (s)", "Ratio")
    for payment in PAYMENTS:
        runs = [
            [timed(dtu.solve, dtu.load(new_building(5, payment), {"solver.gap": gap})) for gap in (None, GAP)]
            for _ in range(9)
        ]
        default_s, proof_s = np.median([[seconds for seconds, _ in pair] for pair in runs], axis=0)
        default, proven = (plan.summary["capacity"]["gap"] for _, plan in runs[-1])
        ratio = proof_s / default_s
        cells = (f"{default:.2%}", f"{default_s:.2f}", f"{proven:.3%}", f"{proof_s:.2f}", f"{ratio:.1f}x")
        row(f"{payment / 10:g}", *cells)


def networks():
    """Shares of the gain leave out the days that have none."""
    open_shares, missed_shares, proofs_s, proven = [], [], [], 0
    for scenario in map(network, range(NETWORKS)):
        summary = dtu.solve(scenario).summary
        seconds, plan = timed(dtu.solve, scenario.replace({"solver.gap": GAP}))
        default, best, reference = summary["capacity"], plan.summary["capacity"], summary["reference"]["objective"]
        proofs_s.append(seconds)
        proven += best["gap"] <= GAP
        if (gain := reference - best["objective"]) > GAP * abs(reference):
            open_shares.append((default["objective"] - default["lower_bound"]) / gain)
            missed_shares.append((default["objective"] - best["objective"]) / gain)

    heading(f"{NETWORKS} synthetic networks", "Median", "Nine in ten", "Worst")
    shown = (50, 90, 100)
    row("Default gap, as a share of the gain", *(f"{share:.1%}" for share in np.percentile(open_shares, shown)))
    row("Gain that only the proof finds", *(f"{share:.2%}" for share in np.percentile(missed_shares, shown)))
    row(f"Seconds to prove 0.1% ({proven} proven)", *(f"{seconds:.1f}" for seconds in np.percentile(proofs_s, shown)))


if __name__ == "__main__":
    pin_solver()
    dtu.solve(dtu.load(new_building(5)))  # the imports
    papers_case()
    networks()
