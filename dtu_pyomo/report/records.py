"""The plain records that a plan consists of. Money is in the currency's major unit."""

from dataclasses import dataclass
from typing import Final, Literal, NotRequired

import pandas as pd
from typing_extensions import TypedDict  # pydantic checks these on loading, and on 3.11 needs this one

from dtu_pyomo.config.schema import Direction, Horizon
from dtu_pyomo.core.grid import Grid

FORMAT: Final = 3
"""Of a saved plan. A key that is `NotRequired` is absent from a plan of an earlier format."""


class ReferenceRecord(TypedDict):
    objective: float
    energy_kwh: float
    cost: float
    stored_value: NotRequired[float]
    """What the state at the horizon's end saves on later bills. It is 0 without `market.price_after`."""


class CapacityRecord(TypedDict):
    objective: float
    lower_bound: float | None
    gap: float | None
    gap_money: NotRequired[float | None]
    """The most that any other schedule could gain on this one."""
    normalised_profit: float
    profit: float
    energy_kwh: float
    peak_kw: float
    chatters: bool


class ShortfallRecord(TypedDict):
    start_min: float
    end_min: float
    shortfall_kwh: float


class MeasurementRecord(TypedDict):
    """A temperature from which the horizon was re-planned."""

    start_min: float
    temperature_c: float


class DeliveryRecord(ReferenceRecord):
    payment: float
    availability_payment: NotRequired[float]
    """The bid's. It is in `profit`, and not in `payment`."""
    profit: float
    instructed_kwh: float
    moved_kwh: NotRequired[float]
    """From the reference, in the market's direction, during the calls."""
    called_min: NotRequired[float]
    """When the plant could first act on them."""
    shortfall_kwh: float
    shortfalls: list[ShortfallRecord]
    measurements: list[MeasurementRecord]
    without: NotRequired[list[str]]
    """The members of a fleet that were left out."""
    beyond_bid: NotRequired[list[str]]
    """A line for each instruction that asks for more than was offered."""
    warnings: list[str]


class BlockRecord(TypedDict):
    start_min: float
    end_min: float
    power_kw: float
    energy_kwh: float
    payment: float
    break_even_price: float


class BidRecord(TypedDict):
    profit: float
    """If all of it is called."""
    expected_profit: NotRequired[float]
    call_by_min: NotRequired[float | None]
    """The latest minute at which all of it can still be called."""
    energy_kwh: float
    moved_kwh: NotRequired[float | None]
    """With a baseline, how much of that is a real move from the reference."""
    payment: float
    availability_payment: float
    extra_cost: float
    stored_value: NotRequired[float]
    """What calling all of it adds to the reference's."""
    gap: float | None
    gap_money: NotRequired[float | None]
    """The most that any other bid could add to the expected profit."""
    blocks: list[BlockRecord]
    reason: str | None


class FleetRecord(TypedDict):
    members: int
    skipped: list[str]
    alone_profit: float | None
    pooling_gain: float | None


class AccuracyRecord(TypedDict):
    """A fitted building's, with `gains_kw` as its mean over the horizon."""

    power_error: float | None
    gains_kw: float
    temperature_k: float


class MarginsRecord(TypedDict):
    """What margins cost, against the same plan without them."""

    confidence: float
    inset_k: float
    """How far inside its limits the reference keeps."""
    reference_kwh: float
    reference_cost: float
    """What that adds to the reference."""
    withheld_kwh: float
    forgone_profit: float
    """What they take from the bid, and from its expected profit."""


class MarketRecord(TypedDict):
    notice_min: float | None
    call_probability: float
    has_baseline: bool


class MeterRecord(TypedDict):
    """One schedule at the site's meter. A fleet's is the sum of its members' own, the peaks too."""

    import_kwh: float
    export_kwh: float
    peak_kw: float
    """The horizon's highest half-hourly import."""
    peak_cost: float
    """The part of the schedule's `cost` that is for raising the peak."""


class SiteRecord(TypedDict):
    surplus_kwh: float
    """What would be exported with the plant off."""
    peak_so_far_kw: float | None
    """None where the peak is free, and for a fleet."""
    reference: MeterRecord
    bid: MeterRecord | None
    delivery: MeterRecord | None


class HorizonRecord(TypedDict):
    duration_min: float
    step_min: float
    timezone: str
    start: str | None


class Summary(TypedDict):
    format: Literal[1, 2, 3]
    name: str
    currency: str
    price_unit: str
    direction: Direction
    takes: NotRequired[Literal["power", "setpoint"]]
    market: NotRequired[MarketRecord]
    horizon: HorizonRecord
    max_power_kw: float
    initial_c: float | None
    accuracy: NotRequired[AccuracyRecord | None]
    solver: str
    files_read: list[str]
    warnings: list[str]
    reference: ReferenceRecord
    capacity: CapacityRecord | None
    """None where Problem 2 was skipped."""
    delivery: DeliveryRecord | None
    bid: BidRecord | None
    margins: NotRequired[MarginsRecord | None]
    fleet: FleetRecord | None
    site: NotRequired[SiteRecord]
    """Absent for a plant that is alone on its meter, with no peak charge."""
    customised: NotRequired[list[str]]
    """The problems that a user's own constraints were added to. The constraints are code, and are never saved."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    """A plan's summary and tables: all that a report needs, with nothing that can solve."""

    summary: Summary
    schedule: pd.DataFrame
    bid: pd.DataFrame | None = None
    members: pd.DataFrame | None = None
    member_schedules: pd.DataFrame | None = None


def grid_of(summary: Summary) -> Grid:
    return Horizon.model_validate(summary["horizon"]).grid
