"""What one tick leaves for the next. Times are seconds since 1970."""

from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict

from dtu_pyomo.config.site import Thermostat
from dtu_pyomo.connectors.records import Event


class PlantSetting(NamedTuple):
    """The part of an order that a plant acts on."""

    setpoint_c: float
    min_kw: float
    max_kw: float
    member: str | None = None


class Write(BaseModel):
    """The last thing sent to the plant. It is recorded before it is sent."""

    settings: list[PlantSetting]
    """One for each of a fleet's members."""
    is_hand_back: bool
    took: bool = False
    shown_c: float | None = None
    """What the dial showed when it had taken."""


class DialSighting(BaseModel):
    setpoint_c: float
    at_s: float


class StepOrder(BaseModel):
    """An order holds until its step ends, however many ticks fall in it, unless the calls change."""

    occasion: str
    at_s: float
    order: Any
    """An `AnyOrder`."""


class FitFailure(BaseModel):
    at_s: float
    cause: str


class Memory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    write: Write | None = None
    untaken_c: list[float] = []
    """Set-points that were sent, and that the dial may yet come to show."""
    dial: DialSighting | None = None
    overridden_s: float | None = None
    """When the dial was last found turned by hand."""
    fell_back: bool = False
    """Whether the present fallback has had its hand-back."""
    unrecorded_s: float | None = None
    """The last hand-back that was known only from the folder's mark."""
    thermostat: Thermostat | None = None
    """As it was last read, for when its file cannot be."""
    order: StepOrder | None = None
    for_watchdog: dict[str, float | str | None] = {}

    fitted_s: float | None = None
    fit_failure: FitFailure | None = None

    unsettled: list[str] = []
    """The days whose horizon has begun, and whose row in the ledger is not final."""
    calls: dict[str, dict[str, list[Event]]] = {}
    """By day and by source, as last read."""
    held_kw: dict[str, dict[str, float]] = {}
    """By day and by times: the most that could be held for a call with no power, when it came."""

    remarks: dict[str, tuple[float, list[str]]] = {}
    """By subject: until when some warnings are repeated."""
    ticked_s: float = 0
    """The last tick's time, rounded down."""
    told: list[str] = []
    """The last tick's state and warnings, so that only changes are logged."""

    @property
    def holds_the_plant(self) -> bool:
        return self.write is not None and not (self.write.is_hand_back and self.write.took)

    def forget_the_past(self, today: str, now_s: float) -> None:
        """A day's calls are kept until it is settled, in case the clock was only wrong."""
        kept = {day for day in (*self.calls, *self.held_kw) if day >= today or day in self.unsettled}
        self.calls = {day: events for day, events in self.calls.items() if day in kept}
        self.held_kw = {day: powers for day, powers in self.held_kw.items() if day in kept}
        self.remarks = {subject: remark for subject, remark in self.remarks.items() if remark[0] > now_s}
