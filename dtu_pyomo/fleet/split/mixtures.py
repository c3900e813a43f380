"""The schedules that a split pool has found so far. Each group of members may run any mixture of its own."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.aggregate import Aggregate
from dtu_pyomo.fleet.split.pricing import PriceTakers
from dtu_pyomo.solvers.builder import ProgrammeBuilder

MOST_GROUPS = 128
"""More groups need fewer rounds of prices, but make the programme that mixes them larger."""
_IDLE_ROUNDS = 2
"""A schedule that has had no part in this many mixtures is forgotten."""


@dataclass
class _Option:
    """One way for one group to run."""

    group: int
    powers: Array
    totals: Array
    replayed: bool
    idle_rounds: int = 0


class Mixtures:
    """An inner model of a pool: by convexity, whatever it allows, the members can do."""

    def __init__(self, members: PriceTakers, order: Array) -> None:
        self._members = members
        # Like members answer a price alike, so little is lost by mixing their schedules in the same proportions.
        self._groups = np.array_split(order, min(MOST_GROUPS, len(order)))
        self._options: dict[tuple[int, int], _Option] = {}

    def __bool__(self) -> bool:
        return len({option.group for option in self._options.values()}) == len(self._groups)

    def add(self, powers: Array, *, replayed: bool = False) -> Array:
        """From powers by member and step, the pool's totals. Those that have been replayed are never forgotten."""
        parts = self._members.parts(powers)
        for group, members in enumerate(self._groups):
            new = _Option(group, powers[members], parts[members].sum(axis=0), replayed)
            option = self._options.setdefault((group, hash(new.powers.round(9).tobytes())), new)
            option.idle_rounds, option.replayed = 0, option.replayed or replayed
        return parts.sum(axis=0)

    def forget(self, members: Array) -> None:
        """Forget these members' schedules, unless they have been replayed."""
        groups = {group for group, own in enumerate(self._groups) if np.isin(own, members).any()}
        self._options = {key: each for key, each in self._options.items() if each.replayed or each.group not in groups}

    def aggregate(self) -> Aggregate:
        """A weight for each schedule. A group's weights add up to 1."""
        builder, options = ProgrammeBuilder(), self._options.values()
        weights, totals = builder.columns("weights", (len(options),), 0), np.array([each.totals for each in options])
        whole = builder.rows("whole groups", np.zeros(len(self._groups)), 1, 1)
        builder.add_to(whole[[option.group for option in options]], weights)
        builder.minimise(totals[:, -1] * weights)
        return Aggregate(builder.programme(), totals[:, :-1] * weights[:, None])

    def mixed(self, weights: Array) -> Array:
        """The members' powers for the aggregate's weights. Schedules long without weight are then dropped."""
        powers = np.zeros(self._members.shape)
        for option, weight in zip(self._options.values(), weights.tolist(), strict=True):
            option.idle_rounds = 0 if weight > 0 else option.idle_rounds + 1
            if weight > 0:
                powers[self._groups[option.group]] += weight * option.powers
        self._options = {
            key: option for key, option in self._options.items() if option.replayed or option.idle_rounds < _IDLE_ROUNDS
        }
        return powers
