"""report.html in a real browser."""

import shutil

import pytest
from helpers import MODELS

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
    assert "£5.54" in page.inner_text(".card >> nth=0")
    assert "minutes 0 to 90\t68\t102\t£7.65\t5.28" in page.inner_text("#bid")


def test_hovering_shows_the_values(page):
    plot = page.locator(".plot").nth(1)
    plot.hover(position={"x": plot.bounding_box()["width"] * 32.5 / 360, "y": 50})
    assert {"minutes 30 to 35", "Reference: 32 kW", "Delivery: 82 kW"} <= set(
        plot.locator(".tip").inner_text().splitlines()
    )


def test_it_fits_a_phone_and_prints(page):
    page.set_viewport_size({"width": 340, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert page.pdf().count(b"/Type /Page\n") <= 2
