"""What a member's readings show of how it answers a call. Orders are not kept, so it is held to its planned share.

That is a fair test, since no order asks less of a member than that share, unless its limits leave no choice.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.operation.control_step import Dispatch, Measurements, metered_so_far_u
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.thermal.observer import observe
from dtu_pyomo.thermal.tracking import track

_METER_ERROR = 0.02
"""Of full power. A smaller move shows nothing."""
_LEAST_KEPT = 0.5
"""A member that makes less than this part of the move that it was asked for is not following its orders."""


class Conduct(Enum):
    MOVED = auto()
    """It has moved when asked."""
    UNTRIED = auto()
    """It has not yet shown whether it will."""
    UNRESPONSIVE = auto()
    """It did not keep its share: it is overridden, ignores its orders, or is at a limit."""
    OVERDUE = auto()
    SILENT = auto()


class MemberResponse(NamedTuple):
    conduct: Conduct
    expected_kw: Array
    """The power that it can be counted on for, in each step of the horizon, if its limits allow that."""


def response_shown(plant: Plant, dispatch: Dispatch, measurements: Measurements, step: int) -> MemberResponse:
    """By its meter in the last called step that tells anything; or with no meter, by its room over all such steps."""
    terms, ran_u = plant.terms, metered_so_far_u(plant, measurements, step)
    reference_u, bound_u = terms.normalised(dispatch.reference_kw), terms.normalised(dispatch.bound_kw)
    asked_u = terms.sign * (bound_u - reference_u)[:step]
    is_metered = not np.isnan(ran_u + asked_u).all()
    if not is_metered and not np.isnan(asked_u).all():
        ran_u = _implied_u(plant, dispatch, measurements, step)
    moved_u = terms.sign * (ran_u - reference_u[:step])
    telling = np.flatnonzero(np.max([asked_u, moved_u, asked_u - moved_u], axis=0) > _METER_ERROR)
    if not telling.size:
        return MemberResponse(Conduct.UNTRIED, dispatch.bound_kw)
    asked, moved = (float(each[telling[-1:] if is_metered else telling].mean()) for each in (asked_u, moved_u))
    if asked - moved > max(_METER_ERROR, (1 - _LEAST_KEPT) * asked):
        return MemberResponse(Conduct.UNRESPONSIVE, terms.metered_kw(np.clip(reference_u + terms.sign * moved, 0, 1)))
    expected_kw = terms.metered_kw(np.clip(bound_u - terms.sign * max(asked - moved, 0), 0, 1))
    return MemberResponse(Conduct.MOVED if moved > _METER_ERROR else Conduct.UNTRIED, expected_kw)


def unseen_kw(plant: Plant, dispatch: Dispatch, safe_c: Array, last_heard_step: int) -> Array:
    """A silent member may be on its reference, or have left the plan for the safe set-points. The worse counts."""
    heard = np.arange(plant.grid.steps) < last_heard_step
    setpoints_c, terms = np.where(heard, dispatch.planned_c, safe_c), plant.terms
    safe_kw = terms.metered_kw(track(plant.exact_step, plant.initial_state_c, setpoints_c, terms.cap).u)
    worse = np.minimum if terms.sign > 0 else np.maximum
    return worse(safe_kw, dispatch.reference_kw)


def _implied_u(plant: Plant, dispatch: Dispatch, measurements: Measurements, step: int) -> Array:
    """The power that would have moved the room as it moved. NaN outside the log."""
    edges_min, read = plant.grid.edges_min[1 : step + 1], ~np.isnan(measurements.indoor_c)
    room_c = np.interp(edges_min, measurements.time_min[read], measurements.indoor_c[read], np.nan, np.nan)
    logged = ~np.isnan(room_c)
    needed_u = observe(plant.exact_step, plant.initial_state_c, np.where(logged, room_c, dispatch.planned_c[:step])).u
    return np.where(logged, needed_u, np.nan)
