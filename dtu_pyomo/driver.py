"""The chain for one building: reference, capacity, bid, delivery."""

from collections.abc import Mapping

from pyomo.common.gc_manager import PauseGC

from dtu_pyomo.bidding.bid import appraise
from dtu_pyomo.bidding.offer import best_offer
from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.problems.asset import BuildingAsset, Customiser, Schedule, asset_for
from dtu_pyomo.problems.solving import solve_delivery, solve_reference
from dtu_pyomo.results.assembly import building_plan, with_bid, with_delivery
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.search.patterns import solve_capacity


def solve(scenario: Scenario, *, customise: Mapping[str, Customiser] | None = None) -> Plan:
    """Find a building's reference and capacity, its bid if there are rules, and its delivery if it is called.

    `customise` maps "reference", "capacity", "delivery" or "bid" to a function that is handed that
    problem's Pyomo model, before it is solved, to add constraints to.
    """
    with PauseGC():  # a model is many small objects, and collecting while it is built finds nothing
        asset = asset_for(inputs_of(scenario).config, customise)
        return plan_on(asset, scenario, solve_reference(asset))


def plan_on(asset: BuildingAsset, scenario: Scenario, reference: Schedule) -> Plan:
    """The scenario may differ from the asset's in whatever does not change the reference."""
    config = inputs_of(scenario).config
    data = asset.take(config)
    plan = building_plan(scenario, asset, reference, solve_capacity(asset, reference.u))
    if config.bid and data.is_linear:
        plan = with_bid(plan, appraise(asset, reference, best_offer(asset, reference, config.bid), config.bid))
    if calls := calls_in(config):
        delivery = solve_delivery(asset, reference.u, calls)
        objective = data.objective(delivery.u, config.regularisation.delivery)
        plan = with_delivery(plan, data.terms, reference, delivery, objective, calls)
    return plan
