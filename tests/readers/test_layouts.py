"""Kinds of file beyond a flat table of starts and values. Each holds the same four half hours."""

import io
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
from helpers import fault
from pytest import approx

from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import unit_in

HALF_HOUR = timedelta(minutes=30)
TIMES = [datetime(2026, 1, 14, 22, tzinfo=UTC) + i * HALF_HOUR for i in range(4)]
PRICES = [12.5, -3.25, 20, 7]
ROWS = list(zip(TIMES, PRICES, strict=True))


def csv(header, row):
    return "\n".join([header, *(row(t, p) for t, p in ROWS)]) + "\n"


def records(record):
    return [record(t, p) for t, p in ROWS]


def workbook(rows, clock_format=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"] if clock_format else ():
        cell.number_format = clock_format
    book.save(saved)
    return saved.getvalue()


def entsoe(points, curve="A01", prolog=""):
    listed = "".join(f"<Point><position>{n}</position><price.amount>{10 * p}</price.amount></Point>" for n, p in points)
    return (
        f'<?xml version="1.0"?>{prolog}<Publication_MarketDocument xmlns="urn:x"><TimeSeries><curveType>{curve}'
        "</curveType><currency_Unit.name>GBP</currency_Unit.name><Period><timeInterval><start>2026-01-14T22:00Z</start>"
        f"<end>2026-01-15T00:00Z</end></timeInterval><resolution>PT30M</resolution>{listed}</Period></TimeSeries>"
        "</Publication_MarketDocument>"
    )


@pytest.fixture
def load(read_key):
    def load(content, key="market.electricity_price", start="2026-01-14 22:00", hours=2, **options):
        return read_key(content, key, start, hours, 30, **options)

    return load


ENDS = [(t.replace(hour=0, minute=0, tzinfo=None), (t.hour + t.minute / 60 + 0.5) / 24, p) for t, p in ROWS]
LAYOUTS = {
    "Nord Pool": {
        "updatedAt": "2026-01-13T12:00:00Z",
        "currency": "GBP",
        "multiAreaEntries": records(
            lambda t, p: {"deliveryStart": str(t), "deliveryEnd": str(t + HALF_HOUR), "entryPerArea": {"UK": 10 * p}}
        ),
        "blockPriceAggregates": [
            {"blockName": "Peak", "deliveryStart": str(TIMES[0]), "averagePricePerArea": {"UK": 1}}
        ],
        "areaAverages": [{"areaCode": "UK", "price": 90}],
    },
    "aWATTar": {
        "data": records(
            lambda t, p: {
                "start_timestamp": 1000 * int(t.timestamp()),
                "end_timestamp": 1000 * int((t + HALF_HOUR).timestamp()),
                "marketprice": 10 * p,
                "unit": "Gbp/MWh",
            }
        )
    },
    "parallel lists": {
        "unix_seconds": [t.timestamp() for t in TIMES],
        "price": records(lambda _, p: 10 * p),
        "unit": "GBP / MWh",
    },
    "pairs": {"series": records(lambda t, p: [1000 * int(t.timestamp()), p])},
    "keyed by time": {"result": {str(t): p for t, p in ROWS}},
    "today and tomorrow, deep down": {
        "homes": [
            {
                "priceInfo": {
                    "today": records(lambda t, p: {"startsAt": str(t), "total": p})[:2],
                    "tomorrow": records(lambda t, p: {"startsAt": str(t), "total": p})[2:],
                }
            }
        ]
    },
    "an entity's attributes": {
        "entity_id": "sensor.price",
        "state": "12.5",
        "last_changed": str(TIMES[0]),
        "attributes": {
            "unit_of_measurement": "GBP/kWh",
            "raw_today": records(lambda t, p: {"start": str(t), "value": p / 100}),
        },
    },
    "ENTSO-E": entsoe(enumerate(PRICES, 1)),
    "pounds in cells": csv("time (UTC),price", lambda t, p: f"{t:%F %R},{'-' if p < 0 else ''}£{abs(p) / 100}"),
    "pence in cells": csv("time (UTC),price", lambda t, p: f"{t:%F %R},{p}p"),
    "units in cells": csv("time (UTC);price", lambda t, p: f"{t:%F %R};{10 * p} £/MWh".replace(".", ",")),
    "last minutes": csv("from,to,price", lambda t, p: f"{t},{t + timedelta(minutes=29)},{p}"),
    "last seconds": csv("from,to,price", lambda t, p: f"{t},{t + timedelta(seconds=1799.999)},{p}"),
    "abbreviation": csv("time,price", lambda t, p: f"{t - timedelta(hours=5):%d-%b-%y %I:%M %p} EST,{p}"),
    "a range without spaces": csv("date (UTC),slot,price", lambda t, p: f"{t:%F,%R}-{t + HALF_HOUR:%R},{p}"),
    "German ends": csv("Datum;Bis (UTC);Preis", lambda t, p: f"{t:%d.%m.%Y};{t + HALF_HOUR:%R};{p}"),
    "when it was published": csv("publishTime,startTime,price", lambda t, p: f"{t - 9 * HALF_HOUR},{t},{p}"),
    "a workbook's 24:00": workbook([("Date", "End (UTC)", "Price"), *ENDS], "h:mm"),
    "a workbook's day of hours": workbook([("Date", "End (UTC)", "Price"), *ENDS], "[h]:mm"),
    "a contract's last day": csv("time,price,contract end", lambda t, p: f"{t},{p},2027-03-31"),
    "a UTC date": csv(
        "Date (UTC),Time (local),Time (UTC),price", lambda t, p: f"{t:%F},{t + 4 * HALF_HOUR:%R},{t:%R},{p}"
    ),
    "a local date": csv(
        "Date,Time (UTC),Time (local),price", lambda t, p: f"{t + 4 * HALF_HOUR:%F},{t:%R},{t + 4 * HALF_HOUR:%R},{p}"
    ),
    "days with 24:00, begun late": "date (UTC),time,price\n2026-01-13,12:00,1\n"
    + "".join(f"2026-01-14,{c},{p}\n" for c, p in zip(("22:30", "23:00", "23:30", "24:00"), PRICES, strict=True)),
    "pence in brackets": csv("time,Unit rate (p)", lambda t, p: f"{t},{p}"),
    "pounds in a row of units": csv("time,price per kWh\n-,£", lambda t, p: f"{t},{p / 100}"),
    "a column of units in Dutch": csv("tijd,prijs,Eenheid", lambda t, p: f"{t},{10 * p},GBP/MWh"),
    "an offset after a space": csv("Time (UTC +1),price", lambda t, p: f"{t + 2 * HALF_HOUR:%F %R},{p}"),
    "an offset without a colon": csv("Time (UTC+0100),price", lambda t, p: f"{t + 2 * HALF_HOUR:%F %R},{p}"),
    "an offset with a true minus": csv("Time (UTC−5),price", lambda t, p: f"{t - 10 * HALF_HOUR:%F %R},{p}"),
    "a zone in one word": csv("TIMESTAMPUTC,price", lambda t, p: f"{t:%F %R},{p}"),
    "a column of zones": csv("time,timezone,price", lambda t, p: f"{t + 2 * HALF_HOUR:%F %R},Europe/Paris,{p}"),
    "a zone above the table": csv("All times are in UTC+1.\ntime,price", lambda t, p: f"{t + 2 * HALF_HOUR:%F %R},{p}"),
    "Unix times beside no zone": csv("epoch,time,price", lambda t, p: f"{t.timestamp():.0f},{t + HALF_HOUR:%F %R},{p}"),
    "a bar in every row": csv("time,price,area", lambda t, p: f"{t},{p},BZN|GB"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_prices(load, layout):
    values, notes = load(LAYOUTS[layout])
    assert (values, notes.warnings) == (approx(PRICES), [])


def test_a_missing_point_repeats_only_on_a_curve_that_says_so(load):
    points = [(1, 5), (3, 8)]
    assert load(entsoe(points, "A03"))[0] == [5, 5, 8, 8]
    assert "a gap from 2026-01-14 22:30" in fault(load, entsoe(points))


def test_input_past_the_limits_is_refused(load):
    assert "entities" in fault(load, entsoe([(1, 5)], prolog='<!DOCTYPE a [<!ENTITY e "text">]>'))
    assert "20 levels" in fault(load, "<MarketDocument>" * 100)
    assert "20 levels" in fault(load, '{"a":' * 100 + "1" + "}" * 100)
    assert "no list of records with times" in fault(load, "<feed><entry/></feed>")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["BAA1000000"] = 1, 2
    book.save(saved := io.BytesIO())
    assert "12,000,000 cells" in fault(load, saved.getvalue())
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as long:
        long.writestr("xl/worksheets/sheet1.xml", "<sheetData>" + "<row/>" * 1_100_001)
    assert "1,100,000 rows" in fault(load, saved.getvalue())


def test_a_workbooks_error_is_not_a_blank(load):
    assert "'#DIV/0!'" in fault(load, workbook([("time", "price"), *((str(t), "#DIV/0!") for t in TIMES)]), fill=1)


def test_stamps_are_set_or_shown_by_whole_days(load):
    ends = csv("time,price", lambda t, p: f"{t + HALF_HOUR},{p}")
    values, notes = load(ends, stamps="end")
    assert (values, "'time' as ends" in notes.files[0]) == (PRICES, True)
    day = "time,price\n" + "".join(f"{TIMES[0] + (n - 44) * HALF_HOUR},{n}\n" for n in range(1, 49))
    values, notes = load(day)
    assert (values, "its days end at midnight" in notes.files[0]) == ([45, 46, 47, 48], True)
    assert load(day, stamps="start")[0] == [44, 45, 46, 47]
    assert load(day.replace("time", "Period start"))[0] == [44, 45, 46, 47]


def test_a_utc_day_on_a_summer_clock_is_not_taken_for_ends(load):
    hours = "".join(f"{datetime(2026, 7, 1, 1) + timedelta(hours=n)}+01:00,{n + 10}\n" for n in range(24))
    values, notes = load("time,price\n" + hours, start="2026-07-01 01:00")
    assert (values, "`stamps: end`" in notes.warnings[0]) == ([10, 10, 11, 11], True)


def test_hours_as_nord_pool_writes_them(load):
    text = "Date;Hours;UK\n14-01-2026;22 - 23;5\n14-01-2026;23 - 00;7\n"
    assert load(text, timezone="UTC")[0] == [5, 5, 7, 7]


@pytest.mark.parametrize(
    ("header", "market_unit", "expected"),
    [
        ("Price (c€/kWh)", "EUR/MWh", 80),
        ("Price c/kWh", "EUR/MWh", 80),
        ("price_cents_per_kwh", "USD/MWh", 80),
        ("Pris øre/kWh", "DKK/kWh", 0.08),
        ("Pris (kr/kWh)", "SEK/MWh", 8000),
        ("price_pence", "GBP/MWh", 80),
        ("Pris kr", "EUR/MWh", None),
        ("PriceHUF", "EUR/MWh", None),
        ("Price RON/MWh", "EUR/MWh", None),
    ],
)
def test_money_in_a_header_is_converted_or_refused(paper, write, header, market_unit, expected):
    path = write("prices.csv", f"start_min,end_min,{header}\n0,360,8\n")
    changes = {"market.price_unit": market_unit, "market.electricity_price": {"file": path}}
    if expected is None:
        assert "currencies are never converted" in fault(paper.replace, changes)
    else:
        assert paper.replace(changes).market.electricity_price.values[0] == approx(expected)


@pytest.mark.parametrize(
    ("key", "header", "expected"),
    [
        ("outdoor_c", "TempF", 10),
        ("irradiance_w_per_m2", "ghi (W m-2)", 50),
        ("irradiance_w_per_m2", "Global J/cm2", 50e4 / 1800),
        ("irradiance_w_per_m2", "irradiance_kj_m2", 50e3 / 1800),
    ],
)
def test_a_weather_services_units(load, key, header, expected):
    assert load(csv(f"time,{header}", lambda t, _: f"{t},50"), f"weather.{key}")[0] == approx([expected] * 4)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Heat pump (Watts)", "W"),
        ("load_megawatts", "MW"),
        ("Usage (kilowatt-hours)", "kWh"),
        ("Compressor %", "%"),
        ("heat_runtime_seconds", "seconds"),
        ("Output Btu/h", "Btu"),
        ("Price with 5% VAT", None),
        ("power_10_sec", None),
        ("Wattage", None),
    ],
)
def test_units_in_words(header, unit):
    assert unit_in(header) == unit


def test_hours_numbered_from_one(load):
    hours = "Fecha;Hora;Precio\n" + "".join(f"14/01/2026;{n};{n}\n" for n in range(1, 25))
    assert load(hours, timezone="UTC")[0] == [23, 23, 24, 24]


def test_where(load):
    areas = csv("time,area,price", lambda t, p: f"{t},DK1,{p}\n{t},DK10,1\n{t},SE3,2")
    assert "'area' ('DK1', 'DK10', 'SE3')" in fault(load, areas)
    assert [load(areas, where={"Area": value})[0] for value in ("dk1", "se")] == [PRICES, [2] * 4]
    assert "set `where` to one of 'DK1'" in fault(load, areas, where={"area": "NO1"})


def test_fees_and_tax(load, write):
    spot = csv("time,price (GBP/MWh)", lambda t, p: f"{t},{10 * p}")
    assert load(spot, add=4.5, scale=1.25)[0] == approx([(p + 4.5) * 1.25 for p in PRICES])
    by_clock = {"file": write("fees.csv", "from,to,fee\n07:00,23:00,0.8\n23:00,07:00,0.2\n")}
    weekly = {"weekly": {"every_day": {"07:00": 0.8, "23:00": 0.2}}}
    for fees in (by_clock, weekly, {"values": [0.8, 0.2], "every_min": 60}):
        assert load(spot, add=fees)[0] == approx([13.3, -2.45, 20.2, 7.2])


def test_fill_covers_gaps_and_blanks_but_hides_no_fault(load):
    rows = f"from,to,price\n{TIMES[0]},{TIMES[1]},9\n{TIMES[1]},{TIMES[2]},"
    assert load(rows, fill=2, add=1)[0] == [10, 3, 3, 3]
    assert "'free', not a number" in fault(load, rows + "free", fill=2)
    assert "conflicting" in fault(load, rows + f"\n{TIMES[0]},{TIMES[1]},8", fill=2)
    assert "not a date and time" in fault(load, rows + "\n2026-41-14 23:00Z,23:30,5", fill=2)
    assert "check its dates" in load(rows, start="2026-02-01 00:00", fill=2)[1].warnings[0]


def test_tariffs_without_an_end(load):
    only = {"results": [{"value_inc_vat": 25, "valid_from": "2026-01-01T00:00:00Z", "valid_to": None}]}
    assert load(only)[0] == [25] * 4
    days = "valid_from,valid_to,rate\n2025-10-01,2026-01-14,26\n2026-01-15,,28\n"
    assert load(days, start="2026-01-14 23:00", timezone="UTC")[0] == [26, 26, 28, 28]
    cut_short = csv("from,to,price", lambda t, p: f"{t},{t + HALF_HOUR if p != 7 else ''},{p}")
    assert "no value for 2026-01-14 23:30" in fault(load, cut_short)


@pytest.mark.parametrize(
    ("key", "value", "unit"),
    [
        ("market.electricity_price", 95, "GBP/MWh"),
        ("weather.outdoor_c", 69, "F"),
        ("weather.irradiance_w_per_m2", 0.5, "kW/m2"),
    ],
)
def test_an_unlikely_assumed_unit_is_challenged(load, key, value, unit):
    steady = csv("time,reading", lambda t, _: f"{t},{value}")
    assert "set `unit`" in load(steady, key)[1].warnings[0]
    assert load(steady, key, unit=unit)[1].warnings == []


@pytest.mark.parametrize(
    ("column", "first"),
    [("global_tilted_irradiance", 200), ("direct_normal_irradiance", 200), ("direct_radiation_instant", 100)],
)
def test_open_meteos_blocks_and_radiation(load, column, first):
    hourly = "".join(f"2026-01-14T{hour}:00,{10 + n},{100 * n}\n" for n, hour in enumerate((22, 23), 1))
    daily = "".join(f"2026-01-{day},30\n" for day in range(10, 20))
    text = (
        f"latitude,utc_offset_seconds\n51.5,0\n\ntime,temperature_2m (°C),{column} (W/m²)\n{hourly}\n"
        f"time,temperature_2m_max (°C)\n{daily}"
    )
    assert load(text, "weather.irradiance_w_per_m2", hours=1, column=column)[0] == [first] * 2
    assert load(text, "weather.outdoor_c")[0] == [11, 11, 12, 12]


def test_a_baseline_from_a_file_of_energy(load):
    assert load(csv("time,kWh", lambda t, p: f"{t},{p}"), "market.baseline_kw")[0] == [2 * p for p in PRICES]


def test_prices_that_end_early_name_fill_and_say_what_it_filled(load):
    rows = "time,price (p/kWh)\n" + "".join(f"{time},9\n" for time in TIMES[:2])
    assert "or set `fill`" in fault(load, rows)
    values, notes = load(rows, fill={"values": [1, 2, 3, 4], "every_min": 30})
    assert (values, "1 h filled in by `fill`" in notes.files[0]) == ([9, 9, 3, 4], True)


OFFICE = {"weekly": {"weekdays": {"07:00": 21, "19:00": 13}, "weekend": {"00:00": 13}}}


@pytest.mark.parametrize(
    "holidays",
    [
        "start,end,min_c\n2026-12-25 00:00,2026-12-26 00:00,10",
        "date,name,min_c\n2026-12-25,Christmas Day,10\n2027-01-01,New Year's Day,10",
        "Date;Temperature\n25/12/2026;10",
        "first day,last day,min_c\n2026-12-25,2026-12-27,10",
        "from,to,min_c\n2026-12-25,2026-12-25,10",
    ],
)
def test_holidays_lie_over_a_weekly_pattern(read_key, holidays):
    def limits(start):
        values, notes = read_key(holidays, "limits.min_c", start, 24, 60, fill=OFFICE, timezone="Europe/London")
        return values, notes.warnings

    assert limits("2026-12-24 12:00") == ([21] * 7 + [13] * 5 + [10] * 12, [])
    assert limits("2026-12-15 00:00") == ([13] * 7 + [21] * 12 + [13] * 5, [])


def test_holidays_with_no_values_are_refused_before_the_day_comes(read_key):
    arguments = "date,name\n2026-12-25,Christmas Day", "limits.min_c", "2026-12-01 00:00", 24, 60
    assert "add a column of values" in fault(read_key, *arguments, fill=OFFICE, timezone="UTC")


def test_a_thermostats_holiday_is_known_after_the_horizon_too(paper, write):
    days = {"file": write("days.csv", "date,setpoint_c\n2026-12-25,10"), "timezone": "UTC", "fill": OFFICE}
    week = paper.replace({"horizon.start": "2026-12-24 08:00", "thermostat.setpoint_c": days}).thermostat.setpoint_c
    noons = Grid(1440, 5, UTC, datetime(2026, 12, 23, 12, tzinfo=UTC).timestamp())
    assert week.step_function(noons).at(noons.edges_min[:-1]).tolist() == [21, 21, 10, 13, 13]
