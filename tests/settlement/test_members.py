"""A fleet settled on its members' meters. Three rooms each turn 4 kW down for an hour, at £1 a kWh."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx
from steady import readings, room

import dtu_pyomo as dtu

NAMES = ["Ash", "Beech", "=Cedar"]
BID = {"min_kw": 1, "step_kw": 1, "max_blocks": 1, "window": {"start": "17:00", "end": "18:00"}}


def pool(folder, **overrides):
    members = folder / "members.csv"
    members.write_text("name,building.time_constant_min\n" + "".join(f"{name},1200\n" for name in NAMES))
    plan = dtu.solve_fleet(room(members=str(members), **overrides), workers=1, alone=False)
    return dtu.deliver(plan, [{"start": "17:00", "end": "18:00", "power_kw": 12}])


@pytest.fixture(scope="module")
def called(tmp_path_factory):
    return pool(tmp_path_factory.mktemp("pool"))


def meters(*in_call_kwh, days=1):
    """Each member's, at 2 kWh a half hour outside the call."""
    tables = []
    for name, kwh in zip(NAMES, in_call_kwh, strict=False):
        table = readings(f"2026-01-{15 - days:02}", energy_kwh=[2.0] * 48 * days, member=name)
        table.loc[48 * days - 14 : 48 * days - 13, "energy_kwh"] = kwh
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


@pytest.fixture
def settled(called, write):
    return lambda table, plan=called, **options: dtu.settle(plan, write("m.csv", table.to_csv(index=False)), **options)


@pytest.mark.parametrize(
    ("in_call_kwh", "options", "payouts"),
    [
        ((0, 0, 0), {}, [4, 4, 4]),
        ((0, 1, 2), {}, [4, 2, 0]),
        ((0, 1, 2), {"baseline": "bl01"}, [4, 2, 0]),
        ((0, 1, 3), {}, [8 / 3, 4 / 3, 0]),  # the pool delivers 4 kWh, as the third takes 2 back
        ((0, 0, [1, 3]), {}, [4, 4, 0]),  # a plant that only cycles
        ((2, 3, 4), {"rule": "dfs"}, [0, -2, -4]),  # d is -0.5
    ],
)
def test_each_is_paid_by_its_own_meter(settled, in_call_kwh, options, payouts):
    settlement = settled(meters(*in_call_kwh, days=9), **options)
    assert settlement.members.payout.tolist() == approx(payouts, abs=1e-4)
    assert settlement.members.payout.sum() == approx(settlement.summary["payment"])
    assert settlement.members.delivered_kwh.sum() == approx(settlement.summary["delivered_kwh"])
    assert not settlement.summary["warnings"]


@pytest.mark.parametrize(
    "laid_out",
    [
        lambda table: table.rename(columns={"member": "Name"}).sort_values("time"),
        lambda table: table.assign(member=table.member.str.upper().str.replace("=", "'=")),
        lambda table: (
            table.pivot(index="time", columns="member", values="energy_kwh").add_suffix(" (kWh)").reset_index()
        ),
    ],
)
def test_other_layouts_give_the_same(settled, laid_out):
    assert settled(laid_out(meters(0, 1, 2))).members.payout.tolist() == approx([4, 2, 0], abs=1e-4)


def test_a_missing_meter_is_named_and_earns_nothing(settled):
    absent, chosen = settled(meters(0, 2)), settled(meters(0, 0, 0), where={"member": "ash"})
    assert absent.members.payout.tolist() == chosen.members.payout.tolist() == approx([4, 0, 0], abs=1e-4)
    assert "1 of the 3 members are missing for the call: '=Cedar'" in absent.summary["warnings"][0]
    assert "2 of the 3 members" in chosen.summary["warnings"][0]
    gap = settled(meters(0, [0, np.nan], 0))
    assert gap.members.payout.tolist() == approx([4, 2, 4], abs=1e-4) and gap.members.unread_min[1] == 30
    assert "for part of the call: 'Beech'" in gap.summary["warnings"][0]


def test_a_stopped_or_misread_meter_does_not_stop_the_rest(settled):
    table = meters(0, 0, 0)
    table.loc[48 + 26 : 95, "energy_kwh"] = 0
    table.loc[96:, "energy_kwh"] = 2000
    settlement = settled(table)
    assert settlement.members.payout.tolist() == approx([4, 0, 0], abs=1e-4)
    assert "'Beech': m.csv: it reads 0 kW" in " ".join(settlement.summary["warnings"])


def test_names_that_are_no_members(settled):
    table = meters(0, 0, 0)
    assert "called 'Birch'" in settled(table.replace("Beech", "Birch")).summary["warnings"][-1]
    assert "such as 'Ash'" in fault(settled, table.assign(member="No. " + table.member))


def test_the_pools_own_meter_is_taken_whole_and_one_members_is_warned_of(settled):
    one = meters(0).assign(member="Pool")
    whole = settled(one.assign(energy_kwh=3 * one.energy_kwh))
    assert (whole.summary["payment"], whole.summary["warnings"], whole.members) == (approx(12), [], None)
    assert "may be one member's meter" in settled(one).summary["warnings"][0]


def test_availability_is_shared_even_if_nobody_moved(cli, tmp_path):
    pool(tmp_path, bid=BID, market__availability_payment=5).save("plan")
    meters(2, 2, 2).to_csv("meters.csv", index=False)
    assert "£0.60 is due" in cli("settle", "plan", "meters.csv").stdout
    saved = pd.read_csv("plan/member_settlement.csv")
    assert saved.name.tolist() == ["Ash", "Beech", "'=Cedar"] and saved.payout.tolist() == approx([0.2] * 3)


def test_the_page_names_who_fell_short_and_shows_the_logged_rooms(settled, tmp_path):
    log = meters(0, 1.5, 2)
    settlement = settled(log.assign(indoor_c=log.member.map(dict(zip(NAMES, (19.5, 20.25, 21), strict=True)))))
    assert settlement.members.share_kwh.tolist() == approx([4, 4, 4], abs=1e-3)
    settlement.save(tmp_path / "out")
    page = (tmp_path / "out/settlement.html").read_text()
    assert re.findall(r"<tr><td>(.*?)</td>.*<td>(.*?)</td></tr>", page) == [
        ("=Cedar", "did not move"),
        ("Beech", "moved less"),
    ]
    assert all(f'["{label}", ["{room_c}"' in page for label, room_c in (("Coldest", 19.5), ("Warmest", 21)))
    settled(meters(0, 0, 0)).save(tmp_path / "out")
    page = (tmp_path / "out/settlement.html").read_text()
    assert "Every member kept its share" in page and "Rooms as planned" in page
