"""One building and its plant over one horizon, as numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.band import TOLERANCE_K, Band, Reach
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.plant.meter import SiteMeter
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.setpoints import SetpointRange
from dtu_pyomo.plant.terminal import AFTER_MIN, TerminalCost
from dtu_pyomo.plant.terms import TradingTerms, money_per_kwh, power_cap
from dtu_pyomo.solvers.components import are_linear
from dtu_pyomo.solvers.linear import Algebraic
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, by_name, conditions_of, equations_of
from dtu_pyomo.thermal.linear import Affine, Rates, rates_of
from dtu_pyomo.thermal.model import ThermalModel
from dtu_pyomo.thermal.replay import Replay, replay
from dtu_pyomo.thermal.tracking import Tracked, track

_MESH_ERROR_K = 0.005
_MESH_ERROR_ONE_STATE_K = 0.0002
"""By how much one mesh's temperatures can differ from another's."""
_HOURS_OFF = "It is off by the clock for some of the horizon; see building.response.available."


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
    meter: SiteMeter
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
    terminal_cost: TerminalCost | None = None
    setpoints: SetpointRange | None = None
    """None for a plant that obeys bounds on power."""
    least_u: Array | None = None
    """For a pool's member, the lowest normalised power that it may be asked for in each step."""

    @classmethod
    def of(cls, config: Config) -> "Plant":
        grid, building = config.horizon.grid, equations_of(config.building)
        meter, conditions = SiteMeter.of(config), conditions_of(config, grid)
        limits, setpoints = Band.of(config), SetpointRange.of(config)
        plant = cls(
            config=config,
            terms=TradingTerms.of(config, building.max_power_kw, power_cap(config)),
            building=building,
            start_c=dict(building.initial_c),
            conditions=conditions,
            meter=meter,
            price_scale=float(np.abs(meter.import_price).mean()) or price_unit(config.market.price_unit).scale,
            is_linear=isinstance(building, OneNodeModel | NetworkModel) or _is_linear(building, conditions),
            limits=setpoints.with_final_on_a_step(limits) if setpoints else limits,
            setpoints=setpoints,
        )
        return plant if config.market.price_after is None else replace(plant, terminal_cost=plant._terminal_cost())

    def with_market_of(self, config: Config) -> "Plant":
        terms = TradingTerms.of(config, self.terms.max_power_kw, self.terms.cap)
        return replace(self, config=config, terms=terms)

    def without_comfort_margin(self) -> "Plant":
        return replace(self, comfort_margin_k=0)

    def loosened(self) -> "Plant":
        """With limits wider by as much as one mesh can differ from another."""
        return replace(self, slack_k=_MESH_ERROR_K if len(self.start_c) > 1 else _MESH_ERROR_ONE_STATE_K)

    def from_step(self, step: int, start_c: Mapping[str, float], ran_u: Array) -> "Plant":
        """The rest of the horizon, from a new state. `ran_u` has a power for every step, and counts until that one."""
        return replace(
            self,
            terms=self.terms.from_step(step),
            start_c=start_c,
            conditions=self.conditions[step:],
            meter=self.meter.from_step(step, self.terms.metered_kw(ran_u)),
            limits=self.limits.from_step(step),
            setpoints=self.setpoints and self.setpoints.from_step(step),
            least_u=None if self.least_u is None else self.least_u[step:],
        )

    @property
    def grid(self) -> Grid:
        return self.terms.grid

    @cached_property
    def true_band(self) -> Band:
        """The limits in force, without the comfort margin."""
        if self.gives_way:
            return self.limits.within_reach(0, self.reach, self.grid)
        limits = self.limits
        if self._has_hours_off:  # the site has chosen to let the room go then
            run = self.replay(self.resting.u)
            breaches = limits.breaches(run, self.grid)
            limits = replace(limits.admitting(run), warning=f"{breaches} {_HOURS_OFF}" if breaches else limits.warning)
        if self.config.building.accuracy and self.is_linear:
            # A real building's people and sun will at times take it past the limit that its plant cannot act on.
            far_c = np.full(self.grid.steps + 1, np.inf)
            heats = self.building.mode == "heating"
            idle = self.reach._replace(warmest_c=far_c) if heats else self.reach._replace(coldest_c=-far_c)
            limits = limits.within_reach(0, idle, self.grid)
        return limits.lifted(self.initial_state_c[0], self._flat_out, self.grid)

    @cached_property
    def band(self) -> Band:
        """What schedules keep to."""
        band = self.true_band
        if self.setpoints:
            band = band.inside(self.setpoints.band.admitting(self.replay(self.resting.u)))
        elif self.comfort_margin_k:
            band = band.within_reach(self.comfort_margin_k, self.reach, self.grid)
        return band.widened(self.slack_k)

    @property
    def _has_hours_off(self) -> bool:
        response = self.config.building.response
        return response is not None and per_step(response.available, self.config.horizon.grid).min() < 1

    @cached_property
    def resting(self) -> Tracked:
        """The run with no plan: at `thermostat`'s set-point if that is the reference, or else at the cheaper limit."""
        if self.setpoints or self.config.market.reference == "thermostat":
            return self.holding(self.usual_setpoints_c(self.limits))
        return self.holding(self.limits.ends_c()[self.building.mode == "cooling"])

    @cached_property
    def exact_step(self) -> Affine:
        return self.rates.after(self.grid.step_min)

    def room_at(self, moments: Array) -> Affine:
        """The map from each step's start to the room's temperature at these shares of the step."""
        maps = (self.exact_step if share == 1 else self.rates.after(share * self.grid.step_min) for share in moments)
        rows = [each.matrix[:, :1] for each in maps]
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
    def reach(self) -> Reach:
        start_c, (coldest, warmest) = self.initial_state_c, map(self.holding, self.limits.ends_c())
        return Reach(np.r_[start_c[0], coldest.states_c[:, 0]], np.r_[start_c[0], warmest.states_c[:, 0]])

    @cached_property
    def rates(self) -> Rates:
        return rates_of(self.building, self.series, None if self.is_linear else self.start_c)

    def holding(self, setpoints_c: Array) -> Tracked:
        """The run under an ideal thermostat."""
        return track(self.exact_step, self.initial_state_c, setpoints_c, self.terms.cap)

    def usual_setpoints_c(self, band: Band) -> Array:
        """The temperatures that `thermostat` holds, inside a band."""
        if self.setpoints:
            return np.clip(
                self.setpoints.resting_c + self.setpoints.offset_k, *band.inside(self.setpoints.band).ends_c()
            )
        assert self.config.thermostat is not None
        setpoints_c = at_any_time(
            self.config.thermostat.setpoint_c, self.config.horizon.grid, self.grid.skipped_min + self.grid.edges_min
        )
        return np.clip(setpoints_c, *band.ends_c())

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
        return self.meter.bill(self.terms)

    @cached_property
    def later_cost(self) -> Cost:
        """The terminal cost: what the state at the horizon's end adds to later bills."""
        if self.terminal_cost is None:
            return Cost(np.zeros(self.grid.steps))
        return self.terminal_cost.by_power(self.exact_step, self.initial_state_c)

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

    def _terminal_cost(self) -> TerminalCost:
        """It is zero where the thermostat would have left the building, or else where the cheaper limit would."""
        config, side = self.config, 1 if self.building.mode == "heating" else -1
        limits = self.setpoints.band if self.setpoints else self.limits
        cheaper_c, dearer_c = (limits.min_c, limits.max_c)[::side]
        usual_c, after_c = cheaper_c, np.full(len(AFTER_MIN) - 1, cheaper_c[-1])
        if config.thermostat:
            usual_c = self.usual_setpoints_c(self.limits)
            after_c = at_any_time(config.thermostat.setpoint_c, self.grid, self.grid.duration_min + AFTER_MIN)
        usual, empty, full = (self.holding(each).states_c[-1] for each in (usual_c, cheaper_c, dearer_c))
        states_c = np.array([usual, empty, *(usual + share * (full - usual) for share in (0.25, 0.5, 0.75, 1))])
        per_h = money_per_kwh(config, config.market.price_after)[0] * self.terms.max_power_kw
        return TerminalCost.of(self.rates.matrix[-1], after_c, per_h, states_c)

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
