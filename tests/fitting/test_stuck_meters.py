"""A plant's meter that sticks at any value, and a thermometer that is lost in the log's last rows."""

import numpy as np
import pytest
from pytest import approx
from steady import readings, room

import dtu_pyomo as dtu


@pytest.fixture
def log():
    """Five days at the steady 4 kW, with a little noise."""
    noise = np.random.default_rng(0).normal(size=(2, 241))
    return readings("2026-01-09 14:00", indoor_c=(21 + noise[0] / 50).round(2), power_kw=(4 + noise[1] / 10).round(2))


def solved(log, write):
    history = {"file": write("log.csv", log.to_csv(index=False)), "power": "power_kw", "timezone": "UTC"}
    return dtu.solve(room(history=history)).summary


@pytest.mark.parametrize("stuck_kw", [0.01, 0.2, 10])
def test_a_meter_that_sticks_does_not_move_the_reference(log, write, stuck_kw):
    log.loc[200:, "power_kw"] = stuck_kw
    summary = solved(log, write)
    assert summary["reference"]["energy_kwh"] == approx(24, rel=0.05)
    assert f"stays at {stuck_kw} kW" in str(summary["warnings"])


@pytest.mark.parametrize(("code_c", "rows"), [(0, 1), (-127, 1), (85, 3)])
def test_a_plan_starts_from_the_reading_before_a_sensor_was_lost(log, write, code_c, rows):
    log.loc[len(log) - rows :, "indoor_c"] = code_c
    summary = solved(log, write)
    assert summary["reference"]["energy_kwh"] == approx(24, rel=0.05)
    assert "left out" in str(summary["warnings"])


def test_a_short_meter_file_that_freezes_is_paid_with_a_warning(write):
    plan = dtu.solve(room(instructions=[{"start": "17:00", "end": "18:00", "power_kw": 3}]))
    meter = readings("2026-01-14 14:00", kw=[4.1, 4.3, 4.4, 4.2] + [0.7] * 8)
    assert "had not stopped" in str(dtu.settle(plan, write("m.csv", meter.to_csv(index=False))).summary["warnings"])
