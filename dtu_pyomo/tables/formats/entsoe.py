"""ENTSO-E's market documents."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree.ElementTree import Element

from dtu_pyomo.core.dates import duration_s
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.tables.formats.raw import RawTable, non_empty_rows

_LABELS = {  # what tells a document's series apart, for `where`
    "area": "in_Domain.mRID",
    "sequence": "classificationSequence_AttributeInstanceComponent.position",
    "contract": "contract_MarketAgreement.type",
    "currency": "currency_Unit.name",
}
_REPEATING_CURVE = "A03"
"""A point of such a curve holds until the next. In any other, a missing point is a gap."""


def read_entsoe(document: Element, path: Path) -> RawTable:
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


def _rows(series: Element) -> Iterator[list[str]]:
    labels = [_text(series, tag) for tag in _LABELS.values()]
    unit = f"{_text(series, _LABELS['currency'])}/{_text(series, 'price_Measure_Unit.name') or 'MWh'}"
    repeats = _text(series, "curveType") == _REPEATING_CURVE
    for period in series.iterfind("Period"):
        start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{tag}")) for tag in ("start", "end"))
        resolution = _text(period, "resolution")
        length = timedelta(seconds=duration_s(resolution))
        points = sorted((int(_text(point, "position")), _text(point, "price.amount")) for point in period.iter("Point"))
        starts = [start + (position - 1) * length for position, _ in points]
        ends = [*starts[1:], end] if repeats else [time + length for time in starts]
        for first, last, (_, price) in zip(starts, ends, points, strict=False):
            yield [first.isoformat(), last.isoformat(), price, unit, resolution, *labels]


def _text(parent: Element, tag: str) -> str:
    return parent.findtext(tag, "").strip()
