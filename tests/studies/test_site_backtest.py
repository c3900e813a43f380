"""A backtest at the site's meter, against closed forms. The room takes a steady 32 kW, and can take 68 kW more."""

import numpy as np
import pandas as pd
import pytest
from helpers import series
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.studies.backtesting import daily

COOLED = {
    "horizon": {"start": "2026-06-29 00:00", "duration_min": 360, "step_min": 30},
    "building": {
        "max_power_kw": 100,
        "time_constant_min": 120,
        "off_temperature_c": 35,
        "on_temperature_c": 10,
        "initial_temperature_c": 27,
    },
    "thermostat": {"setpoint_c": 27},
    "limits": {"min_c": 18, "max_c": 27},
    "market": {"electricity_price": 10, "utilisation_payment": 20},
}
FIRST_HOUR = {"bid": {"period_min": 60, "step_kw": 1, "window": {"start_min": 0, "end_min": 60}}}


@pytest.fixture
def planned(monkeypatch):
    """The scenarios that days were planned from."""
    scenarios, plan_day = [], daily.plan_day

    def recorded(scenario, *arguments, **options):
        scenarios.append(scenario)
        return plan_day(scenario, *arguments, **options)

    monkeypatch.setattr(daily, "plan_day", recorded)
    return scenarios


def test_the_peak_is_paid_once_a_month_and_a_surplus_costs_the_export_price(planned):
    site = {"other_load_kw": 8, "generation_kw": series([0, 0, 28, 0], 360)}
    market = {"market.export_price": 4, "market.peak_price": 12, "market.peak_so_far_kw": 30}
    table = dtu.backtest(dtu.Scenario(**COOLED, site=site).replace(market), 4).table
    energy = 0.10 * (32 * 24 - 20 * 6) + 0.04 * 20 * 6
    assert list(table.thermostat_cost) == approx([energy + 12 * (40 - 30), energy, energy + 12 * (40 - 8), energy])
    assert list(table.cost) == approx(list(table.thermostat_cost), rel=1e-4)
    assert [each.market.peak_so_far_kw for each in planned] == approx([30, 40, 0, 40], abs=1e-3)


def test_bids_use_the_room_under_the_months_peak_and_stop_when_a_month_begins():
    market = {"market.peak_price": 12, "market.peak_so_far_kw": 72.5}
    result = dtu.backtest(dtu.Scenario(**COOLED).replace(FIRST_HOUR | market), 4)
    assert list(result.table.bid_kwh) == [40, 40, 0, 0]
    assert (result.table.saving > -0.01).all()


def test_a_peak_that_the_other_loads_reach_anyway_is_refunded(write):
    spike = write("other.csv", "start,end,power_kw\n2026-06-02T11:00Z,2026-06-02T11:30Z,100\n")
    changes = {"horizon.start": "2026-06-01 00:00", "market.electricity_price": 0, "market.peak_price": 1}
    # The plant is off at noon, when the spike comes.
    off = {"limits.power_kw": series(np.where(np.arange(48) == 24, 0, 100), 30), "limits.max_c": 30}
    scenario = dtu.Scenario(**COOLED).replace(changes | off | {"site.other_load_kw": {"file": spike, "fill": 0}})
    costs = dtu.backtest(scenario, 2).table.thermostat_cost
    assert costs[0] > 32
    assert costs.sum() == approx(0)


def test_orders_hold_the_peak_on_a_day_that_is_hotter_than_forecast():
    """Cooling ahead of dear hours takes all the room under the peak, so an unforeseen need would pass it."""
    changes = {
        "market.electricity_price": series([0.01, 0.09, 0.09], 480),
        "horizon.duration_min": 600,
        "limits.max_c": 29,
    }
    changes |= {
        "market.peak_price": 12,
        "market.peak_so_far_kw": 55,
        "uncertainty": {"outdoor_k": 1, "confidence": 0.5},
    }
    result = dtu.backtest(dtu.Scenario(**COOLED).replace(changes | {"thermostat.setpoint_c": 29}), 2, seed=2)
    assert result.summary["cost"] < 1  # less than 0.1 kW on the peak


def test_bl01_is_less_the_sites_other_load_and_generation(write, planned):
    times = pd.date_range("2026-05-01", "2026-06-29", freq="30min", tz="Europe/London", inclusive="left")
    meter = write("meter.csv", "time,power_kw\n" + "".join(f"{time.isoformat()},37\n" for time in times))
    scenario = dtu.Scenario(**COOLED, site={"other_load_kw": 8, "generation_kw": 3})
    scenario = scenario.replace(FIRST_HOUR | {"market.baseline_kw": {"bl01": meter}})
    assert scenario.market.baseline_kw.values == approx([32] * 12)
    assert scenario.replace({"market.baseline_kw.other_load_kw": 0}).market.baseline_kw.values == approx([37] * 12)
    dtu.backtest(scenario, 2)
    assert [each.market.baseline_kw.values for each in planned if each.bid] == [approx([32] * 12)] * 2
