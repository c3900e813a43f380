"""One building and its plant over one horizon, as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.band import TOLERANCE_K, Band, Reach
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms, money_per_kwh
from dtu_pyomo.solvers.components import are_linear
from dtu_pyomo.solvers.linear import Algebraic
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, by_name, conditions_of, equations_of
from dtu_pyomo.thermal.linear import Affine, Rates, rates_of
from dtu_pyomo.thermal.model import ThermalModel
from dtu_pyomo.thermal.replay import Replay, replay
from dtu_pyomo.thermal.tracking import track

_MESH_ERROR_K = 0.005
_MESH_ERROR_ONE_STATE_K = 0.0002
"""By how much one mesh's temperatures can differ from another's."""


@dataclass(frozen=True)
class Plant:
    """A building's equations, and one number a step for everything else.

    A config has many ways to say the same thing. They end here, so that no optimiser knows of them.
    """

    config: Config
    terms: TradingTerms
    building: ThermalModel
    start_c: Mapping[str, float]
    conditions: list[dict[str, float]]
    price: Array
    price_scale: float
    """The mean size of the price, S. The objectives divide every price and payment by it."""
    is_linear: bool
    limits: Band
    """As given. `band` has those in force."""
    comfort_margin_k: float = 0
    """How far inside the limits to keep, wherever the plant can."""
    gives_way: bool = False
    """Whether a limit that the plant cannot hold moves to what it can, instead of being infeasible."""
    slack_k: float = 0

    @classmethod
    def of(cls, config: Config) -> "Plant":
        grid, building = config.horizon.grid, equations_of(config.building)
        cap_kw = per_step(np.inf if config.limits.power_kw is None else config.limits.power_kw, grid, np.minimum)
        price, conditions = money_per_kwh(config, config.market.electricity_price), conditions_of(config, grid)
        return cls(
            config=config,
            terms=TradingTerms.of(config, building.max_power_kw, np.minimum(cap_kw / building.max_power_kw, 1)),
            building=building,
            start_c=dict(building.initial_c),
            conditions=conditions,
            price=price,
            price_scale=float(np.abs(price).mean()) or price_unit(config.market.price_unit).scale,
            is_linear=isinstance(building, OneNodeModel | NetworkModel) or _is_linear(building, conditions),
            limits=Band.of(config),
        )

    def with_market_of(self, config: Config) -> "Plant":
        return replace(self, config=config, terms=TradingTerms.of(config, self.terms.max_power_kw, self.terms.cap))

    def without_comfort_margin(self) -> "Plant":
        return replace(self, comfort_margin_k=0)

    def loosened(self) -> "Plant":
        """With limits wider by as much as one mesh can differ from another."""
        return replace(self, slack_k=_MESH_ERROR_K if len(self.start_c) > 1 else _MESH_ERROR_ONE_STATE_K)

    def from_step(self, step: int, start_c: Mapping[str, float]) -> "Plant":
        """The rest of the horizon, from a new state."""
        return replace(
            self,
            terms=self.terms.from_step(step),
            start_c=start_c,
            conditions=self.conditions[step:],
            price=self.price[step:],
            limits=self.limits.from_step(step),
        )

    @property
    def grid(self) -> Grid:
        return self.terms.grid

    @cached_property
    def true_band(self) -> Band:
        """The limits in force, without the comfort margin."""
        if self.gives_way:
            return self.limits.within_reach(0, self._reach, self.grid)
        limits = self.limits
        if self.config.building.accuracy and self.is_linear:
            # A real building's people and sun will at times take it past the limit that its plant cannot act on.
            far_c = np.full(self.grid.steps + 1, np.inf)
            heats = self.building.mode == "heating"
            idle = self._reach._replace(warmest_c=far_c) if heats else self._reach._replace(coldest_c=-far_c)
            limits = limits.within_reach(0, idle, self.grid)
        return limits.lifted(self.initial_state_c[0], self._flat_out, self.grid)

    @cached_property
    def band(self) -> Band:
        """What schedules keep to."""
        band = (
            self.true_band.within_reach(self.comfort_margin_k, self._reach, self.grid)
            if self.comfort_margin_k
            else self.true_band
        )
        return band.widened(self.slack_k)

    @cached_property
    def exact_step(self) -> Affine:
        return self.rates.after(self.grid.step_min)

    def room_at(self, moments: Array) -> Affine:
        """The map from each step's start to the room's temperature at these shares of the step."""
        rows = [self.rates.after(share * self.grid.step_min).matrix[:, :1] for share in moments.tolist()]
        return Affine(np.concatenate([self.exact_step.matrix[:, :0], *rows], axis=1))

    @property
    def initial_state_c(self) -> Array:
        return np.array(list(self.start_c.values()), dtype=float)

    def states_c(self, u: Array) -> Array:
        """Every state at every step's edge, the start included."""
        start_c = self.initial_state_c
        run = track(self.exact_step, start_c, np.zeros(len(u)), most=u, least=u) if self.is_linear else self.replay(u)
        return np.vstack([start_c, run.states_c])

    @cached_property
    def series(self) -> dict[str, Array]:
        return by_name(self.conditions)

    @cached_property
    def _reach(self) -> Reach:
        start_c, (low_c, high_c) = self.initial_state_c, self.limits.ends_c()
        coldest, warmest = (track(self.exact_step, start_c, end_c, self.terms.cap) for end_c in (low_c, high_c))
        return Reach(np.r_[start_c[0], coldest.states_c[:, 0]], np.r_[start_c[0], warmest.states_c[:, 0]])

    @cached_property
    def rates(self) -> Rates:
        return rates_of(self.building, self.series, None if self.is_linear else self.start_c)

    def replay(self, u: Array) -> Replay:
        return replay(self.building, self.start_c, self.conditions, u * self.terms.max_power_kw, self.grid.step_min)

    def schedule(self, u: Array, temperature_c: Array | None) -> Schedule:
        return Schedule(u, self.bill(u), self.net_cost(u), temperature_c)

    def replayed(self, u: Array) -> Schedule | None:
        """The schedule with its simulated temperatures, or None if they leave the limits."""
        u = np.clip(np.round(u, 8), 0, self.terms.cap) + 0.0  # adding zero clears the sign of -0.0
        run = self.replay(u)
        return self.schedule(u, run.end_c) if self.band.violation_k(run) <= TOLERANCE_K else None

    @cached_property
    def bill(self) -> Cost:
        return Cost(self.price * self.terms.max_power_kw * self.grid.step_h)

    @cached_property
    def later_cost(self) -> Cost:
        """The terminal cost: what the state at the horizon's end adds to later bills."""
        return Cost(np.zeros(self.grid.steps))

    @cached_property
    def net_cost(self) -> Cost:
        """What every optimiser minimises."""
        return self.bill + self.later_cost

    @property
    def money_per_unit(self) -> float:
        """What one unit of an objective is worth: the paper's Cmax P / 60."""
        return self.terms.max_power_kw * self.price_scale / 60

    def objective(self, u: Array, alpha: Algebraic, net_cost: Algebraic = None) -> Algebraic:
        """Equations 13 and 16, and 15 without its payment. A model gives its own variables, and its own net cost."""
        net_cost = self.net_cost(u) if net_cost is None else net_cost
        return net_cost / self.money_per_unit + alpha * self.grid.step_min * (u**2).sum()

    def _flat_out(self, colder: bool) -> Array:
        plant_helps = colder == (self.building.mode == "cooling")
        return self.replay(self.terms.cap if plant_helps else np.zeros(self.grid.steps)).end_c


def _is_linear(building: ThermalModel, conditions: list[dict[str, float]]) -> bool:
    names = list(building.initial_c)

    def rates(variables: Array) -> list[Algebraic]:
        state = dict(zip(names, variables[:-1], strict=True))
        return [building.derivative(state, variables[-1], step)[name] for step in conditions for name in names]

    try:
        return are_linear(rates, len(names) + 1)
    except Exception as error:  # it is the user's code
        raise InputError(
            f"building: derivative() fails on Pyomo variables ({type(error).__name__}: {str(error).splitlines()[0]}); "
            "return a rate for each state in initial_c, using arithmetic and the functions of pyomo.environ."
        ) from error
