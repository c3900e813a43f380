"""Files laid out as their publishers give them, with synthetic numbers whose right results are worked by hand."""

import json
import shlex
import shutil

import pandas as pd
import pytest
from helpers import ROOT, fault
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.scenario.members import read_members
from dtu_pyomo.scenario.scenario import inputs_of

PRICE = "market.electricity_price"


@pytest.fixture
def case(tmp_path):
    """Copy a case's inputs to the folder in which `cli` runs."""

    def case(name):
        folder = ROOT.parent / "shared" / "cases" / name
        if not folder.exists():
            pytest.skip("the publishers' layouts are not beside the checkout, in ../shared/cases")
        return shutil.copytree(folder, tmp_path, dirs_exist_ok=True)

    return case


@pytest.mark.parametrize(
    ("name", "asked", "options", "prices"),
    [
        (
            "elexon-mid",
            "'dataProvider' ('APXMIDP', 'N2EXMIDP')",
            {"where": {"dataProvider": "apx"}},
            [80, 90, 100, 110],
        ),
        ("elexon-unit", None, {}, [8, 9, 10, 11]),
        ("energinet-dkk", "is in DKK", {"column": "SpotPriceEUR"}, [140, 150]),
        ("energinet-hourutc", None, {}, [140, 150]),
        ("energinet-hourutc", None, {"timezone": None}, [140, 150]),
        (
            "entsoe-sequences",
            "`where: {Sequence: 'Sequence 1'}`",
            {"where": {"Sequence": "Sequence 1"}},
            [59, 63, 67, 71],
        ),
        ("entsoe-xml", None, {}, [50, 60, 60, 80]),
        ("ha-nordpool", None, {}, [0.05, 0.05, 0.06, 0.06]),
        ("ha-octopus-pounds", "set `unit`", {"unit": "GBP/kWh"}, [18, 21, 24, 33]),
        ("octopus-open-ended", None, {}, [25.2] * 4),
        ("octopus-two-methods", "'payment_method'", {"where": {"payment_method": "DIRECT_DEBIT"}}, [27.3] * 4),
        ("price-semicolon-in-text", None, {"file": "price.csv", "timezone": "UTC"}, [14.53, 15.15, -1.89, 12.5]),
    ],
)
def test_prices(case, name, asked, options, prices):
    config = case(name) / "config.yaml"
    if asked:
        assert asked in fault(dtu.load, config)
    scenario = dtu.load(config, {f"{PRICE}.{key}": value for key, value in options.items()})
    assert scenario.market.electricity_price.values == approx(prices)
    assert len(inputs_of(scenario).notes.warnings) == (name == "energinet-hourutc" and not options)


def test_a_payment_for_an_event_alone(case):
    config = case("dfs-requirement") / "config.yaml"
    assert dtu.load(config).market.utilisation_payment.values == (0, 0, 150, 250)
    assert "no value for 2026-07-15 14:00" in fault(dtu.load, config, {"bid": None})
    assert "no value for 2026-07-15 14:30" in fault(dtu.load, config, {"bid.window.start": "14:30"})
    filled = dtu.load(config, {"bid": None, "market.utilisation_payment.fill": 7})
    assert filled.market.utilisation_payment.values == (7, 7, 150, 250)


@pytest.mark.parametrize("name", ["brightsky-solar", "openmeteo-json"])
def test_weather(case, name):
    weather = dtu.load(case(name) / "config.yaml").weather
    assert (weather.outdoor_c.values, weather.irradiance_w_per_m2.values) == ((28, 30), (500, 600))


FROST, NOON = [-10, -5, 0, -5], [6, 8, 8, 6]


@pytest.mark.parametrize(
    ("name", "outdoor_c"),
    [
        ("nws-fahrenheit", FROST),
        ("accuweather-fahrenheit", FROST),
        ("ha-weather-fahrenheit", FROST),
        ("meteostat-year-month-day", NOON),
        ("nasa-power", NOON),
        ("nws-grid-durations", [2, 0, 0, 0, -4, -4]),
        ("metno-six-hourly", [2, 0] + [-2] * 8),
        ("pvgis-times", [2, -3, -4, 1]),
    ],
)
def test_forecasts(case, name, outdoor_c):
    assert dtu.load(case(name) / "config.yaml").weather.outdoor_c.values == approx(outdoor_c)


@pytest.mark.parametrize(
    ("name", "flags", "asked", "remedy", "due"),
    [
        ("influx-range-as-interval", "--column _value --unit kW", None, "", 4),
        ("nem12-meter", "", None, "", 4),
        ("enel-wide", "", None, "", 4),
        ("green-button-csv", "", None, "", 4),
        ("n3rgy-end-stamps", "", None, "", 4),
        ("wide-kwh-kvarh-overpaid", "", None, "", 0),
        ("esb-import-export", "--column 'Read Value'", "--where 'Read Type=", "--where 'read type=active import'", 4),
        ("register-paid-bl01", "--baseline bl01 --rule dfs", "set --register", "--register", 0),
    ],
)
def test_meters(case, cli, name, flags, asked, remedy, due):
    folder = case(name)
    dtu.solve(dtu.load(folder / "config.yaml")).save(folder / "plan")
    command = ["settle", "plan", "meter.csv", "--json", *shlex.split(flags)]
    if asked:
        refused = cli(*command)
        assert (refused.exit_code, asked in refused.stderr) == (2, True)
    summary = json.loads(cli(*command, *shlex.split(remedy)).stdout)
    assert [summary["payment"], summary["delivered_kwh"]] == approx([due, due], abs=1e-3)


ZONES = {"indoor": "Zone Temp", "outdoor": "Outside Temp", "power": "Heat Pump Power"}
SENSORS = {"indoor": "sensor.inside", "outdoor": "sensor.outside", "power": "sensor.heat_pump_power", "unit": "W"}
EMONCMS = {"indoor": "roomT", "outdoor": "outsideT", "register": True}


def read_log(case, name, options):
    from dtu_pyomo.config.site import LogReading
    from dtu_pyomo.readers.log import read_readings
    from dtu_pyomo.tables.hints import Hints

    notes, hints = Notes(), Hints.for_own_records(None, None, None)
    return read_readings(case(name) / "log.csv", LogReading(**options), hints, notes), notes.warnings


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bms-units-in-cells", ZONES),
        ("emoncms-register", EMONCMS | {"power": "elec_kwh"}),
        ("emoncms-register", EMONCMS | {"power": "today_kwh"}),
        ("ha-history-long", SENSORS),
        ("ha-unavailable", SENSORS),
        ("log-fahrenheit-unlabelled", ZONES | {"temperature_unit": "F", "unit": "kW"}),
        ("niagara-zone-name", ZONES | {"timezone": "America/Chicago"}),
    ],
)
def test_logs_are_the_same_simulation(case, name, options):
    """Each is one week of one building, which pandas reads from the plainest of them."""
    plain = pd.read_csv(case("emoncms-register") / "log.csv").iloc[:, 1:4].to_numpy().T
    log, _ = read_log(case, name, options)
    read = pd.DataFrame([log.indoor_c, log.outdoor_c, 1000 * log.plant_kw])
    assert read.isna().sum(axis=None) <= 4
    assert ((read - plain).abs().max(axis=1) <= [0.06, 0.06, 5]).all()


def test_logs_that_do_not_show_how_to_read_them(case):
    for power in ("elec_kwh", "today_kwh"):
        assert "set --register" in fault(
            read_log, case, "emoncms-register", EMONCMS | {"power": power, "register": None}
        )
    ecobee = {"indoor": "Current Temp", "outdoor": "Outdoor Temp", "power": "Heat Stage 1"}
    for unit in (None, "W"):
        assert "'sec', which is not a unit of power" in fault(read_log, case, "ecobee-runtime", ecobee | {"unit": unit})
    assert "set --temperature-unit" in read_log(case, "log-fahrenheit-unlabelled", ZONES)[1][0]
    assert "CST does not show one zone; set --timezone" in fault(read_log, case, "niagara-zone-name", ZONES)


@pytest.mark.parametrize(
    ("name", "members"),
    [
        ("member-bar-in-names", {"Acme | Leeds": 50, "Acme | York": 60, "Acme | Hull": 70}),
        ("member-hash-dropped", {"# 1 Depot": 50, "Hall": 70}),
        ("member-name-rewritten", {"Unit 1½": 50, "Acme™ 50 m²": 70}),
        ("member-units-row", {"A": 50, "B": 70}),
    ],
)
def test_members(case, name, members):
    notes = Notes()
    rows = read_members(case(name) / "members.csv", notes)
    assert ({row.name: row.cells["building.max_power_kw"] for row in rows}, notes.warnings) == (members, [])


def test_members_in_another_code_page(case):
    notes = Notes()
    read_members(case("member-cp1250-garbled") / "members.csv", notes)
    assert "save it as UTF-8" in notes.warnings[0]


def test_a_name_that_needs_quotes(case):
    assert "in quotes, as in name: '[bold] Depot'" in fault(dtu.load, case("name-needs-quotes") / "config.yaml")
