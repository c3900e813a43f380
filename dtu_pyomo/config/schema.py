"""The config. docs/config.md is generated from the classes and docstrings here."""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from dtu_pyomo.config.baseline import Baseline
from dtu_pyomo.config.buildings import Building
from dtu_pyomo.config.repeating import is_clock_time, on_a_plain_day, under_way_or_next
from dtu_pyomo.config.run import Run
from dtu_pyomo.config.section import Celsius, Keyword, NonNegative, NotAFlag, Number, Positive, Section, Text, ZoneName
from dtu_pyomo.config.site import History, PlantInput, SiteLoads, Thermostat, Uncertainty
from dtu_pyomo.config.varying import PRICE, TEMPERATURE, DatedFile, Role, Varying
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.dates import parse_instant_s, parse_zone
from dtu_pyomo.core.grid import Grid, divides
from dtu_pyomo.core.units import price_unit

MAX_STEPS = 20_160
MAX_INSTRUCTIONS = MAX_STEPS
MAX_COLLOCATION_POINTS = 400_000

Direction = Literal["turn_up", "turn_down"]


class Horizon(Section):
    """The night to plan."""

    duration_min: Annotated[Positive, Field(le=527_040)]
    """Its length in elapsed time, whatever the clocks do."""
    step_min: Annotated[Positive, Field(ge=0.01, validate_default=True)] = 5.0
    """Power is constant within a step. It must divide the duration, into at most 20,160 steps."""
    timezone: ZoneName = "Europe/London"
    """The zone of `start`, and of clock times in the config and the results."""
    start: Text | None = None
    """Its date and time, such as `2026-06-15 23:00`; needed with dated files. A time alone means the horizon
    under way, or else the next."""

    @field_validator("step_min")
    @classmethod
    def _fits(cls, step_min: float, info: ValidationInfo) -> float:
        duration_min = info.data.get("duration_min", step_min)
        if duration_min / step_min > MAX_STEPS + 0.5:
            raise ValueError(
                f"{duration_min / step_min:,.0f} steps are over the limit of {MAX_STEPS:,}; use longer steps or "
                "a shorter duration_min"
            )
        if not divides(step_min, duration_min):
            raise ValueError(f"{step_min:g} does not divide duration_min ({duration_min:g}); choose a step that does")
        return step_min

    @field_validator("start")
    @classmethod
    def _is_one_instant(cls, start: str, info: ValidationInfo) -> str:
        zone, now_s = parse_zone(info.data.get("timezone", "UTC")), time.time()
        start_s = parse_instant_s(on_a_plain_day(start, zone, now_s), zone)
        if not is_clock_time(start):
            return start
        first = Grid(info.data.get("duration_min", 0), 1, zone, start_s)
        return under_way_or_next(first, now_s).moment(0).isoformat()

    @property
    def grid(self) -> Grid:
        return _grid_of(self.step_min, self.duration_min, self.timezone, self.start)


@lru_cache(maxsize=64)
def _grid_of(step_min: float, duration_min: float, timezone: str, start: str | None) -> Grid:
    """Kept, since each of a fleet's members asks for it many times."""
    zone = parse_zone(timezone)
    return Grid(step_min, round(duration_min / step_min), zone, parse_instant_s(start, zone) if start else None)


class Limits(Section):
    """What the building must keep to. A step takes the tightest value that it overlaps."""

    min_c: Annotated[Varying, Role("temperature", -273, 1000, np.maximum)]
    """The lowest temperature allowed."""
    max_c: Annotated[Varying, Role("temperature", -273, 1000, np.minimum)]
    """The highest temperature allowed."""
    final_c: Celsius | None = None
    """At the end, at most this when cooling, and at least this when heating."""
    power_kw: Annotated[Varying | None, Role("power", 0, tightest=np.minimum)] = None
    """A cap below the plant's own, such as the site's spare import. Standby counts towards it."""
    best_effort: bool = False
    """Where the plant cannot hold them, plan for the least discomfort instead. `--best-effort` sets it."""

    @field_validator("max_c")
    @classmethod
    def _not_swapped(cls, max_c: Any, info: ValidationInfo) -> Any:
        min_c = info.data.get("min_c")
        if isinstance(min_c, float) and isinstance(max_c, float) and min_c >= max_c:
            raise ValueError(f"{max_c:g} is not above min_c ({min_c:g}); are the two swapped?")
        return max_c


class Weather(Section):
    """The weather, for an `rc_network` or a model of your own."""

    outdoor_c: Annotated[Varying | None, TEMPERATURE] = None
    """The outdoor temperature; needed by a link to `outdoor` and by a Carnot COP."""
    irradiance_w_per_m2: Annotated[Varying, Role("irradiance", -50, 2000)] = 0.0
    """The sunshine on the solar apertures."""


class Market(Section):
    """What electricity costs, and what the service pays."""

    direction: Annotated[Direction, Keyword] = "turn_up"
    """Whether power above or below the reference is paid for."""
    price_unit: Text = "p/kWh"
    """The unit of every price here: p/kWh, GBP/kWh, GBP/MWh, EUR/MWh and the like."""
    electricity_price: Annotated[Varying, PRICE]
    """The paper's P. It may be zero or negative."""
    utilisation_payment: Annotated[Varying, PRICE]
    """The paper's R: the pay for energy moved in the market's direction."""
    availability_payment: Annotated[Varying, PRICE] = 0.0
    """The pay for each kW and hour of the bid, called or not."""
    min_profit: NonNegative = 0.0
    """The paper's gamma, as money in the major unit. It binds Problem 2 only."""
    notice_min: NonNegative | None = None
    """How long before it starts each block is called. Unset, calls are known at the horizon's start."""
    call_probability: Annotated[NonNegative, Field(le=1)] = 1.0
    """The chance that the whole bid is called. The bid maximises expected profit."""
    baseline_kw: Annotated[Baseline | None, Role("power")] = None
    """What bids and calls are measured from, if not the reference; `{bl01: meter.csv}` works out BL01."""
    reference: Annotated[Literal["cheapest", "thermostat"], Keyword] = "cheapest"
    """What the site runs and declares with no call: Problem 1, or `thermostat`'s set-point inside the limits."""
    price_after: Number | None = None
    """What electricity costs after the horizon, which gives stored heat a value. Unset, it has none."""
    export_price: Annotated[Varying, PRICE] = 0.0
    """What the site is paid for a surplus of generation."""
    peak_price: Annotated[NonNegative, Field(le=1e6)] = 0.0
    """Money in the major unit, for each kW by which the plan raises the site's highest half-hourly import."""
    peak_so_far_kw: NonNegative = 0.0
    """The billing period's highest half-hourly import until now."""

    @field_validator("price_unit")
    @classmethod
    def _is_a_price(cls, unit: str) -> str:
        price_unit(unit)
        return unit

    @property
    def sign(self) -> int:
        """+1 where more power is paid for, -1 where less is."""
        return 1 if self.direction == "turn_up" else -1


class Regularisation(Section):
    """The weight of squared normalised power in each objective: the paper's alphas."""

    reference: NonNegative = 0.01
    """In Problem 1."""
    capacity: NonNegative = 0.01
    """In Problem 2."""
    delivery: NonNegative = 0.01
    """In Problem 3."""


class Span(Section):
    """A stretch of the night."""

    start_min: Number | None = None
    """Minutes from the horizon's start."""
    end_min: Number | None = None
    """Minutes from the horizon's start."""
    start: Text | None = None
    """In a dated horizon, a clock time, or a date and time, in place of `start_min`."""
    end: Text | None = None
    """The same, in place of `end_min`."""

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        if (self.start_min is None) == (self.start is None) or (self.end_min is None) == (self.end is None):
            raise ValueError("needs one start and one end; give start_min and end_min, or start and end")
        return self

    def minutes(self, grid: Grid) -> tuple[float, float]:
        start_min = self.start_min if self.start_min is not None else grid.parse_minute(str(self.start))
        if self.end_min is not None:
            return start_min, self.end_min
        return start_min, grid.parse_minute(str(self.end), after_min=start_min)


class Instruction(Span):
    """A call from the grid."""

    power_kw: Positive
    """The power asked for beyond the reference, in the market's direction."""
    price: Number | None = None
    """The price at which it was accepted, in `price_unit`, if not the plan's `utilisation_payment`."""


class InstructionFile(DatedFile):
    """Instructions read from a file."""

    unit_id: Text | None = None
    """Whose rows to take, in a file that lists several units."""


class BidRules(Section):
    """The market's rules for a bid. Without this section no bid is made."""

    period_min: Positive = 30.0
    """The market period, a whole number of steps."""
    min_kw: NonNegative = 0.0
    """The least power of a block."""
    step_kw: NonNegative = 0.0
    """A block's power is a multiple of this; 0 allows any."""
    min_block_min: NonNegative = 0.0
    """The shortest block."""
    max_blocks: Annotated[int, Field(ge=1, le=MAX_STEPS), NotAFlag] | None = None
    """The most blocks. A change of power starts a new one."""
    window: Span | None = None
    """Only periods wholly inside it are bid."""
    time_limit_s: Positive | None = None
    """Search this long for a proof. Unset, the search stops by counted work, and so always gives the same bid."""

    def window_min(self, grid: Grid) -> tuple[float, float]:
        if self.window is None:
            return 0, grid.duration_min
        start_min, end_min = self.window.minutes(grid)
        if start_min >= grid.duration_min and self.window.start:  # it may have opened before the horizon began
            earlier = replace(grid, start_s=grid.moment(-1440).timestamp())
            start_min, end_min = (minute - 1440 for minute in self.window.minutes(earlier))
        return start_min, end_min

    @property
    def shortest_periods(self) -> int:
        return max(math.ceil(min(self.min_block_min / self.period_min, 1e9) - 1e-9), 1)


class SolverSettings(Section):
    """How the three problems are solved."""

    ipopt: Text = "auto"
    """`auto`, `idaes`, `embedded`, or an executable's path or its name on PATH."""
    collocation: Annotated[Literal["radau", "legendre"], Keyword] = "radau"
    """The collocation scheme."""
    order: Annotated[int, Field(ge=1, le=8), NotAFlag] = 3
    """Collocation points in each element."""
    max_iterations: Annotated[int, Field(ge=1, le=10**6), NotAFlag] = 1000
    """IPOPT's limit. Reaching it is an error."""
    gap: Annotated[NonNegative, Field(lt=1)] | None = None
    """Search on until Problem 2's proven gap is at most this, such as 0.001."""
    time_limit_s: Positive = 60.0
    """After this, that search gives the gap that it has reached, and refining a mesh stops with an error."""


class Config(Section):
    """The top level."""

    name: Text = "Unnamed"
    """The title of the results."""
    horizon: Horizon
    """The night to plan."""
    building: Building
    """The building, or `{file: office.yaml}`; keys beside `file` override that file's."""
    plant: PlantInput = PlantInput()
    """What the plant can be told."""
    site: SiteLoads = SiteLoads()
    """Other loads and generation on the plant's meter."""
    history: History | None = None
    """The latest log, which sets the starting temperatures."""
    thermostat: Thermostat | None = None
    """How the site runs outside a plan."""
    uncertainty: Uncertainty | None = None
    """The forecast's errors, which the bid allows for."""
    limits: Limits
    """Temperature and power limits."""
    weather: Weather = Weather()
    """Outdoor conditions."""
    market: Market
    """Prices and payments."""
    regularisation: Regularisation = Regularisation()
    """Smoothing weights."""
    instructions: Annotated[
        Annotated[tuple[Instruction, ...], Field(max_length=MAX_INSTRUCTIONS), Tag("<list>")]
        | Annotated[InstructionFile, Tag("<file>")],
        Discriminator(lambda given: "<file>" if isinstance(given, Mapping | InstructionFile) else "<list>"),
    ] = ()
    """Calls to deliver, which must not overlap: a list, or a file."""
    bid: BidRules | None = None
    """Rules for a bid; `bid: {}` takes the defaults."""
    members: Text | None = None
    """For a fleet, its table of members, relative to the config."""
    solver: SolverSettings = SolverSettings()
    """Solver settings."""
    run: Run | None = None
    """How `run` looks after the site."""

    @property
    def limits_give_way(self) -> bool:
        """A fitted plant behind a thermostat may have more than its rating, and needs a set-point even if not."""
        return self.limits.best_effort or (self.plant.takes == "setpoint" and self.building.accuracy is not None)

    @property
    def has_site(self) -> bool:
        """Whether the bill depends on more than the plant's own energy."""
        return bool(self.site.other_load_kw or self.site.generation_kw or self.market.peak_price)


def calls_in(config: Config) -> list[Call]:
    """A resolved config's instructions, in order of time."""
    listed_out: Any = config.instructions
    return [Call(item.start_min, item.end_min, item.power_kw) for item in listed_out]
