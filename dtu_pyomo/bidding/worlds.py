"""The worlds that a bid must hold in: the one that is expected, and with margins the one that is hardest on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtu_pyomo.config.site import Uncertainty
from dtu_pyomo.problems.asset import Asset, Schedule
from dtu_pyomo.problems.given.data import ProblemData
from dtu_pyomo.problems.given.margins import adverse, confidence_of
from dtu_pyomo.problems.notice import members_of
from dtu_pyomo.thermal.tracking import track

_NO_MARGINS = Uncertainty(confidence=0.5)


class World(NamedTuple):
    """An asset under one set of conditions, and how it runs there until it is called."""

    asset: Asset
    uncalled: Schedule


def confidence_in(asset: Asset) -> float | None:
    """None where there are no margins."""
    return max(filter(None, (confidence_of(data.config) for data in asset.buildings)), default=None)


def worlds_of(asset: Asset, reference: Schedule) -> list[World]:
    """The expected world is first, and the hardest is last."""
    if confidence_in(asset) is None:
        return [World(asset, reference)]
    hardest = asset.with_buildings(adverse(asset.buildings, asset.copies))
    pairs = zip(hardest.buildings, members_of(reference), strict=True)
    return [World(asset, reference), World(hardest, hardest.pooled([_holding(data, own) for data, own in pairs]))]


def without_margins(asset: Asset) -> Asset:
    return asset.with_buildings(
        [
            replace(data, inset_k=0, config=data.config.model_copy(update={"uncertainty": _NO_MARGINS}))
            for data in asset.buildings
        ]
    )


def _holding(data: ProblemData, reference: Schedule) -> Schedule:
    """An uncalled plant holds the reference's temperatures, whatever power that takes."""
    assert reference.temperature_c is not None
    start_c = np.array(list(data.start_c.values()))
    u, states_c = track(data.exact_step, start_c, reference.temperature_c, data.terms.cap)
    return Schedule(u, float(data.bill(u)), states_c[:, 0])
