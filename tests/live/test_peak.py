"""`run` carries the site's peak from day to day, and starts afresh each calendar month."""

import pytest
from helpers import series
from houses import House, iso, seconds
from pytest import approx

import dtu_pyomo as dtu

pytestmark = pytest.mark.usefixtures("without_pictures")

TARIFF = {"peak_price": 10, "peak_so_far_kw": 1.5}


def logged(house, until, spikes):
    """The room stays at 20 °C on 1 kW, but for the quarter hours that start at the `spikes`."""
    spikes_s = {seconds(time): kw for time, kw in spikes.items()}
    for time_s in range(int(house.now_s), int(seconds(until)) + 1, 900):
        house.log(f"{iso(time_s)},{20 + time_s % 1800 / 9000},5,{spikes_s.get(time_s, 1)}")
    house.now_s = seconds(until)


def planned_peak_kw(house, until, **spikes):
    logged(house, until, spikes)
    return dtu.load_plan(house.folder / house.tick()["plan"]).scenario.market.peak_so_far_kw


def test_the_peak_is_the_months_highest_half_hour_of_the_whole_site(tmp_path):
    house = House(tmp_path, "30 20:00", market=TARIFF, site={"other_load_kw": 0.2}, bid=None)
    assert planned_peak_kw(house, "30 21:00") == 1.5
    assert planned_peak_kw(house, "31 21:00", **{"31 07:15": 4}) == approx((4 + 1) / 2 + 0.2)
    assert planned_peak_kw(house, "2026-02-01 21:00", **{"31 23:00": 4}) == approx(1 + 0.2)


@pytest.mark.parametrize("origin", ["list", "file"])
def test_generation_that_varies_is_taken_off_at_its_own_time(tmp_path, origin):
    """The spike at noon is hidden by the sun, and the one in the evening is not."""
    sunny = series([0, 0, 0, 3, 0, 0], 240)  # from 22:00
    if origin == "file":
        sunny = {"file": "solar.csv", "fill": 0}
        (tmp_path / "solar.csv").write_text(f"start,end,pv_kw\n{iso('13 10:00')},{iso('13 14:00')},3\n")
    house = House(tmp_path, market=TARIFF, site={"generation_kw": sunny}, bid=None)
    planned_peak_kw(house, "12 21:00")
    assert planned_peak_kw(house, "13 21:00", **{"13 12:00": 4, "13 18:00": 3}) == approx((3 + 1) / 2)


def test_each_member_of_a_fleet_has_its_own_peak(tmp_path):
    (tmp_path / "members.csv").write_text("name,site.other_load_kw\nash,1\nbirch,0.5\n")
    street = House(tmp_path, market=TARIFF, members="members.csv", bid=None)
    rows = [
        f"{iso(time_s)},{name},{20 + time_s % 3600 / 9000},5,{power_kw}\n"
        for time_s in range(int(seconds("12 19:00")), int(seconds("12 21:01")), 1800)
        for name, power_kw in (("ash", 3), ("birch", 0.5))
    ]
    (tmp_path / "readings.csv").write_text("time,member,indoor_c,outdoor_c,power_kw\n" + "".join(rows))
    plan = dtu.load_plan(dtu.run(street.config, once=True, at=iso("12 21:00"))["plan"])
    assert [config.market.peak_so_far_kw for config in plan._member_configs] == approx([3 + 1, 1.5])
