"""`fit --by`, from one long log to a fleet's plan."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import fault
from pytest import approx
from sites import COP, Site

import dtu_pyomo as dtu

COLUMNS = {"indoor": "indoor_c", "outdoor": "outdoor_c", "power": "power_kw", "cop": COP, "nodes": 1}
FLAGS = [word for key, value in COLUMNS.items() for word in (f"--{key}", value)]


@pytest.fixture(scope="module")
def sites():
    return {name: Site(seed, nodes=1).run(4) for seed, name in enumerate(["007", "=Flat ../2, Zoë", "home1"])}


@pytest.fixture
def log(sites, tmp_path):
    """The members' rows are interleaved, and those of `stuck` and `garbled` cannot be fitted."""
    logs = {name: site.log for name, site in sites.items()}
    logs |= {"stuck": logs["007"].assign(power_kw=1), "garbled": logs["007"].astype(object)}
    logs["garbled"].iloc[5, 0] = "ERR"
    pd.concat(logs, names=["member"]).sort_index(level="time", kind="stable").to_csv(tmp_path / "log.csv")
    return tmp_path / "log.csv"


def fleet_of(site, folder, **sections):
    config = site.config(hours=2, members=folder / "members.csv", **sections)
    return dtu.solve_fleet(dtu.Scenario(**{key: value for key, value in config.items() if key != "building"}))


def test_each_member_is_fitted_and_a_bad_log_stops_only_its_own(sites, log, cli, tmp_path):
    result = cli("fit", log, *FLAGS, "--by", "member", "--out", "homes", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["fitted"] == 3
    assert "stuck is not fitted" in result.stderr
    table = pd.read_csv(tmp_path / "homes/members.csv", index_col="name").rename(lambda name: name.lstrip("'"))
    assert table.heat_loss_kw_per_k[list(sites)].tolist() == approx([site.loss for site in sites.values()], rel=0.05)
    assert table.power_error.max() < 0.1
    assert "never changes" in table.not_fitted["stuck"]
    line = next(number for number, text in enumerate(log.read_text("utf-8").splitlines(), 1) if "ERR" in text)
    assert f"line {line}: 'indoor_c' is 'ERR'" in table.not_fitted["garbled"]
    assert {path.name for path in (tmp_path / "homes").iterdir()} == {"members.csv", *table["building.file"].dropna()}

    plan = fleet_of(sites["007"], tmp_path / "homes", history=log)
    assert [member.name for member in plan._member_configs] == list(sites)
    starts_c = [member.building.nodes["air"].initial_temperature_c for member in plan._member_configs]
    assert starts_c == approx([site.state_c[0] for site in sites.values()], abs=1e-3)
    (warning,) = [line for line in plan.summary["warnings"] if line.startswith("members.csv")]
    assert all(word in warning for word in ("left out", "stuck", "garbled"))


def test_workers_give_what_one_fit_gives(log):
    alone = dtu.fit(log, **COLUMNS, where={"member": "home1"})
    assert dtu.fit(log, **COLUMNS, by="Member", workers=2).buildings["home1"] == alone.building


def test_a_later_fit_keeps_the_users_columns_and_files(log, tmp_path):
    fitted, members = dtu.fit(log, **COLUMNS, by="member"), tmp_path / "homes/members.csv"
    fitted.save(members.parent)
    edited = pd.read_csv(members, dtype=str)
    edited.loc[len(edited), "name"] = "gone"
    edited.assign(**{"limits.min_c": np.arange(6) + 15}).to_csv(members, index=False)
    fitted.save(members.parent)
    again = pd.read_csv(members, dtype={"name": str})
    assert (again.name.tolist(), again["limits.min_c"].tolist()) == (edited.name.tolist(), list(range(15, 21)))

    (members.parent / "home1.yaml").write_text("model: one_node")
    assert "is kept" in fault(fitted.save, members.parent)
    members.write_text("name,limits.min_c\nmine,18\n")
    assert "members.csv: was not written by a fit" in fault(fitted.save, members.parent)


def test_what_is_wrong_for_every_member_is_said_once(log):
    assert "set --by to one of" in fault(dtu.fit, log, **COLUMNS, by="house")
    assert "names each row's member" in fault(dtu.fit, log, **COLUMNS, by="power_kw")
    message = fault(dtu.fit, log, **COLUMNS | {"indoor": "room"}, by="member")
    assert message.count("no column matches 'room'") == 1


@pytest.mark.parametrize(("header", "wanted", "logged"), [("member", "Ann", "Anna"), ("house", "home1", "home10")])
def test_a_missing_member_is_not_given_anothers_rows(sites, write, header, wanted, logged):
    path = write("log.csv", sites["007"].log.assign(**{header: logged}).to_csv())
    assert f"no row has '{wanted}'" in fault(dtu.fit, path, **COLUMNS, where={header: wanted})
