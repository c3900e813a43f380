"""A series' `url` or `entity`, as the bytes that a file of it would have."""

import json
import math
from typing import Any
from urllib.parse import quote

from dtu_pyomo.config.run import Run
from dtu_pyomo.config.varying import SeriesFile
from dtu_pyomo.connectors.home_assistant import EntityState, HomeAssistant
from dtu_pyomo.connectors.pages import whole_reply
from dtu_pyomo.connectors.records import in_utc
from dtu_pyomo.connectors.web import Host, secret_in
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import Grid


def fetch(given: SeriesFile, grid: Grid, run: Run | None, subject: str) -> bytes:
    return _from_url(given, grid) if given.url else _from_entities(given, grid, run, subject)


def _from_url(given: SeriesFile, grid: Grid) -> bytes:
    url, token = str(given.url), secret_in(given.token_env) if given.token_env else None
    if "{start}" in url or "{end}" in url:
        start, end = _ends_of(grid)
        url = url.replace("{start}", start).replace("{end}", end)
    in_address = "{token}" in url
    url = url.replace("{token}", quote(token or "", safe=""))
    host = Host(url, secret=token) if in_address else Host(url, token=token)
    return host.scrubbed(whole_reply(host, url))


def _from_entities(given: SeriesFile, grid: Grid, run: Run | None, subject: str) -> bytes:
    if run is None or run.home_assistant is None:
        raise InputError("an entity needs its Home Assistant; add run.home_assistant, with url and token_env.")
    home = HomeAssistant(run.home_assistant)
    states = [home.state(entity) for entity in given.entity]
    # The entity for tomorrow's prices may have nothing until they are published.
    ready = [state for state in states if _is_ready(state, given.attribute)] or states
    documents = {state.entity: _document_of(home, state, given, grid, subject) for state in ready}
    return json.dumps(documents if len(ready) > 1 else documents[ready[0].entity]).encode()


def _is_ready(state: EntityState, attribute: str | None) -> bool:
    return state.state != "unavailable" and (attribute in state.attributes if attribute else state.is_available)


def _document_of(
    home: HomeAssistant, state: EntityState, given: SeriesFile, grid: Grid, subject: str
) -> dict[str, Any]:
    """An entity's forecast, its lists or its one value, beside the attributes that may state their unit."""
    entity, attributes = state.entity, state.attributes
    if state.state == "unavailable":
        raise InputError(f"{entity} is unavailable in Home Assistant; check its integration.")
    lists = {name: value for name, value in attributes.items() if _may_be_a_series(value)}
    facts = {name: value for name, value in attributes.items() if not isinstance(value, list | dict)}
    if given.attribute and given.attribute not in attributes:
        raise InputError(
            f"{entity} has no attribute {quoted(given.attribute)}; choose from {listed(list(attributes))}."
        )
    if given.attribute in lists:
        return facts | {given.attribute: lists[given.attribute]}
    if not given.attribute and entity.startswith("weather."):
        return {"forecast": _forecast(home.forecast(entity), given.column, attributes.get("temperature_unit"))}
    if not given.attribute and lists:
        return facts | lists
    if math.isnan(value := state.number(given.attribute)):
        raise InputError(f"{entity} has neither a number nor a list for {subject}; set `attribute`, or choose another.")
    start, end = _ends_of(grid)
    if given.attribute and "temperature" in given.attribute and entity.startswith(("weather.", "climate.")):
        facts = {"unit_of_measurement": attributes.get("temperature_unit") or home.temperature_unit}
    return facts | {"now": [{"start": start, "end": end, "value": value}]}


def _may_be_a_series(value: Any) -> bool:
    """Not a list of names, such as a group's members."""
    is_names = isinstance(value, list) and bool(value) and all(isinstance(item, str) for item in value)
    return isinstance(value, list | dict) and not is_names


def _forecast(records: list[Any], column: str | None, unit: str | None) -> list[Any]:
    """Unless another column is asked for, the temperature alone: a record has a dew point and a low too."""
    wanted = column or "temperature"
    if not (unit and wanted in ("temperature", "apparent_temperature", "templow", "dew_point")):
        return records
    hours = (record for record in records if isinstance(record, dict))
    return [{"datetime": hour.get("datetime"), f"{wanted} ({unit})": hour.get(wanted)} for hour in hours]


def _ends_of(grid: Grid) -> tuple[str, str]:
    return in_utc(grid.moment(0).timestamp()), in_utc(grid.moment(grid.duration_min).timestamp())
