"""The `run` section: where a live site's readings and calls come from, and where its orders go."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dtu_pyomo.config.buildings import Mode
from dtu_pyomo.config.outside import Address, Entity, Variable
from dtu_pyomo.config.section import Keyword, NonNegative, Positive, Section, Text
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.config.varying import RowOptions
from dtu_pyomo.core.grid import DAY_MIN

CHANNELS = ("indoor", "outdoor", "power", "heat", "solar", "appliances", "setpoint")
"""The keys of `readings` that name a column or an entity."""


class HomeAssistantServer(Section):
    """The Home Assistant that every entity in the config belongs to."""

    url: Address
    """Its address, such as `http://homeassistant.local:8123`."""
    token_env: Variable = "HA_TOKEN"
    """The environment variable that holds an administrator's long-lived access token."""


class ReadingsSource(LogReading):
    """The site's readings. It takes the keys of `building.log`, which name entities, or else a file's columns."""

    file: Text | None = None
    """A log that something else keeps up to date, relative to the config."""


class Refit(Section):
    """How the building is fitted to the site's own log. With this section, `building` may be left out."""

    every_days: Positive = 7.0
    """How often."""
    mode: Annotated[Mode, Keyword] = "heating"
    """What the plant does."""
    cop: Annotated[Positive, Field(ge=0.01, le=100)] | None = None
    """Heat moved for each unit of electricity; needed with readings of power."""
    max_power_kw: Positive | None = None
    """The plant's electrical rating, if not its highest reading."""
    nodes: Annotated[Text, Keyword, Field(pattern="^(1|2|3|auto)$")] = "auto"
    """How many nodes to fit: 1, 2, 3 or `auto`."""
    gain: bool = False
    """Fit a constant gain even where no weekly ones are needed."""
    holdout: Annotated[NonNegative, Field(le=0.8)] = 0.2
    """The share of the log, at its end, to test on."""


class Orders(Section):
    """Where orders go: to a thermostat, or to a program."""

    climate: Entity | None = None
    """A thermostat in Home Assistant."""
    command: Annotated[tuple[Text, ...], Field(min_length=1, max_length=100)] | None = None
    """A program and its arguments, as a list. It runs in the config's folder, with the order on standard input."""
    time_limit_s: Annotated[Positive, Field(le=600)] = 20.0
    """How long the program may take."""

    @model_validator(mode="after")
    def _goes_one_way(self) -> Self:
        if (self.climate is None) == (self.command is None):
            raise ValueError("give either climate or command")
        if self.climate and not self.climate.startswith("climate."):
            raise ValueError(f"{self.climate} is not a thermostat; give an entity like climate.hall")
        return self


class OpenAdrServer(Section):
    """An operator's OpenADR 3.1 server."""

    url: Address
    """The address that `/events` is under."""
    program: Text
    """The programme's name or ID."""
    client_id_env: Variable
    """The environment variable that holds the client's ID."""
    client_secret_env: Variable
    """The one that holds its secret."""
    token_url: Address | None = None
    """Where those are exchanged for a token, if not at `/auth/token` under `url`."""
    scope: Text | None = None
    """The OAuth scopes to ask for, with spaces between, if the operator needs them named."""
    targets: Annotated[tuple[Text, ...], Field(max_length=100)] = ()
    """Ask only for events with one of these targets. Unset, the server lists all that it has for the client."""
    payload_type: Text = "DISPATCH_SETPOINT_RELATIVE"
    """The type of payload that carries a call. With `SIMPLE`, any level above 0 is a call with no power."""
    positive: Annotated[Literal["turn_up", "turn_down"], Keyword] = "turn_up"
    """What a positive value asks for."""


class CallOrigin(Section):
    file: Text | None = None
    """A file of the calls that stand, relative to the config."""
    calendar: Entity | None = None
    """A calendar in Home Assistant, whose every event is a call."""
    openadr: OpenAdrServer | None = None
    """An operator's server."""
    power_kw: Positive | None = None
    """What a call with no power asks for. Unset, what was bid in its times, or else the most that can be held."""

    @model_validator(mode="after")
    def _is_one_source(self) -> Self:
        if [self.file, self.calendar, self.openadr].count(None) != 2:
            raise ValueError("give one of file, calendar and openadr")
        return self


class CallSource(RowOptions, CallOrigin):
    """One source of calls. The keys from `timezone` on say how to read a file."""

    unit_id: Text | None = None
    """Whose rows to take, in a file that lists several units."""


class Run(Section):
    """How `run` looks after the site. A saved plan never holds this section."""

    mode: Annotated[Literal["observe", "control"], Keyword] = "observe"
    """Whether orders are only worked out, or also sent to the plant."""
    folder: Text = "live"
    """Where the log, the plans, the ledger and the status are kept, relative to the config."""
    plan_before_min: Annotated[NonNegative, Field(le=DAY_MIN)] = 60.0
    """How long before its start each horizon is planned."""
    override_min: NonNegative = 120.0
    """How long a set-point that someone chose by hand is left alone."""
    rule: Annotated[Text, Keyword] = "dtu"
    """How calls are paid, as in `settle`."""
    fit: Refit | None = None
    """Fit the building to the log, and again as the season moves."""
    home_assistant: HomeAssistantServer | None = None
    """Needed wherever the config names an entity."""
    readings: ReadingsSource | None = None
    """Where temperatures and power are read; `run` needs it."""
    orders: Orders | None = None
    """Where orders go; `control` mode needs it."""
    calls: Annotated[tuple[CallSource, ...], Field(max_length=20)] = ()
    """Where calls come from. Where two overlap, the larger stands."""

    def entities(self) -> Iterator[tuple[str, str]]:
        """Each entity that this section names, with its key."""
        if self.readings and not self.readings.file:
            named = ((channel, getattr(self.readings, channel)) for channel in CHANNELS)
            yield from ((f"readings.{channel}", entity) for channel, entity in named if entity)
        if self.orders and self.orders.climate:
            yield "orders.climate", self.orders.climate
        yield from ((f"calls.{i}.calendar", each.calendar) for i, each in enumerate(self.calls) if each.calendar)
