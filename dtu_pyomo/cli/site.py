"""The commands that read a site's log."""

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
    TemperatureUnit,
    Timezone,
    Unit,
    Where,
    conditions,
)
from dtu_pyomo.cli.output import finish, reporting, show


def fit(
    log: Annotated[Path, Argument(metavar="LOG", help="A table of times, temperatures and heat or power.")],
    indoor: Annotated[str, Option(metavar="COL", help="The column of indoor temperature.")],
    outdoor: Annotated[str, Option(metavar="COL", help="The column of outdoor temperature.")],
    heat: Annotated[str | None, Option(metavar="COL", help="The column of heat moved.")] = None,
    power: Annotated[str | None, Option(metavar="COL", help="Or the column of electrical power, with --cop.")] = None,
    cop: Annotated[float | None, Option(help="Heat moved for each unit of electricity.")] = None,
    mode: Annotated[str, Option(metavar="heating|cooling", help="What the plant does.")] = "heating",
    solar: Annotated[str | None, Option(metavar="COL", help="The column of irradiance.")] = None,
    appliances: Annotated[str | None, Option(metavar="COL", help="The column of metered lights and plugs.")] = None,
    setpoint: Annotated[str | None, Option(metavar="COL", help="The column of the thermostat's set-point.")] = None,
    max_power_kw: Annotated[float | None, Option(help="The plant's rating.  [default: the highest reading]")] = None,
    gain: Annotated[bool, Option("--gain", help="Fit a constant gain even where no weekly ones are needed.")] = False,
    nodes: Annotated[str, Option(metavar="1|2|3|auto", help="How many nodes to fit.")] = "auto",
    holdout: Annotated[float, Option(help="The share of the log, at its end, to test on.")] = 0.2,
    out: Annotated[Path, Option(metavar="FILE", help="The building file; its picture goes beside it.")] = Path(
        "building.yaml"
    ),
    as_json: Json = False,
    unit: Unit = None,
    temperature_unit: TemperatureUnit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    where: Where = None,
    stamps: Stamps = None,
    register: Register = None,
    debug: Debug = False,
) -> None:
    """Make a building file from the building's log."""
    with reporting(debug):
        fitted = dtu.fit(
            log,
            indoor=indoor,
            outdoor=outdoor,
            heat=heat,
            power=power,
            cop=cop,
            mode=mode,
            solar=solar,
            gain=gain,
            nodes=nodes,
            holdout=holdout,
            unit=unit,
            timezone=timezone,
            date_order=date_order,
            appliances=appliances,
            setpoint=setpoint,
            max_power_kw=max_power_kw,
            temperature_unit=temperature_unit,
            where=conditions(where),
            stamps=stamps,
            register=register,
        )
        finish(fitted, out, as_json)


def control(
    plan: SavedPlan,
    log: Annotated[Path, Argument(metavar="LOG", help="The site's log so far.")],
    at: Annotated[
        str | None, Option(metavar="TIME", help="The time, or now.  [default: the log's last indoor reading]")
    ] = None,
    member: Annotated[str | None, Option(metavar="NAME", help="In a fleet's plan, whose plant to run.")] = None,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Give the set-point and the bounds on power for this step."""
    with reporting(debug):
        order = dtu.control(dtu.load_plan(plan), log, at=at, member=member)
        show(order, order.summary, as_json, None, order.warnings)
