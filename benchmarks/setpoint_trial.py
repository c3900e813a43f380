"""Do bids hold on plants that take only a set-point?

    python benchmarks/setpoint_trial.py [CASE ...] [--further] [--days N] [--naive]

As trial.py, but the buildings keep their own HVAC, the homes are OCHRE's (see ochre_site.py), and only the set-point
reaches the plant, on its thermostat's steps. `--naive` runs an installer's fixed script in place of the package. The
exit status is 1 if a site misses a day, meets under 90% of its called half hours, or strays over 1 K.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from energyplus_site import EnergyPlusSite
from logged_site import STEP
from measure import heading, pin_solver, row
from ochre_site import OchreSite
from trial import (
    DAY,
    EVENING,
    HORIZON_STEPS,
    MET_SHARE,
    NIGHT,
    Case,
    beside_plans,
    half_hourly_kwh,
    outside_k,
    run,
    schedules_of,
)

LEAST_MET, MOST_OUTSIDE_K = 0.9, 1

CASES = {
    "shops-evening": Case(EnergyPlusSite("StripMallNew", "Orlando", "cooling", 60, "F"), EVENING),
    "desert-night": Case(EnergyPlusSite("SmallOfficeNew", "Phoenix", "cooling", 14, "C"), NIGHT, metered=True),
    "onoff-evening": Case(OchreSite("ResStock", "Sterling", "heating", 3.5, "F"), EVENING),
    "inverter-night": Case(OchreSite("BEopt", "Newark", "heating", 4, "C", inverter=True, heat_kw=9), NIGHT),
}
FURTHER = {
    "store-night": Case(EnergyPlusSite("Stand-aloneRetailNew", "Miami", "cooling", 60, "C"), NIGHT),
    "mall-night": Case(EnergyPlusSite("RetailStripmall", "Tampa", "cooling", 50, "C"), NIGHT),
    "villa-evening": Case(OchreSite("BEopt", "Golden", "heating", 5, "F", inverter=True, heat_kw=12), EVENING),
    "cottage-night": Case(OchreSite("ResStock", "Willard", "heating", 3.5, "C"), NIGHT),
    "vav-evening": Case(EnergyPlusSite("MediumOfficeNew", "Las.Vegas", "cooling", 130, "F"), EVENING, metered=True),
    "outlet-evening": Case(EnergyPlusSite("RetailStandalone", "Las.Vegas", "cooling", 60, "C"), EVENING),
    "valley-evening": Case(EnergyPlusSite("SmallOfficeNew", "Fresno", "cooling", 14, "F"), EVENING),
    "farm-evening": Case(OchreSite("BEopt", "Oklahoma", "heating", 5, "C", heat_kw=12), EVENING),
    "bungalow-night": Case(OchreSite("ResStock", "Newark", "heating", 3.5, "F", inverter=True), NIGHT),
    "flats-night": Case(EnergyPlusSite("MidriseApartmentNew", "Miami", "cooling", 70, "F"), NIGHT),
    "studio-evening": Case(EnergyPlusSite("OfficeSmall", "Phoenix", "cooling", 12, "C"), EVENING),
    "terrace-night": Case(OchreSite("BEopt", "Sterling", "heating", 5, "F", heat_kw=12), NIGHT),
    "ranch-evening": Case(OchreSite("ResStock", "Springs", "heating", 3.5, "C", inverter=True), EVENING),
}


def run_by_plans(case, days, called):
    with tempfile.TemporaryDirectory() as folder:
        log, plans = run(case, days, called, Path(folder))
    return log, schedules_of(plans)


def run_by_script(case, days, called):
    """It declares the mean of the ten days before the trial, and offers half of that for two fixed hours."""
    starts, schedules = case.starts(days), {}
    with case.site.simulated(case.first_day) as site:
        case.leave_until(site, starts[0])
        past_kw = site.log.power_kw[starts[0] - 10 * DAY :].dropna()
        for start in starts:
            case.leave_until(site, start)
            schedules[start] = scripted(case, start, past_kw.groupby(past_kw.index.time).mean(), called)
            for setpoint_c in schedules[start].sent_c:
                site.step(setpoint_c)
        case.leave_until(site, starts[-1] + DAY)
        return site.log[starts[0] :], schedules


def scripted(case, start, usual_kw, called):
    """To turn down, it charges the building for two hours and then sets back. To turn up, it charges from 04:00."""
    times = pd.date_range(start, periods=HORIZON_STEPS, freq=STEP)
    low_c, high_c = case.limits["min_c"] + 0.5, case.limits["max_c"] - 0.5
    empty_c, full_c = (low_c, high_c) if case.heats else (high_c, low_c)
    reference_kw, offer_kw = usual_kw[times.time].to_numpy(), np.zeros(len(times))
    sent_c = np.clip([case.thermostat_c(time) for time in times], low_c, high_c)
    if called and case.service is EVENING:
        block = times.hour.isin([17, 18])
        sent_c[times.hour.isin([15, 16])], sent_c[block] = full_c, empty_c
        offer_kw[block] = reference_kw[block].mean() / 2
    elif called:
        block = times.hour.isin([4, 5])
        sent_c[block], offer_kw[block] = full_c, usual_kw.mean() / 2
    start_min = 15 * np.arange(len(times))
    return pd.DataFrame(
        {"start_min": start_min, "reference_kw": reference_kw, "instructed_kw": offer_kw, "sent_c": sent_c}
    )


def report(name, days, operator):
    case = (CASES | FURTHER)[name]
    market = case.service.market
    (log, schedules), (quiet_log, quiet_schedules) = (operator(case, days, called) for called in (True, False))
    rows, quiet_rows = beside_plans(log, schedules), beside_plans(quiet_log, quiet_schedules)
    calls, quiet = half_hourly_kwh(rows).query("instructed_kw > 0"), half_hourly_kwh(quiet_rows)
    sign, called_kwh = 1 if market["direction"] == "turn_up" else -1, calls.instructed_kw.sum()
    shares = (sign * (calls.power_kw - calls.reference_kw) / calls.instructed_kw).clip(0, 1)
    delivered_kwh, met = shares @ calls.instructed_kw, (shares >= MET_SHARE).mean()
    extra_kwh = (log.power_kw - quiet_log.power_kw).sum() / 4
    planned_days = min(len(schedules), len(quiet_schedules))
    worst_k = max(outside_k(case, rows), outside_k(case, quiet_rows))
    row(
        name,
        f"{planned_days} of {days}",
        f"{called_kwh:,.0f}",
        f"{met:.0%}",
        f"{delivered_kwh / called_kwh:.0%}",
        f"{sign * (calls.power_kw - quiet.power_kw).sum() / called_kwh:.2f}",
        f"{quiet.reference_kw.sum() / quiet.power_kw.sum() - 1:+.0%}",
        f"{worst_k:.2f}",
        f"{(log.setpoint_c.diff().abs() > 0).sum() / days:.1f}",
        f"£{(market['utilisation_payment'] * delivered_kwh - market['electricity_price'] * extra_kwh) / 100:.2f}",
    )
    return planned_days == days and met >= LEAST_MET and worst_k <= MOST_OUTSIDE_K


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES | FURTHER))
    parser.add_argument("--further", action="store_const", const=list(FURTHER), help="Run the further sites.")
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--naive", action="store_true")
    arguments = parser.parse_args()
    pin_solver()
    heading(
        *("Simulated site", "Days planned", "Called (kWh)", "Half hours met", "Energy delivered", "Really moved"),
        *("Reference's bias", "Furthest outside (K)", "Set-points a day", "Earned"),
    )
    operator = run_by_script if arguments.naive else run_by_plans
    passed = [report(name, arguments.days, operator) for name in arguments.further or arguments.cases]
    sys.exit(0 if all(passed) else 1)
