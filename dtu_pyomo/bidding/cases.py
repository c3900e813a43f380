"""The cases that a bid must hold in: the nominal forecast, and with margins the adverse one."""

from dataclasses import replace
from typing import NamedTuple

from dtu_pyomo.config.site import Uncertainty
from dtu_pyomo.plant.margins import adverse_confidence, adverse_plants, confidence_of
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset

_NO_MARGINS = Uncertainty(confidence=0.5)


class Case(NamedTuple):
    """An asset under one set of conditions, and how it runs there until it is called."""

    asset: Asset
    uncalled: Schedule


def confidence_in(asset: Asset) -> float | None:
    """None where there are no margins."""
    return max(filter(None, (confidence_of(plant.config) for plant in asset.plants)), default=None)


def cases_of(asset: Asset, reference: Schedule) -> list[Case]:
    """The nominal case is first, and the adverse one is last."""
    if adverse_confidence(asset.plants) is None:
        return [Case(asset, reference)]
    adverse = asset.with_plants(adverse_plants(asset.plants, asset.copies))
    pairs = zip(adverse.plants, reference.parts, strict=True)
    return [Case(asset, reference), Case(adverse, adverse.pooled([_holding(plant, own) for plant, own in pairs]))]


def without_margins(asset: Asset) -> Asset:
    asset = asset.on_terms(replace(asset.terms, margin=None))
    return asset.with_plants(
        [
            replace(plant, comfort_margin_k=0, config=plant.config.model_copy(update={"uncertainty": _NO_MARGINS}))
            for plant in asset.plants
        ]
    )


def _holding(plant: Plant, reference: Schedule) -> Schedule:
    """An uncalled plant holds the reference's temperatures, whatever power that takes."""
    assert reference.temperature_c is not None
    u, states_c = plant.holding(reference.temperature_c)
    return plant.schedule(u, states_c[:, 0])
