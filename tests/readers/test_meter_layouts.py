"""Meters and calls in standard formats, or with durations. The numbers are synthetic."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import fault
from pytest import approx

from dtu_pyomo.core.dates import duration_s
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.meter import read_meter
from dtu_pyomo.tables.hints import Hints

HALF_HOUR = timedelta(minutes=30)
START = datetime(2026, 1, 13, 14, tzinfo=UTC)  # midnight in Australia's market
KW = [4, 1, 0, 3]
ROWS = [(START + n * HALF_HOUR, kw) for n, kw in enumerate(KW)]


@pytest.fixture
def power_kw(write):
    def power_kw(content, column=None, **options):
        path = write("meter.txt", content if isinstance(content, str) else json.dumps(content))
        grid = Grid(30, 4, UTC, START.timestamp())
        meter = read_meter(path, Hints(grid=grid, own_records=True, **options), Notes(), column)
        return meter.complete(0, 120).on_steps(grid.edges_min).tolist()

    return power_kw


def csv(header, row):
    return "\n".join([header, *(row(*each) for each in ROWS)])


def nem12(suffix="E1", unit="kWh", minutes=30, scale=1, nmi="2001012312", events=""):
    readings = np.resize(np.repeat(KW, 30 // minutes), 1440 // minutes) * scale * minutes / 60
    return (
        f"200,{nmi},E1B1Q1,1,{suffix},N1,M1,{unit},{minutes},\n"
        f"300,20260114,{','.join(map(str, readings))},{'V' if events else 'A'},,,20260115020000,\n{events}"
    )


def espi(number, scale, flow=1, uom=72, power_of_ten=0, point=1):
    """A channel's ReadingType, and its other entries."""
    at = f"Customer/1/UsagePoint/{point}/MeterReading/{number}"
    readings = "".join(
        f"<IntervalReading><cost>9</cost><timePeriod><duration>1800</duration><start>{t.timestamp():.0f}</start>"
        f"</timePeriod><value>{kw * scale}</value></IntervalReading>"
        for t, kw in ROWS
    )
    return (
        f'<entry><link rel="self" href="ReadingType/{number}"/><content><ReadingType><flowDirection>{flow}'
        f"</flowDirection><powerOfTenMultiplier>{power_of_ten}</powerOfTenMultiplier><uom>{uom}</uom></ReadingType>"
        "</content></entry>",
        f'<entry><link rel="self" href="{at}"/><link rel="related" href="ReadingType/{number}"/><content>'
        f'<MeterReading/></content></entry><entry><link rel="up" href="{at}/IntervalBlock"/><content><IntervalBlock>'
        f"{readings}</IntervalBlock></content></entry>",
    )


def feed(*channels):
    types, blocks = zip(*channels, strict=True)
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{"".join(types + blocks)}</feed>'


FIRST_RECORD = "100,NEM12,202601160300,MDP,RETAILER\n"
TIMES = ",".join(t.isoformat() for t, _ in ROWS)
LAYOUTS = {
    "NEM12 beside export and reactive energy": FIRST_RECORD
    + nem12("B1", scale=7)
    + nem12()
    + nem12("Q1", "kVArh", scale=2)
    + "900",
    "NEM12 in Wh, every five minutes": FIRST_RECORD + nem12(unit="WH", minutes=5, scale=1000) + "500,O,S1,,\n900",
    "NEM12 without its first record": nem12(events="400,1,40,A,,\n400,41,48,S14,76,\n"),
    "NEM12 through a spreadsheet": (FIRST_RECORD + nem12() + "900\n").replace(",20260115020000", ",2.02601E+13"),
    "NEM12 with decimal commas": (FIRST_RECORD + nem12()).replace(",", ";").replace(".", ","),
    "Green Button beside export and gas": feed(espi(1, 7, flow=19), espi(2, 5, power_of_ten=2), espi(3, 1, uom=169)),
    "Green Button in watts": feed(espi(1, 1, uom=38, power_of_ten=3)),
    "a channel's number": csv("time,Active energy Wh (2),Returned energy Wh (2)", lambda t, kw: f"{t},{500 * kw},0"),
    "a phase's letter": csv("time,Active energy Wh (C)", lambda t, kw: f"{t},{500 * kw}"),
    "times across, with a total": f"meter,unit,{TIMES},Total\nM1,W,4000,1000,0,3000,8000",
    "a duration in minutes": csv("Date,Start Time,Duration,kWh", lambda t, kw: f"{t:%F,%I:%M %p},30,{kw / 2}"),
    "a duration as a clock time": csv("Date,Time,Duration,kWh", lambda t, kw: f"{t:%F,%R},00:30:00,{kw / 2}"),
    "a meter's number that looks like a time": csv("NMI,time,kW", lambda t, kw: f"2001012312,{t},{kw}"),
    "numbered quarter hours": "Date,Interval,kWh\n"
    + "".join(f"2026-01-13,{n + 1},{KW[n // 2 % 4] / 4}\n" for n in range(96)),
    "SolarEdge": {
        "energy": {
            "timeUnit": "QUARTER_OF_AN_HOUR",
            "unit": "Wh",
            "values": [{"date": f"{t:%F %T}", "value": 500 * kw} for t, kw in ROWS],
        }
    },
    "a unit for each reading": {
        "data": [{"from": str(t), "consumption": 500 * kw, "consumptionUnit": "Wh"} for t, kw in ROWS]
    },
    "other XML": "<Readings><Unit>kWh</Unit>"
    + "".join(f"<Reading><Start>{t}</Start><Volume>{kw / 2}</Volume></Reading>" for t, kw in ROWS)
    + "</Readings>",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_power(power_kw, layout):
    assert power_kw(LAYOUTS[layout]) == approx(KW)


def test_one_of_several_meters_is_chosen(power_kw):
    two = FIRST_RECORD + nem12() + nem12(nmi="6001000001", scale=2)
    assert "`where: {NMI: " in fault(power_kw, two)
    assert power_kw(two, where={"NMI": "6001000001"}) == approx([2 * kw for kw in KW])
    two = feed(espi(1, 7), espi(2, 500, point=2))
    assert "`where: {meter_id: " in fault(power_kw, two)
    assert power_kw(two, where={"meter_id": "2"}) == approx(KW)
    across = f"entity_id,unit,{TIMES}\nsensor.cost,GBP,1,1,1,1\nsensor.pump,kWh,2,0.5,0,1.5"
    assert "`where" in fault(power_kw, across)
    assert power_kw(across, "sensor.pump") == power_kw(across, where={"entity_id": "sensor.pump"}) == KW


def test_a_multiplier_that_is_not_applied_is_warned_of(write):
    notes, path = Notes(), write("meter.csv", csv("time,kW,Multiplier", lambda t, kw: f"{t},{kw},40"))
    read_meter(path, Hints(grid=Grid(30, 4, UTC, START.timestamp())), notes)
    assert "'Multiplier' is not applied" in notes.warnings[0]


def test_nem12s_missing_readings_are_not_zero(power_kw):
    assert "no value for 2026-01-13 15:00" in fault(power_kw, nem12(events="400,1,2,A,,\n400,3,3,N,,\n400,4,48,A,,\n"))
    assert "no value for 2026-01-13 14:30" in fault(power_kw, nem12().replace("2.0,0.5,", "2.0,,", 1))
    for damaged in ("2.0,", "2.0,0.5,0.5,"):
        assert "line 2: the day does not have" in fault(power_kw, nem12().replace("2.0,0.5,", damaged, 1))
    assert "conflicting" in fault(power_kw, nem12() + nem12(scale=2))


def test_the_limits_hold_for_these_formats(power_kw):
    days = ",".join(f"{START + n * HALF_HOUR:%FT%RZ}" for n in range(1500))
    for large in (nem12(minutes=1) * 800, f"name,{days}\n" + ("a" + ",1" * 1500 + "\n") * 800):
        assert "1,100,000 rows" in fault(power_kw, large)
    steps = {"start": str(START), "interval": "PT30M", "kW": [1] * 1_100_001}
    assert "1,100,000 rows" in fault(power_kw, steps)
    assert "20 levels" in fault(power_kw, '[{"time": 1, "kW": ' + '{"a": ' * 30 + "1" + "}" * 31 + "]")
    assert "entities" in fault(power_kw, feed(espi(1, 5)).replace("?>", '?><!DOCTYPE a [<!ENTITY e "x">]>'))
    assert "not as Green Button is written" in fault(power_kw, feed(espi(1, 5, power_of_ten=10**9)))


@pytest.mark.parametrize(
    ("text", "minutes"),
    [("PT1H30M", 90), ("PT0.5H", 30), ("P1DT1S", 1440 + 1 / 60), ("1h 30min", 90), ("1,5 hours", 90), ("0:45", 45)],
)
def test_durations(text, minutes):
    assert duration_s(text) == approx(60 * minutes)


@pytest.mark.parametrize("text", ["P1M", "60", "5 mph", "PT", "-PT1H", ""])
def test_what_is_no_duration(text):
    assert np.isnan(duration_s(text))


@pytest.fixture
def calls(paper, write):
    def calls(content):
        path = write("calls.txt", content if isinstance(content, str) else json.dumps(content))
        scenario = paper.replace({"horizon.start": "2026-01-14 16:00", "instructions": {"file": path}})
        return [(call.start_min, call.end_min, call.power_kw) for call in scenario.instructions]

    return calls


@pytest.mark.parametrize(
    "content",
    [
        "dtstart,duration,power_kw\n20260114T170000Z,PT1H30M,4",
        "start,duration_min,power_kw\n17:00,90,4",
        "start_min,duration_min,power_kw\n60,90,4",
        "Date,Start,Duration (hours),MW\n14/01/2026,17:00,1.5,0.004",
        "Date,Start,Duration,kW\n14/01/2026,17:00,01:30,4",
        "start,length,kW\n2026-01-14 17:00,90 mins,4",
        "start,minutes,kW\n2026-01-14 17:00,90,4",
        "end,duration,kW\n2026-01-14 18:30,1h 30m,4",
        "interval,kW\n2026-01-14T17:00Z/PT90M,4",
        [{"startTime": "2026-01-14T17:00Z", "durationSeconds": 5400, "power_kw": 4}],
        [{"intervalPeriod": {"start": "2026-01-14T17:00Z", "duration": "PT90M", "randomizeStart": "PT0S"}, "kW": 4}],
    ],
)
def test_a_call_with_a_duration(calls, content):
    assert calls(content) == [(60, 150, 4)]


def test_a_duration_is_never_guessed(calls):
    assert "a call needs a start" in fault(calls, "start,duration,power_kw\n17:00,2,4")
    assert "line 3: 'soon' is not a duration" in fault(calls, "start,duration,kW\n17:00,PT1H,4\n19:00,soon,4")
