"""Cheaper schedules under a bill that is not convex, as where exporting pays more than importing costs.

A model has only the bill's convex envelope, so its optimum may stop between off and full power where that is dear.
But once each step is given a side, importing or exporting, the bill is convex again. An integer programme on exact
steps chooses the sides, and the model is solved once more. The search stops by counted work, so it proves nothing.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import LoadedProgramme

SomeAsset = TypeVar("SomeAsset", bound=Asset)

_MOST_NODES, _CLOSE_GAP = 50, 1e-3
_MOST_CHOICES = 150
"""With more steps than this to choose for, each keeps the side that it is on."""


def on_cheaper_sides(
    asset: SomeAsset, found: Schedule, solve: Callable[[SomeAsset], Schedule | None], called: Array | None = None
) -> Schedule:
    """`solve` is what found that schedule, and gives None if it falls short. It must stay met in the `called` steps."""
    if asset.is_convex:
        return found
    called = np.zeros(len(found.u), dtype=bool) if called is None else called
    plants = [_with_sides(plant, own.u, called) for plant, own in zip(asset.plants, found.parts, strict=True)]
    with suppress(InfeasibleError, SolverError):  # the schedule in hand is checked, and stands
        if again := solve(cast(SomeAsset, asset.with_plants(plants))):
            pairs = zip(asset.plants, again.parts, strict=True)
            billed = asset.pooled([plant.schedule(own.u, own.temperature_c) for plant, own in pairs])
            return min(found, billed, key=lambda schedule: schedule.net_cost)
    return found


def _with_sides(plant: Plant, u: Array, called: Array) -> Plant:
    if plant.is_linear and not plant.net_cost.is_convex:
        with suppress(SolverError):
            u = _cheapest_u(plant, u, called)
    return replace(plant, meter=plant.meter.on_sides_of(plant.terms.metered_kw(u)))


def _cheapest_u(plant: Plant, u: Array, called: Array) -> Array:
    """With the true bill, and in the called steps at least as far in the market's direction as `u`."""
    ((threshold, of_excess),) = plant.net_cost.excesses
    steps = np.flatnonzero(of_excess.per_power < 0)
    if len(steps) > _MOST_CHOICES:
        return u
    builder, joint = ProgrammeBuilder(), JointProgramme.of([plant], np.ones(1), [0], u[None])
    new_u = joint.u[0].at(builder.include("plant", joint.programme))
    builder.rows("called", plant.terms.sign * (new_u - u), lower=np.where(called, 0, -np.inf))

    # The convex hull of the two sides (Balas, 1985). The envelope has the excess's chord, which gives way to itself.
    free, imports = threshold[steps], builder.columns("imports", steps.shape, 0, 1)
    excess = builder.columns("excess", steps.shape, 0)
    builder.rows("only if it imports", excess - (1 - free) * imports, upper=0)
    builder.rows("after the surplus", excess - new_u[steps] + free * imports, upper=0)
    builder.minimise(of_excess.per_power[steps] * (excess - (1 - free) * new_u[steps]))

    programme = builder.programme()
    integer = np.isin(np.arange(len(programme.cost)), imports.numbers)
    solution = LoadedProgramme(programme._replace(integer=integer), mip_rel_gap=_CLOSE_GAP).solve(
        node_limit=_MOST_NODES
    )
    return new_u.at(solution.values) if solution else u
