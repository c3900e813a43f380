"""What real plants and loggers add to a log: a COP that varies, hot water, coarse steps, and other meters."""

import numpy as np
import pytest
from helpers import fault, real
from pytest import approx
from sites import COP, Site

import dtu_pyomo as dtu
from dtu_pyomo.fitting.cop import cop_at
from dtu_pyomo.scenario.scenario import inputs_of

COLUMNS = {"indoor": "indoor_c", "outdoor": "outdoor_c", "power": "power_kw", "cop": COP}
HOME = {"indoor": "heatpump_roomT", "outdoor": "heatpump_outsideT", "power": "heatpump_elec", "unit": "W"}


@pytest.fixture(scope="module")
def site():
    return Site(20, nodes=1, noise_k=0.02).run(10)


@pytest.fixture
def fit(write):
    return lambda log, **options: dtu.fit(write("log.csv", log.to_csv()), **COLUMNS | {"nodes": 1} | options)


@pytest.mark.parametrize("metered", [False, True])
def test_a_cop_that_follows_the_weather_is_fitted_or_measured(site, fit, metered):
    log = site.log.assign(heat_kw=COP * site.log.power_kw)
    log["power_kw"] = log.heat_kw / (0.35 * 308.15 / (35 - log.outdoor_c))  # Carnot's, with water at 35 °C
    fitted = fit(
        log, **{"heat": "heat_kw", "cop": None} if metered else {"cop": log.heat_kw.sum() / log.power_kw.sum()}
    )
    assert cop_at(fitted.building.cop, "heating", np.array([0, 10])) == approx([3.08, 4.31], rel=0.03)
    assert fitted.summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.05)


def test_a_constant_cop_stays_constant(site, fit):
    assert fit(site.log).building.cop == COP


def test_hot_water_on_the_meter_bends_nothing(site, fit):
    log = site.log
    starts = np.random.default_rng(0).choice(len(log) - 4, 15, replace=False)
    log.iloc[np.unique(starts[:, None] + np.arange(3)), 2] += 3 * log.power_kw.mean()
    fitted = fit(log, constant_cop=True)
    assert fitted.summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.05)
    assert fitted.building.nodes["air"].capacity_kwh_per_k == approx(site.capacities[0], rel=0.1)


@pytest.mark.parametrize("step_k", [1, 5 / 9])
def test_a_coarse_thermometer_is_named_and_does_not_lighten_the_building(site, fit, step_k):
    log = site.log.assign(indoor_c=step_k * (site.log.indoor_c / step_k).round())
    fitted = fit(log, nodes="auto")
    stored_kwh_per_k = 3 * site.loss / -np.expm1(-3 * site.loss / site.capacities[0])
    assert fitted.summary["stored_kwh_per_k"] == approx(stored_kwh_per_k, rel=0.25)
    assert f"steps of {step_k:.2g} K" in fitted.summary["warnings"][0]


def test_a_model_that_fails_when_held_out_says_so(site, fit):
    log = site.log
    log.loc[log.index[-190:], "power_kw"] *= 0.5
    assert any("held-out power is" in warning for warning in fit(log).summary["warnings"])


def as_negative(log):
    power_kw = -log.power_kw
    return log.assign(power_kw=power_kw.mask((power_kw == 0) & (np.arange(len(log)) % 9 == 0), 0.002)), {}


def as_two_meters(log):
    meters = {"Pump (W)": 700 * log.power_kw, "Fan + heater (kW)": 0.3 * log.power_kw}
    return log.assign(**meters).drop(columns="power_kw"), {"power": ["Fan + heater", "Pump"]}


def as_running_time(log):
    seconds, options = 900 * log.power_kw / 100, {"power": "Stage 1", "max_power_kw": 100}
    return log.assign(**{"Stage 1 (sec)": seconds}).drop(columns="power_kw"), options


@pytest.mark.parametrize("written", [as_negative, as_two_meters, as_running_time])
def test_power_however_written_is_read_by_the_fit_and_by_history(site, fit, written, tmp_path):
    log, options = written(site.log)
    fitted = fit(log, **options)
    assert fitted.table.power_kw[:-1].to_numpy() == approx(site.log.power_kw[:-2], abs=0.003)
    fitted.save(tmp_path / "b.yaml")
    config = site.config(hours=1, building={"file": tmp_path / "b.yaml"}, history=tmp_path / "log.csv")
    history = inputs_of(dtu.Scenario(**config)).history
    assert history.plant_kw[:-1] == approx(site.log.power_kw[:-1], abs=0.003)


def test_what_a_running_time_or_a_sum_lacks_is_named(site, fit):
    log, options = as_running_time(site.log)
    assert "set --max-power-kw" in fault(fit, log, power="Stage 1")
    assert "check its unit" in fault(fit, log.rename(columns={"Stage 1 (sec)": "Stage 1 (min)"}), **options)
    assert "no column matches 'boiler'" in fault(fit, site.log, power="power_kw + boiler")
    assert "named for two things" in fault(fit, site.log, power="power_kw + power_kw")


def test_the_suns_unit_can_be_given(site, fit):
    sun = 0.5 * np.maximum(np.sin(np.arange(len(site.log)) / 15), 0)
    log = site.log.assign(sun=sun, power_kw=site.log.power_kw + 4 * (0.5 - sun) / COP)
    assert "set --solar-unit" in fit(log, solar="sun").summary["warnings"][0]
    building = fit(log, solar="sun", solar_unit="kW/m2").building
    assert (building.nodes["air"].solar_aperture_m2, building.log.solar_unit) == (approx(4, rel=0.1), "kW/m2")


def test_a_measured_homes_heat_loss_is_near_its_heat_meters():
    path = real("measured/heatpump_117.csv")
    days = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:].reshape(-1, 24, 4).mean(axis=1)
    _, heat_w, indoor_c, outdoor_c = days[~np.isnan(days).any(axis=1)].T
    metered_kw_per_k = np.polyfit(indoor_c - outdoor_c, heat_w / 1000, 1)[0]
    assert dtu.fit(path, **HOME, cop=3.8).summary["heat_loss_kw_per_k"] == approx(metered_kw_per_k, rel=0.3)


def test_a_week_of_a_plant_that_never_stops_gives_a_model_and_a_warning(write):
    header, *hours = real("measured/heatpump_72.csv").read_text().splitlines(keepends=True)
    week = write("log.csv", "".join([header, *hours[11 * 24 : 18 * 24]]))
    warnings = dtu.fit(week, **HOME, cop=4.9, nodes=2).summary["warnings"]
    assert any("hardly follows the temperatures" in warning for warning in warnings)


@pytest.mark.parametrize("mode", ["heating", "cooling"])
def test_swapped_temperatures_are_refused(fit, mode):
    log = Site(21, mode=mode).run(4).log
    assert "swap --indoor and --outdoor" in fault(fit, log, indoor="outdoor_c", outdoor="indoor_c", mode=mode)


def test_a_mass_is_kept_though_weekly_gains_could_stand_in_for_it():
    """The log has one daily pattern of set-points. Its true home has 1.685 kWh/K of air, and a mass."""
    building = dtu.fit(real("../cases/fit-drops-the-mass/log.csv"), **COLUMNS, timezone="Europe/London").building
    assert list(building.nodes) == ["air", "mass"]
    assert building.nodes["air"].capacity_kwh_per_k == approx(1.685, rel=0.1)
