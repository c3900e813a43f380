"""Sixty synthetic homes, of which nine ignore their orders, with and without room for dropouts.

`dropouts.py [SEED ...]` takes about a minute a seed. The whole bid is called, and `control` runs the fleet.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
import synthetic
from measure import heading, pin_solver, row

import dtu_pyomo as dtu
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.tracking import track

HOMES, IGNORING = 60, 9


def run(called, ignores):
    """The share of the call that is delivered, step by step, and the furthest that a room goes outside its limits."""
    plants, schedule = Roster(called).pool.plants, called.schedule
    reference_c = called.member_schedules.reference_c.to_numpy().reshape(HOMES, -1)
    states_c, rows, outside_k = [plant.initial_state_c for plant in plants], [], 0
    for step in range(np.flatnonzero(schedule.instructed_kw)[-1] + 1):
        now = pd.DataFrame({"member": called.members.name, "time_min": schedule.start_min[step]})
        now["indoor_c"], powers_kw = [state_c[0] for state_c in states_c], []
        orders = dtu.control(called, pd.concat([*rows, now], ignore_index=True)).orders.values()
        for i, (plant, order) in enumerate(zip(plants, orders, strict=True)):
            size_kw = plant.terms.max_power_kw
            setpoint_c, most, least = order.setpoint_c, order.max_kw / size_kw, order.min_kw / size_kw
            if ignores[i]:
                setpoint_c, most, least = reference_c[i, step], 1, 0
            ran = track(Affine(plant.exact_step.matrix[step:]), states_c[i], np.array([setpoint_c]), most, least)
            states_c[i], room_c = ran.states_c[0], ran.states_c[0, 0]
            powers_kw.append(size_kw * ran.u[0])
            outside_k = max(outside_k, plant.limits.min_c[step] - room_c, room_c - plant.limits.max_c[step])
        rows.append(now.assign(power_kw=powers_kw))
    calls = schedule[: len(rows)].assign(power_kw=[each.power_kw.sum() for each in rows]).query("instructed_kw > 0")
    delivered_kw = (calls.reference_kw - calls.power_kw).clip(0, calls.instructed_kw)
    return delivered_kw.sum() / calls.instructed_kw.sum(), outside_k


def report(folder, seed):
    scenario = synthetic.homes(folder, HOMES, seed)
    ignores = np.random.default_rng(seed).permutation(HOMES) < IGNORING
    for share in (0.2, 0):
        changes = {"uncertainty": {"dropout_share": share} if share else None}
        plan = dtu.solve_fleet(scenario.replace(changes), capacity=False)
        calls = plan.bid.loc[plan.bid.power_kw > 0, ["start_min", "end_min", "power_kw"]].to_dict("records")
        delivered, outside_k = run(dtu.deliver(plan, calls), ignores)
        row(str(seed), f"{share:g}", f"{plan.summary['bid']['energy_kwh']:.0f}", f"{delivered:.1%}", f"{outside_k:.3f}")


if __name__ == "__main__":
    pin_solver()
    heading("Seed", "`dropout_share`", "Bid (kWh)", "Delivered", "Furthest outside (K)")
    with tempfile.TemporaryDirectory() as name:
        for number in sys.argv[1:] or [0]:
            report(name, int(number))
