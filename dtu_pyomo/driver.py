"""The chain for one building: reference, capacity, bid, delivery."""

from collections.abc import Mapping

from pyomo.common.gc_manager import PauseGC

from dtu_pyomo.bidding.bid import appraise
from dtu_pyomo.bidding.offer import best_offer
from dtu_pyomo.config.schema import Config, calls_in
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.problems.asset import BuildingAsset, Customiser, Schedule
from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.problems.solving import solve_delivery, solve_reference
from dtu_pyomo.results import accounts
from dtu_pyomo.results.assembly import schedule_table, summary_of, with_bid, with_delivery
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.search.patterns import solve_capacity

PROBLEMS = ("reference", "capacity", "delivery", "bid")


def solve(scenario: Scenario, *, customise: Mapping[str, Customiser] | None = None) -> Plan:
    """Find a building's reference and capacity, its bid if there are rules, and its delivery if it is called.

    `customise` maps "reference", "capacity", "delivery" or "bid" to a function that is handed that
    problem's Pyomo model, before it is solved, to add constraints to.
    """
    with PauseGC():  # a model is many small objects, and collecting while it is built finds nothing
        asset = asset_for(inputs_of(scenario).config, customise)
        return plan_on(asset, scenario, solve_reference(asset))


def asset_for(config: Config, customise: Mapping[str, Customiser] | None = None) -> BuildingAsset:
    if config.members:
        raise InputError("members: this config is a fleet; run `fleet`, or in Python `solve_fleet`.")
    if unknown := [name for name in customise or {} if name not in PROBLEMS]:
        raise InputError(f"customise: {listed(unknown)} is not a problem; choose from {listed(PROBLEMS)}.")
    return BuildingAsset(ProblemData.of(config), customise)


def plan_on(asset: BuildingAsset, scenario: Scenario, reference: Schedule) -> Plan:
    """The scenario may differ from the bench's in whatever does not change the reference."""
    config = inputs_of(scenario).config
    data = asset.take(config)
    capacity = solve_capacity(asset, reference.u)
    alternative = capacity.schedule
    columns = {"reference_c": reference.temperature_c, "alternative_c": alternative.temperature_c}
    columns |= {"min_c": data.band.min_c, "max_c": data.band.max_c}
    schedule = schedule_table(config, data.terms, reference.u, alternative.u, columns)
    summary = summary_of(
        scenario,
        data.terms,
        asset.ipopt.description,
        accounts.usage_record(data.terms, reference, data.objective(reference.u, config.regularisation.reference)),
        accounts.capacity_record(
            data.terms,
            schedule.capacity_kw.to_numpy(),
            accounts.chatters(alternative.u, data.grid),
            objective=capacity.objective,
            lower_bound=capacity.lower_bound,
            normalised_profit=capacity.normalised_profit,
            profit=capacity.normalised_profit * data.money_per_unit,
        ),
    )
    summary["initial_c"] = next(iter(data.start_c.values()))
    summary["warnings"] += filter(None, [data.band.warning])
    if config.bid and not data.is_linear:
        summary["warnings"].append("A bid is not supported for a nonlinear building, so none was made.")
    plan = Plan(scenario=scenario, summary=summary, schedule=schedule)
    if config.bid and data.is_linear:
        plan = with_bid(plan, appraise(asset, reference, best_offer(asset, reference, config.bid), config.bid))
    if calls := calls_in(config):
        delivery = solve_delivery(asset, reference.u, calls)
        objective = data.objective(delivery.u, config.regularisation.delivery)
        plan = with_delivery(plan, data.terms, reference, delivery, objective, calls)
    return plan
