"""ENTSO-E's market documents, in XML. No entity is expanded, and nothing outside the file is fetched."""

import io
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.tables.formats.raw import MAX_DEPTH, MAX_ROWS, RawTable, non_empty_rows, too_large

_LABELS = {  # what tells a document's series apart, for `where`
    "area": "in_Domain.mRID",
    "sequence": "classificationSequence_AttributeInstanceComponent.position",
    "contract": "contract_MarketAgreement.type",
    "currency": "currency_Unit.name",
}
_REPEATING_CURVE = "A03"
"""A point of such a curve holds until the next. In any other, a missing point is a gap."""


def read_entsoe(text: str, path: Path) -> RawTable:
    if "MarketDocument" not in text[:2000]:
        raise InputError(f"{path}: is XML or HTML, but not ENTSO-E's prices; download it again, as CSV.")
    document = _parsed(text, path)
    if not document.findall("TimeSeries/Period/Point/price.amount"):
        reason = document.findtext("Reason/text")
        reply = f", only the reply {quoted(reason)}" if reason else ""
        raise InputError(f"{path}: holds no prices{reply}; download the day-ahead prices.")
    header = ["start", "end", "price", "unit", "resolution", *_LABELS]
    try:
        rows = [row for series in document.iterfind("TimeSeries") for row in _rows(series)]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: not as ENTSO-E writes prices ({error}); download it again.") from error
    return RawTable([(0, header), *non_empty_rows(enumerate(rows, 1), path)], "ENTSO-E's XML", of_records=True)


def _parsed(text: str, path: Path) -> Element:
    """The root, with namespaces taken off the tags."""
    if text.count("<") - text.count("</") > 3 * MAX_ROWS:  # a point is three elements
        raise too_large(path)
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH} levels; download it again.")
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{path}: declares a document type or entities, which are not read; save it as CSV."
        ) from error
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML ({error}); download it again.") from error
    return element


def _rows(series: Element) -> Iterator[list[str]]:
    labels = [_text(series, tag) for tag in _LABELS.values()]
    unit = f"{_text(series, _LABELS['currency'])}/{_text(series, 'price_Measure_Unit.name') or 'MWh'}"
    repeats = _text(series, "curveType") == _REPEATING_CURVE
    for period in series.iterfind("Period"):
        start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{tag}")) for tag in ("start", "end"))
        resolution = _text(period, "resolution")
        length = _duration(resolution)
        points = sorted((int(_text(point, "position")), _text(point, "price.amount")) for point in period.iter("Point"))
        starts = [start + (position - 1) * length for position, _ in points]
        ends = [*starts[1:], end] if repeats else [time + length for time in starts]
        for first, last, (_, price) in zip(starts, ends, points, strict=False):
            yield [first.isoformat(), last.isoformat(), price, unit, resolution, *labels]


def _text(parent: Element, tag: str) -> str:
    return parent.findtext(tag, "").strip()


def _duration(text: str) -> timedelta:
    if not (match := re.fullmatch(r"PT(\d+)([MH])", text)):
        raise ValueError(f"the resolution is {quoted(text)}, not minutes or hours")
    return timedelta(minutes=int(match[1]) * (60 if match[2] == "H" else 1))
