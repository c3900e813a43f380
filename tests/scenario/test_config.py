"""Reading and checking a config."""

import pickle

import pytest
from helpers import MODELS, fault, random_config

import dtu_pyomo as dtu
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.scenario.members import read_members
from dtu_pyomo.scenario.scenario import inputs_of

PAPER = (MODELS / "paper.yaml").read_text()


def line_of(text):
    return PAPER[: PAPER.index(text)].count("\n") + 1


def test_every_fault_is_named_at_once_with_its_line(write):
    changes = {
        "time_constant_min": (
            "time_constnat_min",
            "building.time_constnat_min: unknown key; did you mean time_constant_min?",
        ),
        "max_c: 27": ("max_c: 17", "limits.max_c: 17 is not above min_c (18); are the two swapped?"),
        "electricity_price: 10": ("electricity_price: .nan", "market.electricity_price: nan is not a finite number"),
        "start_min: 75": ("start_min: 70", "instructions.1: minutes 70 to 240 overlap instruction 1"),
        "step_kw: 1": ("min_kw: 1", "bid.min_kw: repeated key"),
    }
    text = PAPER
    for old, (new, _) in changes.items():
        text = text.replace(old, new)
    message = fault(dtu.load, write("c.yaml", text))
    assert len(message.splitlines()) == len(changes)
    for old, (_, expected) in changes.items():
        assert f"c.yaml, line {line_of(old)}: {expected}" in message


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"horizon.step_min": 7}, "does not divide"),
        ({"horizon.step_min": 0.01}, "over the limit of 20,160"),
        ({"horizon.step_min": 20}, "bid.period_min"),
        ({"horizon.start": "2026-10-25 01:30"}, "2026-10-25T01:30+01:00 or 2026-10-25T01:30+00:00"),
        ({"horizon.start": "2026-03-29 01:30"}, "does not exist"),
        ({"horizon.start": "05/06/2026 01:30"}, "day or the month first"),
        ({"horizon.start": "2026-06-15 00:02"}, "would split steps"),
        ({"horizon.start": "2026-03-29 00:00", "bid.period_min": 120}, "cannot follow the clock"),
        ({"horizon.timezone": "Europe/Lndon"}, "not a time zone"),
        ({"building.mode": "heating"}, "must be above off_temperature_c"),
        ({"building.model": "two_node"}, "one_node or rc_network"),
        ({"building.max_power_kw": True}, "true is not a number"),
        ({"building.max_power_kw": "7,5"}, "a point for decimals"),
        ({"limits.final_c": 17}, "below min_c"),
        ({"limits.min_c": {"values": [18, 28], "every_min": 180}}, "at minute 180"),
        ({"limits.power_kw": -1}, "outside 0"),
        ({"market.price_unit": "kW"}, "not a price unit"),
        ({"market.electricity_price": [1, 2]}, "every_min"),
        ({"market.electricity_price": {"values": [1], "every_min": 30}}, "end at minute 30"),
        ({"market.electricity_price": {"file": "none.csv"}}, "no such file"),
        ({"instructions.1.end_min": 400}, "outside the horizon"),
        ({"instructions.0.power_kw": -5}, "greater than 0"),
        ({"instructions": [{"start": "01:00", "end": "02:00", "power_kw": 5}]}, "set horizon.start"),
        ({"instructions.7.power_kw": 1}, "no such item"),
        ({"limits": None}, "limits: missing"),
    ],
)
def test_faults(changes, expected):
    assert expected in fault(dtu.load, MODELS / "paper.yaml", changes)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "empty"),
        ("# only words\n", "empty"),
        ("- a\n", "key: value"),
        ("a:\n\tb: 1\n", "line 2: not valid YAML"),
        ("a: !!python/object/apply:print [hello]", "not allowed"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("a: &a [*a]", "alias"),
        (
            "a0: &a0 [1, 1, 1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "200,000 values",
        ),
        ("#" * 600_000, "limit of 0.5 MB"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not text"),
    ],
    ids=range(10),
)
def test_files_that_are_no_config(write, text, expected):
    assert expected in fault(dtu.load, write("c.yaml", text))


@pytest.mark.parametrize(
    "saved",
    [
        PAPER.encode("utf-8-sig"),
        PAPER.encode("utf-16"),
        PAPER.encode("utf-16-be"),
        ("# 27 °C, £5\n" + PAPER).encode("cp1252"),
        PAPER.replace("\n", "\r\n"),
        PAPER.replace("\n", "\r"),
        PAPER.replace("\n  ", "\n\xa0\xa0"),
        f"---\n{PAPER}...\n",
        PAPER.replace("limits:", "Limits:")
        .replace("cooling", "Cooling")
        .replace("turn_up", "Turn-Up")
        .replace("max_c", "MAX_C"),
        PAPER.replace("max_power_kw: 100", "max_power_kw: '1e2'"),
    ],
    ids=range(10),
)
def test_a_config_as_people_save_it(write, saved):
    assert dtu.load(write("c.yaml", saved)) == dtu.load(MODELS / "paper.yaml")


def test_a_week_of_minutes_is_allowed(paper):
    assert paper.replace({"horizon": {"duration_min": 10_080, "step_min": 1}}).horizon.step_min == 1


def test_a_scenario_is_frozen_and_can_be_built_in_code(paper):
    built = dtu.Scenario(
        name=paper.name, horizon=paper.horizon, building=dict(paper.building), limits=paper.limits, market=paper.market
    )
    assert built == paper == pickle.loads(pickle.dumps(paper))
    assert paper.replace({"limits.max_c": 26}).limits.max_c == 26
    assert paper.limits.max_c == 27
    assert "frozen" in fault(setattr, paper, "name", "x", error=AttributeError)


def test_keys_beside_a_building_file_override_it():
    changes = {
        "building.max_power_kw": 70,
        "building.nodes.air.gains_kw": 9,
        "building.links.0.conductance_kw_per_k": 1,
    }
    building = dtu.load(MODELS / "office.yaml", changes).building
    assert (building.max_power_kw, building.nodes["air"].gains_kw, building.links[0].conductance_kw_per_k) == (70, 9, 1)
    assert building.nodes["air"].solar_aperture_m2 == 30


def test_a_fault_in_a_building_file_names_that_file(write, paper):
    path = write("b.yaml", (MODELS / "buildings/hall_building.yaml").read_text().replace("[air, racks]", "[air, rack]"))
    assert "b.yaml, line 10: building.links: link 1" in fault(paper.replace, {"building.file": path})
    path = write("b.yaml", path.read_text().replace("cooling", "cold"))
    assert "b.yaml, line 3: building.mode" in fault(paper.replace, {"building.file": path})
    assert "weather.outdoor_c: missing" in fault(
        paper.replace, {"building.file": MODELS / "buildings/hall_building.yaml"}
    )


@pytest.mark.parametrize(
    ("start", "end_min"), [("2026-03-28 23:00", 180), ("2026-06-14 23:00", 240), ("2026-10-24 23:00", 300)]
)
def test_clock_times_are_elapsed_time_on_clock_change_nights(paper, start, end_min):
    (call,) = paper.replace(
        {"horizon.start": start, "instructions": [{"start": "23:30", "end": "03:00", "power_kw": 5}]}
    ).instructions
    assert (call.start_min, call.end_min) == (30, end_min)


@pytest.mark.parametrize(("start", "start_min"), [("2026-03-29 02:00", 1410), ("2026-10-25 02:00", 1410)])
def test_a_clock_change_that_is_over_does_not_matter(paper, start, start_min):
    changes = {
        "horizon": {"start": start, "duration_min": 1440},
        "instructions": [{"start": "01:30", "end": "02:00", "power_kw": 5}],
    }
    assert paper.replace(changes).instructions[0].start_min == start_min


def test_a_window_may_open_before_the_horizon(paper):
    scenario = paper.replace({"horizon.start": "2026-06-15 00:00", "bid.window": {"start": "23:00", "end": "05:00"}})
    assert scenario.bid.window_min(scenario.horizon.grid) == (-60, 300)


@pytest.mark.parametrize("name", ["Depot: north", "@home", '"Big" Hall', "*star", "!Depot", '"C:\\Users\\me"'])
def test_text_that_yaml_misreads_is_sent_to_quotes(write, name):
    assert "in quotes" in fault(dtu.load, write("c.yaml", f"name: {name}\nlimits: {{}}\n"))


@pytest.mark.parametrize(
    ("name", "code_page", "warned"),
    [
        *((name, "cp1252", False) for name in ("Café Müller", "Køge £5 m³", "São João", "Niccolò", "Crème")),
        *((name, "cp1250", True) for name in ("Plzeň", "Biała", "Dvořák", "Gdańsk", "Město", "Łódź")),
        ("Kadıköy", "cp1254", True),
    ],
)
def test_names_from_another_code_page_are_warned_of(write, name, code_page, warned):
    notes = Notes()
    read_members(write("m.csv", f"name,limits.max_c\n{name},24\n".encode(code_page)), notes)
    assert len(notes.warnings) == warned


def test_a_members_remarks_and_units(write):
    notes = Notes()
    rows = read_members(write("m.csv", "# Sites\nname,limits.max_c\n,°C\n# closed in May\n# 2,24\nC,\n"), notes)
    assert ([row.name for row in rows], "lines 4" in notes.warnings[0]) == (["# 2", "C"], True)
    assert "is headed 'W'" in fault(read_members, write("w.csv", "name,building.max_power_kw\n,W\nA,5000\n"), notes)


def test_what_a_fitted_building_brings_to_a_config():
    gains = {"weekly": {"weekdays": 7, "weekend": 0}}
    config = random_config(0, nodes=2)
    config["building"]["nodes"]["air"]["gains_kw"] = gains
    assert "needs a dated horizon" in fault(dtu.Scenario, **config)
    config["building"] |= {"log": {"indoor": "room"}, "warnings": ["A warning."]}
    inputs = inputs_of(dtu.Scenario(**config))
    assert (inputs.config.building.nodes["air"].gains_kw, inputs.notes.warnings) == (5, ["A warning."])
    assert "the week's mean" in inputs.notes.files[0]
    assert "only an rc_network has gains" in fault(dtu.Scenario, **random_config(0), uncertainty={"gains_kw": 1})
