"""A tick's states, its orders to a command, and its folder."""

import json
import logging
import shutil

import pandas as pd
import pytest
from helpers import fault
from houses import BUILDING, CAPACITY_KWH_PER_K, COP, LOSS_KW_PER_K, House, iso, said, seconds
from servers import serving

import dtu_pyomo as dtu

SETBACK = {"setpoint_c": {"weekly": {"every_day": {"06:00": 21, "23:00": 17}}}}
FIT = {"cop": COP, "max_power_kw": 4, "nodes": 1, "every_days": 1}


@pytest.fixture
def house(logged_house):
    return logged_house


def bounds(order):
    return order["setpoint_c"], order["min_kw"], order["max_kw"]


def test_a_night_from_waiting_to_the_ledger(house, caplog):
    caplog.set_level(logging.INFO, "dtu_pyomo.run")
    early, planned, begun = map(house.tick, ["12 20:50", "12 21:00", "12 22:00"])
    folder = house.live / "plans/2026-01-12"
    assert (early["state"], early["plan"], early["order"], early["wrote"]) == ("waiting", None, None, False)
    assert (planned["state"], planned["plan"], planned["wrote"]) == ("waiting", str(folder), False)
    assert (begun["state"], begun["wrote"], begun["warnings"]) == ("following", True, [])
    assert begun == json.loads((house.live / "status.json").read_text())
    assert begun["order"] == dtu.control(dtu.load_plan(folder), house.live / "log.csv", at=iso("12 22:00")).summary
    assert house.orders == [begun["order"] | {"state": "following"}]
    assert "apply-order" not in (folder / "inputs.json").read_text()

    caplog.clear()
    assert house.tick() == begun | {"wrote": False}
    assert (house.tick("12 22:10")["wrote"], caplog.messages) == (False, [])
    over, later = house.tick("13 02:00"), house.tick("13 02:30")
    assert (over["state"], over["wrote"], later["wrote"]) == ("waiting", True, False)
    assert (bounds(house.orders[-1]), house.orders[-1]["state"]) == ((20, 0, 4), "waiting")
    assert caplog.messages == [
        "Handed back at 20 °C, with 0 to 4 kW.",
        "Entered 2026-01-12 in the ledger, with no call.",
        "Waiting: outside a horizon, on the site's own thermostat.",
    ]
    (row,) = house.ledger
    assert list(row) == ["start", "bid_kwh", "called_kwh", "delivered_kwh", "payment", "kelvin_hours"]
    assert row["start"] == "2026-01-12T22:00:00+00:00"
    assert list(map(float, list(row.values())[1:])) == [dtu.load_plan(folder).summary["bid"]["energy_kwh"], 0, 0, 0, 0]


def test_observing_is_the_default_and_writes_nothing(house):
    house.configure(run={"mode": None})
    statuses = [house.tick("12 22:00"), house.tick("13 02:00")]
    assert [(each["state"], each["wrote"]) for each in statuses] == [("following", False), ("waiting", False)]
    assert statuses[0]["order"] and house.ledger and not house.orders


def test_a_late_plan_covers_the_whole_horizon_and_starts_from_the_log(house):
    house.setpoint_c = 22
    plan = dtu.load_plan(house.tick("12 23:40")["plan"])
    at_start_c = next(room_c for time_s, room_c, _ in house.trace if time_s == seconds("12 22:00"))
    assert (len(plan.schedule), plan.scenario.horizon.grid.start_s) == (8, seconds("12 22:00"))
    assert plan.summary["initial_c"] == pytest.approx(at_start_c, abs=1e-3) != 20


def test_the_next_whole_day_is_planned_while_this_one_runs(house):
    house.configure(horizon={"duration_min": 1440, "step_min": 60}, bid=None)
    status = house.tick("12 21:00")
    assert status["plan"].endswith("2026-01-11") and (house.live / "plans/2026-01-12").is_dir()
    assert house.tick("12 22:00")["plan"].endswith("2026-01-12")
    assert {order["state"] for order in house.orders} == {"following"}


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda house: setattr(house, "logs", False), "stale"),
        (lambda house: (house.advance("12 23:30"), house.log(f"{iso('12 23:30')},85,5,")), "implausible"),
        (lambda house: (house.advance("12 23:30"), (house.folder / "readings.csv").unlink()), "no such file"),
    ],
)
def test_a_bad_reading_is_handed_back_once(house, harm, cause):
    house.tick("12 22:00")
    harm(house)
    first, again = house.tick("12 23:30"), house.tick()
    assert (first["state"], first["wrote"], again["state"], again["wrote"]) == ("fallback", True, "fallback", False)
    assert said(first, cause) and bounds(house.orders[-1]) == (20, 0, 4)
    if cause != "no such file":
        house.logs = True
        assert house.tick("13 00:00")["state"] == house.orders[-1]["state"] == "following"


def test_an_implausible_reading_before_the_start_does_not_cost_the_night(house):
    house.advance("12 22:00")
    house.log(f"{iso('12 22:00')},85,5,")
    house.logs = False
    assert house.tick()["state"] == "fallback"
    house.advance("12 22:10")
    house.logs = True
    assert house.tick("12 22:30")["state"] == "following"


def test_no_prices_is_a_fallback_until_they_come_and_a_kept_reply_serves(house, cli):
    rates = [{"start": iso("12 00:00"), "end": iso("16 00:00"), "price": 10}]
    with serving(lambda _: (500, {}, "")) as server:
        house.configure(market={"electricity_price": {"url": server.url, "max_age_h": 24}})
        house.advance("12 22:00")
        result = cli("run", house.config, "--once", "--at", "2026-01-12 22:00", "--json")
        status = json.loads(result.stdout)
        assert (result.exit_code, status["state"], status["plan"], status["wrote"]) == (0, "fallback", None, True)
        assert said(status, "500") and "Warning: There is no plan" in result.stderr
        server.answer = lambda _: rates
        assert house.tick("12 22:30")["state"] == "following"
        server.answer = lambda _: (500, {}, "")
        kept, too_old = house.tick("13 22:00"), house.tick("14 22:00")
    assert kept["state"] == "following" and said(kept, "reply that was kept")
    assert too_old["state"] == "fallback"


def test_a_hand_back_follows_the_thermostat_out_of_its_setback(house):
    house.configure(thermostat=SETBACK)
    wrote = [house.tick(at)["wrote"] for at in ("12 22:00", "13 02:00", "13 05:50", "13 06:00", "13 07:00")]
    assert wrote == [True, True, False, True, False]
    assert [order["setpoint_c"] for order in house.orders[1:]] == [17, 21]


def test_a_command_that_fails_is_a_warning_and_is_tried_again(house):
    (house.folder / "broken").touch()
    failed = house.tick("12 22:00")
    assert not failed["wrote"] and said(failed, "no reply from the relay")
    assert said(house.tick("13 02:00"), "hand-back did not reach")  # the order may have half taken
    (house.folder / "broken").unlink()
    assert house.tick("13 02:10")["wrote"] and list(map(bounds, house.orders)) == [(20, 0, 4)]


def test_it_learns_then_fits_and_fits_again_when_due(tmp_path, without_pictures):
    house = House(tmp_path, "09 23:00", building=None, run={"fit": FIT})
    learning = house.tick("10 22:30")
    assert learning["state"] == "learning" and said(learning, "23 of the 24 hours")
    assert not house.orders and not house.ledger
    for hours in range(8):
        house.setpoint_c = 18 + 4 * (hours % 2)
        house.advance(house.now_s + 5 * 3600)
    assert house.tick("12 22:00")["state"] == "following"
    building = dtu.load(house.config).building
    assert building.links[0].conductance_kw_per_k == pytest.approx(LOSS_KW_PER_K, rel=0.03)
    assert building.nodes[building.controlled].capacity_kwh_per_k == pytest.approx(CAPACITY_KWH_PER_K, rel=0.05)

    fitted = (house.live / "building.yaml").read_text()
    house.tick("13 20:00")
    assert (house.live / "building.yaml").read_text() == fitted
    house.tick("13 22:00")
    assert (house.live / "building.yaml").read_text() != fitted
    (house.live / "building.yaml").write_text("nodes: [")
    assert said(house.tick(), "damaged") and dtu.load(house.config).building


def test_the_log_is_filled_back_after_a_gap(house):
    house.tick("12 20:30")
    house.tick("2026-02-14 12:00")
    ours, theirs = pd.read_csv(house.live / "log.csv"), pd.read_csv(house.folder / "readings.csv")
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_file_s_set_point_is_logged(house):
    (house.folder / "readings.csv").write_text(f"time,hall (°F),dial (°F)\n{iso('12 20:00')},68,77\n")
    house.configure(run={"readings": {"file": "readings.csv", "indoor": "hall", "setpoint": "dial"}})
    house.tick()
    assert (house.live / "log.csv").read_text().split() == ["time,indoor_c,setpoint_c", f"{iso('12 20:00')},20.0,25.0"]


def test_a_gap_gives_blanks_and_a_warning_until_the_readings_come(house):
    house.call(("13 00:00", "13 01:00", 2))
    house.tick("12 22:00")
    readings = house.folder / "readings.csv"
    early = readings.read_text()
    house.advance("13 02:30")
    whole = readings.read_text()
    readings.write_text(early)
    assert said(house.tick(), "gap")
    assert [house.ledger[0][key] for key in ("called_kwh", "delivered_kwh", "payment", "kelvin_hours")] == [
        "2.0",
        "",
        "",
        "",
    ]
    readings.write_text(whole)
    assert not house.tick()["warnings"]
    assert len(house.ledger) == 1 and "" not in house.ledger[0].values()


def test_kelvin_hours_are_counted_from_the_log(house):
    house.tick("12 21:00")
    house.logs = False
    for minute in range(10, 301, 10):
        house.log(f"{iso(seconds('12 21:00') + 60 * minute)},17.5,5,1")
    house.tick("13 02:00")
    assert float(house.ledger[0]["kelvin_hours"]) == pytest.approx(0.5 * 4)


def test_a_sensor_s_error_code_is_a_gap_and_not_discomfort(house):
    house.tick("12 21:00")
    house.logs = False
    for minute in range(10, 301, 10):
        house.log(f"{iso(seconds('12 21:00') + 60 * minute)},{85 if 100 < minute < 240 else 20},5,1")
    assert said(house.tick("13 02:00"), "has a gap") and house.ledger[0]["kelvin_hours"] == ""


@pytest.mark.parametrize(
    "name", ["memory.json", "ledger.csv", "log.csv", "status.json", "plans/2026-01-13/schedule.csv"]
)
def test_a_damaged_file_loses_nothing_else(house, name):
    house.tick("12 22:00")
    house.tick("13 22:00")
    ledger = house.ledger
    (house.live / name).write_bytes(b"\0\xff garbage\n1,2\n")
    assert house.tick("13 22:30")["state"] == "following"
    assert house.ledger == ledger
    assert house.tick("14 02:00")["wrote"] and len(house.ledger) == 2


@pytest.mark.parametrize(
    ("day", "start", "end"),
    [("2026-03-28", "22:00:00+00:00", "2026-03-29 03:00"), ("2026-10-24", "22:00:00+01:00", "2026-10-25T01:00+00:00")],
)
def test_the_horizon_keeps_its_clock_time_as_the_clocks_change(tmp_path, without_pictures, day, start, end):
    house = House(tmp_path, f"{day} 20:00", bid=None)
    assert [house.tick(at)["state"] for at in (seconds(end) - 600, end)] == ["following", "waiting"]
    tomorrow = f"{end[:10]} 22:00"
    assert [house.tick(at)["state"] for at in (seconds(tomorrow) - 600, tomorrow)] == ["waiting", "following"]
    assert house.ledger[0]["start"] == f"{day}T{start}"


def test_an_earlier_time_leaves_the_later_log_alone(house):
    house.tick("13 02:00")
    log = (house.live / "log.csv").read_text()
    assert house.tick("12 22:00")["state"] == "following"
    assert (house.live / "log.csv").read_text() == log


def test_a_config_that_breaks_is_handed_back_before_it_is_refused(house):
    house.tick("12 22:00")
    house.configure(limits={"min_c": "warm"})
    assert "limits.min_c" in fault(house.tick, "12 22:30")
    assert bounds(house.orders[-1]) == (20, 0, 4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"thermostat": None}, "thermostat: missing"),
        ({"run": None}, "run: missing"),
        ({"run": {"orders": None}}, "run.orders: missing"),
        ({"run": {"readings": None}}, "run.readings: missing"),
        ({"run": {"readings": {"indoor": "sensor.hall"}}}, "run.home_assistant: missing"),
        ({"run": {"folder": ".", "readings": {"file": "log.csv"}}}, "is the log that `run` writes"),
        ({"horizon": {"start": None}}, "horizon.start: missing"),
        ({"building": None}, "building: missing"),
        ({"building": BUILDING, "run": {"fit": {"mode": "heating"}}}, "run.fit.cop: missing"),
    ],
)
def test_a_config_that_cannot_run_says_why(house, changes, words):
    house.configure(**changes)
    assert words in fault(house.tick)


def test_someone_else_s_log_in_the_folder_is_kept(house):
    house.live.mkdir()
    (house.live / "log.csv").write_text(theirs := f"time,indoor_c,humidity\n{iso('12 20:00')},20,55\n")
    assert said(house.tick(), "log.csv.damaged-1") and (house.live / "log.csv.damaged-1").read_text() == theirs


def test_a_cooled_store_with_only_a_thermometer_and_a_call_with_no_date(house):
    store = {"model": "one_node", "mode": "cooling", "max_power_kw": 100, "time_constant_min": 600}
    store |= {"off_temperature_c": 35, "on_temperature_c": 10, "initial_temperature_c": 25}
    house.configure(building=store, weather=None, run={"readings": {"file": "readings.csv", "indoor": "indoor_c"}})
    (house.folder / "calls.csv").write_text("start,end,power_kw\n00:00,01:00,10\n")
    status = house.tick("13 00:00")
    assert (status["state"], status["calls"][0]["start"]) == ("called", iso("13 00:00"))
    assert status["order"]["min_kw"] >= 10
    assert said(house.tick("13 02:00"), "has no power") and house.ledger[0]["payment"] == ""


def test_a_bad_time_is_refused(house):
    assert "--once" in fault(dtu.run, house.config, at="2026-01-12 22:00")
    assert "--at" in fault(dtu.run, house.config, once=True, at="teatime")


def test_the_folder_may_be_moved(house, tmp_path_factory):
    house.tick("12 22:00")
    house.advance("13 02:00")
    moved = shutil.copytree(house.folder, tmp_path_factory.mktemp("moved") / "site")
    assert dtu.run(moved / "site.yaml", once=True, at=iso("13 02:00"))["wrote"]
