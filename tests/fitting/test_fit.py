import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, fault, real
from pytest import approx
from scipy.linalg import expm

import dtu_pyomo as dtu

COLUMNS = {"indoor": "in", "outdoor": "out", "heat": "heat"}


def synthetic(seed, nodes=1, side=1, days=14, noise_k=0.05, aperture=0, gain=0, uneven=False):
    """A log, and its building's capacities and heat loss."""
    random = np.random.default_rng(seed)
    loss, hours = (random.uniform(0.3, 4), np.cumsum(random.choice([0.25, 0.5, 0.75] if uneven else [0.5], 48 * days)))
    capacities = loss * np.array(
        [random.uniform(5, 30)] if nodes == 1 else [random.uniform(2, 6), random.uniform(20, 40)]
    )
    flows = np.array([[-loss]] if nodes == 1 else [[-4 * loss, 4 * loss], [4 * loss, -16 / 3 * loss]])
    inputs = np.zeros((nodes, 4))
    inputs[0], inputs[-1, 1] = [side, 0, aperture / 1000, gain], -flows[-1].sum()
    system = np.pad(np.hstack([flows, inputs]) / capacities[:, None], ((0, 4), (0, 0)))
    heat = 24 * loss * np.repeat(random.choice([0, 0.5, 1], len(hours) // 8), 8)
    outdoor = 20 - 12 * side + 4 * np.sin(hours / 24 * 2 * np.pi) + 3 * np.sin(hours / 40)
    sun = 600 * np.maximum(np.sin(hours / 24 * 2 * np.pi + 1), 0) * np.repeat(random.uniform(size=days), 48)
    state, indoor = np.full(nodes, 20.0), []
    for k, length_h in enumerate(np.diff(hours, append=hours[-1])):
        indoor.append(state[0])
        state = (expm(system * length_h) @ [*state, heat[k], outdoor[k], sun[k], 1])[:nodes]
    table = {
        "time": 3600 * hours,
        "in": indoor + random.normal(0, noise_k, len(hours)),
        "out": outdoor,
        "heat": heat,
        "sun": sun,
    }
    return pd.DataFrame(table).round(5), capacities, loss


@pytest.fixture
def fit(write):
    return lambda log, **options: dtu.fit(write("log.csv", log.to_csv(index=False)), **COLUMNS | options)


@pytest.mark.parametrize("seed", range(8))
def test_random_buildings_are_recovered(fit, seed):
    nodes, side, extras = 1 + seed % 2, -1 if seed % 4 >= 2 else 1, seed >= 4
    log, capacities, loss = synthetic(seed, nodes, side, aperture=5 * extras, gain=1.5 * extras, uneven=extras)
    fitted = fit(log, mode="heating" if side > 0 else "cooling", solar="sun" if extras else None, gain=extras)
    summary, air = fitted.summary, fitted.building.nodes["air"]
    assert summary["nodes"] == nodes
    assert summary["heat_loss_kw_per_k"] == approx(loss, rel=0.02)
    assert [node.capacity_kwh_per_k for node in fitted.building.nodes.values()] == approx(capacities, rel=0.05)
    for name, true in (("solar_aperture_m2", 5), ("gains_kw", 1.5)) if extras else ():
        assert getattr(air, name) == approx(true, abs=4 * summary["parameters"][f"air.{name}"]["error"])
        assert summary["parameters"][f"air.{name}"]["error"] < 0.15 * true
    assert [summary["rmse_k"], summary["holdout_rmse_k"]] == approx([0.05, 0.05], rel=0.2)
    assert 0.04 < summary["six_hour_rmse_k"] < 0.08 < summary["margin_k"] <= 0.2


@pytest.mark.parametrize(("nodes", "loss", "rmse_k"), [(1, 1.571, 0.865), (2, 1.577, 0.448)])
def test_darkgreybox(write, nodes, loss, rmse_k):
    rows = real("logs/darkgreybox_demo_hourly.csv").read_text().splitlines(keepends=True)[:673]
    summary = dtu.fit(
        write("log.csv", "".join(rows)), indoor="Ti", outdoor="Ta", heat="Ph", nodes=nodes, holdout=0
    ).summary
    assert summary["heat_loss_kw_per_k"] == approx(loss, rel=0.02)
    assert summary["rmse_k"] <= 1.02 * rmse_k
    assert summary["holdout_rmse_k"] is None


def test_armadillo(write):
    path = write(
        "log.csv", "".join(real("logs/pysip_armadillo_H2_30min.csv").read_text().splitlines(keepends=True)[:233])
    )
    options = {"indoor": "T_int", "outdoor": "T_ext", "heat": "P_hea", "nodes": 2, "holdout": 0}
    summary = dtu.fit(path, unit="W", **options).summary
    assert summary["heat_loss_kw_per_k"] == approx(0.054, rel=0.02)
    assert summary["rmse_k"] <= 1.02 * 0.245
    unitless = dtu.fit(path, **options).summary
    assert "kW (assumed" in unitless["notes"][0]
    assert any("implausible" in warning for warning in unitless["warnings"])


def test_units_come_from_the_header(fit):
    log, _, loss = synthetic(0)
    for name, scale, options in (
        ("heat (W)", 1000, {}),
        ("heat_kwh", 0.5, {}),
        ("heat [kW]", 1 / 3, {"heat": None, "power": "heat", "cop": 3}),
    ):
        changed = log.assign(**{name: log.heat * scale}).drop(columns="heat")
        assert fit(changed, **options).summary["heat_loss_kw_per_k"] == approx(loss, rel=0.01)


def test_blanks_drop_residuals_and_long_gaps_split(fit):
    log, _, loss = synthetic(1, nodes=2)
    log.loc[[0, *range(50, 70)], "in"] = np.nan
    log.loc[400:440, "heat"] = np.nan
    summary = fit(log.drop(range(200, 260)).sample(frac=1, random_state=0)).summary
    assert "3 stretches" in summary["notes"][0]
    assert (summary["heat_loss_kw_per_k"], summary["rmse_k"]) == (approx(loss, rel=0.02), approx(0.05, rel=0.2))


def test_a_short_log_or_a_wrong_column_is_refused(fit):
    log = synthetic(2)[0]
    assert "never changes" in fault(fit, log.assign(heat=5))
    assert "never changes" in fault(fit, log.assign(heat=0))
    assert "too short" in fault(fit, log[:12])
    assert "--mode" in fault(fit, synthetic(2, side=-1)[0])


def test_a_perfect_thermostat_gives_the_heat_loss_and_a_warning_about_storage(fit):
    log = synthetic(2)[0]
    summary = fit(log.assign(**{"in": 20.0, "out": 20 - log.heat / 2})).summary
    assert summary["heat_loss_kw_per_k"] == approx(2, rel=0.02)
    assert any("a cautious figure is assumed" in warning for warning in summary["warnings"])


def test_bad_logs_name_the_row(fit):
    log = synthetic(3)[0].astype(object)
    assert "line 7: 'in' is 'ERR'" in fault(fit, log.assign(**{"in": log["in"].mask(log.index == 5, "ERR")}))
    assert "line 7: 'out' is -999" in fault(fit, log.assign(out=log.out.mask(log.index == 5, -999)))
    assert "has the time of line 6" in fault(fit, log.assign(time=log.time.mask(log.index == 5, log.time[4])))
    assert "set --indoor to one of" in fault(fit, log, indoor="room")
    assert "needs --cop" in fault(fit, log, heat=None, power="heat")


def test_the_building_file_solves_as_it_is(paper, tmp_path):
    path = ROOT / "data/office_log.csv"
    fitted, log = (dtu.fit(path, indoor="indoor_c", outdoor="outdoor_c", heat="heat_pump_kw"), pd.read_csv(path))
    for _ in range(2):
        fitted.save(tmp_path / "b.yaml")
    text = (tmp_path / "b.yaml").read_text()
    assert all(words in text for words in ("highest reading", "end of the log", "assumed to be 1"))
    scenario = paper.replace(
        {
            "building.file": tmp_path / "b.yaml",
            "weather.outdoor_c": 4,
            "limits": {"min_c": 15, "max_c": 25},
            "horizon.step_min": 30,
            "market.utilisation_payment": 12,
        }
    )
    assert scenario.building.max_power_kw == log.heat_pump_kw.max()
    assert scenario.building.nodes["air"].initial_temperature_c == log.indoor_c.iloc[-1]
    assert dtu.solve(scenario).summary["capacity"]["profit"] > 0
    (tmp_path / "mine.yaml").write_text("model: one_node")
    assert "is kept" in fault(fitted.save, tmp_path / "mine.yaml")
