import pytest
from real_home_assistant import house_in


@pytest.fixture(scope="session", params=["celsius", "fahrenheit"])
def started(request, tmp_path_factory):
    with house_in(tmp_path_factory.mktemp("home_assistant"), request.param == "fahrenheit") as house:
        yield house


@pytest.fixture
def house(started, monkeypatch):
    """At 20 °C and heating, with 5 °C outside, no calls and no automation."""
    monkeypatch.setenv("HA_TOKEN", started.token)
    started.automate([])
    started.delete_events()
    started.report_temperature("sensor.hall", 20)
    started.report_temperature("sensor.garden", 5)
    started.report("sensor.heat_pump", 1000, unit_of_measurement="W")
    started.act("climate.set_hvac_mode", entity_id="climate.hall", hvac_mode="heat")
    started.turn_dial(20)
    return started
