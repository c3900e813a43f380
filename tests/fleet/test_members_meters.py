"""A pool in which each member has its own meter, tariff and peak."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import random_config
from pytest import approx
from site_oracle import SiteOracle, random_site

import dtu_pyomo as dtu
from dtu_pyomo.fleet import joint, pool

OWN = ("building", "site", "limits")
TARIFF = ("electricity_price", "export_price", "peak_price", "peak_so_far_kw")
HEADER = "name,site.other_load_kw,site.generation_kw,market.peak_price,market.peak_so_far_kw\n"


def random_fleet(folder, seeds, convex):
    configs = [random_site(seed, convex=convex) for seed in seeds]
    rows = [
        {"name": f"m{i}"}
        | {f"{section}.{key}": json.dumps(value) for section in OWN for key, value in config[section].items()}
        | {f"market.{key}": json.dumps(config["market"][key]) for key in TARIFF}
        for i, config in enumerate(configs)
    ]
    pd.DataFrame(rows).to_csv(folder / "members.csv", index=False)
    shared = random_config(0) | {"regularisation": {"reference": 0}, "members": folder / "members.csv"}
    scenario = dtu.Scenario(**shared).replace({"market.utilisation_payment": 30, "bid": {"max_blocks": 1}})
    return scenario, [SiteOracle(config) for config in configs]


def bills(plan, oracles, column):
    powers_kw = plan.member_schedules[column].to_numpy().reshape(len(oracles), -1)
    return np.array([oracle.bill(power_kw) for oracle, power_kw in zip(oracles, powers_kw, strict=True)])


@pytest.mark.parametrize("convex", [True, False])
def test_whole_and_split_pools_bill_each_member_at_its_own_meter(tmp_path, monkeypatch, convex):
    scenario, oracles = random_fleet(tmp_path, range(20, 23), convex)
    found = []
    for most_unsplit in (100, 1):
        monkeypatch.setattr(pool, "MOST_UNSPLIT", most_unsplit)
        monkeypatch.setattr(joint, "EXACT_MEMBERS", most_unsplit)
        plan = dtu.solve_fleet(scenario, workers=1, alone=False, capacity=False)
        bid, reference = plan.summary["bid"], bills(plan, oracles, "reference_kw")
        assert reference == approx([oracle.least_bill() for oracle in oracles], rel=0.003)
        assert bid["profit"] == approx(bid["payment"] - (bills(plan, oracles, "full_bid_kw") - reference).sum())
        found.append(bid)
    whole, split = found
    assert split["profit"] == approx(whole["profit"], rel=0.03)
    assert split["profit"] + split["gap_money"] >= whole["profit"] - 1e-3 > 0
    assert convex or min(whole["gap_money"], split["gap_money"]) > 0


@pytest.fixture
def neighbours(paper, write):
    """Both rooms hold 27 °C on 32 kW. One site has 18 kW to spare under its peak, and the other 8 kW of surplus."""
    members = write("members.csv", HEADER + "roomy,10,0,12,60\nsunny,5,45,12,0\n")
    bid = {"period_min": 60, "step_kw": 1, "window": {"start_min": 0, "end_min": 60}}
    changes = {"limits.final_c": None, "horizon.step_min": 30, "market.utilisation_payment": 20, "instructions": None}
    return paper.replace(changes | {"members": members, "bid": bid, "horizon.start": "2026-06-29 00:00"})


def test_one_members_room_and_surplus_are_no_use_to_another(neighbours, tmp_path):
    dtu.solve_fleet(neighbours, workers=1, capacity=False).save(tmp_path / "plan")
    plan = dtu.load_plan(tmp_path / "plan")
    assert plan.summary["bid"]["energy_kwh"] == 18 + 8
    assert list(plan.members.reference_cost) == approx([0.10 * 32 * 6, 0], abs=0.01)
    called = dtu.deliver(plan, [{"start_min": 0, "end_min": 60, "power_kw": 26}])
    assert list(called.member_schedules.query("start_min == 0").site_kw) == approx([60, 0], abs=0.01)
    assert called.schedule.site_kw[0] == approx(60, abs=0.01)


def test_a_pools_bl01_is_less_all_its_members_other_loads(neighbours, write):
    times = pd.date_range("2026-05-01", "2026-06-29", freq="30min", tz="Europe/London", inclusive="left")
    meter = write("meter.csv", "time,power_kw\n" + "".join(f"{time.isoformat()},34\n" for time in times))
    plan = dtu.solve_fleet(neighbours.replace({"market.baseline_kw": {"bl01": meter}}), workers=1, capacity=False)
    assert list(plan.schedule.baseline_kw) == approx([34 - 10 - (5 - 45)] * 12)


def test_a_backtest_carries_each_members_own_peak(neighbours):
    table = dtu.backtest(neighbours.replace({"thermostat": {"setpoint_c": 27}}), 3).table
    assert list(table.bid_kwh) == [26, 26, 8]
    assert list(table.thermostat_cost) == approx(0.10 * 32 * 24 + np.array([0, 0, 12 * 32]))
