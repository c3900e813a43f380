"""What `fit --setpoint` learns, against the thermostats that made the logs."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from real_sites import RealSite

import dtu_pyomo as dtu
from dtu_pyomo.config.varying import per_step


def over_a_monday(site, fitted, value):
    """A building's value in each hour, as it reads back from its file."""
    config = site.config(24) | {"building": fitted.building, "weather": {"outdoor_c": 5}}
    scenario = dtu.Scenario(**config).replace({"horizon.start": "2026-02-02 00:00", "horizon.step_min": 60})
    return per_step(value(scenario.building), scenario.horizon.grid)


@pytest.mark.parametrize(("mode", "swing_k"), [("heating", (0.8, 0.2)), ("cooling", (0.3, 0.6))])
def test_the_swing_of_an_on_off_plant_is_its_thermostats(mode, swing_k, tmp_path):
    site = RealSite(1, swing_k, mode=mode).run(10)
    fitted = site.fitted(tmp_path)
    response = fitted.building.response
    assert (response.below_k, response.above_k) == approx(swing_k[:: site.side], abs=0.15)
    assert response.offset_k == approx(site.side * (swing_k[1] - swing_k[0]) / 2, abs=0.15)
    assert (response.cycles, response.available, fitted.building.standby_kw) == (1, 1, 0)
    assert "the plant cycles on and off" in repr(fitted)


def test_fans_and_a_time_clock_are_found_by_the_hour(tmp_path):
    def is_open(time):
        return 4 <= time.hour < 23

    site = RealSite(2, fans_kw=lambda time: 1.5 * is_open(time), is_enabled=is_open)
    site.setback_c = lambda time: 18 if time.hour in (12, 13) else 21
    fitted = site.run(14).fitted(tmp_path)
    hours = np.array([is_open(time) for time in pd.date_range("2026-02-02", periods=24, freq="1h")])
    assert over_a_monday(site, fitted, lambda building: building.standby_kw) == approx(1.5 * hours, abs=0.01)
    assert over_a_monday(site, fitted, lambda building: building.response.available) == approx(1.0 * hours)
    assert fitted.building.response.cycles == 0
    assert fitted.building.response.ripple_kw < 0.02 * site.max_kw  # what the clock does is foreseen
    assert fitted.summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.1)
    assert "does not respond to its set-point (weekdays 00-04, 23-24;" in repr(fitted)

    fitted.save(tmp_path / "building.yaml")
    config = site.config(8, plant={"takes": "setpoint"}, limits={"min_c": 20, "max_c": 24})
    plan = dtu.solve(dtu.Scenario(**config | {"building": {"file": tmp_path / "building.yaml"}}))
    assert (plan.schedule.reference_kw[:16] == 0).all()
    assert plan.schedule.reference_kw[16:].min() > 1.5
    assert "off by the clock" in " ".join(plan.summary["warnings"])


@pytest.mark.parametrize("has_a_floor", [True, False])
def test_a_least_power_is_found_where_it_takes_the_room_past_its_setpoint(has_a_floor, tmp_path):
    """It differs from day to day, as a compressor's does with the weather. A steady one would be standby."""
    site = RealSite(3, mode="cooling", is_enabled=lambda time: time.hour >= 2)
    site.setback_c, site.least_kw = lambda time: 24, lambda time: has_a_floor * (2.1 + 0.1 * (time.day % 7))
    fitted = site.run(14).fitted(tmp_path)
    least_kw = over_a_monday(site, fitted, lambda building: building.response.least_kw)
    assert least_kw == approx(2.4 * has_a_floor * (np.arange(24) >= 2), abs=0.3)
    assert ("does not turn down below" in repr(fitted)) == has_a_floor


def test_a_rating_that_the_plant_never_nears_even_when_it_is_behind_gets_a_warning(tmp_path):
    behind, ample = RealSite(1), RealSite(1)
    behind.max_kw *= 0.55
    behind.setback_c, ample.setback_c = lambda time: 21 if time.hour >= 6 else 18, lambda time: 20

    def is_warned(site, multiple):
        return "drew at most" in str(site.fitted(tmp_path, max_power_kw=multiple * site.max_kw).summary["warnings"])

    assert is_warned(behind.run(7), 2)
    assert not is_warned(behind, 1)
    assert not is_warned(ample.run(7), 2)


def test_a_long_recovery_from_a_setback_is_not_a_swing(tmp_path):
    site = RealSite(1, (0.3, 0.3))
    site.max_kw *= 0.55
    site.setback_c = lambda time: 21 if time.hour >= 6 else 18
    fitted = site.run(10).fitted(tmp_path)
    assert over_a_monday(site, fitted, lambda building: building.response.below_k).max() < 0.5


def test_a_plant_that_shares_its_meter_with_hot_water_is_not_bid_as_off(tmp_path):
    draws_kw = np.random.default_rng(0).choice([0, 4], 1000)
    site = RealSite(1, (0.8, 0.2), fans_kw=lambda time: draws_kw[24 * time.day + time.hour]).run(10)
    fitted = site.fitted(tmp_path)
    assert fitted.building.response.cycles == 0
    assert "as it does with hot water" in repr(fitted)


def test_a_store_is_trusted_only_as_far_as_the_log_moved_the_room(tmp_path):
    def storage_error(setback_k):
        site = RealSite(5)
        site.setback_c = lambda time: 21 - setback_k * (time.hour < 6)
        return site.run(8).fitted(tmp_path).building.response.storage_error

    assert storage_error(1.25) == approx(0.5 / 1.25, abs=0.03)
    assert storage_error(4) < 0.25


def test_the_errors_of_the_first_calls_are_not_counted_twice(tmp_path):
    site = RealSite(5)
    site.setback_c = lambda time: 21
    site.run(8)
    site.setback_c = lambda time: 24 if time.hour < 4 else 21
    site.run(2)
    with_calls, unseen = (site.fitted(tmp_path, setpoint=column).building for column in ("setpoint_c", None))
    assert with_calls.accuracy.gains_kw.mean() < unseen.accuracy.gains_kw.mean() / 2


def test_without_a_setpoint_the_assumption_is_cautious_and_stated(tmp_path):
    site = RealSite(3, (0.5, 0.5)).run(4)
    site.log.drop(columns="setpoint_c").to_csv(tmp_path / "plain.csv")
    fitted = dtu.fit(tmp_path / "plain.csv", indoor="indoor_c", outdoor="outdoor_c", power="power_kw", cop=3, nodes=2)
    assert fitted.building.response is None
    assert "without --setpoint, a plan for `plant.takes: setpoint` cautiously assumes" in repr(fitted)
