"""Units as people write them. Units convert; currencies never do."""

import math
import re
from functools import lru_cache
from typing import Literal, NamedTuple

Quantity = Literal["price", "temperature", "power", "irradiance", "ratio"]

KRONER = "kr"
"""The currency of a price that does not say whose kroner they are."""

_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
_MONEY = {
    "p": ("GBP", 0.01),
    "pence": ("GBP", 0.01),
    "£": ("GBP", 1.0),
    **dict.fromkeys(("ct", "cent", "cents", "snt", "c€", "€c", "ct€", "€ct", "eurocent"), ("EUR", 0.01)),
    "euro": ("EUR", 1.0),
    "€": ("EUR", 1.0),
    "¢": ("USD", 0.01),
    "$": ("USD", 1.0),
    "zł": ("PLN", 1.0),
    "kč": ("CZK", 1.0),
    "kr": (KRONER, 1.0),
    **dict.fromkeys(("øre", "öre"), (KRONER, 0.01)),
}
_CURRENCIES = "gbp|eur|usd|chf|dkk|nok|sek|isk|pln|czk|huf|ron|bgn|rsd|uah|aud|cad|nzd|jpy|cny|inr|zar|brl|mxn"
_MONEY_WORDS = "|".join([_CURRENCIES, *map(re.escape, _MONEY)])
_WH = {"j": 1 / 3600, "kj": 1 / 3.6, "mj": 1000 / 3.6}
_IN_A_NAME = re.compile(
    rf"(?:^|[\s_])((?:{_MONEY_WORDS}|c)(?:[\s_]per[\s_]|\s?/\s?|_)[km]wh"
    r"|(?:k?wh?|[km]?j)(?:_per_|/|_)c?m[2²]|k?wh?\sm-2|[km]?wh?"
    r"|(?:°|deg_?)?[cf]|(?<=_)k|celsius|fahrenheit|kelvin)(?=$|[\s_])",
    re.IGNORECASE,
)
_MONEY_IN_A_NAME = re.compile(rf"[£€$]|(?<![a-z])({_CURRENCIES}|pence|cents|kr|[øö]re|zł|kč)(?![a-z])", re.IGNORECASE)
_SPELT_OUT = re.compile(r"(?<![a-z])(kilo|k|mega)?watts?([-_ ]?hours?)?(?![a-z])", re.IGNORECASE)
_DEGREES = re.compile(r"deg(rees?)?[\s_-]?|grad(en)?\s")
_VOCABULARY = re.compile(r"^(wmo)?unit:|^in\s")  # wmoUnit:degC
_FRACTION = re.compile(r"(0[.,]0*1)\s*|(?:tenths|1/10)\s(?:of\s)?(?:an?\s)?")
_ANOTHER_IN_A_NAME = re.compile(
    # After a number, it is an interval or a rate of tax: power_10_sec, price with 5% VAT.
    r"(?<![a-z])([km]va(rh?|h)?|k?btu|amps|(?<!\d)(?<!\d[ _])(%|percent|pct|secs?|seconds))(?![a-z])",
    re.IGNORECASE,
)
_ANOTHER_UNIT = re.compile(
    r"/|%|^[kmg]?(var?h?|j|btu)\b"
    r"|^(s|secs?|seconds?|mins?|minutes?|hrs?|hours?|amps?|volts?|hz|rpm|therms?|tons?|m[3³])$",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    """A value times `scale`, plus `offset`, is in °C, kW, kWh, W/m², Wh/m² or the major currency unit a kWh."""

    quantity: Quantity | Literal["energy", "irradiation"]
    scale: float = 1.0
    offset: float = 0.0
    currency: str = ""


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    word = _VOCABULARY.sub("", _SPELT_OUT.sub(_as_symbol, text).lower().strip("[] "))
    fraction = _FRACTION.match(word)  # a weather service's 0.1 °C
    unit = _whole_unit(word[fraction.end() :] if fraction else word)
    if unit and fraction:
        return unit._replace(scale=unit.scale * float((fraction[1] or "0.1").replace(",", ".")))
    return unit


def _whole_unit(word: str) -> Unit | None:
    word = re.sub(r"square[\s_-]met(er|re)", "m2", _DEGREES.sub("", word))
    word = re.sub(r"[\s_-]per[\s_-]|_", "/", word)
    word = re.sub(r"[\s.·]m\^?[-−]2$", "/m2", word).replace(" ", "")
    if match := re.fullmatch(r"(.+)/([km]?w)h", word):
        money, energy = "ct" if match[1] == "c" else match[1], match[2]  # c alone is a temperature
        if money in _MONEY or re.fullmatch("[a-z]{3}", money):
            currency, scale = _MONEY.get(money, (money.upper(), 1.0))
            return Unit("price", scale / _KW[energy], currency=currency)
    if match := re.fullmatch(r"([km]?w)(?:(h)s?)?", word):
        return Unit("energy" if match[2] else "power", _KW[match[1]])
    if match := re.fullmatch(r"(k?w)(h?)/m\^?[2²]", word):
        return Unit("irradiation" if match[2] else "irradiance", _KW[match[1]] * 1e3)
    if match := re.fullmatch(r"([km]?j)/(c?)m\^?[2²]", word):
        return Unit("irradiation", _WH[match[1]] * (1e4 if match[2] else 1))
    # Whatever a code page has made of the degree sign, the letter after it decides.
    match re.sub(r"^[^a-z0-9]+", "", word):
        case "c" | "cel" | "celsius" | "centigrade":
            return Unit("temperature")
        case "f" | "fahrenheit":
            return Unit("temperature", 5 / 9, -32 * 5 / 9)
        case "k" | "kelvin":
            return Unit("temperature", offset=-273.15)
    return Unit("ratio") if word in ("1", "-") else None


def is_money(text: str) -> bool:
    """A currency or its minor unit, alone: `£`, `p`, `EUR`."""
    return text.lower() in _MONEY or bool(re.fullmatch(_CURRENCIES, text.lower()))


def conversion(source: str, target: str) -> float:
    """The factor from one unit to another, or NaN if there is none. Money alone takes the target's energy."""
    if source.lower() == target.lower():
        return 1.0
    if is_money(source):
        per = "/MWh" if target.lower().endswith("mwh") else "/kWh"
        source, target = source + per, target + per if is_money(target) else target
    old, new = parse_unit(source), parse_unit(target)
    if old is None or new is None or old._replace(scale=new.scale) != new:
        return math.nan
    return old.scale / new.scale


def price_unit(text: str) -> Unit:
    unit = parse_unit(text)
    if unit is None or unit.quantity != "price":
        raise ValueError(f"{text!r} is not a price unit; write one like p/kWh, GBP/kWh, GBP/MWh or EUR/MWh")
    return unit


@lru_cache(maxsize=1024)
def unit_in(column: str) -> str | None:
    """The unit that a column's name shows: `Price [GBP/MWh]`, `power_kw`.

    A bare currency or an unknown unit in brackets is returned too, so that it is refused and not ignored.
    """
    column = _SPELT_OUT.sub(_as_symbol, column)
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", column)
    for text in bracketed:
        if _is_channel(text, column):
            column = re.sub(rf"[(\[]{text}[)\]]", "", column)
        elif parse_unit(text) or parse_unit(re.sub(r"\s?[x×*/]\s?10+$", "", text)):  # °C x 10 may mean either way
            return text.strip()
    column = re.sub(rf"(?<=[a-z])(?=({_CURRENCIES.upper()}|{_CURRENCIES.title()})(?![a-z]))", " ", column)  # PriceDKK
    words = re.sub(r"(?<=[a-z]{2})([kMK]?Wh?)\b", r" \1", re.sub(r"[()\[\],]", " ", column))  # PowerMW
    words = re.sub(r"((?i:temp|temperature)(?=[CF]\b)|\bte?mp(in|\d+)?(?=[cf]\b))", r"\1 ", words)  # TempF, tmpf
    words = re.sub(r":(?=[CFK]$)", "_", words)  # t_2m:F
    money = "p" if "p" in bracketed else next((found[0] for found in _MONEY_IN_A_NAME.finditer(column)), None)
    if found := _IN_A_NAME.findall(words):
        unit = max(reversed(found), key=len).replace("kw", "kW")
        return f"{money}/{unit}" if money and unit.lower() in ("kwh", "mwh") else unit  # Price per kWh (£)
    if money:
        return money  # for a kWh or a MWh?
    if another := _ANOTHER_IN_A_NAME.search(words):
        return another[0]
    return next((text for text in bracketed if _ANOTHER_UNIT.search(text)), None)


def _is_channel(bracketed: str, column: str) -> bool:
    """A meter numbers its channels, and letters its phases: `Energy Wh (1)`, `Power kW (C)`."""
    if bracketed == "C":
        return bool(re.search(r"\b[kM]?Wh?\b", column)) and "temp" not in column.lower()
    return bracketed == "1"


def _as_symbol(spelt: re.Match[str]) -> str:
    prefix = {"kilo": "k", "k": "k", "mega": "M"}.get((spelt[1] or "").lower(), "")
    return f"{prefix}Wh" if spelt[2] else f"{prefix}W"
