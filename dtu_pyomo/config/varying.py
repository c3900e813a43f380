"""A config value that may vary in time: a number, a list of values, a weekly pattern, or a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from dtu_pyomo.config.outside import Address, Entity, Variable
from dtu_pyomo.config.section import Keyword, NonNegative, Number, Positive, Section, Text, ZoneName
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import Quantity


class Values(Section):
    """A series written in the config."""

    values: Annotated[tuple[Number, ...], Field(min_length=1)]
    """One value an interval, from the horizon's start."""
    every_min: Positive
    """The length of an interval."""


class RowOptions(Section):
    timezone: ZoneName | None = None
    """The zone of the file's times, where it does not show one."""
    date_order: Annotated[Literal["dmy", "mdy"], Keyword] | None = None
    """Whether 01/02 has the day or the month first, where the file does not show it."""
    where: dict[Text, Text] | None = None
    """Columns, and the value that a row must have in each, or else start with."""


class ColumnOptions(RowOptions):
    column: Text | None = None
    """The column of values, or the Home Assistant entity, where several could be meant."""
    unit: Text | None = None
    """The values' unit, where the header does not show it."""
    stamps: Annotated[Literal["start", "end"], Keyword] | None = None
    """Which end of its interval a row's only time is."""
    running_total: bool | None = Field(default=None, alias="register")
    """Whether the values are a running total of energy."""


class FileName(Section):
    file: Text
    """The file, relative to the config."""


class DatedFile(RowOptions, FileName):
    """A file whose rows have times."""


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class SeriesOrigin(Section):
    file: Text | None = None
    """The file, relative to the config."""
    url: Address | None = None
    """In place of `file`, a web address. `{start}` and `{end}` in it become the horizon's, in ISO 8601 and UTC."""
    entity: Annotated[tuple[Entity, ...], Field(max_length=10), BeforeValidator(_as_list)] = ()
    """In place of `file`, an entity of `run.home_assistant`; or a list, such as today's rates and tomorrow's."""
    attribute: Text | None = None
    """The entity's attribute that holds the series."""
    token_env: Variable | None = None
    """The environment variable with the key for `url`. It replaces `{token}` there, or else is a bearer token."""
    max_age_h: NonNegative = 24.0
    """For how long a kept reply may serve, when its source is down."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(map(bool, (self.file, self.url, self.entity))) != 1:
            raise ValueError("give one of file, url and entity")
        if self.attribute and not self.entity:
            raise ValueError("attribute belongs to an entity; for a file or a url, set column")
        if "{token}" in (self.url or "") and not self.token_env:
            raise ValueError("its url has {token}; set token_env to the environment variable that holds it")
        return self


class SeriesFile(ColumnOptions, SeriesOrigin):
    """A series read from a file, a web address or Home Assistant. It is then `(value + add) * scale`."""

    fill: "Varying | None" = None
    """The value where the file has none, in the config's unit. Under holidays, it is the usual week. *Varies.*"""
    add: "Varying" = 0.0
    """Added to each value, in the config's unit, as fees are. *Varies.*"""
    scale: Number = 1.0
    """A factor on the sum, such as 1.2 for VAT."""


@dataclass(frozen=True)
class Role:
    """What a varying key holds: its quantity, its range, and for a limit which value is the tightest."""

    quantity: Quantity
    least: float = -1e9
    most: float = 1e9
    tightest: np.ufunc | None = None


def shape_of(value: Any) -> str:
    if isinstance(value, Section):
        value = dict(value)
    if not isinstance(value, Mapping):
        return "<number>"
    keys = {str(key).lower() for key in value}
    if keys & {"carnot_fraction", "supply_c"}:
        return "<carnot>"
    if "weekly" in keys:
        return "<weekly>"
    return "<values>" if keys & {"values", "every_min"} else "<file>"


def _no_bare_list(value: Any) -> Any:
    if isinstance(value, list | tuple):
        raise ValueError("a list needs its spacing; write {values: [...], every_min: 30}")
    return value


Shapes = (
    Annotated[Number, BeforeValidator(_no_bare_list), Tag("<number>")]
    | Annotated[Values, Tag("<values>")]
    | Annotated[Weekly, Tag("<weekly>")]
    | Annotated[SeriesFile, Tag("<file>")]
)
Varying = Annotated[Shapes, Discriminator(lambda value: shape_of(value).replace("<carnot>", "<file>"))]
SeriesFile.model_rebuild()

TEMPERATURE = Role("temperature", -273, 1000)
PRICE = Role("price")


def per_step(value: object, grid: Grid, tightest: np.ufunc | None = None) -> Array:
    """A number, a list of values or a weekly pattern, as one value a step."""
    if isinstance(value, Weekly | Values):
        return over_horizon(value, grid).on_steps(grid.edges_min, tightest)
    return np.full(grid.steps, value, dtype=float)


def over_horizon(value: object, grid: Grid) -> StepFunction:
    """The same on its own times, which may change inside a step."""
    if isinstance(value, Weekly):
        return value.step_function(grid)
    if not isinstance(value, Values):
        return StepFunction(grid.edges_min[[0, -1]], np.array([value], dtype=float))
    covered_min = len(value.values) * value.every_min
    if covered_min < grid.duration_min - TINY_MIN:
        raise ValueError(
            f"{len(value.values)} values of {value.every_min:g} minutes end at {grid.label(covered_min)}, before "
            f"the horizon's {grid.duration_min:g} minutes; add values"
        )
    return StepFunction(np.arange(len(value.values) + 1) * value.every_min, np.array(value.values))
