"""Each thing that is read from or written to a real Home Assistant, in °C and in °F."""

import json
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from helpers import fault
from pytest import approx
from real_home_assistant import eventually

import dtu_pyomo as dtu
from dtu_pyomo.config.run import HomeAssistantServer
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.connectors import climate
from dtu_pyomo.connectors.climate import Dial
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.sensors import Sensor

HOUR = timedelta(hours=1)


@pytest.fixture
def home(house):
    return HomeAssistant(HomeAssistantServer(url=house.url))


@pytest.fixture
def this_hour():
    return datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


@pytest.fixture
def load(house, write, this_hour):
    def load(price=10, outdoor=5):
        building = {"mode": "heating", "max_power_kw": 4, "time_constant_min": 600, "initial_temperature_c": 20}
        config = {
            "horizon": {"start": this_hour.isoformat(), "duration_min": 240, "step_min": 60},
            "building": building | {"off_temperature_c": 5, "on_temperature_c": 40},
            "weather": {"outdoor_c": outdoor},
            "limits": {"min_c": 18, "max_c": 24},
            "market": {"electricity_price": price, "utilisation_payment": 20},
            "run": {"home_assistant": {"url": house.url}},
        }
        return dtu.load(write("config.yaml", json.dumps(config)))

    return load


def sensor(home, entity, channel):
    return Sensor.read(home, entity, channel, LogReading())


def test_readings_are_in_celsius_and_kilowatts(home):
    temperatures = ("sensor.hall", "climate.hall", "sensor.garden", "weather.home")
    assert [sensor(home, entity, "indoor").value for entity in temperatures] == approx([20, 20, 5, 5])
    assert sensor(home, "sensor.heat_pump", "power").value == 1
    assert "is in 'W', which is not a temperature" in fault(sensor, home, "sensor.heat_pump", "indoor")
    assert "did you mean sensor.hall?" in fault(sensor, home, "sensor.hal", "indoor")


def test_history_holds_each_value_until_the_next_over_several_days(house, home):
    now_s = round(time.time())
    times_s = now_s - 3600.0 * np.array([72, 60, 48, 36, 24, 12, 0])
    for hours_ago, celsius in [(70, 17), (50, 18), (40, "unavailable"), (30, 19), (0, 21)]:
        house.report_temperature("sensor.attic", celsius, now_s - 3600 * hours_ago - 1)
    for hours_ago, watts, total_kwh in [(66, 0, 100), (54, 2000, 112), (30, 1000, 136), (18, 0, 2)]:
        house.report("sensor.plug", watts, now_s - 3600 * hours_ago, unit_of_measurement="W")
        house.report("sensor.meter", total_kwh, now_s - 3600 * hours_ago, unit_of_measurement="kWh")
    assert eventually(lambda: (now_s - 18 * 3600, 2) in home.history("sensor.meter", None, times_s[0], now_s))
    nan = np.nan
    attic = sensor(home, "sensor.attic", "indoor")
    plug, meter = sensor(home, "sensor.plug", "power"), sensor(home, "sensor.meter", "power")
    assert attic.sampled(times_s) == approx([nan, 17, 18, nan, 19, 19, 21], nan_ok=True)
    assert plug.averaged(times_s) == approx([nan, 1, 2, 1.5, 0.5, 0, 0], nan_ok=True)
    assert meter.averaged(times_s) == approx([nan, 1, 0, 2, nan, 0, nan], nan_ok=True)  # it was reset


def test_a_forecast_is_in_celsius_and_its_first_hour_holds_back_to_the_start(load, this_hour):
    outdoor_c = load(outdoor={"entity": "weather.home"}).weather.outdoor_c.values
    expected_c = [(this_hour + hours * HOUR).hour / 4 for hours in (1, 1, 2, 3)]
    assert outdoor_c == approx(expected_c, abs=0.28)  # Home Assistant rounds to a whole °F


def test_prices_come_from_an_entitys_list_or_its_state(house, load, this_hour):
    times = [(this_hour + i * HOUR).astimezone(ZoneInfo("Europe/Oslo")).isoformat() for i in range(5)]
    rates = [{"start": times[i], "end": times[i + 1], "value_inc_vat": (i + 1) / 10} for i in range(4)]
    house.report("event.rates", times[0], rates=rates, event_types=["rates"], min_rate=0.1)
    given = {"entity": "event.rates", "attribute": "rates", "unit": "GBP/kWh"}
    assert load(given).market.electricity_price.values == approx([10, 20, 30, 40])
    house.report("sensor.price", 0.25, unit_of_measurement="GBP/kWh")
    assert np.unique(load({"entity": "sensor.price"}).market.electricity_price.values) == approx([25])
    assert "has no attribute 'rate'" in fault(load, given | {"attribute": "rate"})
    house.report("event.tomorrow", "unknown", event_types=["rates"])
    both = given | {"entity": ["event.rates", "event.tomorrow"]}
    assert load(both).market.electricity_price.values == approx([10, 20, 30, 40])


def test_one_temperature_holds_for_the_horizon_in_celsius(house, load):
    garden = house.api("states/sensor.garden")
    house.report("sensor.mean", garden["state"], **garden["attributes"], members=["sensor.garden"])
    for given, celsius in [
        ({"entity": "sensor.mean"}, 5),
        ({"entity": "weather.home", "attribute": "temperature"}, 5),
        ({"entity": "climate.hall", "attribute": "current_temperature"}, 20),
    ]:
        assert np.unique(load(outdoor=given).weather.outdoor_c.values) == approx([celsius])


def test_a_calendar_lists_the_events_that_touch_the_times(house, home, this_hour):
    for start, end in [(-3, -2), (-1, 1), (2, 3), (5, 6)]:
        house.add_event(this_hour + start * HOUR, this_hour + end * HOUR)
    zero_s = this_hour.timestamp()
    events = home.events("calendar.sessions", zero_s, zero_s + 4 * 3600, UTC)
    assert [(each.start_s - zero_s, each.end_s - zero_s) for each in events] == [(-3600, 3600), (7200, 10800)]


@pytest.mark.parametrize(("wanted_c", "celsius", "fahrenheit"), [(21.3, 21.5, 70), (2, 10, 50), (40, 28, 82)])
def test_a_write_is_on_the_dials_step_and_inside_its_range(house, home, wanted_c, celsius, fahrenheit):
    dial = Dial.read(home, "climate.hall", "heating").turned_to(wanted_c)
    assert house.writes() == [house.dial] == [fahrenheit if house.is_fahrenheit else celsius]
    assert house.own(dial.setpoint_c) == approx(house.dial, abs=0.001)


def test_a_thermostat_with_a_range_has_only_the_plans_end_moved(house, home):
    Dial.read(home, "climate.range", "cooling").turned_to(30)
    assert Dial.read(home, "climate.range", "heating").turned_to(15).setpoint_c == approx(15)
    shown = house.api("states/climate.range")["attributes"]
    assert (shown["target_temp_low"], shown["target_temp_high"]) == (house.own(15), house.own(30))


def test_a_write_that_is_answered_but_does_not_take_is_an_error(house, home, monkeypatch):
    monkeypatch.setattr(climate, "READ_BACK_PAUSES_S", (0,))
    house.report("climate.deaf", "heat", **house.api("states/climate.hall")["attributes"])
    assert "did not take the set-point" in fault(Dial.read(home, "climate.deaf", "heating").turned_to, 22)


def test_a_sensor_that_repeats_itself_is_told_from_one_that_is_dead(house, home, monkeypatch):
    for entity in ("sensor.steady", "sensor.dead"):
        house.report_temperature(entity, 19, time.time() - 7200)
        home.state(entity)
    house.report_temperature("sensor.steady", 19)
    ages_s = [time.time() - home.last_reported_s(home.state(entity)) for entity in ("sensor.steady", "sensor.dead")]
    assert ages_s == approx([0, 7200], abs=60)
    monkeypatch.setenv("HA_TOKEN", house.users_token)
    users = HomeAssistant(HomeAssistantServer(url=house.url))
    assert users.last_reported_s(users.state("sensor.dead")) is None
