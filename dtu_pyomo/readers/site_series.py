"""Which series of a file is a site's generation, other load or export price. Solar forecasts have their own layouts."""

import re
from dataclasses import replace
from pathlib import Path

from dtu_pyomo.config.varying import SeriesFile
from dtu_pyomo.tables.channels import measured_columns
from dtu_pyomo.tables.names import matching, words
from dtu_pyomo.tables.table import Table, read_tables

_SOLCAST = r"(\w+_)?pv_(estimate|power_rooftop|power_advanced)"
"""Its median, in kW. Two more columns, whose names end in 10 and 90, have the deciles."""
_NAMES = {
    "site.generation_kw": r"^(?!.*(irradia|radiation|w_m2))(.*_)?(pv|solar|generat|yield|produc)",
    "site.other_load_kw": r"load|consum|demand|house",
    "market.export_price": r"export|feed_in|sell",
}
"""What each key's column is called, in a file that has the others' too."""

Origin = Path | list[Table]


def narrowed(origin: Origin, given: SeriesFile, key: str) -> tuple[Origin, SeriesFile]:
    """To a site's own series, wherever a forecast's layout or a column's name shows which that is."""
    if key not in _NAMES:
        return origin, given
    tables = read_tables(origin) if isinstance(origin, Path) else origin
    for table in tables if key == "site.generation_kw" else ():
        if found := _solcast(table, given) or _forecast_solar(table, given) or _watts(table, given):
            return [found], given.model_copy(update={"column": found.names[-1]})
    names = [table.names[i] for table in tables for i in measured_columns(table)]
    fitting = [name for name in names if re.search(_NAMES[key], words(name))]
    is_clear = len(fitting) == 1 < len(names) and not given.column
    return origin, given.model_copy(update={"column": fitting[0]}) if is_clear else given


def _solcast(table: Table, given: SeriesFile) -> Table | None:
    """Its sensor in Home Assistant has the day's kWh for a state, and lists by the hour and for each roof too."""
    estimates = [i for i, name in enumerate(table.names) if re.fullmatch(rf"{_SOLCAST}_?(10|90)?", words(name))]
    medians = [i for i in estimates if re.fullmatch(_SOLCAST, words(table.names[i]))]
    chosen = matching(given.column, table.names) if given.column else medians
    if len(chosen) != 1 or chosen[0] not in estimates:
        return None
    listed = None if given.where else _list_named(table, "detailedForecast")
    return _with_unit(listed or table, chosen[0], "kW")


def _forecast_solar(table: Table, given: SeriesFile) -> Table | None:
    """Each value is the energy since the time before it, so a sunrise's covers the night."""
    periods = _list_named(table, "watt_hours_period")
    if periods is None or (given.column and not given.column.endswith("watt_hours_period")):
        return None
    ends, energies = periods.columns[0], periods.columns[periods.named("value", "the header")]
    starts = [re.sub(r"\d\d:\d\d:\d\d", "00:00:00", ends[0], count=1), *ends[:-1]]
    return replace(periods, names=["start", "end", "watt_hours_period (Wh)"], columns=[starts, ends, energies])


def _watts(table: Table, given: SeriesFile) -> Table | None:
    """A sensor whose own unit is one of energy may list its power, as Open-Meteo's solar forecast does."""
    watts = _list_named(table, "watts") if (given.column or "watts").endswith("watts") else None
    return watts and _with_unit(watts, watts.named("value", "the header"), "W")


def _list_named(table: Table, name: str) -> Table | None:
    """The rows that came from a JSON document's lists of that name."""
    column = table.find("list")
    labels = [] if column is None else table.columns[column]
    rows = [row for row, label in enumerate(labels) if label.rpartition(".")[2] == name]
    return table.only(rows) if rows else None


def _with_unit(table: Table, column: int, unit: str) -> Table:
    """With that column last, and headed by its unit."""
    table = table.with_columns([*(i for i in range(len(table.names)) if i != column), column])
    return replace(table, names=[*table.names[:-1], f"{table.names[-1]} ({unit})"])
