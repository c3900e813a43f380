"""One member by itself: the task that a worker is given, and the plain record that it sends back."""

import numpy as np
from pyomo.common.gc_manager import PauseGC
from typing_extensions import TypedDict

from dtu_pyomo.bidding.bid import best_bid
from dtu_pyomo.capacity.patterns import solve_capacity
from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError
from dtu_pyomo.problems.asset import BuildingAsset, asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.results.accounts import chatters, usage_record

COLUMNS = ("reference_kw", "alternative_kw", "reference_c", "alternative_c")
PLAIN_COLUMNS = ("plain_kw", "plain_c")
"""The reference that a member would have without margins."""


class MemberResults(TypedDict):
    """A row of member_results.csv."""

    max_power_kw: float
    reference_kwh: float
    reference_cost: float
    reference_stored_value: float
    reference_objective: float
    capacity_objective: float
    capacity_lower_bound: float | None
    normalised_profit: float
    capacity_profit: float
    alone_profit: float | None
    inset_k: float


class Solved(TypedDict):
    results: MemberResults
    columns: dict[str, list[float]]
    money_per_unit: float
    chatters: bool
    solver: str
    warning: str | None


def solve_member(config: Config) -> Solved | DtuError:
    try:
        with PauseGC():
            return _solved(asset_for(config))
    except DtuError as error:
        return error


def _solved(asset: BuildingAsset) -> Solved:
    reference = solve_reference(asset)
    plant, capacity = asset.plant, solve_capacity(asset, reference.u)
    usage = usage_record(plant.terms, reference, plant.objective(reference.u, plant.config.regularisation.reference))
    plain = solve_reference(BuildingAsset(plant.without_comfort_margin())) if plant.comfort_margin_k else reference
    bid = best_bid(asset, reference, brief=True)
    columns = {}
    for name, schedule in {"reference": reference, "alternative": capacity.schedule, "plain": plain}.items():
        columns[f"{name}_kw"] = plant.terms.metered_kw(schedule.u).tolist()
        columns[f"{name}_c"] = np.asarray(schedule.temperature_c).tolist()
    return {
        "results": {
            "max_power_kw": plant.terms.max_power_kw,
            "reference_kwh": usage["energy_kwh"],
            "reference_cost": usage["cost"],
            "reference_stored_value": reference.stored_value,
            "reference_objective": usage["objective"],
            "capacity_objective": capacity.objective,
            "capacity_lower_bound": capacity.lower_bound,
            "normalised_profit": capacity.normalised_profit,
            "capacity_profit": capacity.normalised_profit * plant.money_per_unit,
            "alone_profit": float(bid.expected_profit) if bid else None,
            "inset_k": plant.comfort_margin_k,
        },
        "columns": columns,
        "money_per_unit": plant.money_per_unit,
        "chatters": chatters(capacity.schedule.u, plant.grid),
        "solver": asset.ipopt.description,
        "warning": plant.band.warning,
    }
