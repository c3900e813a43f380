"""This checkout beside an earlier commit: the same inputs, in turn, in one run. Takes about seven minutes.

python benchmarks/release.py COMMIT
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import synthetic
from measure import heading, pin_solver, row

import dtu_pyomo as dtu

ROOT = Path(__file__).parents[1]
LEAST_ROUNDS, LEAST_S = 2, 20
"""Each case is repeated for this long, and each side's quickest round counts. One short round is mostly noise."""


def objective(scenario):
    return dtu.solve(scenario).summary["capacity"]["objective"]


def profit(scenario):
    plan = dtu.solve_fleet(scenario, workers=1, alone=False) if scenario.members else dtu.solve(scenario)
    return plan.summary["bid"]["expected_profit"]


def cases(folder):
    """Each has a function, and the inputs to give it."""
    paper = dtu.load(synthetic.MODELS / "paper.yaml", {"instructions": None})
    buildings = [paper.replace({"bid": None, "building.time_constant_min": 120 + i}) for i in range(20)]
    days = [synthetic.random_day(seed) for seed in range(12)]
    keys = {"market.notice_min": 60, "market.call_probability": 0.4, "uncertainty": {"outdoor_k": 1}}
    called = dtu.deliver(dtu.solve(paper), [{"start_min": 180, "end_min": 240, "power_kw": 50}])
    logs = [pd.DataFrame({"indoor_c": 27}, pd.Index(range(0, end, 5), name="time_min")) for end in range(10, 240, 5)]
    return {
        "The paper's Problem 2": (objective, buildings),
        "The same at 1-minute steps": (objective, [each.replace({"horizon.step_min": 1}) for each in buildings[:4]]),
        "Problem 2 on networks": (objective, [synthetic.network(seed) for seed in range(60)]),
        "A day's bid": (profit, days),
        "With notice and margins": (profit, [day.replace(keys) for day in days[:6]]),
        "With any number of blocks": (
            profit,
            [day.replace({"bid.max_blocks": None}) for day in days[:2]],
        ),
        "`control`'s set-point": (lambda log: dtu.control(called, log).setpoint_c, logs),
        "10 and 30 homes": (profit, [synthetic.homes(folder, count) for count in (10, 30)]),
        "120 members": (profit, [synthetic.fleet(folder, 120, step_min=15)]),
    }


def serve():
    """Run each case that standard input names, with whichever package is first on the path."""
    with tempfile.TemporaryDirectory() as folder:
        known = cases(folder)
        print(json.dumps(list(known)), flush=True)
        for name in sys.stdin:
            (function, inputs), start = known[name.strip()], time.process_time()
            results = list(map(function, inputs))
            print(json.dumps([time.process_time() - start, results]), flush=True)


def extract(commit, folder):
    """The package as it was then."""
    archive = subprocess.run(["git", "archive", commit, "dtu_pyomo"], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def compare(commit, folder):
    extract(commit, folder)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen([sys.executable, __file__, "--serve"], env=os.environ | {"PYTHONPATH": str(path)}, **pipes)
        for path in (folder, ROOT)
    ]

    def run(server, name):
        print(name, file=server.stdin, flush=True)
        return json.loads(server.stdout.readline())

    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    heading("Case", f"{commit} (CPU s)", "Now (CPU s)", "Ratio", "Change in the result, lowest and highest")
    for name in names:
        rounds, deadline = [], time.monotonic() + LEAST_S
        while len(rounds) < LEAST_ROUNDS or time.monotonic() < deadline:
            rounds.append([run(server, name) for server in servers])
        before_s, now_s = np.min([[seconds for seconds, _ in pair] for pair in rounds], axis=0)
        before, now = (np.array(results) for _, results in rounds[0])
        change = (now - before) / np.maximum(np.abs(before), 1e-9)
        row(
            name,
            f"{before_s:.2f}",
            f"{now_s:.2f}",
            f"{now_s / before_s:.2f}x",
            f"{change.min():+.2%}, {change.max():+.2%}",
        )
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        serve()
    else:
        pin_solver()
        with tempfile.TemporaryDirectory() as name:
            compare(sys.argv[1], name)
