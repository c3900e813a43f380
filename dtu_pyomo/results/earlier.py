"""The folder `earlier/`, which keeps each called plan that another was saved over.

Its call may still be running, and its declared reference is needed until it is settled.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Self

from dtu_pyomo.config.schema import Horizon
from dtu_pyomo.core.calls import Call, as_blocks
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.storage import Bundle, moving
from dtu_pyomo.results.files import plan_files, settlement_files

_EARLIER = "earlier"
_SPANS_SHOWN = 5


@dataclass(frozen=True)
class CalledPlan:
    """A saved plan that is dated and has calls. Only its head is read, so a damaged plan is kept too."""

    folder: Path
    grid: Grid
    calls: list[Call]

    @classmethod
    def saved_in(cls, folder: Path) -> Self | None:
        files = plan_files(folder)
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            config = json.loads((files.whole / files.head).read_bytes())["config"]
            grid = Horizon.model_validate(config["horizon"]).grid
            calls = as_blocks(Call(*(float(item[key]) for key in Call._fields)) for item in config["instructions"])
            if calls and grid.start_s is not None:
                return cls(folder, grid, calls)
        return None

    def calls_after(self, instant_s: float) -> list[Call]:
        """Those that are not over by then."""
        return [call for call in self.calls if call.end_min > self.grid.minutes(instant_s) + TINY_MIN]


def earlier_plans(folder: Path | None) -> list[CalledPlan]:
    """The latest first. Of several with one start, that is the last to be moved."""
    folders = folder.glob(f"{_EARLIER}/[0-9]*") if folder else ()
    found = filter(None, map(CalledPlan.saved_in, folders))
    return sorted(found, key=lambda plan: (plan.grid.start_s, len(plan.folder.name), plan.folder.name), reverse=True)


def earlier_plan_at(folder: Path | None, instant_s: float) -> CalledPlan | None:
    """The one whose horizon holds this time."""
    running = (plan for plan in earlier_plans(folder) if 0 <= plan.grid.minutes(instant_s) < plan.grid.duration_min)
    return next(running, None)


@contextmanager
def making_room(folder: Path, grid: Grid, calls: list[Call], *, from_deliver: bool) -> Iterator[Path | None]:
    """Around the save of a plan with this horizon and these calls: where the plan that it replaces goes, if at all."""
    old = CalledPlan.saved_in(folder)
    if old is None or (old.grid.start_s == grid.start_s and (from_deliver or old.calls == as_blocks(calls))):
        yield None
        return
    files = plan_files(folder)
    target = _place_for(files, f"{old.grid.moment(0):%Y-%m-%d_%H%M}")
    with moving(files, settlement_files(folder), target):
        yield target


def _place_for(files: Bundle, name: str) -> Path:
    """A free folder; or the one that already has this very plan, from a save that was killed."""
    parent = files.folder / _EARLIER
    if parent.exists() and not parent.is_dir():
        raise InputError(f"{parent}: is a file, but the called plan in {files.folder} must be kept there; move it.")
    places = (parent / (f"{name}_{number}" if number > 1 else name) for number in count(1))
    return next(place for place in places if not place.exists() or _holds_the_same(files, place))


def _holds_the_same(files: Bundle, place: Path) -> bool:
    pairs = ((files, plan_files(place)), (settlement_files(files.folder), settlement_files(place)))
    return all(ours.contents() == theirs.contents() for ours, theirs in pairs)


def moved_note(kept: Path, grid: Grid) -> str:
    """What to tell whoever saved a plan with this horizon, and so moved a called one to `kept`."""
    note = f"The called plan that was there is kept in {kept}; settle it there."
    old = CalledPlan.saved_in(kept)
    if old is None or grid.start_s is None:
        return note
    if old.grid.minutes(grid.start_s) > 0:
        note += f" `control` follows it until the new plan starts, at {grid.label(0)}."
    if unfinished := old.calls_after(grid.start_s):
        spans = " and ".join(old.grid.span(call.start_min, call.end_min) for call in unfinished[:_SPANS_SHOWN])
        note += f" The new plan does not take over its call for {spans}; if that still stands, `deliver` it again."
    return note
