"""`sweep`: one solve for each combination of some config keys."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import loky
import pandas as pd

from dtu_pyomo.core.errors import DtuError, InfeasibleError, InputError
from dtu_pyomo.core.workers import TASKS_WORTH_A_PROCESS, Workers
from dtu_pyomo.driver import plan_on
from dtu_pyomo.fitting.history import started
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import BuildingAsset, asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.studies.study import Study

if TYPE_CHECKING:
    from dtu_pyomo.report.plots import Picture

MAX_POINTS = 10_000

_SPARE_THE_REFERENCE = (
    "name",
    "instructions",
    "bid",
    "market.utilisation_payment",
    "market.availability_payment",
    "market.min_profit",
    "market.notice_min",
    "market.call_probability",
    "regularisation.capacity",
    "regularisation.delivery",
)
_RESULTS = {
    "reference": ("objective", "cost"),
    "capacity": ("objective", "lower_bound", "energy_kwh", "profit"),
    "bid": ("energy_kwh", "profit"),
    "delivery": ("objective", "profit"),
}
_COLUMNS = [f"{part}_{key}" for part, keys in _RESULTS.items() for key in keys]

_STATUSES = {InputError.exit_status: "invalid", InfeasibleError.exit_status: "infeasible"}
_LARGEST_BATCH = 10
"""Points that share one reference. More would save little, and the progress bar would stand still."""

Row = dict[str, Any]


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Study:
    """Solve every combination of the values of some dotted keys. A point that fails is a row with its reason.

    `workers`, `scheduler` and `progress` are as in `solve_fleet`.
    """
    if scenario.members:
        raise InputError("members: a sweep is of one building; remove this key.")
    values = {key: list(islice(options, MAX_POINTS + 1)) for key, options in vary.items()}
    if not (values and 0 < math.prod(map(len, values.values())) <= MAX_POINTS):
        raise InputError(
            f"--vary: give from 1 to {MAX_POINTS:,} combinations, as in market.utilisation_payment=5,7.5,10."
        )
    points = [dict(zip(values, combination, strict=True)) for combination in product(*values.values())]
    rows: list[Row] = [{} for _ in points]
    scenarios: dict[int, Scenario] = {}
    for position, point in enumerate(points):
        try:
            scenarios[position] = started(scenario.replace(point))
        except InputError as error:
            rows[position] = _failed(error)
    if not scenarios:
        raise InputError(rows[0]["reason"])
    if workers is None:
        workers = max(min(loky.cpu_count(), len(scenarios) // TASKS_WORTH_A_PROCESS), 1)
    crew = Workers(workers, scheduler, progress)
    batches = _batches(scenarios, min(math.ceil(len(scenarios) / workers), _LARGEST_BATCH))

    def record(number: int, solved: list[Row]) -> None:
        for position, row in zip(batches[number], solved, strict=True):
            rows[position] = row

    crew.run(_solve_batch, [[scenarios[position] for position in batch] for batch in batches], "Batches", record)
    shown = [{key: _cell(value) for key, value in point.items()} for point in points]
    table = pd.concat(
        [pd.DataFrame(shown), pd.DataFrame(rows, columns=["status", *_COLUMNS, "reason"])], axis="columns"
    )
    return Study(table.astype(dict.fromkeys(_COLUMNS, float)), "sweep", partial(_draw, scenario, table, list(values)))


def _batches(scenarios: Mapping[int, Scenario], size: int) -> list[list[int]]:
    """The points' positions, in groups that have the same models and reference."""
    alike: dict[object, list[int]] = {}
    for position, scenario in scenarios.items():
        config = inputs_of(scenario).config
        # A user's own equations are not in the fingerprint, so they are never assumed to be the same.
        key = position if config.building.model == "custom" else fingerprint(config, _SPARE_THE_REFERENCE)
        alike.setdefault(key, []).append(position)
    return [group[first : first + size] for group in alike.values() for first in range(0, len(group), size)]


def _solve_batch(scenarios: list[Scenario]) -> list[Row]:
    try:
        asset = asset_for(inputs_of(scenarios[0]).config)
        reference = solve_reference(asset)
    except DtuError as error:
        return [_failed(error)] * len(scenarios)
    return [_solve_point(asset, scenario, reference) for scenario in scenarios]


def _solve_point(asset: BuildingAsset, scenario: Scenario, reference: Schedule) -> Row:
    try:
        summary: Mapping[str, Any] = plan_on(asset, scenario, reference).summary
    except DtuError as error:
        return _failed(error)
    results = {f"{part}_{key}": summary[part][key] for part, keys in _RESULTS.items() if summary[part] for key in keys}
    return {"status": "ok", **results}


def _cell(value: object) -> object:
    return value if pd.api.types.is_scalar(value) and value not in (math.inf, -math.inf) else str(value)


def _failed(error: DtuError) -> Row:
    return {"status": _STATUSES.get(error.exit_status, "failed"), "reason": str(error)}


def _draw(scenario: Scenario, table: pd.DataFrame, keys: list[str]) -> "Picture":
    from dtu_pyomo.report.plots import draw_sweep

    return draw_sweep(scenario.name, table, keys, scenario.market.price_unit)
