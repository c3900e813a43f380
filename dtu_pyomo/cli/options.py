"""The arguments that commands share, and `key=value` pairs."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dtu_pyomo.core.errors import InputError, quoted

Config = Annotated[Path, Argument(metavar="CONFIG", help="A YAML config.")]
SavedPlan = Annotated[Path, Argument(metavar="PLAN", help="A saved plan's folder.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a dotted config key. May be repeated.")
]
Debug = Annotated[bool, Option("--debug", help="Show the traceback of an error.")]
WorkerCount = Annotated[int | None, Option(help="Local processes to use.  [default: as many as help]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]
Timezone = Annotated[str | None, Option(metavar="ZONE", help="The zone of the file's times, such as UTC.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="Whether 01/02 has the day or the month first.")]
Unit = Annotated[str | None, Option(metavar="kW|W|kWh", help="The readings' unit, where the header does not show it.")]
TemperatureUnit = Annotated[
    str | None, Option(metavar="C|F|K", help="The temperatures' unit, where the header does not show it.")
]
Where = Annotated[
    list[str] | None, Option(metavar="COLUMN=VALUE", help="Read only the rows with this value. May be repeated.")
]
Stamps = Annotated[str | None, Option(metavar="start|end", help="Which end of its interval a row's time is.")]
Register = Annotated[
    bool | None,
    Option("--register/--no-register", show_default=False, help="Whether the readings are a running total."),
]


def conditions(pairs: list[str] | None) -> dict[str, str] | None:
    """`--where` as its keyword argument."""
    found = dict(_split(pairs or [], "--where", "PriceArea=DK1"))
    if len(found) < len(pairs or []):
        raise InputError("--where: a column is given twice; a row has one value in it, so keep one.")
    return found or None


def settings(pairs: list[str] | None) -> dict[str, Any]:
    from dtu_pyomo.scenario.yaml_text import parse_value

    return {key: parse_value(text, f"--set {key}") for key, text in _split(pairs or [], "--set")}


def variations(pairs: list[str]) -> dict[str, list[Any]]:
    from dtu_pyomo.scenario.yaml_text import parse_value

    def values(key: str, text: str) -> list[Any]:
        if re.search(r"[\[{\"']", text):
            return parse_value(f"[{text}]", f"--vary {key}")
        return [parse_value(item, f"--vary {key}") for item in text.split(",") if item.strip()]

    found = {key: values(key, text) for key, text in _split(pairs, "--vary")}
    if len(found) < len(pairs):
        raise InputError("--vary: a key is given twice; put all its values in one list.")
    return found


def _split(pairs: list[str], flag: str, example: str = "market.utilisation_payment=10") -> list[tuple[str, str]]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"{flag}: {quoted(pair)} has no value; write it like {example}.")
    return [(key.strip(), text) for key, _, text in (pair.partition("=") for pair in pairs)]
