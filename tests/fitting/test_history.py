import math

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx
from sites import COP, STEP, Site

import dtu_pyomo as dtu

THERMOSTAT = {"setpoint_c": {"weekly": {"every_day": {"06:00": 21, "22:00": 17}}}}


def solved(config):
    return dtu.solve(dtu.Scenario(**config))


def start_of(plan):
    return [node.initial_temperature_c for node in plan.scenario.building.nodes.values()]


@pytest.mark.parametrize("seed", range(6))
def test_every_node_starts_where_it_truly_is(seed, tmp_path):
    site = Site(seed, 1 + seed % 3, ("heating", "cooling")[seed % 2]).run(7 + seed / 8)
    plan = solved(site.config(history={"file": site.written(tmp_path)}))
    assert start_of(plan) == approx(site.state_c, abs=0.01)
    true_kw = [site.gains_kw(site.now + k * STEP) for k in range(24)]
    assert plan.scenario.building.nodes["air"].gains_kw.values == approx(true_kw, abs=0.1 * site.loss)
    assert plan.summary["warnings"] == []


def test_nothing_after_the_start_is_used(tmp_path):
    site = Site(1).run(3)
    config = site.config(history={"file": site.written(tmp_path)})
    before = solved(config)
    site.hidden_kw = 50
    site.run(1).written(tmp_path)
    assert solved(config).scenario.building == before.scenario.building


@pytest.mark.parametrize("mode", ["heating", "cooling"])
def test_gains_that_the_model_lacks_are_mostly_made_up(mode, tmp_path):
    site = Site(2, mode=mode, occupied=False)
    site.hidden_kw = 2 * site.loss
    plan = solved(site.run(6).config(history=site.written(tmp_path)))
    shares = np.array(plan.scenario.building.nodes["air"].gains_kw.values) / site.hidden_kw
    assert 0.7 < shares.min() < shares.max() < 1


def test_the_papers_building_is_corrected_in_its_off_temperature(paper, write):
    times = pd.date_range(end="2026-06-15", periods=200, freq="30min", tz="UTC")
    held = pd.DataFrame({"time": times, "indoor_c": 25, "power_kw": 100 * (38 - 25) / (38 - 10)})  # as if it were 38
    changes = {"horizon.start": "2026-06-15 01:00", "history": write("log.csv", held.to_csv(index=False))}
    building = dtu.solve(paper.replace(changes)).scenario.building
    assert building.initial_temperature_c == 25
    assert 35 + 0.7 * 3 < min(building.off_temperature_c.values) < max(building.off_temperature_c.values) < 38


def test_a_log_that_ends_early_is_carried_forward_and_says_so(tmp_path):
    site = Site(3).run(6.75)
    path, last_c = site.written(tmp_path), site.state_c[0]
    config = site.run(0.4).config(history=path)
    held, run = solved(config), solved(config | {"thermostat": THERMOSTAT})
    assert start_of(run) == approx(site.state_c, abs=0.25)
    assert start_of(held)[0] == approx(last_c, abs=1e-3) != approx(site.state_c[0], abs=1)
    assert "carried forward from then under the thermostat" in run.summary["warnings"][0]
    assert "at its last temperature" in held.summary["warnings"][0]
    assert "over 48 hours too early" in fault(solved, site.run(1.7).config(history=path))


def test_indoor_readings_alone_set_the_start_and_correct_nothing(tmp_path):
    site = Site(4).run(5)
    site.log[["indoor_c"]].to_csv(tmp_path / "log.csv")
    plan = solved(site.config(history=tmp_path / "log.csv"))
    assert start_of(plan) == approx(site.state_c, abs=0.05)
    assert "the gains are not corrected" in plan.summary["files_read"][-1]


def test_heat_in_another_column_is_read_by_its_own_header(tmp_path):
    site = Site(5, occupied=False).run(4)
    site.log.assign(**{"Heat (W)": site.log.power_kw * COP * 1000}).to_csv(tmp_path / "log.csv")
    config = site.config(history={"file": tmp_path / "log.csv", "heat": "Heat"})
    config["building"]["log"] = {"indoor": "indoor_c", "outdoor": "outdoor_c", "power": "power_kw", "unit": "kW"}
    assert solved(config).scenario.building.nodes["air"].gains_kw.values == approx([0] * 24, abs=0.1 * site.loss)


def test_a_linear_model_of_your_own_gets_its_states(paper, write):
    class Tank(dtu.ThermalModel):
        max_power_kw, initial_c = 100, {"room": 27, "wall": 27}

        def derivative(self, temperature_c, power_kw, conditions):
            room_c, wall_c = temperature_c["room"], temperature_c["wall"]
            return {"room": (wall_c - room_c + 10 - 0.4 * power_kw) / 60, "wall": (room_c - wall_c) / 300}

    minutes = np.arange(-2880, 1, 5)
    times = pd.Timestamp("2026-06-15", tz="UTC") + pd.to_timedelta(minutes, "min")
    log = pd.DataFrame({"time": times, "indoor_c": np.interp(minutes, [-300, 0], [25, 22])})
    changes = {
        "building": Tank(),
        "horizon.start": "2026-06-15 01:00",
        "history": write("l.csv", log.to_csv(index=False)),
    }
    lag_k = 3 * (1 - math.exp(-1))  # behind a ramp that has lasted one time constant
    start_c = dtu.solve(paper.replace(changes | {"limits.final_c": None})).scenario.building.initial_c
    assert start_c == approx({"room": 22, "wall": 22 + lag_k}, abs=0.01)


def test_a_saved_plan_needs_no_log(tmp_path):
    site = Site(6).run(2)
    plan = solved(site.config(history=site.written(tmp_path), thermostat=THERMOSTAT))
    plan.save(tmp_path / "out")
    (tmp_path / "log.csv").unlink()
    assert dtu.load_plan(tmp_path / "out").scenario == plan.scenario


def test_each_member_starts_from_its_own_log(tmp_path, write):
    sites = [Site(7).run(3), Site(7)]
    for _ in range(3 * 96):
        sites[1].advance(22)
    for name, site in zip("ab", sites, strict=True):
        site.log.to_csv(tmp_path / f"{name}.csv")
    members = write("members.csv", "name,history\nA,a.csv\nB,b.csv\n")
    plan = dtu.solve_fleet(dtu.Scenario(**sites[0].config(members=members)))
    for config, site in zip(plan._member_configs, sites, strict=True):
        assert [node.initial_temperature_c for node in config.building.nodes.values()] == approx(site.state_c, abs=0.05)


@pytest.mark.parametrize(
    ("column", "row", "code"), [("power_kw", -3, 9999), ("power_kw", -3, -50), ("indoor_c", -1, 30)]
)
def test_a_loggers_error_code_changes_no_plan(column, row, code, tmp_path):
    site = Site(9, occupied=False).run(4)
    log = site.log
    log.loc[log.index[row], column] = code
    log.to_csv(tmp_path / "log.csv")
    plan = solved(site.config(history=tmp_path / "log.csv"))
    assert start_of(plan) == approx(site.state_c, abs=0.1)
    assert plan.scenario.building.nodes["air"].gains_kw.values == approx([0] * 24, abs=0.1 * site.loss)
    assert "implausible, and left out" in plan.summary["warnings"][0]


def test_cooling_that_is_logged_as_negative_is_still_cooling(tmp_path):
    site = Site(9, mode="cooling", occupied=False).run(4)
    site.log.assign(power_kw=-site.log.power_kw).to_csv(tmp_path / "log.csv")
    plan = solved(site.config(history=tmp_path / "log.csv"))
    assert plan.scenario.building.nodes["air"].gains_kw.values == approx([0] * 24, abs=0.1 * site.loss)
    assert plan.summary["warnings"] == []


def test_gains_given_only_for_the_horizon_are_not_taken_for_the_pasts(tmp_path):
    site = Site(10).run(3.375)
    config = site.config(history=site.written(tmp_path))
    config["building"]["nodes"]["air"]["gains_kw"] = {"values": [site.people_kw], "every_min": 360}
    plan = solved(config)
    assert plan.scenario.building.nodes["air"].gains_kw.values == (site.people_kw,)
    assert "without the past of gains_kw" in plan.summary["files_read"][-1]


def test_a_thermostats_file_is_read_before_and_after_the_horizon(tmp_path):
    site = Site(3).run(6.75)
    config = site.config(history=site.written(tmp_path))
    config = site.run(0.4).config(history=config["history"], thermostat={"setpoint_c": {"file": tmp_path / "t.csv"}})
    times = pd.date_range("2026-01-10", periods=4 * 24, freq="h", tz="UTC", name="time")
    pd.DataFrame({"setpoint_c": times.map(site.setback_c)}, times).to_csv(tmp_path / "t.csv")
    plan = solved(config)
    assert start_of(plan) == approx(site.state_c, abs=0.25)
    later = ("2026-01-12 21:59", "2026-01-12 22:00", "2026-01-15 12:00")  # the last is past the file's end
    assert [dtu.control(plan, site.log, at=at).setpoint_c for at in later] == [21, 17, 21]
    short = solved(config | {"thermostat": {"setpoint_c": {"values": [17, 21], "every_min": 180}}})
    assert "covers less than a day" in short.summary["warnings"][0]


def test_logs_that_cannot_start_a_plan(tmp_path):
    site = Site(8).run(1)
    config = site.config(history=site.written(tmp_path))
    assert "set horizon.start" in fault(
        solved,
        config
        | {
            "horizon": {"duration_min": 60},
            "building": config["building"]
            | {"nodes": {"air": {"capacity_kwh_per_k": 1, "initial_temperature_c": 20}}, "links": []},
        },
    )
    assert "no indoor reading up to" in fault(solved, config | {"horizon": config["horizon"] | {"start": "2026-01-01"}})
    site.log.assign(indoor_c=68).to_csv(tmp_path / "log.csv")
    assert "history.temperature_unit" in fault(solved, config)
