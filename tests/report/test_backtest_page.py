"""The charts of backtest.html, against closed forms."""

import json
import re

import numpy as np
import pytest
from pytest import approx

import dtu_pyomo as dtu


@pytest.fixture
def steady(paper):
    """Holding 27 °C takes 32 kW, and holding 25 °C takes 40. Full power tends to 10 °C, with a time constant of 2 h."""
    changes = {"thermostat.setpoint_c": 27, "limits.final_c": None, "market.utilisation_payment": 20}
    return paper.replace({"horizon.step_min": 30, **changes})


def charts(backtest, folder):
    backtest.save(folder)
    page = (folder / "backtest.html").read_text(encoding="utf-8")
    found = re.findall(r"<figcaption>(.*?) \(.*?data-readings='(.*?)'>", page, re.DOTALL)
    return {title: {run: float(days[0]) for run, days in json.loads(readings)} for title, readings in found}


def test_it_shows_each_runs_bill_and_room(steady, tmp_path):
    first_hour = {"period_min": 60, "step_kw": 1, "window": {"start_min": 0, "end_min": 60}}
    backtest = dtu.backtest(steady.replace({"bid": first_hour}), 2)
    shown, cooled_c = charts(backtest, tmp_path), 10 + 17 * np.exp(-1 / 2)
    assert shown["Coldest"] == approx({"Thermostat": 27, "Plans, no calls": 27, "With calls": cooled_c}, abs=0.05)
    assert shown["Warmest"] == approx(dict.fromkeys(shown["Coldest"], 27))
    assert backtest.summary["coldest_c"] == approx(cooled_c, abs=0.01)
    bills = shown["Daily bill, less pay"]
    assert [bills["Thermostat"], bills["Plans, no calls"]] == approx([76.8, 76.8])
    assert bills["With calls"] == approx(76.8 - backtest.table.saving[0], abs=0.05)


def test_without_a_bid_it_shows_two_runs_and_only_the_horizons_temperatures(steady, tmp_path):
    shown = charts(dtu.backtest(steady.replace({"thermostat.setpoint_c": 25}), 1), tmp_path)
    assert shown["Coldest"] == approx({"Thermostat": 25, "Plans, no calls": 27})
    assert list(shown["Daily bill"]) == ["Thermostat", "Plans, no calls"]
