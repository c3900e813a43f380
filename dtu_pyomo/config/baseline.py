"""The market's baseline: any value that varies, or BL01 from a meter file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, model_validator

from dtu_pyomo.config.section import Text
from dtu_pyomo.config.varying import ColumnOptions, Role, Shapes, Values, Varying, shape_of

Days = Annotated[tuple[Text, ...], Field(max_length=10_000)]


class Bl01Meter(ColumnOptions):
    """Baseline BL01, worked out from the site's meter. It also takes a file's keys from `timezone` to `register`."""

    bl01: Text
    """The meter file, relative to the config."""
    event_days: Text | Days = ()
    """Earlier days with a call, which BL01 leaves out: a file of dates, or a list."""
    other_load_kw: Annotated[Varying | None, Role("power")] = None
    """What the meter will see besides the plant. By default, `site`'s other load less its generation."""

    @model_validator(mode="before")
    @classmethod
    def _file_may_be_spelt_out(cls, given: Any) -> Any:
        """`bl01: {file: meter.csv, unit: kWh}`, as any other file is named."""
        if not isinstance(given, Mapping) or not isinstance(given.get("bl01"), Mapping):
            return given
        options = dict(given["bl01"])
        return {**given, "bl01": options.pop("file", None), **options}


class Bl01Values(Values):
    """BL01 as it was worked out for a horizon, with the days left out, so that settlement leaves out the same."""

    event_days: Days


def _shape_of_baseline(value: Any) -> str:
    keys = {str(key).lower() for key in dict(value)} if isinstance(value, Mapping | Bl01Meter | Values) else set()
    if {"values", "event_days"} <= keys:
        return "<bl01 values>"
    if keys & {"bl01", "event_days", "other_load_kw"}:
        return "<bl01>"
    return shape_of(value).replace("<carnot>", "<file>")


Baseline = Annotated[
    Shapes | Annotated[Bl01Meter, Tag("<bl01>")] | Annotated[Bl01Values, Tag("<bl01 values>")],
    Discriminator(_shape_of_baseline),
]
