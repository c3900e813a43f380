"""Pools: exactness and parallel speed, on seeded synthetic fleets. Takes about three minutes."""

import tempfile
from pathlib import Path

import synthetic
from measure import heading, pin_solver, row, timed
from rival_listing import best_profit

import dtu_pyomo as dtu
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.members import members_of, solve_members
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.scenario.members import read_members


def exactness(folder):
    for count, step_min in ((3, 15), (10, 15), (30, 30), (120, 30)):
        scenario = synthetic.fleet(folder, count, seed=count, step_min=step_min)
        plan = dtu.solve_fleet(scenario, alone=False)
        references_kw = plan.member_schedules.reference_kw.to_numpy().reshape(count, -1)
        bid = plan.summary["bid"]
        share = bid["profit"] / best_profit(Roster(plan).pool.plants, references_kw, scenario.bid)
        row(f"Profit of {count} members, over the listing's", f"{share:.2%}, with a proven gap of {bid['gap']:.0%}")


def homes(folder):
    for count, step_min in ((10, 30), (30, 30), (400, 15)):
        seconds, plan = timed(dtu.solve_fleet, synthetic.homes(folder, count, step_min=step_min))
        gap = plan.summary["bid"]["gap"]
        row(f"{count} homes at {step_min}-minute steps", f"{seconds:.1f} s, with a proven gap of {gap:.0%}")


def parallel(folder):
    scenario = synthetic.fleet(folder, 600)
    members = members_of(scenario, read_members(Path(scenario.members), Notes()), alone=False, failed=[])
    one_s, two_s = (timed(solve_members, members, Workers(count), None, None)[0] for count in (1, 2))
    row("600 members' solves, one worker over two", f"{one_s / two_s:.2f}x ({one_s:.0f} s, {two_s:.0f} s)")


if __name__ == "__main__":
    pin_solver()
    heading("Measure", "Result")
    with tempfile.TemporaryDirectory() as folder:
        exactness(folder)
        homes(folder)
        parallel(folder)
