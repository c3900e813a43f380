"""`run` for a fleet: one file of readings in, and a list of orders out."""

import json

import pandas as pd
import pytest
from helpers import fault
from houses import House, iso, said, seconds

import dtu_pyomo as dtu

MEMBERS = "name,building.max_power_kw,thermostat.setpoint_c\nash,4,20\nbirch,3,21\n007,5,20\n"
HAND_BACKS = {"ash": (20, 0, 4), "birch": (21, 0, 3), "007": (20, 0, 5)}


@pytest.fixture
def street(tmp_path, without_pictures):
    (tmp_path / "members.csv").write_text(MEMBERS)
    street = House(tmp_path, members="members.csv")
    street.logs = False
    return street


def tick(street, at, silent=(), power_kw=lambda name, time_s: 0):
    """The rooms cool as they would with no heating."""
    times_s = range(int(seconds("12 20:00")), int(seconds(at)) + 1, 1800)
    rows = [
        (iso(time_s), name, 20 - (time_s - times_s[0]) / 18_000, 5, power_kw(name, time_s))
        for time_s in times_s
        for name in HAND_BACKS
        if name not in silent or time_s <= seconds("12 22:00")
    ]
    columns = ["time", "member", "indoor_c", "outdoor_c", "power_kw"]
    pd.DataFrame(rows, columns=columns).to_csv(street.folder / "readings.csv", index=False)
    return dtu.run(street.config, once=True, at=iso(at))


def sent(street):
    return {each["member"]: (each["setpoint_c"], each["min_kw"], each["max_kw"]) for each in street.orders[-1]}


def test_a_fleet_is_planned_called_handed_back_and_settled(street):
    def power_kw(_name, time_s):
        return 2 * (seconds("13 00:00") <= time_s < seconds("13 01:00"))

    status = tick(street, "12 22:00")
    assert (status["state"], status["warnings"]) == ("following", [])
    assert street.orders == [[order | {"state": "following"} for order in status["order"]["orders"]]]
    assert not tick(street, "12 22:00")["wrote"]
    street.call(("13 00:00", "13 01:00", 6))
    assert tick(street, "13 00:00")["state"] == "called"
    plan = dtu.load_plan(status["plan"])
    reference_kw = plan.schedule.reference_kw[4:6]
    assert sum(min_kw for _, min_kw, _ in sent(street).values()) >= reference_kw[4] + 6 - 1e-3

    tick(street, "13 02:00", power_kw=power_kw)
    assert sent(street) == HAND_BACKS
    assert float(street.ledger[0]["delivered_kwh"]) == pytest.approx(6 - reference_kw.mean(), abs=1e-3)
    assert len(pd.read_csv(street.live / "plans/2026-01-12/member_settlement.csv")) == 3
    assert json.loads((street.live / "status.json").read_text())["warnings"] == []


def test_a_silent_member_is_handed_back_alone_and_all_are_when_all_are_silent(street):
    tick(street, "12 22:00")
    status = tick(street, "12 23:30", silent=["birch"])
    assert status["state"] == "following" and said(status, "birch") and said(status, "stale")
    assert [name for name, order in sent(street).items() if order == HAND_BACKS[name]] == ["birch"]
    assert [order["state"] for order in street.orders[-1]] == ["following", "fallback", "following"]
    assert tick(street, "13 01:00", silent=HAND_BACKS)["state"] == "fallback" and sent(street) == HAND_BACKS


def test_a_fleet_is_handed_back_even_without_its_table(street):
    tick(street, "12 22:00")
    (street.folder / "members.csv").unlink()
    status = tick(street, "12 22:30")
    assert status["state"] == "fallback" and said(status, "members.csv")
    assert {name: order[1] for name, order in sent(street).items()} == dict.fromkeys(HAND_BACKS, 0)


def test_a_fleet_is_not_fitted_by_run(street):
    street.configure(run={"fit": {"cop": 3}})
    assert "fit --by" in fault(tick, street, "12 22:00")


def test_a_member_that_leaves_the_table_is_handed_back_to_its_own_thermostat_at_once(street):
    tick(street, "12 22:00")
    (street.folder / "members.csv").write_text(MEMBERS.replace("birch,3,21\n", ""))
    tick(street, "12 22:10")
    assert sent(street)["birch"][:2] == (21, 0)
