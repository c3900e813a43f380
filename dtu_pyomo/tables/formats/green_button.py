"""North American meter data, in the Green Button (ESPI) Atom feed."""

from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from xml.etree.ElementTree import Element

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import RawTable, Sample, side_by_side

_UNITS = {"72": "Wh", "38": "W", "61": "VA", "63": "VAr", "71": "VAh", "73": "VArh"}
_FLOWS = {"19": "export", "4": "net"}
_ELECTRICITY = ("", "0", "1", "2")
"""The codes of a commodity: unstated, or metered on the secondary or the primary side."""


def is_green_button(feed: Element) -> bool:
    return feed.find(".//IntervalReading/timePeriod") is not None


def read_green_button(feed: Element, path: Path) -> RawTable:
    """A column for each direction of flow, and a row for each usage point and interval. Gas and water are left out."""
    try:
        return side_by_side(_samples(feed), "meter_id", "Green Button XML", path)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{path}: not as Green Button is written ({error}); download it again.") from error


def _samples(feed: Element) -> Iterator[Sample]:
    """A block of readings links up to a MeterReading, which links to the ReadingType that has their unit."""
    entries = list(feed.iter("entry")) or [feed]
    types = [(entry, kind) for entry in entries if (kind := entry.find(".//ReadingType")) is not None]
    type_at = {href: kind for entry, kind in types for href in _links(entry, "self")}
    type_of_blocks: dict[str, Element] = {}
    for entry in entries:
        related = _links(entry, "related") if entry.find(".//MeterReading") is not None else []
        if linked := [type_at[href] for href in related if href in type_at]:
            type_of_blocks |= dict.fromkeys(
                [*related, *(f"{h}/IntervalBlock" for h in _links(entry, "self"))], linked[0]
            )
    type_in = dict(types)
    latest = types[0][1] if types else None  # in a feed without links, a type stands before its blocks
    for entry in entries:
        latest = type_in.get(entry, latest)
        up = next(iter(_links(entry, "up") or [href.rpartition("/")[0] for href in _links(entry, "self")]), "")
        point = up.partition("UsagePoint/")[2].partition("/")[0]
        yield from _readings(entry, type_of_blocks.get(up, latest), point)


def _readings(entry: Element, kind: Element | None, point: str) -> Iterator[Sample]:
    def stated(tag: str) -> str:
        return "" if kind is None else kind.findtext(tag, "").strip()

    if stated("commodity") not in _ELECTRICITY or (stated("uom") and stated("uom") not in _UNITS):
        return
    name = f"{_FLOWS.get(stated('flowDirection'), 'import')} usage ({_UNITS.get(stated('uom'), 'no unit')})"
    power_of_ten = int(stated("powerOfTenMultiplier") or 0)
    for reading in entry.iter("IntervalReading"):
        start_s, value = int(reading.findtext("timePeriod/start", "")), reading.findtext("value", "").strip()
        end_s = start_s + int(reading.findtext("timePeriod/duration", stated("intervalLength")))
        yield Sample(str(start_s), str(end_s), point, name, value and str(Decimal(value).scaleb(power_of_ten)))


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.iterfind("link") if link.get("rel") == relation]
