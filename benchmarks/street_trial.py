"""Does a pool's bid hold, on homes that take only a set-point?

    python benchmarks/street_trial.py [--days N]

Four of OCHRE's heat-pump homes (see ochre_site.py), two of them on/off, share one street's weather. As in
setpoint_trial.py, each is fitted weekly from its own log. They bid to turn down as one pool, every bid is called
whole, one call of `control` gives all four set-points, and the pool is scored on the sum of their meters.
"""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
from measure import heading, pin_solver, row
from ochre_site import OchreSite
from trial import (
    DAY,
    EVENING,
    FORECAST,
    HORIZON_STEPS,
    MET_SHARE,
    SETTLING,
    Case,
    beside_plans,
    fitted,
    half_hourly_kwh,
    outside_k,
)

import dtu_pyomo as dtu

HOMES = {
    "small on-off": Case(OchreSite("ResStock", "Sterling", "heating", 3.5, "F"), EVENING),
    "small inverter": Case(OchreSite("ResStock", "Sterling", "heating", 3.5, "C", inverter=True), EVENING),
    "large on-off": Case(OchreSite("BEopt", "Sterling", "heating", 5, "F", heat_kw=12), EVENING),
    "large inverter": Case(OchreSite("BEopt", "Sterling", "heating", 5, "C", inverter=True, heat_kw=12), EVENING),
}
STREET = HOMES["small on-off"]
"""It has what the homes share: the weather, the limits and the market."""


def run(days, folder):
    """Each home's log, and the pool's schedule for each day by its start."""
    schedules = {}
    with ExitStack() as stack:
        sites = {name: stack.enter_context(home.site.simulated(home.first_day)) for name, home in HOMES.items()}
        for day, start in enumerate(STREET.starts(days)):
            for name, home in HOMES.items():
                home.leave_until(sites[name], start)
                sites[name].log[home.first_day + SETTLING :].to_csv(folder / f"{name}.csv")
                if day % 7 == 0:
                    building = fitted(home, folder / f"{name}.csv")
                    (folder / f"{name}.yaml").write_text(building.model_dump_json(by_alias=True, exclude_none=True))
            plan = called(start, folder)
            schedules[start] = plan.schedule
            for _ in range(HORIZON_STEPS):
                log = pd.concat(site.log[start - DAY / 8 :].assign(member=name) for name, site in sites.items())
                for name, order in dtu.control(plan, log).orders.items():
                    sites[name].step(order.setpoint_c)
        return [site.log for site in sites.values()], schedules


def called(start, folder):
    members = [
        {"name": name, "building.file": f"{name}.yaml", "history.file": f"{name}.csv"}
        | {f"plant.{key}": value for key, value in home.site.plant.items()}
        for name, home in HOMES.items()
    ]
    pd.DataFrame(members).to_csv(folder / "members.csv", index=False)
    random, true = np.random.default_rng(start.day_of_year), STREET.site.weather(start.year)[start:][:HORIZON_STEPS]
    forecast = {
        "outdoor_c": true.outdoor_c + random.normal(0, FORECAST["outdoor_k"]),
        "irradiance_w_per_m2": true.irradiance_w_per_m2 * random.lognormal(0, FORECAST["irradiance_share"]),
    }
    scenario = dtu.Scenario(
        members=folder / "members.csv",
        horizon={"start": start.isoformat(), "timezone": "UTC", "duration_min": 15 * HORIZON_STEPS, "step_min": 15},
        weather={name: {"values": values.tolist(), "every_min": 15} for name, values in forecast.items()},
        **STREET.sections,
    )
    plan = dtu.solve_fleet(scenario, alone=False, capacity=False)
    blocks = plan.bid.loc[plan.bid.power_kw > 0, ["start_min", "end_min", "power_kw"]]
    return dtu.deliver(plan, blocks.to_dict("records")) if len(blocks) else plan


def report(logs, schedules):
    homes = [beside_plans(log, schedules) for log in logs]
    calls = half_hourly_kwh(homes[0].assign(power_kw=sum(rows.power_kw for rows in homes))).query("instructed_kw > 0")
    shares, called_kwh = ((calls.reference_kw - calls.power_kw) / calls.instructed_kw).clip(0, 1), calls.instructed_kw
    heading("Days", "Called (kWh)", "Half hours met", "Energy delivered", "Furthest outside (K)")
    row(
        str(len(schedules)),
        f"{called_kwh.sum():,.0f}",
        f"{(shares >= MET_SHARE).mean():.0%} of {len(shares)}",
        f"{shares @ called_kwh / called_kwh.sum():.0%}",
        f"{max(outside_k(STREET, rows) for rows in homes):.2f}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=14)
    pin_solver()
    with tempfile.TemporaryDirectory() as name:
        report(*run(parser.parse_args().days, Path(name)))
