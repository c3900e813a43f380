"""Logs as sites have them: a thermostat with night setback, and people on weekdays."""

import json

import numpy as np
import pytest
from helpers import fault
from pytest import approx
from sites import COP, Site

import dtu_pyomo as dtu

COLUMNS = {"indoor": "indoor_c", "outdoor": "outdoor_c", "power": "power_kw", "cop": COP}


def fitted_to(site, folder, **options):
    return dtu.fit(site.written(folder), **COLUMNS | {"mode": site.mode} | options)


@pytest.mark.parametrize("seed", range(6))
def test_the_building_and_its_people_are_recovered(seed, tmp_path):
    nodes, mode = 1 + seed % 3, ("heating", "cooling")[seed % 2]
    site = Site(seed, nodes, mode, noise_k=0.03 if nodes < 3 else 0).run(21)
    fitted = fitted_to(site, tmp_path)
    weekly = fitted.building.nodes["air"].gains_kw.weekly
    assert fitted.summary["nodes"] == nodes
    noise_kw = np.sqrt(2) * site.noise_k * site.capacities[0] / 0.5  # what the readings alone put in a half hour
    assert fitted.summary["power_error"] < 0.03 + noise_kw / (COP * site.log.power_kw.mean())
    assert fitted.summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.05)
    assert sum(node.capacity_kwh_per_k for node in fitted.building.nodes.values()) == approx(
        site.capacities.sum(), rel=0.15
    )
    people_kw = [weekly["weekdays"][f"{hour}:00"] - weekly["sunday"][f"{hour}:00"] for hour in range(10, 16)]
    assert np.mean(people_kw) == approx(site.people_kw, rel=0.1)
    assert fitted.summary["warnings"] == []


def test_an_empty_building_gets_no_weekly_gains(tmp_path):
    fitted = fitted_to(Site(1, occupied=False, noise_k=0.05).run(14), tmp_path)
    assert (fitted.summary["nodes"], fitted.building.nodes["air"].gains_kw) == (2, approx(0, abs=0.5))


@pytest.mark.parametrize("seed", range(3))
def test_a_thermometers_noise_neither_lightens_a_building_nor_adds_a_node(seed, tmp_path):
    site = Site(12 + seed, nodes=1, noise_k=0.1).run(21)
    (air,) = fitted_to(site, tmp_path).building.nodes.values()
    assert air.capacity_kwh_per_k == approx(site.capacities[0], rel=0.1)


def test_power_error_is_that_of_the_tables_held_out_half_hours(tmp_path):
    fitted = fitted_to(Site(2, noise_k=0.05).run(14), tmp_path)
    rows = fitted.table.dropna()
    halves = rows.groupby(rows.elapsed_h // 0.5).mean()
    error = (halves.predicted_heat_kw.clip(lower=0) - halves.heat_kw).abs().sum() / halves.heat_kw.sum()
    assert fitted.summary["power_error"] == approx(error) == approx(fitted.building.accuracy.power_error, abs=1e-4)
    assert [axes.get_ylabel() for axes in fitted.plot().axes].count("Power (kW)") == 1


def test_metered_appliances_explain_what_the_week_cannot(tmp_path):
    site = Site(3, noise_k=0.03)
    for level in site.random.uniform(0, 6 * site.loss, 21 * 8):
        for _ in range(12):
            site.advance(site.setback_c(site.now), appliances_kw=level)
    blind, metered = (fitted_to(site, tmp_path, appliances=column) for column in (None, "appliances_kw"))
    assert metered.summary["power_error"] < blind.summary["power_error"] / 2
    assert metered.summary["parameters"]["appliances.share"]["value"] == approx(1, abs=0.05)
    # A plan cannot know them, so they still count against its accuracy: uniform, and lasting three hours.
    assert metered.building.accuracy.gains_kw.mean() == approx(6 * site.loss / np.sqrt(12), rel=0.35)


def test_appliances_that_keep_office_hours_are_forecast_by_the_week(tmp_path):
    site = Site(9, occupied=False, noise_k=0.03)
    for _ in range(14 * 96):
        site.advance(site.setback_c(site.now), appliances_kw=5 * (9 <= site.now.hour < 17))
    weekdays = fitted_to(site, tmp_path, appliances="appliances_kw").building.nodes["air"].gains_kw.weekly["weekdays"]
    assert (weekdays["03:00"], weekdays["12:00"]) == approx((0, 5), abs=0.5)


@pytest.mark.parametrize(("column", "code"), [("indoor_c", 85), ("outdoor_c", -40), ("power_kw", 65535)])
def test_a_loggers_error_code_is_left_out_of_a_fit(column, code, tmp_path):
    site = Site(10).run(8)
    log = site.log
    log.loc[log.index[300], column] = code
    log.to_csv(tmp_path / "log.csv")
    summary = dtu.fit(tmp_path / "log.csv", **COLUMNS).summary
    assert summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.02)
    assert summary["power_error"] < 0.01
    assert f"is implausible, and left out (the last: {code})" in summary["warnings"][0]


def test_an_error_code_that_lasts_for_hours_is_left_out_too(tmp_path):
    site = Site(10).run(8)
    log = site.log
    log.loc[log.index[300:312], "indoor_c"] = 85
    log.to_csv(tmp_path / "log.csv")
    summary = dtu.fit(tmp_path / "log.csv", **COLUMNS).summary
    assert summary["heat_loss_kw_per_k"] == approx(site.loss, rel=0.02)
    assert "the indoor reading stays at 85 °C" in summary["warnings"][0]


@pytest.mark.parametrize(("given", "words"), [("America/New_York", "as set"), (None, "the log's own clock")])
def test_gains_keep_the_sites_clock_in_a_plan_on_another(given, words, tmp_path):
    site = Site(4, zone="America/New_York").run(14)
    fitted = fitted_to(site, tmp_path, timezone=given)
    assert any(note.startswith("gains:") and words in note for note in fitted.summary["notes"])
    config = site.config(hours=24, building=fitted.building, history=site.written(tmp_path))
    config["horizon"]["timezone"] = "UTC"
    gains_kw = np.array(dtu.solve(dtu.Scenario(**config)).scenario.building.nodes["air"].gains_kw.values)
    assert gains_kw[4 * 9 : 4 * 17].min() - gains_kw[4 * 18 :].max() > 0.7 * site.people_kw


def test_the_file_carries_its_reading_accuracy_and_warnings_to_a_report(tmp_path):
    site = Site(5, noise_k=0.05).run(10)
    log = site.log.assign(indoor_c=site.log.indoor_c * 1.8 + 32, power_kw=site.log.power_kw * 1000)
    log.set_axis(['Room: "1"', "Out", "Pump #2", "x"], axis="columns").to_csv(tmp_path / "log.csv")
    log = (tmp_path / "log.csv").read_text()
    (tmp_path / "log.csv").write_text(log.replace(",Out,", ",Out (°C),"), encoding="utf-8")
    names = {"indoor": 'Room: "1"', "outdoor": "Out", "power": "Pump #2", "unit": "W", "temperature_unit": "F"}
    fitted = dtu.fit(tmp_path / "log.csv", **names, cop=COP, max_power_kw=site.max_kw / 3)
    fitted.save(tmp_path / "b.yaml")
    building = {"file": tmp_path / "b.yaml", "max_power_kw": site.max_kw}
    plan = dtu.solve(dtu.Scenario(**site.config(building=building, history={"file": tmp_path / "log.csv"})))
    plan.save(tmp_path / "out")
    assert plan.summary["initial_c"] == approx(site.state_c[0], abs=1e-3)
    assert plan.summary["accuracy"]["power_error"] == approx(fitted.summary["power_error"], abs=1e-4)
    (warning,) = fitted.summary["warnings"]
    assert any(warning in line for line in plan.summary["warnings"])
    assert "well over --max-power-kw" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(("hours", "irradiance", "warnings"), [(12, 0, 1), (6, 0, 0), (12, 100, 0)])
def test_a_building_fitted_with_sunshine_is_not_planned_in_the_dark_unawares(hours, irradiance, warnings):
    config = Site(0).config(hours)
    config["building"]["log"], config["weather"]["irradiance_w_per_m2"] = {"solar": "sun"}, irradiance
    assert sum("dark day" in line for line in dtu.solve(dtu.Scenario(**config)).summary["warnings"]) == warnings


def test_warnings_and_refusals_give_only_advice_that_is_still_to_take(tmp_path):
    steady = Site(6, noise_k=0.05)
    for _ in range(21 * 96):
        steady.advance(20)
    (message,) = fitted_to(steady, tmp_path, gain=True).summary["warnings"]
    assert "set-point moves" in message
    assert not any(advice in message for advice in ("a week", "--gain", "--nodes", "--mode"))

    site = Site(7, mode="cooling", noise_k=0.05).run(21)
    assert "give --mode cooling" in fault(fitted_to, site, tmp_path, mode="heating")
    site.log.assign(power_kw=site.random.permutation(site.log.power_kw)).to_csv(tmp_path / "other.csv")
    message = fault(dtu.fit, tmp_path / "other.csv", **COLUMNS, mode="cooling")
    assert "check that the columns" in message
    assert "a week" not in message


def test_the_command_takes_three_nodes_and_a_rating(cli, tmp_path):
    path = Site(8, nodes=3).run(14).written(tmp_path)
    flags = [word for key, value in COLUMNS.items() for word in (f"--{key}", value)]
    summary = json.loads(cli("fit", path, *flags, "--nodes", 3, "--max-power-kw", 99, "--json").stdout)
    assert (summary["nodes"], len(summary["time_constants_h"])) == (3, 3)
    assert "max_power_kw: 99 " in (tmp_path / "building.yaml").read_text()
