"""One call of `control` on a called plan, against one `solve` without a bid. Takes under a minute."""

import statistics
import tempfile
from pathlib import Path

import pandas as pd
import synthetic
from measure import heading, pin_solver, row, timed

import dtu_pyomo as dtu

LOG = synthetic.MODELS.parent / "data/office_log.csv"
START = pd.Timestamp("2026-01-24 22:00", tz="UTC")


def fitted_site(hours):
    building = dtu.fit(LOG, indoor="indoor_c", outdoor="outdoor_c", power="heat_pump_kw", cop=3).building
    return dtu.Scenario(
        horizon={"start": START.isoformat(), "timezone": "UTC", "duration_min": 60 * hours, "step_min": 15},
        building=building,
        history=LOG,
        weather={"outdoor_c": 4},
        uncertainty={"outdoor_k": 1},
        limits={"min_c": 16, "max_c": 23},
        market={"electricity_price": 12, "utilisation_payment": 20},
    )


def compare(name, scenario, call, log, folder):
    """Each half hour up to the call's end is timed once, with the log in a file that has just been written."""
    plan, solve_s, control_s = dtu.deliver(dtu.solve(scenario), [call]), [], []
    for minute in range(0, call["end_min"], 30):
        log(minute).to_csv(folder / "log.csv")
        control_s.append(timed(dtu.control, plan, folder / "log.csv")[0])
        solve_s.append(timed(dtu.solve, scenario.replace({"market.electricity_price": 12 + minute / 100}))[0])
    ours_s, theirs_s = statistics.median(control_s), statistics.median(solve_s)
    ratio = ours_s / theirs_s
    row(name, f"{1000 * ours_s:.0f}", f"{1000 * theirs_s:.0f}", f"{ratio:.2f}x")


if __name__ == "__main__":
    pin_solver()
    heading("Plan", "`control` (ms)", "`solve` (ms)", "Ratio")
    readings = pd.read_csv(LOG, index_col=0, parse_dates=True)

    def last_week(minute):
        return readings[: START + pd.Timedelta(minutes=minute)].tail(7 * 48)

    def held_at_27(minute):
        return pd.DataFrame({"time_min": range(0, minute + 1, 5), "indoor_c": 27, "power_kw": 32}).set_index("time_min")

    with tempfile.TemporaryDirectory() as name:
        block = {"start_min": 180, "end_min": 240, "power_kw": 5}
        paper = dtu.load(synthetic.MODELS / "paper.yaml", {"bid": None, "instructions": None})
        compare("The paper's case", paper, block, held_at_27, Path(name))
        for hours in (8, 24):
            compare(f"A fitted office, {hours} hours, a week's log", fitted_site(hours), block, last_week, Path(name))
