"""Between a fleet's plan, with its rows for every member, and its pool, with one building for each kind."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import Uncertainty
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, closest, quoted
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.dropouts import allowing_for_dropouts
from dtu_pyomo.fleet.members import kind_of
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.plant.discomfort import with_least_discomfort
from dtu_pyomo.plant.margins import least_power_kw, with_power_margin
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of


def _plant_of(config: Config) -> Plant:
    plant = Plant.of(config)
    return with_least_discomfort(plant) if config.limits_give_way else plant


def _with_least_power(plant: Plant, reference_kw: Array) -> Plant:
    """On a day when its reference is under that, it is never asked for less than its reference."""
    reference_u = plant.terms.normalised(reference_kw).clip(0, plant.terms.cap)
    return replace(plant, least_u=np.minimum(least_power_kw(plant) / plant.terms.max_power_kw, reference_u))


class Roster:
    """Members that are the same get the same part, which by convexity is as feasible and as cheap as any other."""

    def __init__(self, plan: Plan, workers: Workers | None = None, without: Collection[str] = ()) -> None:
        """`without` names members that are to be left out of a call."""
        assert plan.members is not None and plan.member_schedules is not None
        configs, self._table = plan._member_configs, plan.member_schedules
        left_out = np.isin(np.arange(len(configs)), [position_of(plan, name, "--without") for name in without])
        self._kinds = pd.factorize(np.char.add([kind_of(config) for config in configs], left_out.astype(str)))[0]
        self.without = [config.name for config, is_out in zip(configs, left_out, strict=True) if is_out]
        _, self._firsts, copies = np.unique(self._kinds, return_index=True, return_counts=True)
        margins_k = np.asarray(plan.members.get("inset_k", np.zeros(len(configs))))  # format 1 had no margins
        plants = [replace(_plant_of(configs[i]), comfort_margin_k=float(margins_k[i])) for i in self._firsts]
        references_kw = self._table.reference_kw.to_numpy().reshape(len(configs), -1)[self._firsts]
        plants = [_with_least_power(*own) for own in zip(plants, references_kw, strict=True)]
        market = TradingTerms.of(inputs_of(plan.scenario).config, plan.summary["max_power_kw"], np.ones(1))
        self.pool = Pool(plants, copies.astype(float), with_power_margin(market, plants, copies), workers)
        self.sizes_kw = np.array([plant.terms.max_power_kw for plant in plants])[self._kinds]
        self.reference, self.left_out = self.saved("reference"), left_out[self._firsts]
        if allowed := (plan.scenario.uncertainty or Uncertainty()).dropout_share:
            # Those that are known to be out use up the allowance for those that may be.
            kept = max(float(self.pool.shares @ ~self.left_out), 1 - allowed)
            self.pool.terms = allowing_for_dropouts(self.pool.terms, self.reference.u, 1 - (1 - allowed) / kept)

    def saved(self, name: str) -> Schedule:
        """One of the schedules in the plan's table."""
        columns = (self._table[f"{name}_{unit}"].to_numpy().reshape(len(self._kinds), -1) for unit in ("kw", "c"))
        return self.schedule(*columns)

    def schedule(self, powers_kw: Array, temperatures_c: Array) -> Schedule:
        """From arrays by member and step."""
        own = zip(self.pool.plants, powers_kw[self._firsts], temperatures_c[self._firsts], strict=True)
        return self.pool.pooled([plant.schedule(plant.terms.normalised(kw), room_c) for plant, kw, room_c in own])

    def parts(self, schedule: Schedule) -> Sequence[Schedule]:
        """Every member's."""
        return [schedule.members[kind] for kind in self._kinds]

    def powers_kw(self, schedule: Schedule) -> Array:
        """By member and step."""
        own = zip(self.pool.plants, schedule.members, strict=True)
        return np.array([plant.terms.metered_kw(part.u) for plant, part in own])[self._kinds]


def position_of(plan: Plan, member: str, option: str) -> int:
    """Where the member that a user names stands in a fleet's plan."""
    names = [config.name for config in plan._member_configs]
    alike = [name for name in names if name.lower() == str(member).strip().lower()]
    if member not in names and len(alike) != 1:
        raise InputError(
            f"{option}: {quoted(member)} is not in this fleet; give a name from member_results.csv, such as "
            f"{quoted(closest(str(member), names) or names[0])}."
        )
    return names.index(member if member in names else alike[0])
