"""Logs as a running site writes them. The expected readings are those that each log was made from."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.tables.hints import Hints


def made(seed=0, start="2026-01-12", rows=192, zone="UTC"):
    random = np.random.default_rng(seed)
    times = pd.date_range(start, periods=rows, freq="15min", tz=zone, name="time")
    columns = {"indoor_c": (18, 22), "outdoor_c": (0, 9), "power_kw": (0, 3)}
    return pd.DataFrame({name: random.uniform(*span, rows).round(2) for name, span in columns.items()}, times)


@pytest.fixture
def read(write):
    def read(source, live=False, notes=None, **options):
        source = write("log.csv", source) if isinstance(source, str) else source
        return read_readings(source, LogReading(**options), Hints(), notes or Notes(), live=live)

    return read


def same(log, frame, rows=slice(None)):
    assert log.time_s == approx([time.timestamp() for time in frame.index], abs=1e-3)
    assert np.array([log.indoor_c, log.outdoor_c, log.plant_kw]).T[rows] == approx(frame.to_numpy()[rows])


def test_a_file_and_a_frame_read_alike(read):
    frame = made(start="2026-03-28", zone="Europe/Paris")
    for source in (frame, frame.reset_index(), frame.to_csv(), frame[::-1].to_csv(sep=";", decimal=",")):
        log = read(source)
        same(log, frame)
        assert [time.astimezone(log.zone).hour for time in frame.index] == list(frame.index.hour)


@pytest.mark.parametrize("seed", range(6))
def test_registers_give_back_their_power(read, seed):
    frame = made(seed)
    energy = frame.power_kw.shift(fill_value=0) / 4
    daily = energy.groupby((frame.index - pd.Timedelta("1min")).date).cumsum()
    totals = daily if seed % 2 else 5000 + energy.cumsum()
    if seed >= 4:
        totals.iloc[50], frame.iloc[49:51, 2] = 0, frame.power_kw.iloc[49:51].mean()  # the sensor restarts
    text = frame.drop(columns="power_kw").assign(power_kwh=totals).to_csv()
    assert "`register: true`" in fault(read, text)
    same(read(text, register=True), frame, slice(-1))


def test_a_later_log_is_read_as_the_first_was(read):
    frame = made(start="2026-01-12", zone=ZoneInfo("America/Chicago"))
    written = pd.DataFrame(
        {"Room": frame.indoor_c * 1.8 + 32, "Yard": frame.outdoor_c * 1.8 + 32, "HP": frame.power_kw * 250}
    )
    written = written.assign(Room=written.Room.shift(-1)).set_index(frame.index + pd.Timedelta("15min"))
    options = {"indoor": "room", "outdoor": "yard", "power": "hp", "unit": "Wh", "temperature_unit": "F"}
    first = read(written.to_csv(date_format="%m/%d/%Y %H:%M"), timezone="America/Chicago", **options)
    same_rows = frame[1:]
    assert (first.reading.stamps, first.reading.date_order, first.reading.indoor) == ("end", "mdy", "Room")
    assert first.plant_kw[:-1] == approx(same_rows.power_kw.to_numpy())
    later = read(written[4:12].to_csv(date_format="%m/%d/%Y %H:%M"), True, **first.reading.model_dump())
    same(later, frame[5:13], slice(-1))
    assert read(written.to_csv(), True, **options).reading.stamps == "start"


@pytest.mark.parametrize("ending", ["2026-01-12 02:00:00+00:00,20.5,,", "2026-01-12 02:00:00+00:00,20.5"])
def test_a_live_logs_last_row_may_have_only_its_indoor_reading(read, ending):
    log = read(made(rows=8).to_csv() + ending, True)
    assert (len(log.time_s), log.indoor_c[-1], np.isnan(log.plant_kw[-1])) == (9, 20.5, True)


def test_a_live_log_cut_anywhere_keeps_its_whole_rows(read):
    text = made(rows=3).to_csv()
    for length in range(text.index("\n", 40) + 1, len(text)):
        whole = text[:length].count("\n") - 1
        assert read(text[:length], True).indoor_c[:whole].tolist() == made(rows=3).indoor_c[:whole].tolist()


def test_a_live_log_passes_over_bad_cells_and_missing_columns(read):
    notes, text = Notes(), "time,in,out\n2026-01-12 00:00Z,ERR,-999\n2026-01-12 00:15Z,850,3\n"
    log = read(text, True, notes, indoor="in", outdoor="out", power="hp")
    assert np.array([log.indoor_c, log.outdoor_c]).ravel() == approx([np.nan, 850, np.nan, 3], nan_ok=True)
    assert "no column 'hp'" in notes.warnings[0]


@pytest.mark.parametrize("rows", range(4, 16))
def test_a_live_log_inside_the_repeated_hour(read, rows):
    frame = made(start="2026-10-25 00:00", rows=rows, zone="Europe/London")
    same(read(frame.to_csv(date_format="%F %R"), True, timezone="Europe/London"), frame)


def test_changes_are_averaged_over_each_row(read):
    changes = [("inside", 20, "00:00"), ("inside", 21, "00:07"), ("power", 0, "00:00"), ("power", 3, "00:04")]
    changes += [("power", "unavailable", "00:10"), ("power", 1, "00:15"), ("other", 5, "00:30")]
    text = "entity_id,state,last_changed\n" + "".join(f"sensor.{e},{s},2026-01-12T{t}:00Z\n" for e, s, t in changes)
    log = read(text, True)
    assert log.indoor_c.tolist() == [20, 20, 21, 21]
    assert log.plant_kw == approx([0.6, 3, np.nan, 1], nan_ok=True)


@pytest.mark.parametrize("header", ["Pump (A)", "Pump [V]"])
def test_a_current_is_not_taken_for_power(header, write):
    path = write("log.csv", made().rename(columns={"power_kw": header}).to_csv())
    message = fault(read_readings, path, LogReading(indoor="indoor_c", power=header), Hints(), Notes())
    assert "seems to be a current or a voltage" in message
