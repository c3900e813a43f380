"""Readings that cannot be true are not believed, and true ones that look like them are."""

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx
from steady import CALL, readings, room

import dtu_pyomo as dtu
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.history import started
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.scenario.glitches import without_glitches
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.tables.hints import Hints

ENTITIES = {"indoor": "sensor.room", "power": "sensor.pump", "unit": "kW"}
COLUMNS = {"indoor": "indoor_c", "power": "power_kw"}
NIGHT_LIMITS = {"min_c": {"weekly": {"every_day": {"07:00": 21, "19:00": 10}}}, "max_c": 25}


def changes(start, room_until, pump_until):
    """Home Assistant's history, in which each entity writes every quarter of an hour until it stops."""
    rows = [
        (entity, value + 0.01 * (i % 3), f"{time:%Y-%m-%dT%H:%M:%S}Z")
        for entity, value, until in (("sensor.room", 21, room_until), ("sensor.pump", 4, pump_until))
        for i, time in enumerate(pd.date_range(start, until, freq="15min"))
    ]
    return "entity_id,state,last_changed\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)


def lived(days, seed=0, off_c=5.0):
    """The room's exact log up to the horizon, under a thermostat that is set back at night."""
    random, steps = np.random.default_rng(seed), 48 * days + 1
    log = readings(pd.Timestamp("2026-01-14 14:00") - pd.Timedelta(days=days), indoor_c=np.zeros(steps), power_kw=0.0)
    off_c, decay, now_c = np.broadcast_to(off_c, steps), np.exp(-30 / 1200), 21.0
    for k, hour in enumerate(log.time.dt.hour):
        coasted_c, push_k = off_c[k] + (now_c - off_c[k]) * decay, (45 - off_c[k]) * (1 - decay)
        u = np.clip(((21 if hour >= 6 else 17) + random.normal(0, 0.05) - coasted_c) / push_k, 0, 1)
        log.loc[k, ["indoor_c", "power_kw"]] = round(now_c, 2), round(10 * u, 3)
        now_c = coasted_c + push_k * u
    return log


def start_from(log, tmp_path, reading=COLUMNS, **overrides):
    """The building and the warnings that a plan would start with."""
    (tmp_path / "log.csv").write_text(log if isinstance(log, str) else log.to_csv(index=False))
    inputs = inputs_of(started(room(history={"file": str(tmp_path / "log.csv"), **reading}, **overrides)))
    return inputs.config.building, " ".join(inputs.notes.warnings)


@pytest.mark.parametrize(("max_age_min", "stale"), [(None, True), (149, True), (150, False)])
def test_control_sees_an_entity_that_has_stopped(write, max_age_min, stale):
    plan = dtu.solve(room(building__log=ENTITIES | {"max_age_min": max_age_min}, instructions=CALL))
    order = dtu.control(plan, write("log.csv", changes("2026-01-14 13:00", "2026-01-14 14:30", "2026-01-14 17:00")))
    assert (order.fallback == "The last indoor reading, 21 °C at 2026-01-14 14:30 GMT, is stale") == stale
    assert ((order.setpoint_c, order.min_kw, order.max_kw) == approx((21.5, 0, 10), abs=1e-3)) == stale


def test_history_ends_where_its_thermometer_stopped(tmp_path):
    def stopped_at(time, **reading):
        return start_from(changes("2026-01-11", time, "2026-01-14 14:00"), tmp_path, ENTITIES | reading)

    assert "is at 2026-01-11 06:00 GMT, over 48 hours" in fault(stopped_at, "2026-01-11 06:00")
    assert "the log ends at 2026-01-14 06:00" in stopped_at("2026-01-14 06:00")[1]
    assert not stopped_at("2026-01-14 13:15")[1]
    building, warnings = stopped_at("2026-01-14 06:00", max_age_min=600)
    assert not warnings and building.log.max_age_min == 600


@pytest.mark.parametrize("hours", [0.5, 3, 30])
def test_a_thermometer_stuck_at_zero_is_left_out(tmp_path, hours):
    log = lived(3)
    log.loc[len(log) - 1 - 2 * hours :, "indoor_c"] = 0.0
    building, warnings = start_from(log, tmp_path, limits=NIGHT_LIMITS)
    assert "indoor reading stays at 0 °C from" in warnings
    assert building.initial_temperature_c == approx(21, abs=0.01)
    plan = dtu.solve(room(limits=NIGHT_LIMITS))
    assert dtu.control(plan, log, at="14:00").fallback.endswith("is implausible")


def test_a_thermometer_at_zero_for_days_is_refused(tmp_path):
    for first in (0, 20):
        log = lived(3)
        log.loc[first:, "indoor_c"] = 0.0
        assert "as a lost sensor's does" in fault(start_from, log, tmp_path, limits=NIGHT_LIMITS)


@pytest.mark.parametrize("hours", [5, 24, 144])
def test_a_meter_that_drops_out_does_not_correct_the_gains(tmp_path, hours):
    log = lived(6)
    log.loc[len(log) - 1 - 2 * hours :, "power_kw"] = 0.0
    building, warnings = start_from(log, tmp_path)
    assert "plant reading stays at 0 kW from" in warnings
    assert np.mean(getattr(building.off_temperature_c, "values", 5)) == approx(5, abs=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_setback_and_mild_weather_are_no_fault(tmp_path, seed):
    weather_c = 9 + np.cumsum(np.random.default_rng(seed).normal(0, 0.3, 289))
    log = lived(6, seed, weather_c)
    assert not start_from(log, tmp_path, building__off_temperature_c=float(weather_c[-1]))[1]


@pytest.mark.parametrize(("power_kw", "is_stuck"), [(4, False), (2.5, False), (0, True), (10, True)])
def test_a_steady_room_is_dead_only_if_the_plant_should_have_moved_it(power_kw, is_stuck):
    plan = dtu.solve(room(building__log=COLUMNS))
    order = dtu.control(plan, readings("2026-01-14 14:00", indoor_c=[21.0] * 8, power_kw=power_kw))
    assert (order.fallback or "").endswith("is stuck") == is_stuck == bool(order.warnings)


@pytest.mark.parametrize(("column", "value"), [("outdoor_c", None), ("indoor_c", 0.0), ("power_kw", 0.0)])
def test_a_log_to_fit_loses_its_dead_spells(column, value):
    weather_c = (5 + 2 * np.sin(np.arange(481) / 7.6)).round(1)
    log, notes = lived(10, off_c=weather_c).assign(outdoor_c=weather_c), Notes()

    def blanks():
        read = read_readings(log, LogReading(**COLUMNS, outdoor="outdoor_c"), Hints(), Notes())
        return np.isnan(getattr(without_glitches(read, "log", notes), column.replace("power", "plant")))

    assert not blanks().any() and not notes.warnings
    log.loc[200:299, column] = log.loc[200, column] if value is None else value
    assert blanks()[200:300].all() and blanks().sum() < 115


@pytest.mark.parametrize("value", [303.15, 999.9, -999])
def test_a_forecast_that_no_air_reaches_is_named(write, value):
    path = write("forecast.csv", readings("2026-01-14 14:00", 60, temp=[value] * 6).to_csv(index=False))
    message = fault(room, weather={"outdoor_c": {"file": str(path), "timezone": "UTC"}})
    assert all(part in message for part in ("forecast.csv", f"{value:g} °C", "`unit`"))


def test_a_forecast_that_drops_to_zero_warns(write):
    def warnings(values):
        path = write("forecast.csv", readings("2026-01-14 14:00", 60, temp_c=values).to_csv(index=False))
        return inputs_of(room(weather={"outdoor_c": {"file": str(path), "timezone": "UTC"}})).notes.warnings

    assert "leaps to 0 °C and stays there from 2026-01-14 17:00" in warnings([14, 13, 12, 0, 0, 0])[0]
    assert not warnings([3, 2, 1, 0, 0, 0])
    assert "weather.outdoor_c: no outdoor air is at 303.15" in fault(room, weather={"outdoor_c": 303.15})
