"""Calls from the grid, as spans of constant power."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction

_FAR_MIN = 1e6
"""Beyond either end of any horizon."""


class Call(NamedTuple):
    start_min: float
    end_min: float
    power_kw: float

    @property
    def energy_kwh(self) -> float:
        return self.power_kw * (self.end_min - self.start_min) / 60


def asked_kw(calls: Sequence[Call], grid: Grid) -> Array:
    """A call covers every step that it touches, and the larger of two wins."""
    asked = np.zeros(grid.steps)
    for call in calls:
        steps = grid.touched(call.start_min, call.end_min)
        asked[steps] = np.maximum(asked[steps], call.power_kw)
    return asked


def as_step_function(calls: Sequence[Call]) -> StepFunction:
    """The power asked for, on the calls' own times, and 0 before, between and after them."""
    edges = [-_FAR_MIN, *(minute for call in calls for minute in call[:2]), _FAR_MIN]
    return StepFunction(np.array(edges), np.array([0, *(power for call in calls for power in (call.power_kw, 0))]))


def call_faults(calls: Sequence[Call], names: Sequence[str], grid: Grid | None) -> Iterator[tuple[int, str]]:
    """Each fault, with the position of the call that has it."""
    latest = None
    for i in sorted(range(len(calls)), key=calls.__getitem__):
        start_min, end_min, _ = calls[i]
        span = f"minutes {start_min:g} to {end_min:g}"
        if end_min <= start_min + TINY_MIN:
            yield i, f"{span}: the end is not after the start; swap or correct them"
            continue
        if grid and (start_min < -TINY_MIN or end_min > grid.duration_min + TINY_MIN):
            horizon = f"{grid.label(0)} to {grid.label(grid.duration_min)}"
            yield (i, f"{span} reach outside the horizon ({horizon}); check its start and end")
        if latest is not None and start_min < calls[latest].end_min - TINY_MIN:
            yield (
                i,
                f"{span} overlap {names[latest]}, which ends at minute {calls[latest].end_min:g}; keep them apart",
            )
        if latest is None or end_min > calls[latest].end_min:
            latest = i


def as_blocks(pieces: Iterable[Call]) -> list[Call]:
    """Join the pieces that touch at one power, and drop those of none."""
    blocks: list[Call] = []
    for piece in pieces:
        if blocks and (blocks[-1].end_min, blocks[-1].power_kw) == (piece.start_min, piece.power_kw):
            blocks[-1] = blocks[-1]._replace(end_min=piece.end_min)
        elif piece.power_kw > 0:
            blocks.append(piece)
    return blocks
