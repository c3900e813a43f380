"""The grey-box model of an occupied building: its parameters, their priors, and the network that they stand for.

The air loses heat outdoors. It may have a slow `mass`, which is also linked to outdoors and takes some of the sun,
and quick `contents`. For such models see Bacher and Madsen, Energy and Buildings 43 (2011), 1511-1522.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtu_pyomo.config.buildings import OUTDOOR, RcNetwork
from dtu_pyomo.fitting.model import network_of

_QUICKEST_AIR_H = 0.05
"""A log may not show the air's own capacity at all. Its time constant is kept above this, for the solver's sake."""
_MILD_DIFFERENCE_K, _LEAST_DIFFERENCE_K = 12, 8
"""Between indoors and outdoors. Under the least, the sun and the occupants make most of the load."""
_USUAL_STORAGE_H = 3
"""In mild weather, a room moves by about 1 K when its plant stops for this many hours."""


class Prior(NamedTuple):
    """A normal prior with bounds."""

    mean: float
    deviation: float
    lowest: float
    highest: float


def _log_normal(median: float, deviation: float) -> Prior:
    return Prior(math.log(median), deviation, math.log(median) - 7, math.log(median) + 5)


@dataclass(frozen=True)
class BuildingScale:
    """The log's means. Every prior is a multiple of them, so the same priors serve a flat and an office block."""

    heat_kw: float
    difference_k: float

    @property
    def heat_loss_kw_per_k(self) -> float:
        return self.heat_kw / max(self.difference_k, _LEAST_DIFFERENCE_K)

    @property
    def stored_kwh_per_k(self) -> float:
        return _USUAL_STORAGE_H * self.heat_kw * _MILD_DIFFERENCE_K / max(self.difference_k, _MILD_DIFFERENCE_K)


def priors_of(scale: BuildingScale, nodes: int, *, sun: bool, appliances: bool, cop_slope: bool) -> dict[str, Prior]:
    """The parameters to fit, by name. Those that begin with `log_` are logarithms, which keeps them positive."""
    stored, aperture = scale.stored_kwh_per_k, Prior(0, 5 * scale.heat_kw, 0, np.inf)
    priors = {
        "log_heat_loss": _log_normal(scale.heat_loss_kw_per_k, 1.5),
        "log_air_capacity": _log_normal(stored if nodes == 1 else 0.2 * stored, 1.5),
    }
    if nodes > 1:
        priors["log_mass_conductance"] = _log_normal(0.2 * stored, 1)
        priors["log_mass_time_constant"] = _log_normal(20, 0.5)
        priors["share_lost_through_mass"] = Prior(0.3, 0.5, 0, 0.999)
    if nodes > 2:
        priors["log_contents_conductance"] = _log_normal(0.4 * stored, 1)
        priors["log_contents_time_constant"] = _log_normal(1.5, 0.5)
    if sun:
        priors |= dict.fromkeys(("air_aperture", "mass_aperture")[:nodes], aperture)
    if appliances:
        priors["appliances_share"] = Prior(1, 0.5, 0, np.inf)
    if cop_slope:
        priors["cop_slope"] = Prior(0.03, 0.01, 1e-4, 0.045)
    return priors


def network_from(mode: str, theta: Mapping[str, float]) -> RcNetwork:
    """The network for these values of the parameters, with no gains."""
    loss = math.exp(theta["log_heat_loss"])
    nodes = {"air": {"solar_aperture_m2": theta.get("air_aperture", 0.0)}}
    links, direct, inner_total = [], loss, 0.0
    for name in ("contents", "mass"):
        if f"log_{name}_conductance" not in theta:
            continue
        inner, outer = math.exp(theta[f"log_{name}_conductance"]), 0.0
        links.append(("air", name, inner))
        if name == "mass":
            # The path through the mass can carry neither more than the whole loss nor more than its inner link.
            through = theta["share_lost_through_mass"] * min(loss, 0.95 * inner)
            outer, direct = through * inner / (inner - through), loss - through
            links.append((name, OUTDOOR, outer))
        capacity = math.exp(theta[f"log_{name}_time_constant"]) * (inner + outer)
        nodes[name] = {"capacity_kwh_per_k": capacity, "solar_aperture_m2": theta.get(f"{name}_aperture", 0.0)}
        inner_total += inner
    nodes["air"]["capacity_kwh_per_k"] = math.exp(theta["log_air_capacity"]) + _QUICKEST_AIR_H * (direct + inner_total)
    return network_of(mode, nodes, [("air", OUTDOOR, direct), *links])


def physical_values(network: RcNetwork) -> dict[str, float]:
    """The network's numbers, under the names that a fit's summary gives them."""
    values = {f"{name}.capacity_kwh_per_k": node.capacity_kwh_per_k for name, node in network.nodes.items()}
    values |= {f"{'-'.join(link.between)}.conductance_kw_per_k": link.conductance_kw_per_k for link in network.links}
    return values | {f"{name}.solar_aperture_m2": node.solar_aperture_m2 for name, node in network.nodes.items()}
