"""Dates and clock times as people spell them, and time zones."""

import calendar
import math
import re
from collections.abc import Collection
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from dtu_pyomo.core.errors import quoted

DateOrder = Literal["dmy", "mdy"]

DAY_S = 86_400
LONDON = ZoneInfo("Europe/London")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS_H = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13, "jst": 9,
}  # fmt: skip
"""CST and IST are not here, as each names several zones."""
_LONGEST_OFFSET_S = 14 * 3600
_CLOCK = re.compile(
    r"(?<![\d:+])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"\(?(z|utc|mes?z|[a-z]{2,4}t)?\s*([+-]\d\d?(?::?\d\d)?)?\)?(?:\s?\[[a-z_/]+\]|\s[a-z]{2,3}[tc])?$"
)
_COMPACT = re.compile(
    r"(?P<day>(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[t:_ -]|)|\d{4}-\d\d-\d\d(?:t| (?=\d{4})))"
    r"(?P<hour>[0-2]\d)(?P<minute>\d\d)?(?P<second>\d\d)?(?P<zone>z|[+-]\d\d(?::?\d\d)?)?"
)
"""A clock time without its colons, or an hour alone: 20260615T2300, 20260615:2300, 2026061523, 2026-06-15T23."""
_DURATION_UNITS_S = {"w|weeks?": 7 * DAY_S, "d|days?": DAY_S, "h|hrs?|hours?": 3600, "m|mins?|minutes?": 60}
_DURATION_UNITS_S |= {"s|secs?|seconds?": 1}
_DURATION_PART = re.compile(r"(\d+(?:[.,]\d+)?)\s?([a-z]+)\s?")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|(?<=\d)(st|nd|rd|th)\b")


class Stamp(NamedTuple):
    """A cell taken apart. Either the day or the clock time may be absent."""

    day: str
    seconds: float | None
    offset_s: float | None
    """NaN after a zone's abbreviation that does not show it."""


def split_stamp(cell: str) -> Stamp:
    text = cell.strip().lower()
    if match := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = match.groups("")
        text = f"{day.rstrip('t:_ -')} {hour}:{minute or '00'}:{second or '00'}{zone}"
    colon = text.find(":")
    if colon < 0:
        if match := re.fullmatch(r"(.*\b\d\d?) ?([ap]m)", text):
            return split_stamp(f"{match[1]}:00 {match[2]}")
        if match := re.fullmatch(r"(\S+\s+\d\d?)[.h](\d\d)(?:\.(\d\d))?", text):
            return split_stamp(f"{match[1]}:{match[2]}:{match[3] or '00'}")
        return Stamp(text, None, None)
    start = colon - (2 if text[max(colon - 2, 0) : colon].isdigit() and colon >= 2 else 1)
    clock = _clock(text[max(start, 0) :])
    if clock is None or text[start - 1 : start].isdigit():
        return Stamp(text, None, None)
    return Stamp(_without_joint(text[:start]), *clock)


@lru_cache(maxsize=4096)
def _without_joint(day: str) -> str:
    return re.sub(r"(?<=\d)t$|\sat$", "", day.strip(" ,"))


@lru_cache(maxsize=4096)
def _clock(text: str) -> tuple[float, float | None] | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if match[4]:
        hour = hour % 12 + (12 if match[4] == "p" else 0)
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 60 or seconds > DAY_S:
        return None
    if match[6]:
        return (seconds, offset_s) if abs(offset_s := offset_s_of(match[6])) <= _LONGEST_OFFSET_S else None
    return seconds, _OFFSETS_H.get(match[5], math.nan) * 3600 if match[5] else None


def duration_s(cell: str) -> float:
    """A length of time with its unit: PT1H30M, 1h 30min, 1.5 hours or 01:30. NaN for anything else."""
    text = cell.strip().lower()[:40]
    if clock := re.fullmatch(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    if iso := re.fullmatch(r"p(?:0y)?(?:0m)?(\d+[wd])?(?:t(.+))?", text):  # months and years have no one length
        text = " ".join(filter(None, iso.groups()))
    if not text or _DURATION_PART.sub("", text):
        return math.nan
    return sum(float(count.replace(",", ".")) * time_unit_s(unit) for count, unit in _DURATION_PART.findall(text))


def time_unit_s(word: str) -> float:
    """The seconds in `min`, `hours` and the like. NaN for another word."""
    return next((length for names, length in _DURATION_UNITS_S.items() if re.fullmatch(names, word)), math.nan)


def offset_s_of(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return (-1 if text[0] == "-" else 1) * (int(hours) * 3600 + int(minutes) * 60)


@lru_cache(maxsize=8192)
def parse_day(text: str, order: DateOrder) -> date | None:
    """The day that the text names. `order` matters only for a spelling such as 01/02/2026."""
    if len(text) > 40:
        return None
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub(" ", text))
    names = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(names) > 1 or (names and names[0][:3] not in _MONTHS):
        return None
    if names:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS.index(names[0][:3]) + 1)
    elif len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if order == "dmy" else (numbers[1], numbers[0], numbers[2])
    try:
        found = date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return found if 1900 < found.year < 2200 else None


def is_day(text: str) -> bool:
    """In either order."""
    return bool(parse_day(text, "dmy") or parse_day(text, "mdy"))


def usual_order(zone: tzinfo) -> DateOrder:
    return "mdy" if str(zone).startswith(("America/", "US/", "Pacific/Honolulu")) else "dmy"


def possible_orders(days: Collection[str], *, are_scattered: bool = False) -> list[DateOrder]:
    """The orders that fit these spellings best: two if they cannot be told apart and it matters.

    Days that `are_scattered`, as those of calls are, follow one another only by chance.
    """
    readings: dict[DateOrder, list[date | None]] = {
        order: [parse_day(day, order) for day in days] for order in ("dmy", "mdy")
    }
    if readings["dmy"] == readings["mdy"]:
        return ["dmy"]

    def misfit(order: DateOrder) -> tuple[int, bool]:
        found = {day for day in readings[order] if day}
        consecutive = len(found) > 1 and (max(found) - min(found)).days == len(found) - 1
        return readings[order].count(None), are_scattered or not consecutive

    return [order for order in readings if misfit(order) == min(map(misfit, readings))]


def wall_s(day: date) -> float:
    """A day's midnight on the wall clock, in seconds since 1970."""
    return calendar.timegm(day.timetuple())


def instants_s(wall: float, zone: tzinfo) -> list[float]:
    """The instants at which a zone's clocks show a time: none as they go forward, two as they go back."""
    naive = datetime(1970, 1, 1) + timedelta(seconds=wall)
    first, second = (naive.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return [] if first > second else sorted({first, second})


def moment(instant_s: float, zone: tzinfo) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(instant_s, 3))).astimezone(zone)


def parse_zone(name: str) -> tzinfo:
    word = name.strip().lower()
    if match := re.fullmatch(r"(?:utc|gmt)?\s*([+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?)|utc|gmt|z", word):
        return timezone(timedelta(seconds=offset_s_of(match[1]))) if match[1] else UTC
    if re.fullmatch(r"([A-Z][a-z_]+/)[A-Z][a-z]+", name):  # as usually written: no need to list every zone
        try:
            return ZoneInfo(name)
        except (KeyError, OSError):
            pass
    if word not in _zone_names():
        raise ValueError(f"{quoted(name)} is not a time zone; write one like Europe/London, UTC or UTC+1")
    return ZoneInfo(_zone_names()[word])


def zone_name(zone: tzinfo) -> str | None:
    """As `parse_zone` reads it."""
    try:
        parse_zone(str(zone))
    except ValueError:
        return None
    return str(zone)


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


@lru_cache(maxsize=64)  # every use of a horizon's grid asks for its start
def parse_instant_s(text: str, zone: tzinfo) -> float:
    """One date and time, as typed in a config or on the command line."""
    stamp, day = split_stamp(text), parse_date(text, "date and time", "2026-06-15 23:00")
    return only_instant_s(wall_s(day) + (stamp.seconds or 0), stamp.offset_s, zone)


def parse_date(text: str, what: str = "date", example: str = "2026-06-15") -> date:
    spelling = split_stamp(text).day
    orders = possible_orders([spelling])
    day = parse_day(spelling, orders[0])
    if day is None:
        raise ValueError(f"{quoted(text)} is not a {what}; write it like {example}")
    if len(orders) > 1:
        raise ValueError(f"{quoted(text)} could have the day or the month first; write it like {example}")
    return day


def only_instant_s(wall: float, offset_s: float | None, zone: tzinfo) -> float:
    if offset_s is not None and math.isnan(offset_s):
        raise ValueError("its zone's abbreviation has several meanings; leave it out, or write an offset like -06:00")
    found = instants_s(wall, zone) if offset_s is None else [wall - offset_s]
    shown = f"{moment(wall, UTC):%Y-%m-%d %H:%M}"
    if not found:
        raise ValueError(f"{shown} does not exist in {zone}, as the clocks go forward; choose another time")
    if len(found) > 1:
        choices = " or ".join(moment(instant, zone).isoformat(timespec="minutes") for instant in found)
        raise ValueError(f"{shown} is ambiguous in {zone}, as the clocks go back; add the offset: {choices}")
    return found[0]
