"""A fleet settled on its members' meters: the pool is their sum, and each is paid by what its own shows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.readers.columns import table_with
from dtu_pyomo.readers.member_rows import MemberTables, by_member
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.settlement.measures import MOST_TIMES_FULL_POWER, planned
from dtu_pyomo.settlement.meters import Meter, MeteredPlant, Metering
from dtu_pyomo.settlement.periods import Contract, called_intervals
from dtu_pyomo.settlement.rules import RULES, Rule
from dtu_pyomo.tables.intervals import Intervals
from dtu_pyomo.tables.table import Table, read_table

_LEAST_SHARE = 0.01
"""Of the call. Less than this is the meters' rounding, and no ground for sharing the pay."""


@dataclass(frozen=True)
class MemberEnergies:
    """Energy in kW minutes, by member and by each interval that a call touches."""

    plan: Plan
    contract: Contract
    start_min: Array
    end_min: Array
    metered: Array
    """NaN where a member has no reading that can be believed."""
    baseline: Array
    """Where it is not known, what was metered, or else the forecast."""

    def pool_metered(self, *_: Array) -> Array:
        """A member with no reading counts as on its baseline, so that it delivers nothing."""
        return np.where(np.isnan(self.metered), self.baseline, self.metered).sum(axis=0)

    def pool_baseline(self, *_: Array) -> Array:
        return self.baseline.sum(axis=0)

    def _shares_kwh(self) -> Array:
        """What the plan asked of each member. A plan of format 1 has no bounds, and one that is left out has none."""
        schedules, grid = self.plan.member_schedules, self.contract.grid
        assert schedules is not None
        bounds_kw = schedules.get("bound_kw", schedules.delivery_kw).to_numpy().reshape(len(self.metered), -1)
        forecasts_kw = [plant.forecast_kw.values for plant in _plants(self.plan, self.contract).values()]
        called = StepFunction(self.contract.asked_kw.edges_min, self.contract.asked_kw.values > 0)
        hours = called.integral(grid.edges_min[:-1], grid.edges_min[1:]) / 60
        return np.nansum(self.contract.sign * (bounds_kw - forecasts_kw) * hours, axis=1)

    def payouts(self, payment: float) -> pd.DataFrame:
        """The pool's payment, split by the worth of what each member delivered over all the calls."""
        members, lengths_min = self.plan.members, self.end_min - self.start_min
        assert members is not None
        unread = np.isnan(self.metered)
        delivered_kwh = np.nan_to_num(self.contract.sign * (self.metered - self.baseline)) / 60
        asked_kwh = self.contract.asked_kw.integral(self.start_min, self.end_min) / 60
        price = np.abs(self.contract.worth().integral(self.start_min, self.end_min)) / 60 / asked_kwh
        price = price if price.any() else np.ones(len(price))
        # A penalty falls on those that moved the wrong way.
        worth = np.sign(payment) * delivered_kwh * price
        earned = (worth.sum(axis=1).clip(0), worth.clip(0).sum(axis=1))
        # Availability is due even if nobody moved, and then goes to those that stood ready.
        ready = (np.asarray(members.get(name, 0)) * ~unread.all(axis=1) for name in ("bid_moved_kwh", "max_power_kw"))
        enough = [each for each in earned if each.sum() > _LEAST_SHARE * asked_kwh @ price]
        weights = next(each for each in (*enough, *ready, np.ones(len(members))) if each.sum() > 0)
        columns = {
            "baseline_kwh": self.baseline.sum(axis=1) / 60,
            "metered_kwh": self.metered.sum(axis=1) / 60,
            "share_kwh": self._shares_kwh(),
            "delivered_kwh": delivered_kwh.sum(axis=1),
            "unread_min": unread @ lengths_min,
        }
        table = pd.DataFrame({name: np.round(values, 9) + 0.0 for name, values in columns.items()})
        table.insert(0, "name", members.name.to_numpy())
        return table.assign(payout=payment * weights / weights.sum() + 0.0)


@dataclass(frozen=True)
class FleetMeters(MemberEnergies):
    first: Intervals
    """One member's readings, which show how the file was read."""
    edges_min: Array
    tables: list[Table]


def payouts_by_power(plan: Plan, powers_kw: Array, payment: float) -> Array:
    """Each member's part of a payment, from its plant's power in each step. With no call, it is for standing ready."""
    assert plan.members is not None
    if plan.summary["delivery"] is None:
        ready = plan.members.bid_moved_kwh if plan.members.bid_moved_kwh.any() else plan.members.max_power_kw
        return payment * (ready / ready.sum()).to_numpy()
    contract = Contract.of(plan)
    edges_min, plants = contract.grid.edges_min, _plants(plan, contract).values()
    spans = called_intervals(contract, RULES["dtu"], edges_min)
    metered = np.array([StepFunction(edges_min, own_kw).integral(*spans) for own_kw in powers_kw])
    baseline = np.array([plant.forecast_kw.integral(*spans) for plant in plants])
    return MemberEnergies(plan, contract, *spans, metered, baseline).payouts(payment).payout.to_numpy()


def fleet_meters(
    plan: Plan, metering: Metering, rule: Rule, path: Path, other_load: Path | None, notes: Notes
) -> FleetMeters | None:
    """None if the plan is of one building, or the file is the pool's own meter."""
    if plan.members is None:
        return None
    contract, plants = metering.contract, _plants(plan, metering.contract)
    found = by_member(table_with(path, metering.column, "power", metering.hints), list(plants))
    if found is None:
        return None
    metering = replace(metering, hints=replace(metering.hints, where=None))
    own_notes = {name: Notes() for name in plants}
    meters = dict(_meters(found, plants, metering, other_load, own_notes))
    edges_min = np.unique(np.concatenate([meter.edges_min for meter in meters.values()]))
    start_min, end_min = called_intervals(contract, rule, edges_min)
    energies = [_energy(meters.get(name), plant, start_min, end_min, own_notes[name]) for name, plant in plants.items()]
    metered, baseline = map(np.array, zip(*energies, strict=True))
    _gather(own_notes, notes)
    _warn_of_missing(path, list(plants), np.isnan(metered), found.strangers, notes)
    return FleetMeters(
        plan,
        contract,
        start_min,
        end_min,
        metered,
        baseline,
        next(iter(meters.values())).readings,
        edges_min,
        list(found.tables.values()),
    )


def _plants(plan: Plan, contract: Contract) -> dict[str, MeteredPlant]:
    """Where the market has its own baseline, its distance from the pool's reference is shared by size."""
    assert plan.members is not None and plan.member_schedules is not None
    edges_min, sizes_kw = contract.grid.edges_min, plan.members.max_power_kw.to_numpy()
    reference_kw, delivery_kw = (
        plan.member_schedules[name].to_numpy().reshape(len(sizes_kw), -1) for name in ("reference_kw", "delivery_kw")
    )
    excess_kw = contract.forecast_kw.values - contract.reference_kw.values
    forecast_kw = reference_kw + np.outer(sizes_kw / sizes_kw.sum(), excess_kw)
    return {
        name: MeteredPlant(
            sizes_kw[i], StepFunction(edges_min, forecast_kw[i]), StepFunction(edges_min, delivery_kw[i])
        )
        for i, name in enumerate(plan.members.name)
    }


def _meters(
    found: MemberTables,
    plants: dict[str, MeteredPlant],
    metering: Metering,
    other_load: Path | None,
    notes: dict[str, Notes],
) -> Iterator[tuple[str, Meter]]:
    """Those that can be read. One member's fault does not stop the rest from being paid."""
    others = by_member(read_table(other_load), list(plants)) if other_load else MemberTables({}, [])
    if others is None:
        raise InputError(f"{other_load}: the meters are each member's, so the other load must be too; add `member`.")
    faults = []
    for name, table in found.tables.items():
        plant, own = plants[name], others.tables.get(name)
        try:
            other = metering.other_load([own], plant.max_power_kw, notes[name]) if own else None
            yield name, metering.meter([table], plant, other, notes[name])
        except InputError as error:
            faults.append(error)
            notes[name].warnings.append(str(error))
    if len(faults) == len(found.tables):
        raise faults[0]


def _energy(meter: Meter | None, plant: MeteredPlant, start_min: Array, end_min: Array, notes: Notes) -> Array:
    """What was metered in each interval, and its baseline."""
    metered, baseline = np.full(len(start_min), np.nan), planned(plant.forecast_kw)(start_min, end_min)
    if meter is not None:
        metered = meter.readings.step_function(start_min[0], end_min[-1]).integral(start_min, end_min)
    if meter is not None and (read := ~np.isnan(metered)).any():
        expected = meter.baseline(start_min[read], end_min[read])
        baseline[read] = np.where(np.isnan(expected), metered[read], expected)
    if np.any(np.abs(metered - baseline) > MOST_TIMES_FULL_POWER * plant.max_power_kw * (end_min - start_min)):
        notes.warnings.append("its meter shows a move of over ten times the plant's power; check its unit.")
        metered[:] = np.nan
    return np.array([metered, baseline])


def _gather(own_notes: dict[str, Notes], notes: Notes) -> None:
    """Each line once, and a warning with the members that it is about."""
    notes.files.extend(dict.fromkeys(line for own in own_notes.values() for line in own.files))
    about: dict[str, list[str]] = {}
    for name, own in own_notes.items():
        for warning in own.warnings:
            about.setdefault(warning, []).append(name)
    notes.warnings.extend(f"{listed(names)}: {warning}" for warning, names in about.items())


def _warn_of_missing(path: Path, names: list[str], unread: Array, strangers: list[str], notes: Notes) -> None:
    wholly, partly = unread.all(axis=1), unread.any(axis=1) & ~unread.all(axis=1)
    if wholly.all():
        raise InputError(f"{path}: no member has a reading in the call; check the file's dates and --unit.")
    for members, when in ((wholly, "the call"), (partly, "part of the call")):
        if missing := [names[i] for i in np.flatnonzero(members)]:
            notes.warnings.insert(
                0,
                f"{path.name}: the meters of {len(missing):,} of the {len(names):,} members are missing for {when}: "
                f"{listed(missing)}. They count as delivering nothing then; add their readings, and settle again.",
            )
    if strangers:
        notes.warn(path, f"no member is called {listed(strangers)}, so those rows are left out.")
