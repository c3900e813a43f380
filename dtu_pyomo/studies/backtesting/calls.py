"""Which of each day's bid is called."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtu_pyomo.config.schema import Instruction
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.grid import TINY_MIN
from dtu_pyomo.daily.days import Day
from dtu_pyomo.daily.round import Called
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.readers.calls import read_calls
from dtu_pyomo.report.records import BlockRecord
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.tables.hints import Hints


def notice_steps(terms: TradingTerms, blocks: list[Call], calls: list[Called]) -> list[int]:
    """When each call comes. Those in one block, such as its half hours, come together at the first one's notice."""
    starts_min = np.array([call["start_min"] for call in calls])
    block_of = np.searchsorted([block.start_min for block in blocks], starts_min + TINY_MIN)
    return [terms.notice_step(starts_min[block_of == block].min()) for block in block_of]


@dataclass(frozen=True)
class DrawnCalls:
    """On each day the whole bid is called, or none of it."""

    is_called: list[bool]

    @classmethod
    def of(cls, season: Season, random: np.random.Generator) -> "DrawnCalls":
        return cls((random.random(len(season.days)) < season.config.market.call_probability).tolist())

    def on(self, day: Day, blocks: list[BlockRecord]) -> list[Called]:
        if not self.is_called[day.number]:
            return []
        return [
            Called(start_min=block["start_min"], end_min=block["end_min"], power_kw=block["power_kw"], price=None)
            for block in blocks
        ]


@dataclass(frozen=True)
class RecordedCalls:
    """Calls from a file. Only what was offered can be called, so each is cut to the bid."""

    calls: tuple[Instruction, ...]
    spans_min: np.ndarray
    """Each call's start and end, in minutes of the season."""
    step_min: float

    @classmethod
    def of(cls, season: Season, path: str | os.PathLike[str], unit_id: str | None, hints: Hints) -> "RecordedCalls":
        grid, notes = season.grid, season.notes.about("calls")
        calls = read_calls(Path(path), season.config.market, unit_id, hints, notes, season=True)
        return cls(calls, np.array([call.minutes(grid) for call in calls]).reshape(-1, 2), grid.step_min)

    def on(self, day: Day, blocks: list[BlockRecord]) -> list[Called]:
        spans_min, cut = self.spans_min - day.steps.start * self.step_min, []
        for block in blocks:
            inside_min = np.clip(spans_min, block["start_min"], block["end_min"])
            for i in np.flatnonzero(inside_min[:, 1] > inside_min[:, 0] + TINY_MIN):
                (start_min, end_min), call = inside_min[i].tolist(), self.calls[i]
                power_kw = min(call.power_kw, block["power_kw"])
                cut.append(Called(start_min=start_min, end_min=end_min, power_kw=power_kw, price=call.price))
        return cut
