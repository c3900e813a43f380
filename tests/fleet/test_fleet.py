import numpy as np
import pytest
from helpers import FIGURE_3, RULES, fault, random_config
from oracle import Oracle
from pool_listing import members_table
from pytest import approx

import dtu_pyomo as dtu
from dtu_pyomo.fleet import members

THREE = "name,building.max_power_kw,building.time_constant_min,limits.final_c\nA,40.5,90,\nB,100,,22\nC,60,200,20\n"


@pytest.fixture
def fleet(paper, write):
    return lambda table, **changes: paper.replace(
        {"members": write("members.csv", table), "horizon.step_min": 30} | changes
    )


def test_a_pool_of_two_halves_is_the_papers_building(paper, write):
    table = write("m.csv", "name,building.max_power_kw\nA,30\nB,70\n")
    plan = dtu.solve_fleet(paper.replace({"members": table, "bid": {}, "instructions": FIGURE_3}))
    summary = plan.summary
    assert [summary[part]["objective"] for part in ("reference", "capacity")] == approx([177.8923, 127.7490], rel=1e-4)
    assert summary["delivery"]["objective"] == approx(222.0440, rel=1e-4)
    assert plan.members.bid_profit.tolist() == approx([0.3 * 6.9321, 0.7 * 6.9321], rel=0.05)
    assert summary["bid"]["profit"] == approx(6.9321, rel=1e-3)  # a linear plant gains nothing by being split
    assert summary["fleet"]["pooling_gain"] == approx(0, abs=0.01)


def test_pooling_reaches_a_minimum_that_no_member_does(fleet):
    plan = dtu.solve_fleet(fleet(THREE, bid=RULES | {"min_kw": 90}))
    assert plan.summary["fleet"]["alone_profit"] == 0
    assert plan.summary["fleet"]["pooling_gain"] == plan.summary["bid"]["profit"] > 0
    assert plan.members.bid_payout.sum() == approx(plan.summary["bid"]["payment"])
    assert (plan.members.bid_profit / plan.members.bid_moved_kwh).to_numpy() == approx(
        plan.summary["bid"]["profit"] / plan.members.bid_moved_kwh.sum()
    )


@pytest.mark.parametrize("direction", ["turn_up", "turn_down"])
def test_every_member_keeps_its_limits_and_the_pool_delivers(write, tmp_path, direction):
    configs = [random_config(seed, nodes=1 + seed % 3) for seed in range(5)]
    configs[1]["building"]["nodes"]["air"]["capacity_kwh_per_k"] /= 10  # stiff
    market = {"electricity_price": 10, "utilisation_payment": 12, "direction": direction}
    table = members_table(write, configs)
    dtu.solve_fleet(
        dtu.Scenario(members=table, horizon=configs[0]["horizon"], market=market, bid=RULES), alone=False
    ).save(tmp_path / "out")
    plan = dtu.load_plan(tmp_path / "out")
    blocks = [
        {key: block[key] for key in ("start_min", "end_min", "power_kw")} for block in plan.summary["bid"]["blocks"]
    ]
    called = dtu.deliver(plan, blocks)
    for i, config in enumerate(configs):
        own = called.member_schedules[called.member_schedules.name == f"M{i}"]
        assert max(Oracle(config, 100).violation_k(own[name]) for name in ("delivery_kw", "full_bid_kw")) <= 0.01
    schedule, delivery = called.schedule, called.summary["delivery"]
    assert called.member_schedules.groupby("start_min").delivery_kw.sum().to_numpy() == approx(schedule.delivery_kw)
    assert delivery["profit"] == approx(plan.summary["bid"]["profit"], rel=1e-3) == called.members.delivery_profit.sum()
    meter = write("meter.csv", schedule[["start_min", "end_min", "delivery_kw"]].to_csv(index=False))
    assert dtu.settle(called, meter).summary["payment"] == approx(delivery["payment"], rel=1e-5)
    greedy = [{"start_min": 0, "end_min": 60, "power_kw": 5000}]
    assert "the most that could be delivered" in fault(dtu.deliver, plan, greedy, error=dtu.InfeasibleError)
    assert dtu.deliver(plan, greedy, best_effort=True).summary["delivery"]["shortfall_kwh"] > 4000


def test_a_bad_member_stops_the_run_or_is_skipped(fleet):
    bad, weak = THREE + "D,-5,,\nA,1,,\n", THREE + "E,10,9000,\n"
    message = fault(dtu.solve_fleet, fleet(bad))
    assert "line 5 (member 'D'): building.max_power_kw" in message
    assert "line 6 (member 'A'): the name is already on line 2" in message
    assert "line 5 (member 'E'): limits.final_c (18 °C) is out of reach" in fault(
        dtu.solve_fleet, fleet(weak), error=dtu.InfeasibleError
    )
    plan = dtu.solve_fleet(fleet(bad + "E,10,9000,\n"), skip_failed=True)
    assert plan.members.name.tolist() == ["A", "B", "C"]
    assert "3 of 6 members failed" in repr(plan)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("name,building.max_powr_kw", "did you mean building.max_power_kw"),
        ("name,market.utilisation_payment", "members share"),
        ("name,max power kw", "did you mean building.max_power_kw"),
        ("site,limits.max_c", "headed 'name'"),
    ],
)
def test_bad_columns(fleet, header, expected):
    assert expected in fault(dtu.solve_fleet, fleet(f"{header}\nA,20\n"))


def test_remarks_are_ignored_aloud_and_totals_are_no_member(fleet):
    table = "name,Remarks,building.max_power_kw\nA,new roof,40\nB,,60\n"
    assert "'Remarks'" in dtu.solve_fleet(fleet(table)).summary["warnings"][0]
    assert "row of totals" in fault(dtu.solve_fleet, fleet(table + "Total,,100\n"))


def test_a_members_table_from_a_european_spreadsheet(fleet):
    saved = (
        "Our sites;;;\n\n" + THREE.upper().replace(",", ";").replace("40.5", "40,5").replace("\nA", "\nCafé")
    ).encode("cp1252")
    table = dtu.solve_fleet(fleet(saved)).members
    assert (table.name.tolist(), table.max_power_kw.tolist()) == (["Café", "B", "C"], [40.5, 100, 60])


def test_a_second_run_solves_only_what_changed(fleet, tmp_path, monkeypatch):
    first = dtu.solve_fleet(fleet(THREE), cache=tmp_path / "cache")
    solved, solve_member = [], members.solve_member
    monkeypatch.setattr(
        members, "solve_member", lambda config, **how: solved.append(config.name) or solve_member(config, **how)
    )
    assert dtu.solve_fleet(fleet(THREE), cache=tmp_path / "cache").summary == first.summary
    dtu.solve_fleet(fleet(THREE.replace("200", "210")), cache=tmp_path / "cache")
    assert solved == ["C"]
    for path in (tmp_path / "cache").iterdir():
        path.write_text("{")
    assert dtu.solve_fleet(fleet(THREE), cache=tmp_path / "cache").summary == first.summary


def test_names_stay_text_and_the_report_stays_small(fleet, tmp_path):
    names = ["=1+1", "<b>x</b>", "007", "NA", "'q", *(f"Site {i}" for i in range(995))]
    plan = dtu.solve_fleet(fleet("name,building.max_power_kw\n" + "".join(f"{name},100\n" for name in names)))
    plan.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert len(page) < 40_000
    assert "&lt;b&gt;x" in page
    assert (tmp_path / "out/member_results.csv").read_text().splitlines()[1].startswith("'=1+1,")
    assert dtu.load_plan(tmp_path / "out").members.name.tolist() == names
    assert np.isclose(plan.summary["reference"]["objective"], 177.9259)


def test_members_that_differ_only_in_name_get_the_same_part(fleet):
    plan = dtu.solve_fleet(fleet(THREE + "A2,40.5,90,\n"))
    members = dtu.deliver(plan, [{"start_min": 60, "end_min": 120, "power_kw": 30}]).members.set_index("name")
    assert members.loc["A2"].dropna().tolist() == members.loc["A"].dropna().tolist()
    assert members.delivery_moved_kwh.sum() >= 30 - 1e-3
