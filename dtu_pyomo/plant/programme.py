"""Linear plants in a linear programme: their exact steps, their limits and their cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.solvers.builder import Programme, ProgrammeBuilder
from dtu_pyomo.solvers.linear import Linear

_MOST_FIRST_MOMENTS = 12


def add_plant(
    builder: ProgrammeBuilder, plant: Plant, u: Linear, ends_c: Sequence[Array] | None
) -> tuple[Linear, Linear]:
    """The states at every step's edge, and the net cost. `ends_c` are the room's limits at the steps' ends."""
    lower_c, upper_c = np.full((2, plant.grid.steps + 1, len(plant.start_c)), [[[-np.inf]], [[np.inf]]])
    lower_c[0] = upper_c[0] = plant.initial_state_c
    if ends_c is not None:
        lower_c[1:, 0], upper_c[1:, 0] = ends_c
    states_c = builder.columns("state_c", lower_c.shape, lower_c, upper_c)
    builder.rows("exact steps", plant.exact_step.of(states_c[:-1], u) - states_c[1:], 0, 0)
    return states_c, plant.net_cost.stated(builder, "cost", u)


def watched_moments(plant: Plant, refinements: int) -> Array:
    """The shares of a step at which the room is held inside its limits, besides the step's end.

    One node moves one way within a step, so it needs none. In a network, the room can overshoot between two moments
    by about their spacing squared, over the fastest time constant.
    """
    if len(plant.start_c) == 1:
        return np.empty(0)
    first = min(math.ceil(plant.grid.step_min / math.sqrt(plant.rates.fastest_min)) - 1, _MOST_FIRST_MOMENTS)
    return np.linspace(0, 1, (first + 2) * 2**refinements)[1:-1] ** 1.5  # a stiff node moves fastest at first


class JointProgramme(NamedTuple):
    """Several plants side by side. The objective is a weighted sum of their net costs."""

    programme: Programme
    u: Linear
    """By plant and step."""
    inside_rows: Array
    """The rows that hold the limits inside the steps."""
    basis: Array
    """The columns that are basic when every plant is off: the states at the steps' ends."""

    @classmethod
    def of(
        cls, plants: Sequence[Plant], weights: Array, refinements: Sequence[int], admitted_u: Array | None = None
    ) -> "JointProgramme":
        """With `admitted_u`, each plant's limits are widened as far as that schedule needs."""
        builder, caps, basis = ProgrammeBuilder(), np.array([plant.terms.cap for plant in plants]), []
        least = np.array([0 * plant.terms.cap if plant.least_u is None else plant.least_u for plant in plants])
        u = builder.columns("u", caps.shape, least if admitted_u is None else np.minimum(least, admitted_u), caps)
        for i, plant in enumerate(plants):
            inside = plant.room_at(watched_moments(plant, refinements[i]))
            ends_c, inside_c = plant.band.ends_c(), (plant.band.min_c[:, None], plant.band.max_c[:, None])
            if admitted_u is not None:
                path_c = plant.states_c(admitted_u[i])
                ends_c = _widened(ends_c, path_c[1:, 0])
                inside_c = _widened(inside_c, inside.of(path_c[:-1], admitted_u[i]))
            states_c, net_cost = add_plant(builder, plant, u[i], ends_c)
            if inside.constant.size:
                builder.rows("limits inside steps", inside.of(states_c[:-1], u[i]), *inside_c)
            builder.minimise(weights[i] * net_cost)
            basis.append(states_c.numbers[1:])
        return cls(builder.programme(), u, builder.numbers("limits inside steps"), np.concatenate(basis, axis=None))


def _widened(limits_c: tuple[Array, Array], reached_c: Array) -> tuple[Array, Array]:
    return np.minimum(limits_c[0], reached_c), np.maximum(limits_c[1], reached_c)
