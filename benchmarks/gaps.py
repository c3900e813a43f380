"""How near Problem 2's answers are proven to be, by default and with `solver.gap`. Takes about two minutes."""

import numpy as np
from measure import heading, pin_solver, row, timed
from speed import PAYMENTS, new_building

import dtu_pyomo as dtu

NETWORKS = 60
GAP = 0.001


def network(seed):
    """A synthetic building with light air and one or two masses, over 8 to 48 steps of varying prices."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    steps, step_min = int(random.choice([8, 16, 24, 32, 48])), int(random.choice([10, 15, 30]))
    mode, side = ("heating", -1) if random.random() < 0.5 else ("cooling", 1)
    loss_kw_per_k, half_band_k, away_k = spread(0.15, 20), random.uniform(1, 3), random.uniform(8, 18)
    hours = {"air": spread(0.5, 8)} | {name: spread(15, 100) for name in ("mass", "slab")[: 1 + seed % 2]}
    links = {"outdoor": 1} | {name: spread(1, 8) for name in list(hours)[1:]}
    phase = 2 * np.pi * (np.arange(steps) * step_min / 1440 + random.random())
    prices = 15 + 8 * np.sin(phase) + random.normal(0, 2, steps)
    return dtu.Scenario(
        horizon={"duration_min": steps * step_min, "step_min": step_min},
        building={
            "model": "rc_network",
            "mode": mode,
            "max_power_kw": loss_kw_per_k * away_k / 3 * spread(1.5, 3.5),
            "cop": 3,
            "controlled": "air",
            "nodes": {
                name: {"capacity_kwh_per_k": loss_kw_per_k * h, "initial_temperature_c": 21}
                for name, h in hours.items()
            },
            "links": [
                {"between": ["air", name], "conductance_kw_per_k": loss_kw_per_k * times}
                for name, times in links.items()
            ],
        },
        weather={"outdoor_c": 21 + side * away_k},
        limits={"min_c": 21 - half_band_k, "max_c": 21 + half_band_k, "final_c": 21},
        market={
            "direction": "turn_up" if random.random() < 0.5 else "turn_down",
            "electricity_price": {"values": prices.round(2).tolist(), "every_min": step_min},
            "utilisation_payment": spread(4, 60),
        },
    )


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
