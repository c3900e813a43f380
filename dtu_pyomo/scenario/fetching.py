"""A series' `url` or `entity`, as the bytes that a file of it would have."""

import json
import math
from typing import Any
from urllib.parse import quote

from dtu_pyomo.config.run import Run
from dtu_pyomo.config.varying import SeriesFile
from dtu_pyomo.connectors.home_assistant import HomeAssistant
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
    documents = [_document_of(home, entity, given, grid, subject) for entity in given.entity]
    return json.dumps(documents[0] if len(documents) == 1 else dict(zip(given.entity, documents, strict=True))).encode()


def _document_of(home: HomeAssistant, entity: str, given: SeriesFile, grid: Grid, subject: str) -> dict[str, Any]:
    """An entity's forecast, its lists or its one value, beside the attributes that may state their unit."""
    state = home.state(entity)
    if state.state == "unavailable":
        raise InputError(f"{entity} is unavailable in Home Assistant; check its integration.")
    attributes = state.attributes
    lists = {name: value for name, value in attributes.items() if isinstance(value, list | dict)}
    facts = {name: value for name, value in attributes.items() if name not in lists}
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
    return facts | {"now": [{"start": start, "end": end, "value": value}]}


def _forecast(records: list[Any], column: str | None, unit: str | None) -> list[Any]:
    """Unless another column is asked for, the temperature alone: a record has a dew point and a low too."""
    wanted = column or "temperature"
    if not (unit and wanted in ("temperature", "apparent_temperature", "templow", "dew_point")):
        return records
    hours = (record for record in records if isinstance(record, dict))
    return [{"datetime": hour.get("datetime"), f"{wanted} ({unit})": hour.get(wanted)} for hour in hours]


def _ends_of(grid: Grid) -> tuple[str, str]:
    return in_utc(grid.moment(0).timestamp()), in_utc(grid.moment(grid.duration_min).timestamp())
