"""Plans saved in format 3, which every later release must open. Never regenerate them.

Each is the house with a set-point plant, alone or as a pool of two, with standby, solar panels and a peak charge.
"""

import json

import pandas as pd
import pytest
from helpers import ROOT
from pytest import approx

import dtu_pyomo as dtu


@pytest.mark.parametrize("name", ["building", "fleet"])
def test_plans_of_format_3_open_whole(name, tmp_path):
    folder = ROOT / "tests" / "format_3" / name
    plan, saved = dtu.load_plan(folder), json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert saved["format"] == 3
    assert saved.items() <= plan.summary.items()
    assert set(pd.read_csv(folder / "schedule.csv")) <= set(plan.schedule)
    scenario = plan.scenario
    assert (scenario.plant.takes, scenario.building.standby_kw, scenario.building.response.cycles) == (
        "setpoint",
        0.05,
        1,
    )
    assert (scenario.site.generation_kw, scenario.market.peak_so_far_kw, scenario.market.price_after) == (0.5, 3, 25)

    block = saved["bid"]["blocks"][0]
    called = dtu.deliver(plan, [{key: block[key] for key in ("start_min", "end_min", "power_kw")}])
    assert called.summary["delivery"]["payment"] == approx(block["energy_kwh"])
    assert called.schedule.site_kw.to_numpy() == approx(called.schedule.delivery_kw - 0.5 * (1 + (name == "fleet")))
    called.save(tmp_path)
    assert dtu.load_plan(tmp_path).summary == called.summary
