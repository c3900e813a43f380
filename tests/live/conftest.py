from types import SimpleNamespace

import pytest
from houses import House
from servers import serving
from thermostats import TOKEN, ConnectedHouse

import dtu_pyomo as dtu
from dtu_pyomo.connectors import climate


@pytest.fixture
def without_pictures(monkeypatch):
    """Drawing a plan takes longer than ten ticks."""
    monkeypatch.setattr(dtu.Plan, "_picture", lambda _: SimpleNamespace(png=lambda: b""))


@pytest.fixture
def logged_house(tmp_path, without_pictures):
    return House(tmp_path)


@pytest.fixture
def connected_house(tmp_path, without_pictures, monkeypatch):
    monkeypatch.setenv("HA_TOKEN", TOKEN)
    monkeypatch.setattr(climate, "READ_BACK_PAUSES_S", (0,))
    house = ConnectedHouse(tmp_path, limits={"min_c": 18, "max_c": 19})  # so that no order is the thermostat's 20
    with serving(house.answer) as server:
        house.connect(server.url)
        yield house
