"""`sweep`: one solve for each combination of some config keys."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import pandas as pd

from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.driver import plan_on
from dtu_pyomo.problems.asset import BuildingAsset, Schedule, asset_for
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

_latest: dict[str, tuple[BuildingAsset, Schedule]] = {}
"""This process's last models and reference, for the next point that can share them."""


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
    rows: list[dict[str, Any]] = [{} for _ in points]
    tasks = []
    for position, point in enumerate(points):
        try:
            varied = scenario.replace(point)
            tasks.append((fingerprint(inputs_of(varied).config, _SPARE_THE_REFERENCE), position, varied))
        except InputError as error:
            rows[position] = _failed(error)
    if not tasks:
        raise InputError(rows[0]["reason"])
    tasks.sort(key=lambda task: task[:2])
    try:
        Workers(workers, scheduler, progress).run(
            _solve_point, tasks, "Points", lambda i, row: rows[tasks[i][1]].update(row)
        )
    finally:
        _latest.clear()
    shown = [{key: _cell(value) for key, value in point.items()} for point in points]
    table = pd.concat(
        [pd.DataFrame(shown), pd.DataFrame(rows, columns=["status", *_COLUMNS, "reason"])], axis="columns"
    )
    return Study(table.astype(dict.fromkeys(_COLUMNS, float)), "sweep", partial(_draw, scenario, table, list(values)))


def _solve_point(task: tuple[str, int, Scenario]) -> dict[str, Any]:
    key, _, scenario = task
    config = inputs_of(scenario).config
    try:
        # A user's own equations are not in the key, so they are never assumed to be the same.
        if key not in _latest or config.building.model == "custom":
            asset = asset_for(config)
            _latest.clear()
            _latest[key] = asset, solve_reference(asset)
        summary: Any = plan_on(_latest[key][0], scenario, _latest[key][1]).summary
    except DtuError as error:
        return _failed(error)
    return {"status": "ok"} | {
        f"{part}_{k}": summary[part][k] for part, keys in _RESULTS.items() if summary[part] for k in keys
    }


def _cell(value: Any) -> Any:
    return value if pd.api.types.is_scalar(value) and value not in (math.inf, -math.inf) else str(value)


def _failed(error: DtuError) -> dict[str, Any]:
    return {"status": {2: "invalid", 3: "infeasible", 4: "failed"}[error.exit_status], "reason": str(error)}


def _draw(scenario: Scenario, table: pd.DataFrame, keys: list[str]) -> "Picture":
    from dtu_pyomo.report.plots import draw_sweep

    return draw_sweep(scenario.name, table, keys, scenario.market.price_unit)
