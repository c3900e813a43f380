"""Weather as its publishers lay it out. The numbers are synthetic: each layout holds the same four hours of frost."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import fault
from pytest import approx

HOUR = timedelta(hours=1)
START = datetime(2026, 1, 14, tzinfo=UTC)
CELSIUS = [-10, -5, 0, -5]
ROWS = [(START + n * HOUR, c, c * 9 // 5 + 32) for n, c in enumerate(CELSIUS)]
IN_UTC = {"timezone": "UTC"}


def csv(header, row, legend=""):
    return "\n".join([header, *(row(*each) for each in ROWS), legend])


def records(record):
    return [record(t.isoformat(), c, f) for t, c, f in ROWS]


def unix(time):
    return int(datetime.fromisoformat(time).timestamp())


@pytest.fixture
def outdoor(read_key):
    def outdoor(content, start=START, hours=4, **options):
        return read_key(content, "weather.outdoor_c", start.isoformat(), hours, 60, **options)

    return outdoor


STATED_UNITS = {
    "beside the value": (
        {
            "units": "si",
            "periods": records(
                lambda t, c, f: {
                    "startTime": t,
                    "dewpoint": {"unitCode": "wmoUnit:degC", "value": c},
                    "temperature": f,
                    "temperatureUnit": "F",
                }
            ),
        },
        {"column": "temperature"},
    ),
    "a historian's": (csv("ts,tag,val,EngUnits", lambda t, _, f: f"{t},OAT,{f},°F\n{t},ZNT,20,°C"), {"column": "OAT"}),
    "with no column named": (records(lambda t, _, f: {"time": t, "temperature": f, "temperatureUnit": "F"}), {}),
    "AccuWeather's two systems": (
        records(
            lambda t, c, f: {
                "LocalObservationDateTime": t,
                "Temperature": {"Metric": {"Value": c, "Unit": "C"}, "Imperial": {"Value": f, "Unit": "F"}},
                "Wind": {"Speed": {"Imperial": {"Value": 3, "Unit": "mi/h"}}},
            }
        ),
        {"column": "Temperature.Imperial.Value"},
    ),
    "Google's words": (
        {
            "forecastHours": records(
                lambda t, _, f: {"interval": {"startTime": t}, "temperature": {"degrees": f, "unit": "FAHRENHEIT"}}
            )
        },
        {},
    ),
    "the National Weather Service's observations": (
        {
            "features": records(
                lambda t, _, f: {
                    "properties": {
                        "timestamp": t,
                        "temperature": {"unitCode": "wmoUnit:degF", "value": f, "qualityControl": "V"},
                        "windSpeed": {"unitCode": "wmoUnit:km_h-1", "value": 4},
                    }
                }
            )
        },
        {"column": "temperature"},
    ),
    "Home Assistant's, for another temperature": (
        {"attributes": {"temperature_unit": "°F", "forecast": records(lambda t, _, f: {"datetime": t, "templow": f})}},
        {},
    ),
    "Pirate Weather's flags": (
        {"hourly": {"data": records(lambda t, _, f: {"time": unix(t), "temperature": f})}, "flags": {"units": "us"}},
        {},
    ),
    "Weather Underground's key": (
        {"observations": records(lambda t, _, f: {"obsTimeUtc": t, "imperial": {"tempAvg": f}})},
        {},
    ),
    "Synoptic's map of units": (
        {
            "UNITS": {"air_temp": "Fahrenheit", "wind_speed": "knots"},
            "STATION": [
                {"OBSERVATIONS": {"date_time": records(lambda t, *_: t), "air_temp_set_1": [f for *_, f in ROWS]}}
            ],
        },
        {},
    ),
    "a list of fields": (
        {
            "fields": [{"name": "temp", "unit": "K"}, {"name": "wind", "unit": "m/s"}],
            "data": records(lambda t, c, _: {"time": t, "temp": c + 273.15, "wind": 2}),
        },
        {},
    ),
    "SMHI's list of parameters": (
        {
            "timeSeries": records(
                lambda t, c, _: {
                    "validTime": t,
                    "parameters": [
                        {"name": "ws", "unit": "m/s", "level": 10, "values": [3]},
                        {"name": "t", "unit": "Cel", "level": 2, "values": [c]},
                    ],
                }
            )
        },
        {"column": "t"},
    ),
    "NASA POWER's JSON": (
        {
            "properties": {
                "parameter": {
                    "RH2M": {f"{t:%Y%m%d%H}": 80 for t, *_ in ROWS},
                    "T2M": {f"{t:%Y%m%d%H}": f for t, _, f in ROWS},
                }
            },
            "parameters": {"RH2M": {"units": "%"}, "T2M": {"units": "F", "longname": "Temperature"}},
        },
        {"column": "T2M", **IN_UTC},
    ),
    "a column for each": (
        csv("time,wind,wind_unit,temp,temp_unit", lambda t, _, f: f"{t},3,mph,{f},degrees-fahrenheit"),
        {},
    ),
    "two columns headed alike": (csv("time,wind,unit,temp,unit", lambda t, _, f: f"{t},3,m/s,{f},degF"), {}),
    "a line of the title": (csv("Station: Yard\nTemperature unit: F\ntime,temp", lambda t, _, f: f"{t},{f}"), {}),
    "a system in the title": (csv("Units,Imperial\ntime,temp", lambda t, _, f: f"{t},{f}"), {}),
    "a comment": (csv("# units: degF\ntime,temp", lambda t, _, f: f"{t},{f}"), {}),
    "a legend below": (
        csv("time,DP,TA", lambda t, c, f: f"{t},{c},{f}", "\nDP: dew point (°C)\nTA: air, at 2 m (deg F)\nCredit"),
        {"column": "TA"},
    ),
    "a logger's row of units": (csv("time,RH,Air\nTS,%,Deg F", lambda t, _, f: f"{t},80,{f}"), {"column": "Air"}),
    "the Met Office's list of parameters": (
        {
            "features": [{"properties": {"timeSeries": records(lambda t, _, f: {"time": t, "screenTemperature": f})}}],
            "parameters": [
                {
                    "screenTemperature": {
                        "unit": {"symbol": {"value": "http://example.org/uom/"}, "label": "degrees Fahrenheit"}
                    }
                }
            ],
        },
        {},
    ),
    "Meteomatics's names": (
        {"data": [{"parameter": "t_2m:F", "dates": records(lambda t, _, f: {"date": t, "value": f})}]},
        {},
    ),
    "a letter run into the name": (records(lambda t, _, f: {"dateutc": 1000 * unix(t), "tempf": f}), {}),
    "a scale": ({"temperature_scale": "FAHRENHEIT", "rows": records(lambda t, _, f: {"time": t, "temp": f})}, {}),
    "a flag": ({"isMetric": False, "rows": records(lambda t, _, f: {"time": t, "temp": f})}, {}),
    "a key that is no unit": (records(lambda t, c, _: {"time": t, "values": {"temperature": c}}), {}),
    "a key after the name": (records(lambda t, _, f: {"time": t, "temp": {"english": f}}), {}),
    "a column of units in Finnish": (csv("Aika;Arvo;Yksikkö", lambda t, _, f: f"{t};{f};°F"), {}),
    "one document a line": ("\n".join(records(lambda t, _, f: json.dumps({"time": t, "temp_f": f}))), {}),
    "times in one branch, values in another": (
        {
            "domain": {"axes": {"t": {"values": records(lambda t, *_: t)}}},
            "parameters": {"temperature": {"unit": {"symbol": "K"}}},
            "ranges": {"temperature": {"values": [c + 273.15 for c in CELSIUS]}},
        },
        {},
    ),
    "XML attributes": (
        "<weatherdata><forecast>"
        + "".join(records(lambda t, _, f: f'<time from="{t}"><temperature unit="fahrenheit" value="{f}"/></time>'))
        + "</forecast></weatherdata>",
        {},
    ),
}
SPLIT_TIMES = {
    "an issue and hours of lead": (
        csv("issued,lead time (h),temperature", lambda t, c, _: f"2026-01-13T18:00Z,{6 + t.hour},{c}"),
        {},
    ),
    "a run at midnight and its steps": (
        csv("init_time,step,t2m (°C)", lambda t, c, _: f"2026-01-14 00:00:00+00:00,PT{t.hour}H,{c}"),
        {},
    ),
    "one of two runs": (
        csv(
            "run,forecast_hour,temperature",
            lambda t, c, _: f"2026-01-13T12:00Z,{12 + t.hour},9\n2026-01-13T18:00Z,{6 + t.hour},{c}",
        ),
        {"where": {"run": "2026-01-13T18:00Z"}},
    ),
    "a step that is each row's length": (csv("run time,step (min),temp", lambda t, c, _: f"{t},60,{c}"), {}),
    "a lead beside the time that it leads to": (
        csv("issued,lead_h,valid_time,temperature", lambda t, c, _: f"2026-01-13T18:00Z,{6 + t.hour},{t},{c}"),
        {},
    ),
    "an index beside the rows, as pandas splits a table": (
        {
            "columns": ["humidity", "temperature"],
            "index": records(lambda t, *_: 1000 * unix(t)),
            "data": records(lambda _, c, __: [90, c]),
        },
        {},
    ),
    "with minutes": (
        csv(
            "Source,Temperature Units,GHI Units\nNSRDB,f,w/m2\nYear,Month,Day,Hour,Minute,GHI,Temperature",
            lambda t, _, f: f"{t.year},{t.month},{t.day},{t.hour},0,0,{f}",
        ),
        IN_UTC,
    ),
    "day first, in German": (csv("Tag;Monat;Jahr;Stunde;Temp", lambda t, c, _: f"{t:%d;%m;%Y;%H};{c}"), IN_UTC),
    "a month's name": (csv("year,month,day,hour (UTC),temp", lambda t, c, _: f"{t:%Y,%b,%d,%H},{c}"), {}),
    "a day of the year": (csv("YEAR,DOY,HR,T2M", lambda t, c, _: f"{t:%Y,%j,%H},{c}"), IN_UTC),
    "two MMs": (csv("#YY,MM,DD,hh,mm,ATMP", lambda t, c, _: f"{t:%y,%m,%d,%H,%M},{c}"), IN_UTC),
    "FMI's clock": (csv("Year,m,d,Time,Time zone,Air temperature", lambda t, c, _: f"{t:%Y,%m,%d,%R},UTC,{c}"), {}),
    "hours and minutes beside a date": (csv("date,hour,min,temp", lambda t, c, _: f"{t:%F,%H,%M},{c}"), IN_UTC),
    "a clock without its colon": (csv("Date,Time,Temp", lambda t, c, _: f"{t:%F,%H%M},{c}"), IN_UTC),
    "JSON": ([{"year": 2026, "month": 1, "day": 14, "hour": t.hour, "temp": c} for t, c, _ in ROWS], IN_UTC),
    "KNMI's tenths, under a commented header": (
        csv(
            "# T : Temperatuur (in 0.1 graden Celsius) op 1.50 m\n# STN,YYYYMMDD,   HH,    T\n#",
            lambda t, c, _: f"  260,{t:%Y%m%d},{t.hour + 1:5},{10 * c:5}",
        )
        + "  260,20260114,   24,    0",
        {"column": "T", **IN_UTC},
    ),
    "DWD's hours": (
        csv("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor", lambda t, c, _: f"   44;{t:%Y%m%d%H};   3;{c:6.1f};eor"),
        {"column": "TT_TU", **IN_UTC},
    ),
    "PVGIS's": (csv("time(UTC),T2m", lambda t, c, _: f"{t:%Y%m%d:%H%M},{c}"), {}),
    "an hour alone": (csv("period,temp", lambda t, c, _: f"{t:%FT%H}Z,{c}"), {}),
    "nanoseconds": (csv("time,temp", lambda t, c, _: f"{t.timestamp():.0f}000000000,{c}"), {}),
    "a time for each series": (
        csv("Time,Wind,Time,Temp", lambda t, c, _: f"{t - 2 * HOUR},3,{t},{c}"),
        {},
    ),
    "an object for each day": (
        {
            "days": [
                {
                    "date": f"2026-01-{day}",
                    "hours": records(lambda t, c, _, n=day - 14: {"time": t[11:16], "temp": c + n}),
                }
                for day in (13, 14, 15)
            ]
        },
        IN_UTC,
    ),
    "a buoy's columns, parted by spaces": (
        csv("#YY  MM DD hh mm WDIR ATMP\n#yr  mo dy hr mn degT degF", lambda t, _, f: f"{t:%Y %m %d %H %M} 120 {f:5}"),
        {"column": "ATMP", **IN_UTC},
    ),
    "headers in any language": (csv("LOCAL_YEAR,kuu,päev,tund,temp", lambda t, c, _: f"{t:%Y,%m,%d,%H},{c}"), IN_UTC),
    "hours with no minutes": (csv("Date,Hour,Temp", lambda t, c, _: f"{t:%F,%I %p},{c}"), IN_UTC),
    "no header": (csv("", lambda t, c, _: f"{t:%Y;%m;%d;%H};{c}"), IN_UTC),
    "one day a row": (
        f"Date,{','.join(f'Hour {n + 1}' for n in range(24))}\n2026-01-14,{','.join(map(str, CELSIUS * 6))}",
        IN_UTC,
    ),
    "the day that a record was made": (csv("created,observed,temp", lambda t, c, _: f"2026-02-01,{t},{c}"), {}),
    "days across": ("Time (UTC),2026-01-13,2026-01-14\n" + "".join(f"{t:%R},9,{c}\n" for t, c, _ in ROWS), {}),
}
DURATIONS = {
    "layers": (
        {
            "dewpoint": {"uom": "wmoUnit:degC", "values": [{"validTime": f"{START:%FT%TZ}/PT4H", "value": -20}]},
            "temperature": {
                "uom": "wmoUnit:degF",
                "values": records(lambda t, _, f: {"validTime": f"{t}/PT1H", "value": f}),
            },
        },
        {"column": "temperature"},
    ),
    "one layer": (
        {"temperature": {"values": records(lambda t, c, _: {"validTime": f"{t}/PT1H", "value": c})}},
        {"column": "temperature"},
    ),
    "a start and an end in one cell": (csv("when,temp", lambda t, c, _: f"{t:%FT%RZ}/{t + HOUR:%FT%RZ},{c}"), {}),
    "Solcast's periods": (csv("air_temp,period_end,period", lambda t, c, _: f"{c},{t + HOUR},PT60M"), {}),
    "the issue time of a forecast": (csv("reference_time,valid_time,temp", lambda t, c, _: f"{START},{t},{c}"), {}),
    "a start and a step": ({"start": str(START), "interval": "PT1H", "unit": "F", "values": [f for *_, f in ROWS]}, {}),
    "numbered points": (
        [
            {
                "resolution": "PT1H",
                "timeInterval": {"start": str(START)},
                "Point": [{"position": n + 1, "temp": CELSIUS[n]} for n in (1, 0, 2, 3)],
            }
        ],
        {},
    ),
    "sunshine is no duration": (csv("time,sunshine_duration (s),temp", lambda t, c, _: f"{t},60,{c}"), {}),
}
LAYOUTS = STATED_UNITS | SPLIT_TIMES | DURATIONS


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_frost(outdoor, layout):
    content, options = LAYOUTS[layout]
    values, notes = outdoor(content, **options)
    assert (values, notes.warnings) == (approx(CELSIUS), [])


def test_another_fields_unit_is_not_borrowed(outdoor):
    forecast = records(lambda t, c, f: {"time": t, "temp": c, "dewpoint": f, "dewpointUnit": "F"})
    values, notes = outdoor(forecast)
    assert (values, "(assumed)" in notes.files[0]) == (CELSIUS, True)


def test_another_days_hours_and_a_factor_are_refused(outdoor):
    days = {"days": [{"date": "2026-01-20", "hours": records(lambda t, c, _: {"time": t[11:16], "temp": c})}]}
    assert "it runs from 2026-01-20" in fault(outdoor, days, **IN_UTC)
    tenths = csv("time,temp (°C x 10)", lambda t, c, _: f"{t},{10 * c}")
    assert "`unit`" in fault(outdoor, tenths)
    assert outdoor(tenths, unit="0.1 °C")[0] == approx(CELSIUS)


def test_a_lead_needs_its_unit_and_overlapping_runs_a_choice(outdoor):
    assert "'lead' has no unit" in fault(outdoor, csv("run,lead,temp", lambda t, c, _: f"{START},{t.hour},{c}"))
    runs = csv("run,lead_h,temp", lambda t, c, _: f"{START},{t.hour},{c}\n{START - HOUR},{t.hour + 1},9")
    assert "conflicting values" in fault(outdoor, runs)


def test_what_a_file_cannot_show_is_asked_for(outdoor):
    afternoon = "year,month,day,hour,temp\n" + "".join(f"2026,1,14,{12 + n},{c}\n" for n, c in enumerate(CELSIUS))
    assert "set `stamps`" in fault(outdoor, afternoon, **IN_UTC)
    assert outdoor(afternoon, START + 12 * HOUR, stamps="start", **IN_UTC)[0] == CELSIUS
    assert "no year" in fault(outdoor, csv("month,day,hour,temp", lambda t, c, _: f"1,14,{t.hour},{c}"), **IN_UTC)
    two = csv("Time,Roof temp,Time,Yard temp", lambda t, c, _: f"{t + HOUR},9,{t},{c}")
    assert "set `column` to one of" in fault(outdoor, two)
    assert outdoor(two, column="yard")[0] == CELSIUS
    assert "several units" in fault(outdoor, csv("time,temp,temp_unit", lambda t, c, _: f"{t},{c},{'CF'[c == 0]}"))


@pytest.mark.parametrize("seed", range(12))
def test_steps_may_grow_but_a_missing_row_is_a_gap(outdoor, seed):
    random = np.random.default_rng(seed)
    lengths = [1] * random.integers(5, 30) + [3] * random.choice([0, 5]) + [6] * random.integers(5, 9)
    values = random.integers(-9, 9, len(lengths))
    stamps = "end" if seed % 2 else "start"
    hours = np.cumsum(lengths) - (0 if seed % 2 else np.array(lengths))
    rows = [{"time": str(START + int(n) * HOUR), "temp": int(c)} for n, c in zip(hours, values, strict=True)]
    assert outdoor(rows, hours=sum(lengths), stamps=stamps)[0] == np.repeat(values, lengths).tolist()
    for missing in (2, len(rows) - 3):
        damaged = json.dumps(rows[:missing] + rows[missing + 1 :])
        assert "a gap from" in fault(outdoor, damaged, hours=sum(lengths), stamps=stamps)
