"""report.html in a real browser."""

import html
import re
import shutil

import pytest
from helpers import FIGURE_3, MODELS

import dtu_pyomo as dtu

NAME = "<img src=x onerror=document.title=1> $a^$ & </script>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    dtu.solve(dtu.load(MODELS / "paper.yaml", {"name": NAME})).save(folder)
    return folder / "report.html"


@pytest.fixture
def page(report):
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.seen = []
        page.on("request", lambda request: page.seen.append(request.url))
        page.on("pageerror", page.seen.append)
        page.goto(report.as_uri())
        yield page


def test_the_page_stands_alone_and_keeps_text_as_text(page, report):
    assert page.seen == [report.as_uri()]
    assert page.title() == page.inner_text("h1") == NAME
    assert "£0.60" in page.inner_text(".card >> nth=0")
    assert "£5.54" in page.inner_text(".card >> nth=1")
    assert "minutes 0 to 90\t68\t102\t£7.65\t5.28" in page.inner_text("#bid")


def test_hovering_shows_the_values(page):
    plot = page.locator(".plot").nth(1)
    plot.hover(position={"x": plot.bounding_box()["width"] * 32.5 / 360, "y": 50})
    assert {"minutes 30 to 35", "Reference: 32 kW", "Delivery: 82 kW"} <= set(
        plot.locator(".tip").inner_text().splitlines()
    )


def test_the_ideal_is_folded_away_until_it_is_asked_for(page):
    assert "Ideal" not in page.inner_text("main")
    page.click("#ideal summary")
    plot = page.locator("#ideal .plot").last
    plot.hover()
    assert "Ideal capacity: " in plot.locator(".tip").inner_text()


@pytest.mark.parametrize(
    "changes", [{}, {"instructions": FIGURE_3}, {"bid": {"min_kw": 500}}], ids=["reference", "called", "empty bid"]
)
def test_with_nothing_offered_it_still_leads_with_what_will_run(paper, changes, tmp_path):
    dtu.solve(paper.replace(changes)).save(tmp_path)
    shown, _, folded = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<details")
    assert "What to run" in shown
    assert ("Profit of the call" if "instructions" in changes else "£29.45") in shown
    assert "Ideal" not in shown
    assert "Ideal alternative" in folded


def test_it_fits_a_phone_and_prints(page):
    page.set_viewport_size({"width": 340, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert page.pdf().count(b"/Type /Page\n") <= 2


def test_it_gives_the_deadline_the_margins_and_the_accuracy_in_round_numbers(tmp_path):
    changes = {
        "building.accuracy": {"power_error": 0.1234567, "temperature_k": 0.2345678},
        "building.initial_temperature_c": 26.123456,
        "bid": {"max_blocks": 6, "step_kw": None, "min_block_min": 30},
        "horizon.step_min": 30,
        "limits.final_c": 22,
        "instructions": [{"start_min": 0, "end_min": 30, "power_kw": 5.5}],
    }
    plan = dtu.solve(dtu.load(MODELS / "paper.yaml", changes))
    plan.save(tmp_path)
    body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<main>")[2]
    words, margins = html.unescape(re.sub(r"<[^>]*>", " ", body.partition("Objectives")[0])), plan.summary["margins"]
    assert f"called by minute {plan.summary['bid']['call_by_min']:g}" in words
    assert (cost := margins["forgone_profit"] + margins["reference_cost"]) > 0.1
    assert f"£{cost:.2f}" in words.partition("Cost of the margins")[2]
    assert words.count("12% in power, 0.23 K") == 1
    assert not re.findall(r"\d\.\d{3,}", words)
