"""What the plan's picture shows, and how it shows users' text."""

import warnings

import numpy as np
import pytest
from helpers import MODELS, ROOT
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.report.plan_charts import charts_of
from dtu_pyomo.report.plots import panels


def labels(chart):
    return [trace.label for trace in chart.traces]


def test_a_bid_leads_with_what_happens_if_it_is_called():
    plan = dtu.solve(dtu.load(MODELS / "office.yaml"))
    charts, (block,) = charts_of(plan), plan.summary["bid"]["blocks"]
    temperature, power = charts[:2]
    assert labels(power) == ["Reference", "Whole bid called"]
    assert [chart.ideal for chart in charts] == [any("Ideal" in label for label in labels(chart)) for chart in charts]
    assert charts[-1].ideal

    shades, starts_min = {shade.label: shade for shade in power.shades}, plan.schedule.start_min
    called, preparation = shades["Bid block"], shades["Preparation"]
    assert (called.start, called.end, preparation.end) == (block["start_min"], block["end_min"], block["start_min"])
    below_kw = power.traces[0].values - power.traces[1].values
    assert below_kw[starts_min.between(called.start, called.end, "left")].min() >= block["power_kw"] - 1e-3
    assert below_kw[starts_min < preparation.start] == approx(0, abs=0.6)
    assert below_kw[starts_min == preparation.start] < -0.6
    assert temperature.deadline.time == plan.summary["bid"]["call_by_min"] <= preparation.start


def test_without_a_bid_the_picture_has_the_ideal_as_in_the_paper(plan):
    assert [labels(chart)[0] for chart in charts_of(plan)] == ["Ideal alternative"] * 2 + ["Ideal capacity"]


@pytest.mark.parametrize("name", ["building", "fleet"])
def test_a_plan_of_format_1_draws_its_blocks(name):
    plan = dtu.load_plan(ROOT / "tests" / "format_1" / name)
    assert [shade.caption for shade in charts_of(plan)[0].shades] == ["68 kW", "61 kW"]
    for chart in charts_of(plan):
        # A fleet's rooms are saved from the first step's end.
        blanks = [0] if chart.title.startswith("Rooms") else []
        assert all(np.flatnonzero(~np.isfinite(trace.values)).tolist() == blanks for trace in chart.traces)
    assert plan.plot().png().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "start"),
    [("Depot 🏢", "Depot"), ("Leeds_depot_" * 25, "Leeds_depot_Leeds"), ("W" * 300, "WWW"), ("$a^$\n東京", "$a^$ ")],
)
def test_a_title_starts_with_the_name_fits_and_has_no_missing_glyph(name, start):
    picture, _ = panels(f"{name}: turn-up, 2 hours", 1)
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each glyph that it lacks
        picture.draw_without_rendering()
    (title,) = picture.texts
    assert title.get_text().startswith(start)
    assert title.get_text().endswith(": turn-up, 2 hours")
    assert title.get_window_extent().width < picture.bbox.width
