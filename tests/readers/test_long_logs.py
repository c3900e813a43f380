"""Logs whose series are named in the rows, or have their own times. Each is written from one synthetic frame."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.tables.hints import Hints

UNITS = {"room": "°C", "yard": "°C", "pump": "kW"}
NAMES = {"indoor": "room", "outdoor": "yard", "power": "pump"}


def made(seed, rows=24):
    random = np.random.default_rng(seed)
    times = pd.date_range("2026-01-13", periods=rows, freq="15min", tz="UTC", name="time")
    spans = {"room": (18, 22), "yard": (-5, 9), "pump": (0, 3)}
    return pd.DataFrame({name: random.uniform(*span, rows).round(1) for name, span in spans.items()}, times)


def long(header, row):
    return lambda log: "\n".join([header, *(row(name, t, v) for name in log for t, v in log[name].items())])


def each(series):
    return lambda log: [series(name, list(log[name].items())) for name in log]


def side_by_side(header, cells):
    """The pump's trend starts three rows before the others."""

    def written(log):
        trends = {name: list(log[name].items()) for name in log}
        trends["pump"][:0] = [(log.index[0] - n * log.index.freq, 9) for n in (3, 2, 1)]
        blank = "," * cells(log.index[0], 0).count(",")
        columns = [[cells(*pair) for pair in trend] + [blank] * 3 for trend in trends.values()]
        return "\n".join([header, *map(",".join, zip(*columns, strict=False))])

    return written


def fahrenheit(name, value):
    return f"{value},kilowatts" if name == "pump" else f"{value * 1.8 + 32:.2f},degrees-fahrenheit"


def states(name, rows):
    """The room is a thermostat, whose mode never changes."""
    if name == "room":
        return [
            {
                "entity_id": "climate.room",
                "state": "heat",
                "attributes": {"hvac_modes": ["off", "heat"], "temperature": 17, "current_temperature": v},
                "last_changed": str(rows[0][0]),
                "last_updated": str(t),
            }
            for t, v in rows
        ]
    first = {"entity_id": f"sensor.{name}", "attributes": {"unit_of_measurement": UNITS[name], name: 1}}
    first["last_updated"] = str(rows[0][0])
    return [{"state": str(v), "last_changed": str(t)} | (first if t == rows[0][0] else {}) for t, v in rows]


def ms(time):
    return int(1000 * time.timestamp())


INFLUX = "#group,false,true\n#datatype,string,long\n#default,_result,\n,result,table,_start,_stop,_time,_value,_field"
RANGE = "2026-01-01T00:00:00Z,2026-02-01T00:00:00Z"
LAYOUTS = {
    "InfluxDB": long(INFLUX, lambda n, t, v: f",,{len(n)},{RANGE},{t:%FT%TZ},{v},{n}"),
    "InfluxDB, with a header for each series": lambda log: "\n\n".join(
        long(INFLUX + ",tag" * (n == "pump"), lambda n, t, v: f",,0,{RANGE},{t},{v},{n}" + ",a" * (n == "pump"))(
            log[[n]]
        )
        for n in log
    ),
    "InfluxDB, fed by Home Assistant": long(
        "_time,_value,_field,_measurement,entity_id",
        lambda n, t, v: f"{t},{1000 * v},value,W,{n}" if n == "pump" else f"{t},{v * 1.8 + 32},value,°F,{n}",
    ),
    "InfluxDB's command line": long("name,time,value", lambda n, t, v: f"{n},{ms(t)}000000,{v}"),
    "InfluxQL": lambda log: {
        "results": [
            {
                "series": each(
                    lambda n, rows: {
                        "name": "site",
                        "tags": {"point": n},
                        "columns": ["time", "mean"],
                        "values": [[str(t), v] for t, v in rows],
                    }
                )(log)
            }
        ]
    },
    "Prometheus": lambda log: {
        "data": {
            "resultType": "matrix",
            "result": each(
                lambda n, rows: {"metric": {"__name__": n}, "values": [[t.timestamp(), str(v)] for t, v in rows]}
            )(log),
        }
    },
    "Graphite": each(lambda n, rows: {"target": f"site.{n}", "datapoints": [[v, t.timestamp()] for t, v in rows]}),
    "ThingsBoard": lambda log: {n: [{"ts": ms(t), "value": str(v)} for t, v in log[n].items()] for n in log},
    "a unit for each list": each(
        lambda n, rows: {
            "name": n,
            "unit": "W" if n == "pump" else "K",
            "data": [{"time": str(t), "value": 1000 * v if n == "pump" else v + 273.15} for t, v in rows],
        }
    ),
    "Home Assistant's statistics": lambda log: {
        f"sensor.{n}": [{"start": ms(t), "mean": v, "min": v - 1, "max": v + 1} for t, v in log[n].items()] for n in log
    },
    "Home Assistant's history": each(states),
    "Grafana's series as rows": long("Series;Time;Value", lambda n, t, v: f"{n};{t};{v}".replace(".", ",")),
    "Metasys": long(
        "Date / Time,Name Path Reference,Object Name,Object Value",
        lambda n, t, v: f"{t:%m/%d/%Y %I:%M:%S %p},SITE:NAE1/{n},{n},{v} {UNITS[n].replace('°', 'deg ')}",
    ),
    "BACnet's units": long(
        "Point ID,Point,Date,Time,Present Value,Units,Status",
        lambda n, t, v: f"{ord(n[0])},AHU 1 {n},{t:%F,%T},{fahrenheit(n, v)},ok",
    ),
    "a historian's tags": long("TagName,DateTime,Val,Quality", lambda n, t, v: f"Site.{n}.PV,{t},{v},192"),
    "a column for each quantity": long(
        "time,device,temperature,humidity,power",
        lambda n, t, v: f"{t},{n},,,{v}" if n == "pump" else f"{t},{n},{v},50,",
    ),
    "trends one below another": lambda log: "\n\n".join(
        f"Trend log: {n}\nSampled every quarter of an hour\n" + log[n].rename("Value").to_csv() for n in log
    ),
    "times across": lambda log: log.T.assign(unit=pd.Series(UNITS)).set_index("unit", append=True).to_csv(),
    "a time to the left of each": side_by_side("Time,room,Time,yard,Time,pump", lambda t, v: f"{t},{v}"),
    "a named time for each": side_by_side(
        "room Timestamp,room Value,yard Timestamp,yard Value,pump Timestamp,pump Value", lambda t, v: f"{t},{v}"
    ),
    "a time to the right of each": side_by_side("room,room_ts,yard,yard_ts,pump,pump_ts", lambda t, v: f"{v},{ms(t)}"),
    "a date and a time for each": side_by_side(
        "Date,Time,room,,Date,Time,yard,,Date,Time,pump", lambda t, v: f"{t:%F,%T},{v},"
    ),
    "times named unlike their series": side_by_side("A time,room,B time,yard,C time,pump", lambda t, v: f"{t},{v}"),
    "all the times first": lambda log: (
        "room_time,yard_time,pump_time,room,yard,pump\n"
        + "".join(
            f"{t},{t},{other},{log.room[t]},{log.yard[t]},{log.pump[other]}\n"
            for t, other in zip(log.index, log.index[::-1], strict=True)
        )
    ),
    "names above the header": side_by_side(
        "room,,yard,,pump,\n" + ",".join(["Time,Value"] * 3), lambda t, v: f"{t},{v}"
    ),
    "Siemens's key to the points": lambda log: (
        "Key,Name\n"
        + "".join(f"Point_{i}:,B1.{n},,15 minutes\n" for i, n in enumerate(log, 1))
        + "Date Range:,1/13/2026 00:00:00 - 1/13/2026 23:59:59\n\n<>Date,Time,Point_1,Point_2,Point_3\n"
        + log.to_csv(header=False, date_format="%m/%d/%Y,%T").replace('"', "")
        + "*** End of Report ***"
    ),
    "attributes as JSON in a cell": long(
        "entity_id,state,last_updated_ts,attributes",
        lambda n, t, v: (
            f'climate.room,heat,{t.timestamp()},"{{""temperature"": 17, ""current_temperature"": {v}}}"'
            if n == "room"
            else f"sensor.{n},{v * 1.8 + 32 if n == 'yard' else v},{t.timestamp()},"
            f'"{{""unit_of_measurement"": ""{UNITS[n].replace("C", "F")}""}}"'
        ),
    ),
    "Zabbix": long("itemid,name,clock,value", lambda n, t, v: f"{ord(n[0])},{n},{t.timestamp():.0f},{v}"),
    "WinCC": long("VarName;TimeString;VarValue;Validity", lambda n, t, v: f"{n};{t:%d.%m.%Y %T};{v};1"),
    "units above the header": lambda log: "Unit,°C,°F,W\n" + (log * [1, 1.8, 1000] + [0, 32, 0]).to_csv(),
    "units and divisors below it": lambda log: (
        "time,room,yard,pump\nUnit,°C,°C,W\nDivisor,10,10,1\n" + (log * [10, 10, 1000]).round().to_csv(header=False)
    ),
    "divisors": lambda log: "Divisors,10,10,100\n" + (log * [10, 10, 100]).round().astype(int).to_csv(),
    "multipliers": lambda log: "Factor,0.1,1,0.001\n" + (log * [10, 1, 1000]).round(1).to_csv(),
}


@pytest.fixture
def read(write):
    def read(content, live=False, **options):
        path = write("log.txt", content if isinstance(content, str) else json.dumps(content))
        return read_readings(path, LogReading(**options), Hints(), Notes(), live=live)

    return read


def table(log):
    return np.array([log.indoor_c, log.outdoor_c, log.plant_kw]).T


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_back_the_log_and_reads_again_as_resolved(read, layout):
    for seed in range(3):
        frame = made(seed)
        first = read(LAYOUTS[layout](frame), **NAMES)
        again = read(LAYOUTS[layout](frame), True, **first.reading.model_dump())
        for log in (first, again):
            assert log.time_s == approx([time.timestamp() for time in frame.index], abs=1e-3)
            assert table(log) == approx(frame.to_numpy())


def test_plain_names_are_found_in_the_rows(read):
    frame = made(0).set_axis(["indoor_c", "outdoor_c", "power_kw"], axis=1)
    assert table(read(LAYOUTS["InfluxDB"](frame))) == approx(frame.to_numpy())


def test_an_unknown_name_lists_the_series(read):
    assert "to one of 'pump', 'room', 'yard'" in fault(read, LAYOUTS["InfluxDB"](made(0)), indoor="hall")


def test_a_set_point_is_never_taken_for_the_room(read):
    text = long("entity_id,state,last_changed,temperature,probe", lambda n, t, v: f"climate.{n},heat,{t},17,{v}")(
        made(0)
    )
    assert "'climate.room:temperature', 'climate.room:probe'" in fault(read, text, indoor="climate.room")
    log = read(text, indoor="climate.room:probe")
    assert (log.indoor_c.tolist(), log.reading.indoor) == (made(0).room.tolist(), "climate.room:probe")


def test_a_series_may_need_two_names(read):
    rows = long("time,zone,field,value", lambda n, t, v: f"{t},{n},temp,{v}\n{t},{n},humidity,50")
    assert "'field' ('humidity', 'temp')" in fault(read, rows(made(0)), indoor="room")
    log = read(rows(made(0)), indoor="room:temp", outdoor="yard:temp")
    assert (log.outdoor_c, log.reading.outdoor) == (approx(made(0).yard.tolist()), "yard:temp")


@pytest.mark.parametrize("wide", [False, True])
def test_trends_on_different_clocks_are_averaged_between_indoor_readings(read, wide):
    frame = made(0)
    trends = [frame.room, frame.yard[::4], frame.pump.shift(freq="5min")]
    rows = pd.concat(trends, axis=1, sort=True)
    log = read(
        (rows if wide else rows.stack().dropna().rename_axis(["time", "point"]).rename("value")).to_csv(), **NAMES
    )
    assert log.outdoor_c == approx(np.repeat(frame.yard.to_numpy()[::4], 4))
    assert log.plant_kw[1:-1] == approx((frame.pump.shift() / 3 + 2 * frame.pump / 3).to_numpy()[1:-1])


def test_a_trend_that_stops_is_not_held_but_one_of_changes_is(read):
    frame, rows = made(0), long("time,point,value", lambda n, t, v: f"{t},{n},{v}")

    def with_pump(pump):
        return read(rows(frame[["room"]]) + "\n" + rows(pump.to_frame()), indoor="room", power="pump").plant_kw

    sampled = with_pump(frame.pump[:16].drop(frame.index[5:11]))
    assert np.flatnonzero(np.isnan(sampled)).tolist() == [*range(5, 11), *range(16, 24)]
    changes = frame.pump.iloc[[0, 2, 11, 12]]
    assert with_pump(changes) == approx(changes.reindex(frame.index).ffill().to_numpy())


def test_a_second_clock_or_a_contracts_end_starts_no_series(read):
    frame = made(0)
    text = frame.assign(local=frame.index.tz_convert("Asia/Tokyo"), end="2027-01-01 12:00")
    text = text[["room", "local", "yard", "end", "pump"]].to_csv()
    assert table(read(text, **NAMES)) == approx(frame.to_numpy())
