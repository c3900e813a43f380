"""The chain for one building: reference, capacity, bid, delivery."""

from collections.abc import Mapping

from pyomo.common.gc_manager import PauseGC

from dtu_pyomo.bidding.bid import best_bid
from dtu_pyomo.bidding.cases import confidence_in, without_margins
from dtu_pyomo.capacity.patterns import solve_capacity
from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.fitting.history import started
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import BuildingAsset, asset_for
from dtu_pyomo.problems.in_turn import Obligations, solve_in_turn
from dtu_pyomo.problems.loaded import Customiser
from dtu_pyomo.problems.notice import rest_of
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.results.assembly import building_plan, with_bid, with_delivery, with_margins
from dtu_pyomo.results.bids import offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.site import with_site
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, with_best_effort


def solve(
    scenario: Scenario,
    *,
    customise: Mapping[str, Customiser] | None = None,
    best_effort: bool = False,
    capacity: bool = True,
) -> Plan:
    """Find a building's reference and capacity, its bid if there are rules, and its delivery if it is called.

    `customise` maps "reference", "capacity", "delivery" or "bid" to a function that is handed that
    problem's Pyomo model, before it is solved, to add constraints to. With `best_effort`, limits that
    cannot be held give the least discomfort and then the least cost, with a warning. Without `capacity`,
    Problem 2 is skipped, and its results are left empty.
    """
    scenario = started(with_best_effort(scenario) if best_effort else scenario)
    with PauseGC():  # a model is many small objects, and collecting while it is built finds nothing
        asset = asset_for(inputs_of(scenario).config, customise)
        return plan_on(asset, scenario, solve_reference(asset), capacity=capacity)


def plan_to_run(scenario: Scenario) -> Plan:
    """Only what `deliver`, `control` and `settle` need: no capacity, and nothing that just informs a reader."""
    scenario = started(scenario)
    with PauseGC():
        asset = asset_for(inputs_of(scenario).config)
        return plan_on(asset, scenario, solve_reference(asset), capacity=False, brief=True)


def plan_on(
    asset: BuildingAsset, scenario: Scenario, reference: Schedule, *, capacity: bool = True, brief: bool = False
) -> Plan:
    """The scenario may differ from the asset's in whatever does not change the reference."""
    try:
        return _chain(asset, scenario, reference, capacity, brief)
    except InfeasibleError:
        if not asset.plant.comfort_margin_k:
            raise
    relaxed = BuildingAsset(asset.plant.without_comfort_margin(), asset.customise)  # margins must not be why it fails
    return _chain(relaxed, scenario, solve_reference(relaxed), capacity, brief)


def _chain(asset: BuildingAsset, scenario: Scenario, reference: Schedule, capacity: bool, brief: bool) -> Plan:
    config = inputs_of(scenario).config
    plant = asset.take(config)
    plan = building_plan(scenario, asset, reference, solve_capacity(asset, reference.u) if capacity else None)
    if bid := best_bid(asset, reference, brief=brief):
        plan = with_bid(plan, bid)
    if calls := calls_in(config):
        terms = plant.terms
        reserve = Reserve.of(terms, offered_blocks(plan.summary["bid"]), calls)
        obligations = Obligations(terms.origin(reference.u), calls, reserve, config.limits.best_effort)
        rest = rest_of(asset, reference, terms.called_step(calls))
        delivery, warnings = solve_in_turn(asset, rest, reference, obligations)
        objective = plant.objective(delivery.u, config.regularisation.delivery)
        plan = with_delivery(plan, terms, reference, delivery, objective, calls, warnings)
    if confidence_in(asset) and plant.is_linear and not brief:
        plain = BuildingAsset(without_margins(asset).plants[0], asset.customise)
        plain_reference = solve_reference(plain)
        plan = with_margins(plan, asset, plain_reference, best_bid(plain, plain_reference, brief=True))
    return with_site(plan)
