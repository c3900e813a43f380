"""What programs rely on. Later releases may add to these, and may take nothing away."""

import inspect
import json
import re

import pytest
from helpers import ROOT
from typer.main import get_command

import dtu_pyomo as dtu
from dtu_pyomo.cli.commands import app

READING = "timezone date_order"
FUNCTIONS = {
    "init": "folder example",
    "load": "path overrides",
    "load_plan": "folder",
    "solve": "scenario customise best_effort capacity",
    "solve_fleet": "scenario skip_failed alone cache workers scheduler progress best_effort capacity",
    "deliver": f"plan instructions best_effort from_time temperature_c unit_id {READING} where building customise "
    "cancel without",
    "settle": f"plan meter rule baseline other_load event_days in_day column unit {READING} where stamps register",
    "control": "plan log at member",
    "backtest": f"scenario days calls actual seed rule unit_id {READING} where progress",
    "sweep": "scenario vary workers scheduler progress",
    "compare": "scenario starts seed theta epsilon terminal_weight",
    "fit": f"log indoor outdoor heat power cop mode solar gain nodes holdout unit {READING} appliances max_power_kw "
    "temperature_unit where stamps register constant_cop setpoint solar_unit by workers scheduler progress",
    "run": "path once at",
}
FLAGS = {
    "init": "example",
    "solve": "out json set best-effort capacity",
    "fleet": "out json set skip-failed best-effort capacity alone workers scheduler",
    "deliver": "out json from temperature-c best-effort cancel without unit-id timezone date-order where",
    "settle": "out json rule baseline other-load event-days in-day column unit timezone date-order "
    "where stamps register",
    "control": "json at member",
    "run": "once at check json",
    "backtest": "out json set days calls actual seed rule unit-id timezone date-order where",
    "sweep": "out json set vary workers scheduler",
    "compare": "out json set starts seed theta epsilon lambda",
    "fit": "out json indoor outdoor heat power cop mode solar gain nodes holdout unit timezone date-order "
    "appliances max-power-kw temperature-unit where stamps register setpoint constant-cop solar-unit "
    "by workers scheduler",
}
KEYS = """
    solar_unit running_kw
    name horizon building limits weather market regularisation instructions bid members solver
    duration_min step_min timezone start model mode max_power_kw time_constant_min off_temperature_c
    on_temperature_c initial_temperature_c cop nodes controlled links capacity_kwh_per_k gains_kw solar_aperture_m2
    between conductance_kw_per_k carnot_fraction supply_c max min_c max_c final_c power_kw outdoor_c
    irradiance_w_per_m2 direction price_unit electricity_price utilisation_payment availability_payment min_profit
    reference capacity delivery start_min end_min end period_min min_kw step_kw min_block_min max_blocks window
    time_limit_s ipopt collocation order max_iterations values every_min file column unit date_order unit_id
    history thermostat uncertainty log accuracy warnings indoor outdoor power heat solar appliances temperature_unit
    stamps register where power_error temperature_k setpoint_c outdoor_k irradiance_share confidence weekly
    max_age_min notice_min call_probability baseline_kw gap price bl01 event_days other_load_kw fill add scale
    url entity attribute token_env max_age_h run folder plan_before_min override_min rule fit home_assistant readings
    orders calls every_days gain holdout climate command calendar openadr program client_id_env client_secret_env
    token_url payload_type positive scope targets
    plant takes setpoint_step setpoint_unit standby_kw price_after
    site generation_kw export_price peak_price peak_so_far_kw best_effort dropout_share
    response below_k above_k offset_k cycles least_kw ripple_kw storage_error available setpoint
"""


def test_public_names():
    classes = {"Scenario", "Plan", "ThermalModel", "InputError", "InfeasibleError", "SolverError"}
    assert set(dtu.__all__) == classes | set(FUNCTIONS)
    assert all(inspect.isclass(getattr(dtu, name)) for name in classes)
    assert {name: " ".join(inspect.signature(getattr(dtu, name)).parameters) for name in FUNCTIONS} == FUNCTIONS


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    flags = {flag[2:] for option in get_command(app).commands[command].params for flag in option.opts if "--" in flag}
    assert flags == {*FLAGS[command].split(), "debug"}


def test_version(cli):
    assert cli("--version").stdout == f"dtu-pyomo {dtu.__version__}\n"


def test_config_keys():
    page = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == set(KEYS.split())


def test_a_new_plan_has_all_that_format_1_had(full_plan):
    old = json.loads((ROOT / "tests/format_1/building/summary.json").read_text())
    assert set(old) <= set(full_plan.summary)
    assert all(set(old[part]) <= set(full_plan.summary[part]) for part in ("reference", "capacity", "delivery", "bid"))
    header = (ROOT / "tests/format_1/building/schedule.csv").read_text().splitlines()[0]
    assert set(header.split(",")) - {"start"} <= set(full_plan.schedule)
