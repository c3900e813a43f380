"""A delivery while later blocks of the bid may still be called.

The plant runs as if they all will be, which is the schedule that the bid was valued on. Each time that a block's
notice passes with no call, the rest is planned again without it. So no step depends on a call that has not come.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.notice import counted_from, joined, rest_of
from dtu_pyomo.problems.solving import solve_delivery


class Delivered(NamedTuple):
    schedule: Schedule
    """If no more calls come."""
    warnings: list[str]


@dataclass(frozen=True)
class Obligations:
    """What the market asks and may yet ask, over the whole horizon."""

    origin: Array
    calls: Sequence[Call]
    reserve: Reserve
    best_effort: bool = False

    def solve(self, rest: Asset, step: int) -> Schedule:
        """What is left from this step, if every block that is still awaited is called."""
        minute = step * rest.terms.grid.step_min
        calls, awaited = counted_from(self.calls, minute), counted_from(self.reserve.awaited(step), minute)
        return solve_delivery(rest, self.origin[step:], calls, awaited=awaited, best_effort=self.best_effort)

    def at_risk(self, step: int, schedule: Schedule) -> list[str]:
        """A warning for each block, awaited at this step, that a schedule for the whole horizon would not deliver."""
        awaited_kw = self.reserve.awaited_kw(step)
        return self.reserve.at_risk(step, awaited_kw - self.reserve.terms.moved_kw(schedule.u, self.origin))


def solve_in_turn(asset: Asset, rest: Asset, ran: Schedule, obligations: Obligations) -> Delivered:
    """`rest` is the asset from when the calls came. Until then it followed `ran`."""
    now = asset.terms.grid.steps - rest.terms.grid.steps
    ahead = obligations.solve(rest, now)
    warnings = obligations.at_risk(now, joined(asset, ran, ahead))
    if "delivery" not in asset.customise:  # a user's constraints count their steps from one start
        ahead = released(rest, ahead, obligations.reserve.release_steps(now), obligations.solve)
    return Delivered(joined(asset, ran, ahead), warnings)


def released(
    asset: Asset, schedule: Schedule, steps: Sequence[int], solve: Callable[[Asset, int], Schedule | None]
) -> Schedule:
    """From the schedule that delivers every awaited block, the one whose notices pass at `steps` with no call.

    `solve(later, step)` plans what is left from that step of the whole horizon. Where rounding makes that fail, the
    schedule so far stands, as it does all that was asked and more.
    """
    skipped = round(asset.terms.grid.skipped_min / asset.terms.grid.step_min)
    for step in steps:
        with suppress(InfeasibleError, SolverError):
            if later := solve(rest_of(asset, schedule, step - skipped), step):
                schedule = joined(asset, schedule, later)
    return schedule
