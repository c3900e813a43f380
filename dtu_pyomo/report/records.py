"""The plain records that a plan consists of. Money is in the currency's major unit."""

from dataclasses import dataclass
from typing import Final, Literal

import pandas as pd
from typing_extensions import TypedDict  # pydantic checks these on loading, and on 3.11 needs this one

from dtu_pyomo.config.schema import Direction, Horizon
from dtu_pyomo.core.grid import Grid

FORMAT: Final = 1


class ReferenceRecord(TypedDict):
    objective: float
    energy_kwh: float
    cost: float


class CapacityRecord(TypedDict):
    objective: float
    lower_bound: float | None
    gap: float | None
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
    """A temperature from which the night was re-planned."""

    start_min: float
    temperature_c: float


class DeliveryRecord(ReferenceRecord):
    payment: float
    profit: float
    instructed_kwh: float
    shortfall_kwh: float
    shortfalls: list[ShortfallRecord]
    measurements: list[MeasurementRecord]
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
    energy_kwh: float
    payment: float
    availability_payment: float
    extra_cost: float
    gap: float | None
    blocks: list[BlockRecord]
    reason: str | None


class FleetRecord(TypedDict):
    members: int
    skipped: list[str]
    alone_profit: float | None
    pooling_gain: float | None


class HorizonRecord(TypedDict):
    duration_min: float
    step_min: float
    timezone: str
    start: str | None


class Summary(TypedDict):
    format: Literal[1]
    name: str
    currency: str
    price_unit: str
    direction: Direction
    horizon: HorizonRecord
    max_power_kw: float
    initial_c: float | None
    solver: str
    files_read: list[str]
    warnings: list[str]
    reference: ReferenceRecord
    capacity: CapacityRecord
    delivery: DeliveryRecord | None
    bid: BidRecord | None
    fleet: FleetRecord | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    summary: Summary
    schedule: pd.DataFrame
    bid: pd.DataFrame | None = None
    members: pd.DataFrame | None = None
    member_schedules: pd.DataFrame | None = None


def grid_of(summary: Summary) -> Grid:
    return Horizon.model_validate(summary["horizon"]).grid
