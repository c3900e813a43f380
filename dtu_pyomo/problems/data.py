"""A config as the numbers that the problems need, one value a step."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Var, polynomial_degree

from dtu_pyomo.config.buildings import Carnot, OneNode, RcNetwork
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.problems.band import Band
from dtu_pyomo.problems.terms import TradingTerms, money_per_kwh
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, carnot_cop
from dtu_pyomo.thermal.linear import Rates, rates_of
from dtu_pyomo.thermal.model import ThermalModel
from dtu_pyomo.thermal.replay import Replay, replay


@dataclass(frozen=True)
class ProblemData:
    config: Config
    terms: TradingTerms
    building: ThermalModel
    start_c: Mapping[str, float]
    conditions: list[dict[str, float]]
    price: Array
    price_scale: float
    """S: the mean size of the price. Over it, prices and payments are the objectives' weights."""

    @classmethod
    def of(cls, config: Config) -> "ProblemData":
        grid, building = config.horizon.grid, _equations(config)
        cap_kw = per_step(np.inf if config.limits.power_kw is None else config.limits.power_kw, grid, np.minimum)
        terms = TradingTerms.of(config, building.max_power_kw, np.minimum(cap_kw / building.max_power_kw, 1))
        price = money_per_kwh(config, config.market.electricity_price)
        scale = float(np.abs(price).mean()) or price_unit(config.market.price_unit).scale
        return cls(config, terms, building, dict(building.initial_c), _conditions(config, grid), price, scale)

    def with_market_of(self, config: Config) -> "ProblemData":
        data = replace(self, config=config, terms=TradingTerms.of(config, self.terms.max_power_kw, self.terms.cap))
        vars(data).update(band=self.band, rates=self.rates, is_linear=self.is_linear)
        return data

    def loosened(self) -> "ProblemData":
        """With limits wider by as much as one mesh can differ from another."""
        data = replace(self)
        vars(data).update(band=self.band.widened(0.005 if len(self.start_c) > 1 else 0.0002))
        return data

    def from_step(self, step: int, start_c: Mapping[str, float]) -> "ProblemData":
        """The rest of the night, from a new state."""
        old = self.terms
        terms = replace(
            old,
            grid=old.grid.from_step(step),
            cap=old.cap[step:],
            payment=old.payment[step:],
            availability=old.availability[step:],
        )
        return replace(self, terms=terms, start_c=start_c, conditions=self.conditions[step:], price=self.price[step:])

    @property
    def grid(self) -> Grid:
        return self.terms.grid

    @cached_property
    def band(self) -> Band:
        band = Band.of(self.config, self.grid)
        return band.lifted(next(iter(self.start_c.values())), self._flat_out, self.grid)

    @cached_property
    def rates(self) -> Rates:
        return rates_of(self.building, self.conditions, None if self.is_linear else self.start_c)

    @cached_property
    def is_linear(self) -> bool:
        if isinstance(self.building, OneNodeModel | NetworkModel):
            return True
        return _degree(self.building, self.conditions) <= 1

    def replay(self, u: Array) -> Replay:
        return replay(self.building, self.start_c, self.conditions, u * self.terms.max_power_kw, self.grid.step_min)

    def bill(self, u: Any) -> Any:
        """The cost of a schedule, of numbers or of Pyomo variables."""
        return sum(cost * u[k] for k, cost in enumerate(self.full_power_cost.tolist()))

    @property
    def full_power_cost(self) -> Array:
        return self.price * self.terms.max_power_kw * self.grid.step_h

    @property
    def money_per_unit(self) -> float:
        """What one unit of an objective is worth: the paper's Cmax P / 60."""
        return self.terms.max_power_kw * self.price_scale / 60

    def objective(self, u: Any, alpha: Any) -> Any:
        """Energy and the regulariser: all of equations 13 and 16, and the part of 15 without the payment."""
        squares = sum(u[k] ** 2 for k in range(self.grid.steps))
        return self.bill(u) / self.money_per_unit + alpha * self.grid.step_min * squares

    def _flat_out(self, colder: bool) -> Array:
        return self.replay(self.terms.cap * (colder == (self.building.mode == "cooling"))).end_c


def _equations(config: Config) -> ThermalModel:
    building = config.building
    if isinstance(building, OneNode):
        return OneNodeModel(building)
    if isinstance(building, RcNetwork):
        return NetworkModel(building)
    if building.equations is None:
        raise InputError(
            f"building: {building.name} is a Python class, and its code is never saved; in Python, pass an instance "
            "as `building`."
        )
    equations = copy(building.equations)  # the section may override its attributes
    vars(equations).update(mode=building.mode, max_power_kw=building.max_power_kw, initial_c=building.initial_c)
    return equations


def _conditions(config: Config, grid: Grid) -> list[dict[str, float]]:
    building = config.building
    series = {"time_min": grid.edges_min[:-1]}
    series |= {name: per_step(value, grid) for name, value in config.weather if value is not None}
    if isinstance(building, OneNode):
        series["off_temperature_c"] = per_step(building.off_temperature_c, grid)
    if isinstance(building, RcNetwork):
        cop = building.cop
        series["cop"] = (
            carnot_cop(cop, building.mode, series["outdoor_c"]) if isinstance(cop, Carnot) else per_step(cop, grid)
        )
        series |= {f"{name}.gains_kw": per_step(node.gains_kw, grid) for name, node in building.nodes.items()}
    return [dict(zip(series, step, strict=True)) for step in np.column_stack(list(series.values())).tolist()]


def _degree(building: ThermalModel, conditions: list[dict[str, float]]) -> float:
    names = list(building.initial_c)
    symbols = Var(range(len(names) + 1))
    symbols.construct()
    state = {name: symbols[i] for i, name in enumerate(names)}
    try:
        rates = [building.derivative(state, symbols[len(names)], step) for step in conditions]
        degrees = {polynomial_degree(rate[name]) for rate in rates for name in names}
    except Exception as error:  # it is the user's code
        raise InputError(
            f"building: derivative() fails on Pyomo variables ({type(error).__name__}: {str(error).splitlines()[0]}); "
            "return a rate for each state in initial_c, using arithmetic and the functions of pyomo.environ."
        ) from error
    return np.inf if None in degrees else max(degrees)
