"""The unit of a series: what the file shows, what is assumed, and whether that can be believed."""

import re

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import KRONER, Quantity, Unit, is_money, parse_unit, price_unit
from dtu_pyomo.tables.publishers import convention_for
from dtu_pyomo.tables.table import Table

HOTTEST_AIR_C = 45
DIMMEST_DAY_W_PER_M2 = 2

_USUAL_UNIT = {"temperature": "°C", "power": "kW", "irradiance": "W/m2", "ratio": "1"}
_TO_THE_POUND = {"DKK": 9, "NOK": 13, "SEK": 13, "PLN": 5, "CZK": 29} | dict.fromkeys(("AUD", "CAD", "NZD"), 2)
_TO_THE_POUND |= dict.fromkeys(("GBP", "EUR", "USD", "CHF"), 1)
"""Roughly, and only to judge whether a price could be true."""
_KRONER = ("DKK", "NOK", "SEK", "ISK")
_DOLLARS = ("USD", "AUD", "CAD", "NZD")
_CHEAP, _DEAR_TARIFF, _IMPOSSIBLE_TARIFF, _DEAR_PAYMENT = 0.005, 0.6, 5, 10
"""Pounds a kWh."""
_ANY_SIZE = (".add", "availability_payment", "off_temperature_c")


def series_unit(
    table: Table, column: int, given: str | None, quantity: Quantity, market_unit: str | None, notes: Notes
) -> tuple[str, Unit, bool]:
    """The unit in words, the conversion to the config's unit, and whether any of it is assumed."""
    name = table.name_of(column)
    shown, published = table.unit_of(column, quantity), convention_for(table, column).unit
    if market_unit:
        text, assumed = _price_text(table, name, [text for text in (shown, published) if text], market_unit)
    else:
        text, assumed = shown or published or _USUAL_UNIT[quantity], not (shown or published)
    if given:
        if shown and _contradicts(parse_unit(text), parse_unit(given), assumed):
            notes.warn(table.path, f"its header says {shown}, but it is read in {given}, as you asked.")
        text, assumed = given, False
    unit = parse_unit(text)
    if unit is None or unit.quantity.replace("irradiation", "irradiance") != quantity:
        raise InputError(
            f"{table.path}: {quoted(text)}, for column {quoted(name)}, is not a unit of {quantity}; set `column` to "
            f"the right column, or `unit` to one like {market_unit or _USUAL_UNIT[quantity]}."
        )
    if market_unit is None:
        return text, unit, assumed
    market = price_unit(market_unit)
    in_cents = re.match(r"(c|cents?)\b", text.replace("_", " "), re.IGNORECASE)
    if (unit.currency == KRONER and market.currency in _KRONER) or (in_cents and market.currency in _DOLLARS):
        unit = unit._replace(currency=market.currency)
    if foreign := ({unit.currency} | _currencies(table)) - {market.currency}:
        raise InputError(
            f"{table.path}: {quoted(shown or text)}, for column {quoted(name)}, is in {min(foreign)}, but "
            f"market.price_unit is {market_unit}, and currencies are never converted; use one currency."
        )
    return text, unit._replace(scale=unit.scale / market.scale), assumed


def _contradicts(shown: Unit | None, given: Unit | None, partly_assumed: bool) -> bool:
    if shown is None or given is None:
        return False
    return shown.currency != given.currency if partly_assumed else shown != given


def _price_text(table: Table, name: str, shown: list[str], market_unit: str) -> tuple[str, bool]:
    """A file may show the money in one place and the energy in another, or only one of them."""
    if shown and not (is_money(shown[0]) or shown[0].lower() in ("kwh", "mwh")):
        return shown[0], False
    money = next(filter(is_money, shown), None) or min(_currencies(table), default=None)
    if table.stated("price_in_cents").lower() == "true" and money == "EUR":
        money = "ct"
    energy = re.search(r"[km]wh", " ".join([*shown, name]), re.IGNORECASE)
    market_money, market_energy = re.split(r"\s*/\s*|[\s_]per[\s_]|_", market_unit.strip(), flags=re.IGNORECASE)
    if not (money or energy) and table.raw.of_records and re.fullmatch(r"value_(inc|exc)_vat", name, re.IGNORECASE):
        return "p/kWh", True  # as in the Octopus API, from which such files are made
    if not energy and money and not shown and price_unit(f"{money}/kWh").currency == price_unit(market_unit).currency:
        return market_unit, True  # a currency's name does not tell pounds from pence
    if energy and not money and energy[0].lower() != market_energy.lower():
        market_money = price_unit(market_unit).currency
    if money and price_unit(f"{money}/kWh").scale < 1:
        market_energy = "kWh"  # nobody quotes pence a MWh
    return f"{money or market_money}/{energy[0] if energy else market_energy}", not (money and energy)


def _currencies(table: Table) -> set[str]:
    column = table.find(r"(\w+_)?currency")
    stated = [table.stated("currency")] if column is None else table.sample(column)
    return {unit.currency for text in stated if (unit := parse_unit(f"{text}/kWh"))}


def check_plausible(table: Table, column: int, text: str, written: Array, quantity: Quantity, notes: Notes) -> None:
    """Refuse an assumed unit that cannot be right, and warn of one that is unlikely."""
    known, unit = written[np.abs(written) > 0], parse_unit(text)
    if not known.size or unit is None or notes.subject.endswith(_ANY_SIZE):
        return
    usual, most = float(np.median(np.abs(known))), float(np.abs(known).max())
    impossible = unlikely = False
    if quantity == "price" and unit.currency in _TO_THE_POUND:
        pounds = unit.scale / _TO_THE_POUND[unit.currency]
        is_tariff = notes.subject.removesuffix(".fill").endswith("electricity_price")
        if is_tariff:
            # Nothing but fractions of a penny, or of a pound a MWh, are pounds a kWh.
            impossible = (most < 1 and unit.scale < 1) or usual * pounds > _IMPOSSIBLE_TARIFF
        unlikely = most * pounds < _CHEAP or usual * pounds > (_DEAR_TARIFF if is_tariff else _DEAR_PAYMENT)
    elif quantity == "temperature":
        unlikely = np.median(known) > HOTTEST_AIR_C
    elif quantity == "irradiance":
        unlikely = most < DIMMEST_DAY_W_PER_M2
    others = {"price": f"{unit.currency}/kWh or {unit.currency}/MWh", "temperature": "F or K"}.get(quantity, "kW/m2")
    message = (
        f"{quoted(table.name_of(column))} does not show its unit, and values of about {usual:.3g} {text} are "
        f"implausible; set `unit` to the right one, such as {others}, or to {text} if it is that."
    )
    if impossible:
        raise InputError(f"{table.path}: {message}")
    if unlikely:
        notes.warn(table.path, message)
