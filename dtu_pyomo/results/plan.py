"""`Plan`: the answer for one horizon, which draws, saves and loads itself."""

import base64
import html
import io
import json
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, TypeAdapter, ValidationError

from dtu_pyomo.config.schema import Config, calls_in
from dtu_pyomo.config.section import faults_of
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.storage import as_json
from dtu_pyomo.report import text
from dtu_pyomo.report.records import FORMAT, Results, Summary, grid_of
from dtu_pyomo.report.tables import as_csv, unguarded
from dtu_pyomo.results.earlier import making_room
from dtu_pyomo.results.files import ALWAYS, HEAD, TABLES, plan_files
from dtu_pyomo.scenario.saved import as_data, members_from, scenario_from_data
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.tables.text import read_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dtu_pyomo.report.plots import Picture

MAX_FILE_BYTES = 250_000_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Results):
    """The reference, capacity, bid and delivery of a building or a fleet.

    Attributes:
        scenario: What was solved.
        summary: summary.json, as a dict.
        schedule: A row a step.
        bid: A row a market period, or None.
        members, member_schedules: For a fleet, a row a member, and a row a member and step.
    """

    scenario: Scenario
    _member_configs: tuple[Config, ...] = ()
    _folder: Path | None = None
    """Where it was opened from."""
    _from_deliver: bool = False

    def plot(self) -> "Figure":
        """Temperature, power and capacity, as a Matplotlib figure."""
        return self._picture()

    def save(self, folder: str | os.PathLike[str]) -> Path | None:
        """Write the plan's files, all or none. Other files in the folder are left alone.

        A called plan that this one would destroy is first moved under `earlier/`, and its new folder is returned.
        """
        from dtu_pyomo.report.assumptions import assumptions_of
        from dtu_pyomo.report.page import as_html

        config = inputs_of(self.scenario).config
        files = {name: as_csv(table) for key, name in TABLES.items() if (table := getattr(self, key)) is not None}
        files["summary.json"] = as_json(self.summary)
        files["plan.png"] = self._picture().png()
        files["report.html"] = as_html(self, assumptions_of(config, self.summary)).encode(errors="replace")
        room = making_room(Path(folder), config.horizon.grid, calls_in(config), from_deliver=self._from_deliver)
        return plan_files(folder).save_within(room, {"format": FORMAT, **as_data(config, self._member_configs)}, files)

    def __repr__(self) -> str:
        return text.as_text(self.summary)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{title}</th><td style='text-align: left'>{'<br>'.join(map(html.escape, lines))}</td></tr>"
            for title, lines in [*text.sections(self.summary), ("Warnings", self.summary["warnings"])]
            if lines
        )
        picture = base64.b64encode(self._picture().png(dpi=75)).decode()
        return (
            f"<table class='tex2jax_ignore mathjax_ignore'>{rows}</table><img alt='The plan' "
            f"src='data:image/png;base64,{picture}'>"
        )

    def _picture(self) -> "Picture":
        from dtu_pyomo.report.plots import draw_plan

        return draw_plan(self)


def check_folder(folder: Path) -> None:
    """Refuse, before a long solve, a folder that a plan could not be saved in."""
    plan_files(folder).check(ALWAYS)


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Open a saved plan. It needs none of the original files, and runs no code."""
    return plan_files(folder).read(partial(_opened, folder))


def _opened(folder: str | os.PathLike[str], whole: Path) -> Plan:
    if not any((whole / name).exists() for name in (HEAD, "summary.json")):
        raise InputError(f"{folder}: holds no saved plan; give the folder that `solve --out` wrote.")
    summary, head = _summary(whole / "summary.json"), _json(whole / HEAD)
    scenario = scenario_from_data(head, whole / HEAD)
    members = members_from(head, whole / HEAD)
    present = {"schedule": True, "bid": summary["bid"], "members": members, "member_schedules": members}
    tables = {key: _table(whole / name) for key, name in TABLES.items() if present[key]}
    try:
        if summary["format"] == 1:
            tables["schedule"] = _with_newer_columns(tables["schedule"], summary)
        plan = Plan(scenario=scenario, summary=summary, _member_configs=members, _folder=Path(folder), **tables)
        fault = _disagreement(plan)
    except (AttributeError, KeyError, ValueError) as error:
        fault = f"a table or a column is missing or wrong ({str(error).splitlines()[0]})"
    if fault:
        raise _damaged(whole, fault)
    return plan


def _with_newer_columns(schedule: pd.DataFrame, summary: Summary) -> pd.DataFrame:
    """Format 1 did not keep the schedule for the whole bid, so that is blank."""
    if summary["fleet"]:
        return schedule.assign(full_bid_kw=np.nan)
    setpoint_c = schedule.delivery_c if summary["delivery"] else schedule.reference_c
    return schedule.assign(full_bid_kw=np.nan, setpoint_c=setpoint_c, full_bid_c=np.nan)


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path}: not as it was saved: {cause}; restore it, or solve again.")


def _json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_bytes(path, MAX_FILE_BYTES))
    except (ValueError, RecursionError) as error:
        raise _damaged(path, error) from error
    version = data.get("format") if isinstance(data, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path}: has format {version}, newer than format {FORMAT}, which this release reads; upgrade dtu-pyomo."
        )
    if version not in range(1, FORMAT + 1):
        raise _damaged(path, "it has no format number")
    return data


def _summary(path: Path) -> Summary:
    try:
        return TypeAdapter(list[Summary], config=ConfigDict(allow_inf_nan=False)).validate_python([_json(path)])[0]
    except ValidationError as error:
        fault = faults_of(error)[0]
        raise _damaged(path, f"{'.'.join(map(str, fault.key[1:]))}: {fault.message.partition(';')[0]}") from error


def _table(path: Path) -> pd.DataFrame:
    try:
        raw = io.BytesIO(read_bytes(path, MAX_FILE_BYTES))
        table = pd.read_csv(raw, dtype=object, keep_default_na=False, na_values=[""])  # Python parses floats exactly
        table = table.astype({name: str if name in ("name", "start") else float for name in table})
    except ValueError as error:
        raise _damaged(path, str(error).strip()[:120]) from error
    return table.assign(name=unguarded(table.name)) if "name" in table else table


def _disagreement(plan: Plan) -> str | None:
    """The declared reference is what money is settled on, so a plan that was edited or cut short is refused."""
    summary, schedule, grid = plan.summary, plan.schedule, plan.scenario.horizon.grid
    needed = [
        "reference_kw",
        "instructed_kw",
        "bid_kw",
        "electricity_price",
        "utilisation_payment",
    ]
    if not summary["fleet"]:
        needed += ["min_c", "max_c", "reference_c", "setpoint_c"]
    if summary["capacity"]:
        needed += ["alternative_kw", "capacity_kw", *([] if summary["fleet"] else ["alternative_c"])]
    if summary["delivery"]:
        needed += ["delivery_kw"] if summary["fleet"] else ["delivery_kw", "delivery_c"]
    if (
        grid_of(summary) != grid
        or len(schedule) != grid.steps
        or not np.allclose(schedule.start_min, grid.edges_min[:-1])
    ):
        return "schedule.csv and the summary do not have the horizon's steps"
    if not np.isfinite(schedule[needed].to_numpy()).all():
        return "schedule.csv has blank cells"
    if not np.isclose(schedule.reference_kw.sum() * grid.step_h, summary["reference"]["energy_kwh"], rtol=1e-7):
        return "the reference in schedule.csv does not add up to the summary's"
    baseline_kw = inputs_of(plan.scenario).config.market.baseline_kw
    if baseline_kw is not None and not np.allclose(schedule.baseline_kw, per_step(baseline_kw, grid)):
        return "the baseline in schedule.csv is not the config's"
    if bool(summary["fleet"]) != bool(plan._member_configs) or bool(summary["fleet"]) != (summary["initial_c"] is None):
        return "the summary and the inputs disagree on whether it is a fleet"
    if plan.members is not None and plan.member_schedules is not None:
        each_kw = plan.member_schedules.reference_kw.to_numpy().reshape(len(plan._member_configs), grid.steps)
        if len(plan.members.name) != len(each_kw) or not np.allclose(each_kw.sum(axis=0), schedule.reference_kw):
            return "the members' references do not add up to the pool's"
    return None
