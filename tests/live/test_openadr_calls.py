"""From an operator's events to a site's orders and pay, with a server on loopback."""

import pytest
from houses import House, iso, said
from openadr_server import event, in_units, operating, problem

import dtu_pyomo as dtu


@pytest.fixture
def operator(monkeypatch):
    with operating(monkeypatch) as operator:
        yield operator


@pytest.fixture
def house(tmp_path, operator, without_pictures):
    return House(tmp_path, "12 21:00", run={"calls": [{"openadr": operator.config}]})


def called(status):
    return [(call["start"][11:16], call["end"][11:16], call["power_kw"]) for call in status["calls"]]


def test_a_call_is_taken_changed_kept_through_an_outage_and_settled_as_far_as_it_ran(house, operator):
    key = operator.post(event(iso("13 00:00"), "PT1H", 1))
    assert called(house.tick("12 22:00")) == [("00:00", "01:00", 1)]
    operator.put(key, event(iso("12 23:00"), "PT2H", 2))
    assert called(house.tick("12 22:30")) == [("23:00", "01:00", 2)]
    operator.outage = lambda _: problem(503)
    status = house.tick("12 23:00")
    assert (status["state"], called(status), said(status, "503")) == ("called", [("23:00", "01:00", 2)], True)
    assert house.orders[-1]["min_kw"] >= 2
    operator.outage = None
    operator.put(key, event("0001-01-01", "PT0S", 2))
    assert house.tick("12 23:30")["state"] == "following"
    assert house.orders[-1]["min_kw"] == 0
    house.tick("13 02:30")
    assert float(house.ledger[0]["called_kwh"]) == 2 * 0.5
    assert not [path for path in house.folder.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]


def test_a_bad_event_withdraws_nothing_and_hides_nothing(house, operator):
    key = operator.post(event(iso("12 23:00"), "PT30M", 1))
    house.tick("12 22:00")
    operator.put(key, event(iso("12 23:00"), "PT30M", 50, **in_units("PERCENT")))
    operator.post(event(iso("13 01:00"), "PT30M", 2))
    status = house.tick("12 22:10")
    assert (called(status), said(status, "'PERCENT'")) == ([("23:00", "23:30", 1), ("01:00", "01:30", 2)], True)


def test_a_call_against_the_markets_direction_is_passed_over_with_a_warning(house, operator):
    operator.post(event(iso("13 00:00"), "PT1H", -1))
    status = house.tick("12 22:00")
    assert (status["state"], said(status, "set `positive`")) == ("following", True)


def test_a_fleet_shares_a_call_among_its_members(house, operator, cli):
    (house.folder / "members.csv").write_text("name,building.max_power_kw\nash,4\nbirch,3\ncedar,3\n")
    rows = [f"{iso(time)},{name},20,5,0" for time in ("12 21:30", "12 22:00") for name in ("ash", "birch", "cedar")]
    (house.folder / "readings.csv").write_text("\n".join(["time,member,indoor_c,outdoor_c,power_kw", *rows, ""]))
    house.configure(members="members.csv")
    operator.post(event(iso("12 22:00"), "PT30M", 0.006, **in_units("MW")))
    checked = cli("run", house.config, "--check", "--at", iso("12 22:00"))
    assert (checked.exit_code, "3 of 3 members" in checked.stdout) == (0, True)
    status = dtu.run(house.config, once=True, at=iso("12 22:00"))
    assert called(status) == [("22:00", "22:30", 6)]
    assert sum(order["min_kw"] for order in house.orders[-1]) >= 6 - 1e-3
