"""`compare`: IPOPT against the paper's SLSQP, scored by the same code against the same reference."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dtu_pyomo.capacity.patterns import solve_capacity
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import asked_kw
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.fitting.history import started
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_delivery, solve_reference
from dtu_pyomo.report.charts import BLUE, ORANGE, VERMILION, Axis, Chart, Style, Trace, limit_traces
from dtu_pyomo.results import accounts
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.studies.slsqp import AppendixA, Settings
from dtu_pyomo.studies.study import Study

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

_LOOKS: dict[str, tuple[str, str, Style]] = {
    "ipopt": ("IPOPT", BLUE, "solid"),
    "slsqp": ("SLSQP, one start", ORANGE, "thin"),
    "slsqp_best": ("SLSQP, best start", VERMILION, "thin"),
}
MAX_STARTS = 1000

_NEAR_THE_LIMITS_K = 1
_WITHIN_THE_LIMITS_K = 0.01


@dataclass(frozen=True)
class _Run:
    """One method's answer to one problem."""

    problem: str
    method: str
    u: Array
    seconds: float


def compare(
    scenario: Scenario,
    *,
    starts: int = 8,
    seed: int = 0,
    theta: float = 50,
    epsilon: float = 1e-4,
    terminal_weight: float = 1,
) -> Study:
    """Solve each problem with IPOPT, and with Appendix A's SLSQP from one start and from the best of several.

    Args:
        starts: SLSQP's starts. The first is the reference (for Problem 1, half power); the rest are random.
        seed: For the random starts.
        theta, epsilon, terminal_weight: Appendix A's theta, epsilon and lambda.
    """
    if not (
        1 <= starts <= MAX_STARTS
        and seed >= 0
        and 0 < theta < np.inf
        and 0 <= epsilon < np.inf
        and 0 < terminal_weight < np.inf
    ):
        raise InputError(
            f"compare: give 1 to {MAX_STARTS:,} starts, a positive theta and lambda, and an epsilon and seed of 0 "
            "or more."
        )
    config = inputs_of(started(scenario)).config
    asset, calls = asset_for(config), calls_in(config)
    plant = asset.plant
    rival = AppendixA(plant, Settings(theta, epsilon, terminal_weight))
    runs = [_timed("reference", "ipopt", lambda: solve_reference(asset).u)]
    reference, asked = runs[0].u, asked_kw(calls, plant.grid) / plant.terms.max_power_kw
    runs.append(_timed("capacity", "ipopt", lambda: solve_capacity(asset, reference).schedule.u))
    rivals: dict[str, Callable[[Array], Array]] = {
        "reference": rival.reference,
        "capacity": partial(rival.capacity, reference),
    }
    if calls:
        runs.append(_timed("delivery", "ipopt", lambda: solve_delivery(asset, reference, calls).u))
        rivals["delivery"] = partial(rival.delivery, reference, asked)

    score = partial(_score, plant, reference)
    random = np.random.default_rng(seed).random((starts - 1, plant.grid.steps)) * plant.terms.cap
    for problem, method in rivals.items():
        first = plant.terms.cap / 2 if problem == "reference" else reference
        tries = [_timed(problem, "slsqp", partial(method, start)) for start in (first, *random)]
        scores = list(map(score, tries))
        # A start that has failed outright may score anything, so it wins only if all have.
        best = min(range(starts), key=lambda i: (scores[i]["violation_k"] > _NEAR_THE_LIMITS_K, scores[i]["objective"]))
        runs += [tries[0], _Run(problem, "slsqp_best", tries[best].u, sum(run.seconds for run in tries))]
    runs.sort(key=lambda run: list(rivals).index(run.problem))
    return Study(_noted(pd.DataFrame(map(score, runs))), "compare", partial(_draw, plant, runs))


def _timed(problem: str, method: str, run: Callable[[], Array]) -> _Run:
    start = time.perf_counter()
    return _Run(problem, method, run(), time.perf_counter() - start)


def _score(plant: Plant, reference: Array, run: _Run) -> dict[str, Any]:
    config, u = plant.config, run.u
    alpha = getattr(config.regularisation, run.problem)
    objective, profit, short = plant.objective(u, alpha), plant.net_cost(reference) - plant.net_cost(u), 0.0
    if run.problem == "capacity":
        capacity = CapacityProblem(plant, reference, alpha)
        objective, profit = capacity.value(u), capacity.profit(u) * plant.money_per_unit
    if run.problem == "delivery":
        before, after = (plant.schedule(power, None) for power in (reference, u))
        record = accounts.delivery_record(config, plant.terms, before, after, objective, calls_in(config), None)
        profit, short = record["profit"], record["shortfall_kwh"]
    scores = {
        "objective": objective,
        "profit": profit,
        "violation_k": plant.band.violation_k(plant.replay(u)),
        "shortfall_kwh": short,
    }
    return {"problem": run.problem, "method": run.method, **scores, "seconds": run.seconds}


def _noted(table: pd.DataFrame) -> pd.DataFrame:
    ours = table[table.method == "ipopt"].set_index("problem").objective

    def note(row: pd.Series) -> str | None:
        broken = []
        if row.violation_k > _WITHIN_THE_LIMITS_K:
            broken.append(f"the limits by {row.violation_k:.2f} K")
        if row.shortfall_kwh > 0:
            broken.append(f"the instructions by {row.shortfall_kwh:.2g} kWh")
        if broken and row.objective < ours[row.problem]:
            return f"scores lower than IPOPT only by breaking {' and '.join(broken)}"
        return None

    return table.assign(note=[note(row) for _, row in table.iterrows()])


def _draw(plant: Plant, runs: list[_Run]) -> "Picture":
    from dtu_pyomo.report.plots import draw

    problems, start_c = list(dict.fromkeys(run.problem for run in runs)), next(iter(plant.start_c.values()))
    limits = limit_traces(plant.band.min_c, plant.band.max_c)

    def traces(problem: str, values: Callable[[Array], Array]) -> list[Trace]:
        return [
            Trace(_LOOKS[run.method][0], values(run.u), *_LOOKS[run.method][1:])
            for run in runs
            if run.problem == problem
        ]

    def temperature_c(u: Array) -> Array:
        return np.r_[start_c, plant.replay(u).end_c]

    columns = [
        [
            Chart("Temperature", "°C", traces(problem, temperature_c) + limits, heading=problem.capitalize()),
            Chart("Power", "kW", traces(problem, plant.terms.metered_kw)),
        ]
        for problem in problems
    ]
    return draw(f"{plant.config.name}: IPOPT and SLSQP", Axis.of(plant.grid), columns)
