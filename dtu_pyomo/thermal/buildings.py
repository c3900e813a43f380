"""The two built-in buildings, and any building's equations and conditions from its config."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from dtu_pyomo.config.buildings import OUTDOOR, Building, Carnot, OneNode, RcNetwork
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.thermal.model import ThermalModel

ZERO_C_IN_K = 273.15


class OneNodeModel(ThermalModel):
    def __init__(self, building: OneNode) -> None:
        self.building = building
        self.mode, self.max_power_kw = building.mode, building.max_power_kw
        self.initial_c = {"room": building.initial_temperature_c}

    def derivative(
        self, temperature_c: Mapping[str, Any], power_kw: Any, conditions: Mapping[str, float]
    ) -> dict[str, Any]:
        """The paper's equation 8."""
        off_c, on_c = conditions["off_temperature_c"], self.building.on_temperature_c
        heading_c = off_c + (on_c - off_c) / self.max_power_kw * power_kw
        return {"room": (heading_c - temperature_c["room"]) / self.building.time_constant_min}


class NetworkModel(ThermalModel):
    def __init__(self, building: RcNetwork) -> None:
        self.building = building
        self.mode, self.max_power_kw = building.mode, building.max_power_kw
        names = sorted(building.nodes, key=lambda name: name != building.controlled)
        self.initial_c = {name: building.nodes[name].initial_temperature_c for name in names}

    def derivative(
        self, temperature_c: Mapping[str, Any], power_kw: Any, conditions: Mapping[str, float]
    ) -> dict[str, Any]:
        """Each node's heat balance, over its capacity."""
        nodes = self.building.nodes
        sun_kw_per_m2 = conditions["irradiance_w_per_m2"] / 1000
        heat_kw = {
            name: conditions[f"{name}.gains_kw"] + node.solar_aperture_m2 * sun_kw_per_m2
            for name, node in nodes.items()
        }
        heat_kw[str(self.building.controlled)] += (1 if self.mode == "heating" else -1) * conditions["cop"] * power_kw
        known_c = {OUTDOOR: conditions.get("outdoor_c"), **temperature_c}
        for link in self.building.links:
            for here, there in (link.between, link.between[::-1]):
                if here != OUTDOOR:
                    heat_kw[here] = heat_kw[here] + link.conductance_kw_per_k * (known_c[there] - known_c[here])
        return {name: heat_kw[name] / (60 * node.capacity_kwh_per_k) for name, node in nodes.items()}


def carnot_cop(plant: Carnot, mode: str, outdoor_c: Array) -> Array:
    """A share of the ideal COP between supply and outdoors, and the maximum where there is no lift."""
    lift_k = plant.supply_c - outdoor_c if mode == "heating" else outdoor_c - plant.supply_c
    return np.minimum(plant.carnot_fraction * (plant.supply_c + ZERO_C_IN_K) / np.maximum(lift_k, 1e-9), plant.max)


def equations_of(building: Building) -> ThermalModel:
    if isinstance(building, OneNode):
        return OneNodeModel(building)
    if isinstance(building, RcNetwork):
        return NetworkModel(building)
    if building.equations is None:
        raise InputError(
            f"building: {building.name} is a Python class, and its code is never saved; in Python, pass an instance "
            "as `building`."
        )
    equations = copy(building.equations)
    for name in ("mode", "max_power_kw", "initial_c"):  # the section may override these, and the class may be frozen
        with suppress(AttributeError):
            object.__setattr__(equations, name, getattr(building, name))
    return equations


def with_errors(
    building: Building,
    conditions: list[dict[str, float]],
    outdoor_k: Array | float = 0,
    irradiance_share: Array | float = 0,
    gains_kw: Array | float = 0,
) -> list[dict[str, float]]:
    """The conditions if the forecast is wrong by this much, in each step."""
    series = by_name(conditions)
    series["irradiance_w_per_m2"] *= np.maximum(1 + irradiance_share, 0)
    for name in series.keys() & {"outdoor_c", "off_temperature_c"}:
        series[name] += outdoor_k
    if isinstance(building, RcNetwork):
        series[f"{building.controlled}.gains_kw"] += gains_kw
        if isinstance(building.cop, Carnot):
            series["cop"] = carnot_cop(building.cop, building.mode, series["outdoor_c"])
    return by_step(series)


def conditions_of(config: Config, grid: Grid) -> list[dict[str, float]]:
    """What `derivative` is told of each step."""
    known = {"time_min": grid.edges_min[:-1]}
    known |= {name: per_step(value, grid) for name, value in config.weather if value is not None}
    return by_step(series_of(config.building, known, lambda value: per_step(value, grid)))


def series_of(building: Building, known: dict[str, Array], sampled: Callable[[object], Array]) -> dict[str, Array]:
    """The time and the weather, with the building's own values that vary, `sampled` on the same intervals."""
    series = known | {"standby_kw": sampled(building.standby_kw)}
    if isinstance(building, OneNode):
        series["off_temperature_c"] = sampled(building.off_temperature_c)
    if isinstance(building, RcNetwork):
        cop = building.cop
        series["cop"] = carnot_cop(cop, building.mode, series["outdoor_c"]) if isinstance(cop, Carnot) else sampled(cop)
        series |= {f"{name}.gains_kw": sampled(node.gains_kw) for name, node in building.nodes.items()}
    return series


def by_name(conditions: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    return {name: np.array([step[name] for step in conditions], dtype=float) for name in conditions[0]}


def by_step(series: dict[str, Array]) -> list[dict[str, float]]:
    return [dict(zip(series, step, strict=True)) for step in np.column_stack(list(series.values())).tolist()]
