"""What `run` reads must not depend on the hour or the date at which it is read."""

from datetime import UTC, datetime

import pytest
from houses import House, iso, said, seconds
from servers import serving

import dtu_pyomo as dtu
from dtu_pyomo.live.check import check

WHOLE_DAY = {"start": "00:00", "duration_min": 1440, "step_min": 60}


@pytest.fixture
def house_at(tmp_path, without_pictures):
    def house_at(time, calls=None, **changes):
        house = House(tmp_path, seconds(time) - 3 * 3600, **changes)
        house.advance(time)
        if calls:
            (tmp_path / "calls.csv").write_text("\n".join(["start,end,power_kw", *calls]))
        return house

    return house_at


def spans(status):
    return [(seconds(call["start"]), seconds(call["end"])) for call in status["calls"]]


def planned(status):
    return dtu.load_plan(status["plan"]).scenario


def hourly(start, values, name):
    times_s = [seconds(start) + 3600 * hour for hour in range(len(values))]
    return [{"start": iso(t), "end": iso(t + 3600), name: value} for t, value in zip(times_s, values, strict=True)]


@pytest.mark.parametrize(
    ("zone", "days"), [("Europe/London", ["05/01", "05/02"]), ("America/New_York", ["01/05", "02/05"])]
)
def test_todays_call_stands_beside_last_months(house_at, zone, days):
    hour = 23 if zone == "Europe/London" else 18
    calls = [f"{day}/2026 {hour}:00,{day}/2026 {hour}:30,1" for day in days]
    house = house_at("2026-02-05 23:00", calls, horizon={"timezone": zone, "start": f"{hour - 1}:00"}, bid=None)
    assert spans(house.tick()) == [(seconds("2026-02-05 23:00"), seconds("2026-02-05 23:30"))]


@pytest.mark.parametrize(("today", "is_asked"), [("2026-02-01", True), ("2026-01-03", False)])
def test_an_old_call_is_not_run_again_with_its_day_and_month_swapped(house_at, today, is_asked):
    status = house_at(f"{today} 23:00", ["02/01/2026 23:00,02/01/2026 23:30,1"]).tick()
    assert (status["state"], said(status, "date_order")) == ("following", is_asked)


def test_a_call_of_clock_times_may_begin_before_the_horizon(house_at):
    assert spans(house_at("12 22:00", ["21:30,23:00,1"]).tick()) == [(seconds("12 22:00"), seconds("12 23:00"))]


def test_a_call_in_the_repeated_hour_needs_its_offset_and_keeps_its_end(house_at):
    house = house_at("2026-10-24 22:00", ["2026-10-25 01:30,2026-10-25 05:00,1"], horizon={"duration_min": 540})
    status = house.tick()
    assert (spans(status), said(status, "the clocks go back")) == ([], True)
    calls = ["2026-10-25 00:30,2026-10-25 01:30,0.5", "2026-10-25 01:30,2026-10-25 05:00,1"]
    (house.folder / "calls.csv").write_text("\n".join(["start,end,power_kw", *calls]))
    assert spans(house.tick())[-1][1] == datetime(2026, 10, 25, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("tariff", "day", "prices"),
    [
        ("hourly", "2026-03-29", [0, 2, 3, 4]),
        ("hourly", "2026-10-25", [0, 1, 1, 2]),
        ("night rate", "2026-03-29", [30, 20, 10, 10]),
        ("night rate", "2026-10-25", [30, 20, 10, 10]),
    ],
)
def test_a_tariff_of_clock_times_follows_the_clock_through_its_changes(paper, write, tariff, day, prices):
    """A rate that starts at 01:30 starts 90 minutes after midnight, whatever the clock then shows."""
    tariffs = {
        "hourly": "time,price\n" + "".join(f"{hour:02}:00,{hour}\n" for hour in range(24)),
        "night rate": "start,end,price\n01:30,08:30,10\n08:30,01:30,30\n",
    }
    horizon = {"start": f"{day} 00:00", "timezone": "Europe/London", "duration_min": 240, "step_min": 60}
    price = {"file": write("tariff.csv", tariffs[tariff]), "unit": "p/kWh"}
    changes = {"horizon": horizon, "market.electricity_price": price, "bid": None, "instructions": None}
    assert dtu.solve(paper.replace(changes)).schedule.electricity_price.tolist() == prices


@pytest.mark.parametrize("fill", [{"fill": 0}, {}])
def test_a_solar_forecast_of_daylight_hours_makes_no_power_at_night(house_at, fill):
    with serving(lambda _: hourly("13 08:00", [1.5, 2, 3, 4], "pv_kw")) as solar:
        site = {"generation_kw": {"url": solar.url} | fill}
        status = house_at("12 22:00", horizon={"duration_min": 840, "step_min": 60}, bid=None, site=site).tick()
    if fill:
        assert planned(status).site.generation_kw.values == (0,) * 10 + (1.5, 2, 3, 4)
    else:
        assert (status["state"], said(status, "set `fill`")) == ("fallback", True)


def test_other_loads_that_have_passed_unseen_add_nothing_to_the_peak(house_at):
    with serving(lambda _: hourly("12 18:00", [6] + [0.5] * 5, "load_kw")) as loads:
        status = house_at("12 18:10", horizon=WHOLE_DAY, bid=None, site={"other_load_kw": {"url": loads.url}}).tick()
    assert planned(status).site.other_load_kw.values == (0,) * 18 + (6,) + (0.5,) * 5


def test_a_feed_that_ends_at_midnight_is_working_until_then(house_at):
    with serving(lambda _: hourly("12 23:00", [10], "price")) as prices:
        market = {"electricity_price": {"url": prices.url}}
        house = house_at("12 23:40", horizon={"start": "13:00"}, bid=None, market=market)
        findings = check(house.config, iso("12 23:40"))
    assert (findings["faults"], "not yet for the plan" in str(findings["warnings"])) == ([], True)
