"""Problems 1 and 2 against SLSQP, do-mpc and themselves. Takes about ten minutes, mostly SLSQP's."""

import subprocess
import sys
import tempfile
from itertools import count
from pathlib import Path
from statistics import median
from unittest.mock import patch

import casadi
import numpy as np
from measure import heading, peak_memory_mb, pin_solver, row, timed
from pyomo.core import Objective
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from synthetic import MODELS

import dtu_pyomo as dtu
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.solvers.matrices import Translator
from dtu_pyomo.studies.slsqp import AppendixA, Settings

PAYMENTS = (7.5, 10, 12.5)
FOLDER = tempfile.TemporaryDirectory()
BUILDINGS = count(1)


def new_building(step_min, payment=7.5):
    """The paper's case without its call and bid, with a time constant that no earlier solve has seen."""
    text = (MODELS / "paper.yaml").read_text().partition("instructions:")[0]
    text = text.replace("step_min: 5", f"step_min: {step_min}").replace("payment: 7.5", f"payment: {payment}")
    path = Path(FOLDER.name, f"{(number := next(BUILDINGS))}.yaml")
    path.write_text(text.replace("constant_min: 120", f"constant_min: {120 + number * 1e-4}"))
    return path


def ours(path):
    return dtu.solve(dtu.load(path))


def slsqp(scenario):
    plant = Plant.of(inputs_of(scenario).config)
    method = AppendixA(plant, Settings())
    reference = method.reference(plant.terms.cap / 2)
    return reference, method.capacity(reference, reference)


def race(name, rival, step_min, repeats):
    """Turn about, so that both meet the same load on the machine. Each is scored against its own reference."""
    for payment in PAYMENTS:
        mine, theirs = [], []
        for _ in range(repeats):
            mine += [timed(ours, path := new_building(step_min, payment)) for _ in range(3)]
            theirs.append(timed(rival, scenario := dtu.load(path)))
        reference, alternative = theirs[-1][1]
        other = CapacityProblem(Plant.of(inputs_of(scenario).config), reference, 0.01).value(alternative)
        own = mine[-1][1].summary["capacity"]["objective"]
        mine_s, theirs_s = (median(seconds for seconds, _ in runs) for runs in (mine, theirs))
        ratio = theirs_s / mine_s
        row(
            name,
            f"{step_min}",
            f"{payment / 10:g}",
            f"{mine_s:.2f}",
            f"{theirs_s:.2f}",
            f"{ratio:.1f}x",
            f"{own:.1f}",
            f"{other:.1f}",
        )


def ipopt_share(step_min):
    inside, call = [], casadi.Function.call

    def watched(*arguments):
        seconds, result = timed(call, *arguments)
        inside.append(seconds)
        return result

    with patch.object(casadi.Function, "call", watched):
        total = sum(timed(ours, new_building(step_min, payment))[0] for payment in PAYMENTS)
    return sum(inside) / total


def reuse():
    """The first building of a shape pays for the model, and the next does not."""
    first, later = [], []
    for steps in range(66, 79):
        for runs in (first, later):
            scenario = dtu.load(new_building(5), {"horizon.duration_min": 5 * steps})
            runs.append(timed(dtu.solve, scenario)[0])
    first_s, later_s = median(first), median(later)
    result = f"{first_s / later_s:.1f}x ({first_s:.3f} s, {later_s:.3f} s)"
    row("The first building of a shape over the next", result)


def translation():
    """Pyomo's own compiler against ours, on a model that has been solved before."""
    asset = asset_for(inputs_of(dtu.load(new_building(5))).config)
    model = asset.load("reference").model
    model.cheapest = Objective(expr=model.bill)
    theirs_s = median(timed(LinearStandardFormCompiler().write, model)[0] for _ in range(15))
    ours_s = median(timed(lambda: Translator(model).structure())[0] for _ in range(15))
    result = f"{theirs_s / ours_s:.1f}x ({1000 * theirs_s:.1f} ms, {1000 * ours_s:.1f} ms)"
    row("Pyomo's standard-form compiler over our translator", result)


def alone():
    heading("Measure", "Result")
    reuse()
    translation()
    for payment in PAYMENTS:
        with peak_memory_mb() as peak:
            runs = [[timed(ours, new_building(step_min, payment))[0] for step_min in (2.5, 0.25)] for _ in range(3)]
        short_s, long_s = np.median(runs, axis=0)
        result = f"{long_s / short_s:.1f}x ({short_s:.2f} s, {long_s:.2f} s); {peak[0]:.0f} MB"
        row(f"1,440 steps over 144, R/P {payment / 10:g}", result)

    payments = np.linspace(2, 15, 100).round(3).tolist()
    apart_s = sum(timed(ours, new_building(5, payment))[0] for payment in payments)
    swept_s, _ = timed(dtu.sweep, dtu.load(new_building(5)), {"market.utilisation_payment": payments}, workers=1)
    row(
        "100 solves over a 100-point sweep, one process", f"{apart_s / swept_s:.1f}x ({apart_s:.1f} s, {swept_s:.1f} s)"
    )

    def start_up_s(*arguments):
        return median(timed(subprocess.run, [sys.executable, *arguments], capture_output=True)[0] for _ in range(9))

    added_s = start_up_s("-m", "dtu_pyomo", "--help") - start_up_s("-c", "pass")
    row("`--help` over `python -c pass`", f"+{added_s:.2f} s")
    row("IPOPT's share of our time, at 5 and 1 minutes", f"{ipopt_share(5):.0%}, {ipopt_share(1):.0%}")


if __name__ == "__main__":
    pin_solver()
    ours(new_building(5))  # the imports
    alone()
    import rival_do_mpc

    heading("Against", "Step (min)", "R/P", "Ours (s)", "Theirs (s)", "Ratio", "Our objective", "Theirs")
    for step_min, repeats in ((5, 5), (2, 3), (1, 1)):
        race("SLSQP", slsqp, step_min, repeats)
    for step_min, repeats in ((5, 5), (1, 1)):
        race("do-mpc", rival_do_mpc.solve, step_min, repeats)
