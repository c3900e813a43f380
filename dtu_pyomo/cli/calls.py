"""The commands for a plan that is called."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import (
    DateOrder,
    Debug,
    Json,
    Register,
    SavedPlan,
    Stamps,
    Timezone,
    Unit,
    Where,
    conditions,
)
from dtu_pyomo.cli.output import finish, reporting


def deliver(
    plan: SavedPlan,
    instructions: Annotated[
        Path | None, Argument(metavar="[INSTRUCTIONS]", help="A table of start, end and power, or NESO's report.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the called plan.  [default: PLAN-called]")
    ] = None,
    as_json: Json = False,
    from_time: Annotated[
        str | None, Option("--from", metavar="TIME", help="When the call came: a minute or a clock time.")
    ] = None,
    temperature_c: Annotated[float | None, Option(help="The temperature then, if not the plan's.")] = None,
    best_effort: Annotated[bool, Option("--best-effort", help="Deliver as much as the limits allow.")] = False,
    cancel: Annotated[bool, Option("--cancel", help="With no file: withdraw every call.")] = False,
    without: Annotated[
        list[str] | None, Option(metavar="NAME", help="In a fleet, a member to leave out. May be repeated.")
    ] = None,
    unit_id: Annotated[str | None, Option(metavar="ID", help="Whose rows to take, in a file of several units.")] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    where: Where = None,
    debug: Debug = False,
) -> None:
    """Meet a call, against a saved plan's reference."""
    with reporting(debug):
        called = dtu.deliver(
            dtu.load_plan(plan),
            instructions,
            best_effort=best_effort,
            from_time=from_time,
            temperature_c=temperature_c,
            unit_id=unit_id,
            timezone=timezone,
            date_order=date_order,
            where=conditions(where),
            cancel=cancel,
            without=without or (),
        )
        finish(called, out or Path(f"{plan if plan.name not in ('', '..') else plan.resolve()}-called"), as_json)


def settle(
    plan: SavedPlan,
    meter: Annotated[Path, Argument(metavar="METER", help="Readings of total power or energy.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the results.  [default: PLAN]")] = None,
    as_json: Json = False,
    rule: Annotated[str, Option(metavar="dtu|dfs|dno|dno_operational", help="The market's settlement rule.")] = "dtu",
    baseline: Annotated[
        str, Option(metavar="forecast|bl01", help="The plan's own, or the mean of earlier days.")
    ] = "forecast",
    other_load: Annotated[Path | None, Option(metavar="FILE", help="What the meter sees besides the plant.")] = None,
    event_days: Annotated[
        Path | None, Option(metavar="FILE", help="Earlier days with a call, for BL01 to leave out.")
    ] = None,
    in_day: Annotated[bool, Option("--in-day", help="Add BL01's in-day adjustment.")] = False,
    column: Annotated[str | None, Option(metavar="COL", help="The column or entity of readings.")] = None,
    unit: Unit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    where: Where = None,
    stamps: Stamps = None,
    register: Register = None,
    debug: Debug = False,
) -> None:
    """Work out the pay for a called plan, by the meter."""
    with reporting(debug):
        settlement = dtu.settle(
            dtu.load_plan(plan),
            meter,
            rule=rule,
            baseline=baseline,
            other_load=other_load,
            event_days=event_days,
            in_day=in_day,
            column=column,
            unit=unit,
            timezone=timezone,
            date_order=date_order,
            where=conditions(where),
            stamps=stamps,
            register=register,
        )
        finish(settlement, out or plan, as_json)
