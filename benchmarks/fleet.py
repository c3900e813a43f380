"""Pools: exactness, scale, and parallel speed, on seeded synthetic fleets. Takes about ten minutes."""

import tempfile
from pathlib import Path

import numpy as np
import synthetic
from measure import heading, peak_memory_mb, row, timed, verdict
from rival_listing import best_profit

import dtu_pyomo as dtu
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.members import members_of, solve_members
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.scenario.members import read_members


def exactness(folder):
    for count in (3, 6, 10):
        scenario = synthetic.fleet(folder, count, seed=count, step_min=15)
        plan = dtu.solve_fleet(scenario, alone=False)
        references_kw = plan.member_schedules.reference_kw.to_numpy().reshape(count, -1)
        share = plan.summary["bid"]["profit"] / best_profit(Roster(plan).pool.buildings, references_kw, scenario.bid)
        row(
            f"Profit of {count} members, over the listing's",
            f"{share:.2%}",
            verdict(np.isclose(share, 1, rtol=0.01), "within 1%"),
        )


def scale(folder):
    small_s, _ = timed(dtu.solve_fleet, synthetic.fleet(folder, 100))
    with peak_memory_mb() as peak:
        large_s, _ = timed(dtu.solve_fleet, synthetic.fleet(folder, 1000))
    row(
        "1,000 members over 100, bid included",
        f"{large_s / small_s:.1f}x ({small_s:.0f} s, {large_s:.0f} s)",
        verdict(large_s < 15 * small_s, "15x"),
    )
    row("Peak memory of all processes, 1,000 members", f"{peak[0] / 1000:.1f} GB", verdict(peak[0] < 4000, "4 GB"))


def parallel(folder):
    scenario = synthetic.fleet(folder, 300)
    members = members_of(scenario, read_members(Path(scenario.members), Notes()), alone=False, failed=[])
    one_s, two_s = (timed(solve_members, members, Workers(count), None, None)[0] for count in (1, 2))
    row(
        "300 members' solves, one worker over two",
        f"{one_s / two_s:.2f}x ({one_s:.0f} s, {two_s:.0f} s)",
        verdict(one_s > 1.6 * two_s, "1.6x"),
    )


if __name__ == "__main__":
    heading("Measure", "Result", "Target")
    with tempfile.TemporaryDirectory() as folder:
        for part in (exactness, scale, parallel):
            part(folder)
