"""A large fleet's plan and one step of its `control`, beside `fleet` and `deliver` at an earlier commit.

    python benchmarks/fleet_scale.py COMMIT [COUNT ...] [--only-now]

Each measurement has a process of its own, and its CPU time includes its workers'. The default, 250 and 1,000 members,
takes about five minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import synthetic
from measure import heading, peak_memory_mb, pin_solver, row, timed
from release import ROOT, extract

import dtu_pyomo as dtu

IGNORING_SHARE = 0.15


def measured(function, *arguments, **options):
    before_s = sum(os.times()[:4])
    with peak_memory_mb() as peak:
        wall_s, result = timed(function, *arguments, **options)
    return {"wall_s": wall_s, "cpu_s": sum(os.times()[:4]) - before_s, "gb": peak[0] / 1000}, result


def planned(scenario, folder, **options):
    plan = dtu.solve_fleet(scenario, **options)
    plan.save(folder)
    return plan


def log_into_the_call(plan, steps):
    """Most members have run as planned, and the others have stayed on their reference."""
    table, count = plan.member_schedules, len(plan.members)
    ignores = np.repeat(np.random.default_rng(0).random(count) < IGNORING_SHARE, len(plan.schedule))
    power_kw, room_c = (
        np.where(ignores, table[f"reference_{unit}"], table[f"delivery_{unit}"]) for unit in ("kw", "c")
    )
    log = pd.DataFrame({"member": table.name, "time_min": table.end_min, "indoor_c": room_c.round(2)})
    log["power_kw"] = np.roll(power_kw, -1).round(3)
    return log[log.time_min <= table.end_min[steps - 1]]


def measure(count, is_now):
    """With whichever package is first on the path."""
    with tempfile.TemporaryDirectory() as name:
        options = {"capacity": False} if is_now else {}
        fleet, plan = measured(planned, synthetic.fleet(name, count), Path(name, "plan"), **options)
        results = {"fleet": fleet, "profit": plan.summary["bid"]["profit"]}
        if count <= 2000:
            blocks = plan.summary["bid"]["blocks"]
            calls = [{key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in blocks]
            results["deliver"], called = measured(dtu.deliver, plan, calls)
        if count <= 2000 and is_now:
            first_step = int((called.schedule.instructed_kw > 0).argmax())
            log_into_the_call(called, first_step + 4).to_csv(Path(name, "log.csv"), index=False)
            results["control"], _ = measured(dtu.control, called, Path(name, "log.csv"))
    print(json.dumps(results))


def results_of(path, count):
    command = [sys.executable, __file__, "--measure", str(count), "now" if path == ROOT else "before"]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(path)}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def report(label, before, now):
    cells = [f"{each['wall_s']:.0f} s, {each['cpu_s']:.0f} CPU s" if each else "" for each in (before, now)]
    ratios = f"{now['wall_s'] / before['wall_s']:.2f}x, {now['cpu_s'] / before['cpu_s']:.2f}x" if before else ""
    row(label, *cells, ratios, f"{now['gb']:.1f} GB")


def main(commit, counts, only_now):
    heading("Measure", commit, "Now", "Ratio", "Peak memory now")
    with tempfile.TemporaryDirectory() as folder:
        extract(commit, folder)
        for count in counts:
            before, now = {} if only_now else results_of(folder, count), results_of(ROOT, count)
            report(f"{count:,} members: `fleet`, and now with `--no-capacity`", before.get("fleet"), now["fleet"])
            if "control" in now:
                report(
                    f"{count:,} members: `deliver`, and now a step of `control`", before.get("deliver"), now["control"]
                )
            if before:
                row(
                    f"{count:,} members: the bid's profit",
                    f"£{before['profit']:,.0f}",
                    f"£{now['profit']:,.0f}",
                    "",
                    "",
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(int(sys.argv[2]), sys.argv[3] == "now")
    else:
        parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
        parser.add_argument("commit")
        parser.add_argument("counts", nargs="*", type=int, default=[250, 1000])
        parser.add_argument("--only-now", action="store_true")
        pin_solver()
        main(*vars(parser.parse_args()).values())
