"""status.html, in a real browser at a phone's width."""

import shutil

import pytest
from houses import seconds

NAME = "<b>Mill</b> & <script>alert(1)</script>"


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(offline=True, viewport={"width": 360, "height": 740})
        page.seen = []
        page.on("request", lambda request: page.seen.append(request.url))
        page.on("pageerror", page.seen.append)
        yield page


def test_the_first_screen_says_whether_it_works_what_it_does_and_what_it_earned(logged_house, page):
    house, address = logged_house, (logged_house.live / "status.html").as_uri()

    def cards(at, seen_at=None):
        house.tick(at)
        page.clock.set_fixed_time(seconds(seen_at or at))
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator(".card").last.bounding_box()["y"] < 640
        return " ".join(page.inner_text(".cards").split())

    house.configure(name=NAME)
    assert "State Waiting" in (early := cards("12 20:30")) and "starts at 22:00" in early and "£0.00" in early
    assert page.title() == page.inner_text("h1") == NAME
    house.call(("13 00:00", "13 01:00", 2))
    house.tick("12 22:00")
    house.advance("13 00:00")
    house.setpoint_c = 30
    assert f"Now {house.indoor_c:.1f} °C" in (called := cards("13 00:00")) and "2 kW from 00:00 to 01:00" in called
    assert not page.is_visible("#silent")
    plot = page.locator(".plot").first
    plot.hover(position={"x": 0.9 * plot.bounding_box()["width"], "y": 50})
    assert "Measured: no reading" in plot.locator(".tip").inner_text()

    house.setpoint_c = 30
    assert "Earned to date £0.60" in cards("13 02:00", seen_at="13 04:00")
    assert page.is_visible("#silent") and "2026-01-12" in page.inner_text("#ledger")
    house.logs = False
    assert "State Fallback" in cards("13 22:30") and "stale" in page.inner_text(".warnings")
    assert set(page.seen) == {address}
