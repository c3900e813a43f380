"""What publishers document about their files, but leave out of them."""

import re
from typing import NamedTuple

from dtu_pyomo.tables.hints import Stamps
from dtu_pyomo.tables.table import Table


class Convention(NamedTuple):
    publisher: str
    column: str
    """A pattern for the column's name."""
    beside: tuple[str, ...] = ()
    """Patterns for other plain names, which together mark the publisher's layout."""
    unit: str | None = None
    stamps: Stamps | None = None


_CONVENTIONS = (
    Convention(
        "Elexon", r"price|system(Sell|Buy)Price", ("settlementperiod", "settlementdate", "starttime"), "GBP/MWh"
    ),
    Convention("Nord Pool", r"entryPerArea\..*", ("deliverystart",), unit="MWh"),
    Convention("Energinet", r"(Spot|DayAhead)Price[A-Z]{3}", ("pricearea",), unit="MWh"),
    Convention("Bright Sky", r"solar", ("source_id",), unit="kWh/m2", stamps="end"),
    Convention(
        "Open-Meteo",
        r"((shortwave|direct|diffuse|terrestrial)_radiation|(direct_normal|global_tilted)_irradiance)(?!_instant).*",
        stamps="end",
    ),
)


_ON_BRITISH_TIME = {
    "Octopus": ("period_from", "period_to", "agile_.*"),
    "NESO": ("delivery_date", "dfs_.*|service_requirement.*"),
}


def on_british_time(table: Table) -> str | None:
    """The publisher, if the layout is one whose times are British clock times."""
    return next((publisher for publisher, names in _ON_BRITISH_TIME.items() if _has(table, names)), None)


def _has(table: Table, names: tuple[str, ...]) -> bool:
    return all(table.find(name) is not None for name in names)


def convention_for(table: Table, column: int) -> Convention:
    for convention in _CONVENTIONS:
        if re.fullmatch(convention.column, table.names[column], re.IGNORECASE) and _has(table, convention.beside):
            return convention
    return Convention("", "")
