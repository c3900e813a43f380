"""One member by itself: the task that a worker is given, and the plain record that it sends back."""

from enum import StrEnum, auto

import numpy as np
from pyomo.common.gc_manager import PauseGC
from typing_extensions import TypedDict

from dtu_pyomo.bidding.bid import best_bid
from dtu_pyomo.capacity.patterns import solve_capacity
from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import BuildingAsset, asset_for
from dtu_pyomo.problems.exact_reference import exact_reference
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.results.accounts import chatters, usage_record

COLUMNS = ("reference_kw", "alternative_kw", "reference_c", "alternative_c")


class Scope(StrEnum):
    """How much is worked out."""

    ALL = auto()
    NO_CAPACITY = auto()
    TO_RUN = auto()
    """Nor anything else that only informs a reader."""

    @property
    def schedules(self) -> list[str]:
        """Those of a member. The plain one is the reference that it would have without margins."""
        return ["reference", *["alternative"] * (self is Scope.ALL), *["plain"] * (self is not Scope.TO_RUN)]


class MemberResults(TypedDict):
    """A row of member_results.csv."""

    max_power_kw: float
    reference_kwh: float
    reference_cost: float
    reference_stored_value: float
    reference_objective: float
    capacity_objective: float | None
    capacity_lower_bound: float | None
    normalised_profit: float | None
    capacity_profit: float | None
    alone_profit: float | None
    inset_k: float


class Solved(TypedDict):
    results: MemberResults
    columns: dict[str, list[float]]
    money_per_unit: float
    chatters: bool
    solver: str
    warning: str | None


def solve_member(config: Config, scope: Scope, among_many: bool = False) -> Solved | DtuError:
    """`among_many` saves building a Pyomo model where only the reference would need it."""
    try:
        with PauseGC():
            return _solved(asset_for(config), scope, among_many and scope is not Scope.ALL)
    except DtuError as error:
        return error


def _solved(asset: BuildingAsset, scope: Scope, exact: bool) -> Solved:
    reference = _reference(asset, exact)
    plant, capacity = asset.plant, solve_capacity(asset, reference.u) if scope is Scope.ALL else None
    usage = usage_record(plant.terms, reference, plant.objective(reference.u, plant.config.regularisation.reference))
    schedules = dict.fromkeys(scope.schedules, reference) | ({"alternative": capacity.schedule} if capacity else {})
    if "plain" in schedules and plant.comfort_margin_k:
        schedules["plain"] = _reference(BuildingAsset(plant.without_comfort_margin()), exact)
    bid = best_bid(asset, reference, brief=True)
    columns = {}
    for name, schedule in schedules.items():
        columns[f"{name}_kw"] = plant.terms.metered_kw(schedule.u).tolist()
        columns[f"{name}_c"] = np.asarray(schedule.temperature_c).tolist()
    return {
        "results": {
            "max_power_kw": plant.terms.max_power_kw,
            "reference_kwh": usage["energy_kwh"],
            "reference_cost": usage["cost"],
            "reference_stored_value": reference.stored_value,
            "reference_objective": usage["objective"],
            "capacity_objective": capacity.objective if capacity else None,
            "capacity_lower_bound": capacity.lower_bound if capacity else None,
            "normalised_profit": capacity.normalised_profit if capacity else None,
            "capacity_profit": capacity.normalised_profit * plant.money_per_unit if capacity else None,
            "alone_profit": float(bid.expected_profit) if bid else None,
            "inset_k": plant.comfort_margin_k,
        },
        "columns": columns,
        "money_per_unit": plant.money_per_unit,
        "chatters": capacity is not None and chatters(capacity.schedule.u, plant.grid),
        "solver": asset.ipopt.description,
        "warning": plant.band.warning,
    }


def _reference(asset: BuildingAsset, exact: bool) -> Schedule:
    is_cheapest = asset.plant.config.market.reference == "cheapest"
    return (exact_reference(asset.plant) if exact and is_cheapest else None) or solve_reference(asset)
