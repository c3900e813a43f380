"""Plans saved in format 2, which every later release must open. Never regenerate them.

Each is the paper's building, whole or as a pool of two, with notice, an uncertain call, a baseline and margins.
"""

import json

import pandas as pd
import pytest
from helpers import ROOT
from pytest import approx

import dtu_pyomo as dtu


@pytest.mark.parametrize("name", ["building", "fleet"])
def test_plans_of_format_2_open_whole(name, tmp_path):
    folder = ROOT / "tests" / "format_2" / name
    plan, saved = dtu.load_plan(folder), json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert saved["format"] == 2
    assert saved.items() <= plan.summary.items()
    assert set(pd.read_csv(folder / "schedule.csv")) <= set(plan.schedule)
    market = plan.scenario.market
    assert (market.notice_min, market.call_probability, market.baseline_kw) == (60, 0.5, 35)
    assert (plan.scenario.uncertainty.outdoor_k, plan.scenario.instructions[0].price) == (0.5, 9)

    last = saved["bid"]["blocks"][-1]
    called = dtu.deliver(plan, [{key: last[key] for key in ("start_min", "end_min", "power_kw")}])
    assert called.summary["delivery"]["called_min"] == last["start_min"] - 60
    assert called.summary["delivery"]["payment"] == approx(0.075 * last["energy_kwh"])
    assert called.schedule.delivery_kw[called.schedule.instructed_kw > 0].min() >= 35 + last["power_kw"] - 1e-3
    called.save(tmp_path)
    assert dtu.load_plan(tmp_path).summary == called.summary
