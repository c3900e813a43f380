"""Reading only a log's end gives the rows that reading all of it gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import fault

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers import log_end
from dtu_pyomo.readers.log_end import read_since
from dtu_pyomo.tables.hints import Hints

TIMES = pd.date_range("2026-03-01", "2026-04-03", freq="10min", tz="Europe/London")
RANDOM = np.random.default_rng(0)
LOG = pd.DataFrame({"time": TIMES, "indoor_c": RANDOM.uniform(19, 21, len(TIMES)), "power (W)": 1500.0}).round(
    {"indoor_c": 2}
)
EUROPEAN = LOG.assign(time=TIMES.strftime("%d.%m.%Y %H:%M")).to_csv(index=False, sep=";", decimal=",")
LAYOUTS = {
    "plain": LOG.to_csv(index=False).encode(),
    "european": EUROPEAN.encode("cp1252"),
    "titled": ("Logger 7\r\n\r\n" + LOG.to_csv(index=False, lineterminator="\r\n")).encode("utf-8-sig"),
    "newest first": LOG[::-1].to_csv(index=False).encode(),
    "utf-16": LOG.to_csv(index=False, sep="\t").encode("utf-16"),
    "json": LOG.to_json(orient="records", date_format="iso", indent=1).encode(),
}


def since(path, start_s):
    return read_since(path, start_s, LogReading(), Hints(timezone="Europe/London"), Notes())[None]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("rows", [3, 1000])
def test_the_last_rows_are_read_right(write, layout, rows):
    readings = since(write("log.txt", LAYOUTS[layout]), TIMES[-rows].timestamp())
    assert readings.time_s[-rows:].tolist() == [time.timestamp() for time in TIMES[-rows:]]
    assert readings.indoor_c[-rows:].tolist() == LOG.indoor_c[-rows:].tolist()
    assert set(readings.plant_kw) == {1.5}
    if layout in ("plain", "titled"):
        assert len(readings.time_s) < 5 * max(rows, 100)


def test_a_log_with_no_dates_is_refused(write):
    assert "no dates" in fault(since, write("log.csv", "time_min,indoor_c\n0,20\n5,20\n"), 0)


@pytest.mark.parametrize("order", [["time", "member"], ["member", "time"]])
def test_every_member_s_last_rows_are_read(write, order):
    log = pd.concat([LOG.assign(member=name) for name in "abc"]).sort_values(order)
    path, start_s = write("log.csv", log.to_csv(index=False)), TIMES[-3].timestamp()
    logs = read_since(path, start_s, LogReading(), Hints(), Notes(), list("abc"))
    assert {name: each.indoor_c[-1] for name, each in logs.items()} == dict.fromkeys("abc", LOG.indoor_c.iloc[-1])


def test_of_a_file_that_is_too_large_the_end_is_read(write, monkeypatch):
    monkeypatch.setattr(log_end, "_MOST_TAIL_BYTES", 50_000)
    readings = since(write("log.csv", LAYOUTS["plain"]), 0)
    assert readings.time_s[-1] == TIMES[-1].timestamp() and 1000 < len(readings.time_s) < len(TIMES)
