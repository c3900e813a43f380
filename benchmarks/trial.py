"""Do bids hold on buildings that are not the package's own model?

    python benchmarks/trial.py [CASE ...] [--days N]

Each simulated site logs three weeks under a thermostat with night setback. It is then fitted weekly, planned daily
from a forecast with errors, and run by `control`: once with every bid called whole, and once never called. The exit
status is 1 if a site misses a day, meets under 95% of its called half hours, or strays over 0.5 K.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from energyplus_site import COP, EnergyPlusSite
from logged_site import STEP, Site
from measure import heading, pin_solver, row

import dtu_pyomo as dtu

SETTLING, LOGGED, DAY = pd.Timedelta(days=3), pd.Timedelta(days=21), pd.Timedelta(days=1)
HORIZON_STEPS = 32
MET_SHARE, LEAST_MET, MOST_OUTSIDE_K = 0.9, 0.95, 0.5
FORECAST = {"outdoor_k": 1, "irradiance_share": 0.2}


@dataclass(frozen=True)
class Service:
    hour: int
    market: dict
    bid: dict


NIGHT = Service(22, {"direction": "turn_up", "electricity_price": 15, "utilisation_payment": 20}, {"max_blocks": 2})
EVENING = Service(
    14,
    {"direction": "turn_down", "electricity_price": 25, "utilisation_payment": 100},
    {"max_blocks": 1, "window": {"start": "17:00", "end": "20:00"}},
)


@dataclass(frozen=True)
class Case:
    site: Site
    service: Service
    metered: bool = False
    """Whether the log has lights and plugs."""

    @property
    def heats(self):
        return self.site.mode == "heating"

    @property
    def limits(self):
        return {"min_c": 19, "max_c": 23} if self.heats else {"min_c": 21, "max_c": 25}

    def thermostat_c(self, time):
        day_c, night_c = (21, 17) if self.heats else (24, 28)
        return day_c if 6 <= time.hour < 22 else night_c

    @property
    def first_day(self):
        return pd.Timestamp("2026-01-02" if self.heats else "2026-07-03", tz="UTC")

    def starts(self, days):
        return pd.date_range(self.first_day + SETTLING + LOGGED + pd.Timedelta(hours=self.service.hour), periods=days)

    def leave_until(self, simulation, time):
        while simulation.now < time:
            simulation.step(self.thermostat_c(simulation.now))

    @property
    def sections(self):
        """Those of the config that are the same every day. A real plant turns down from its ordinary thermostat."""
        market, bid = (
            self.service.market,
            self.service.bid | {"min_block_min": 60, "min_kw": self.site.max_power_kw / 40},
        )
        sections = {"uncertainty": FORECAST, "limits": self.limits, "market": market, "bid": bid}
        if not self.site.plant:
            return sections
        usual_c = {f"{hour:02}:00": self.thermostat_c(self.first_day.replace(hour=hour)) for hour in (6, 22)}
        reference = "thermostat" if market["direction"] == "turn_down" else "cheapest"
        return sections | {
            "plant": self.site.plant,
            "thermostat": {"setpoint_c": {"weekly": {"every_day": usual_c}}},
            "market": market | {"reference": reference, "price_after": market["electricity_price"]},
        }


CASES = {
    "office-night": Case(EnergyPlusSite("SmallOffice", "Chicago", "heating", 14), NIGHT),
    "office-evening": Case(EnergyPlusSite("SmallOffice", "Chicago", "heating", 14), EVENING, metered=True),
    "desert-night": Case(EnergyPlusSite("MediumOffice", "Phoenix", "cooling", 130), NIGHT, metered=True),
    "shops-evening": Case(EnergyPlusSite("StripMall", "Orlando", "cooling", 60), EVENING),
    "store-night": Case(EnergyPlusSite("Stand-aloneRetail", "Sterling", "heating", 70), NIGHT),
    "depot-evening": Case(EnergyPlusSite("WarehouseNew", "Boulder", "heating", 200), EVENING),
}


def run(case, days, called, folder):
    """The site's log from the first horizon on, and each day's plan by its start."""
    starts, plans, log_file = case.starts(days), {}, folder / "log.csv"
    with case.site.simulated(case.first_day) as site:
        for day, start in enumerate(starts):
            case.leave_until(site, start)
            site.log[case.first_day + SETTLING :].to_csv(log_file)
            try:
                if day % 7 == 0:
                    building = fitted(case, log_file)
                plans[start] = plan = planned(case, building, log_file, start, called)
            except (dtu.InputError, dtu.InfeasibleError, dtu.SolverError) as error:
                print(f"{start:%d %B}: {error}", file=sys.stderr)
                continue
            for _ in range(HORIZON_STEPS):
                order = dtu.control(plan, site.log[start - DAY :])
                site.step(order.setpoint_c, order.min_kw, order.max_kw)
        case.leave_until(site, starts[-1] + DAY)  # what a call stored or borrowed is paid for afterwards
        return site.log[starts[0] :], plans


def fitted(case, log_file):
    return dtu.fit(
        log_file,
        indoor="indoor_c",
        outdoor="outdoor_c",
        power="power_kw",
        solar="irradiance_w_per_m2",
        appliances="appliances_kw" if case.metered else None,
        setpoint="setpoint_c" if case.site.plant else None,
        cop=COP,
        mode=case.site.mode,
        max_power_kw=case.site.max_power_kw,
        timezone="UTC",
    ).building


def planned(case, building, log_file, start, called):
    random, true = np.random.default_rng(start.day_of_year), case.site.weather(start.year)[start:][:HORIZON_STEPS]
    forecast = {
        "outdoor_c": true.outdoor_c + random.normal(0, FORECAST["outdoor_k"]),
        "irradiance_w_per_m2": true.irradiance_w_per_m2 * random.lognormal(0, FORECAST["irradiance_share"]),
    }
    scenario = dtu.Scenario(
        horizon={"start": start.isoformat(), "timezone": "UTC", "duration_min": 15 * HORIZON_STEPS, "step_min": 15},
        building=building,
        history=log_file,
        weather={name: {"values": values.tolist(), "every_min": 15} for name, values in forecast.items()},
        **case.sections,
    )
    plan = dtu.solve(scenario)
    blocks = plan.bid.loc[plan.bid.power_kw > 0, ["start_min", "end_min", "power_kw"]]
    return dtu.deliver(plan, blocks.to_dict("records")) if called and len(blocks) else plan


def beside_plans(log, schedules):
    """The log's rows inside the horizons, with what was declared for each."""
    dated = [
        schedule.set_index(pd.date_range(start, periods=HORIZON_STEPS, freq=STEP))
        for start, schedule in schedules.items()
    ]
    return pd.concat(dated)[["start_min", "reference_kw", "instructed_kw"]].join(log)


def schedules_of(plans):
    return {start: plan.schedule for start, plan in plans.items()}


def half_hourly_kwh(rows):
    return rows[["reference_kw", "instructed_kw", "power_kw"]].resample("30min").mean().dropna() / 2


def outside_k(case, rows):
    """A plant is not blamed for its first step, nor for a limit that it could only keep by running backwards."""
    rows = rows[rows.start_min > 0]
    cold_k, warm_k = case.limits["min_c"] - rows.coldest_c, rows.warmest_c - case.limits["max_c"]
    lacking_k, overdone_k = (cold_k, warm_k) if case.heats else (warm_k, cold_k)
    return max(lacking_k.max(), overdone_k.where(rows.power_kw > 0, 0).max(), 0)


def report(name, days):
    case, market = CASES[name], CASES[name].service.market
    with tempfile.TemporaryDirectory() as folder:
        (log, plans), (quiet_log, quiet_plans) = (run(case, days, called, Path(folder)) for called in (True, False))
    rows, quiet_rows = beside_plans(log, schedules_of(plans)), beside_plans(quiet_log, schedules_of(quiet_plans))
    calls, quiet = half_hourly_kwh(rows).query("instructed_kw > 0"), half_hourly_kwh(quiet_rows)
    sign = 1 if market["direction"] == "turn_up" else -1
    delivered = (sign * (calls.power_kw - calls.reference_kw) / calls.instructed_kw).clip(0, 1)
    pay = market["utilisation_payment"] * (delivered @ calls.instructed_kw)
    extra_bill = market["electricity_price"] * (log.power_kw - quiet_log.power_kw).sum() / 4
    planned_days, met = min(len(plans), len(quiet_plans)), (delivered >= MET_SHARE).mean()
    worst_k = max(outside_k(case, rows), outside_k(case, quiet_rows))
    row(
        f"{name}: {case.site.building}, {case.site.city}, {case.site.mode}",
        f"{planned_days} of {days}",
        f"{(quiet.power_kw - quiet.reference_kw).abs().sum() / quiet.power_kw.sum():.0%}",
        f"{calls.instructed_kw.sum():,.0f}",
        f"{met:.0%}",
        f"{worst_k:.2f}",
        f"£{sum(plan.summary['bid']['profit'] for plan in plans.values()):.2f}",
        f"£{(pay - extra_bill) / 100:.2f}",
    )
    return planned_days == days and met >= LEAST_MET and worst_k <= MOST_OUTSIDE_K


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--days", type=int, default=14)
    arguments = parser.parse_args()
    pin_solver()
    heading(
        *("Simulated site", "Days planned", "Reference's error", "Called (kWh)", "Half hours met"),
        *("Furthest outside (K)", "Planned profit", "Earned"),
    )
    passed = [report(name, arguments.days) for name in arguments.cases]
    sys.exit(0 if all(passed) else 1)
