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
    Scheduler,
    Stamps,
    TemperatureUnit,
    Timezone,
    Unit,
    Where,
    WorkerCount,
    conditions,
)
from dtu_pyomo.cli.output import finish, reporting, show


def fit(
    log: Annotated[Path, Argument(metavar="LOG", help="A table of times, temperatures and heat or power.")],
    indoor: Annotated[str, Option(metavar="COL", help="The column of indoor temperature.")],
    outdoor: Annotated[str, Option(metavar="COL", help="The column of outdoor temperature.")],
    heat: Annotated[
        list[str] | None, Option(metavar="COL", help="The column of heat moved. Repeat it to add meters.")
    ] = None,
    power: Annotated[
        list[str] | None, Option(metavar="COL", help="That of electrical power or running time, likewise.")
    ] = None,
    cop: Annotated[float | None, Option(help="The mean COP over the log, unless both are metered.")] = None,
    constant_cop: Annotated[bool, Option("--constant-cop", help="Keep the COP the same in all weather.")] = False,
    mode: Annotated[str, Option(metavar="heating|cooling", help="What the plant does.")] = "heating",
    solar: Annotated[str | None, Option(metavar="COL", help="The column of irradiance.")] = None,
    appliances: Annotated[str | None, Option(metavar="COL", help="The column of metered lights and plugs.")] = None,
    setpoint: Annotated[str | None, Option(metavar="COL", help="The column of the thermostat's set-point.")] = None,
    max_power_kw: Annotated[float | None, Option(help="The plant's rating.  [default: the highest reading]")] = None,
    gain: Annotated[bool, Option("--gain", help="Fit a constant gain even where no weekly ones are needed.")] = False,
    nodes: Annotated[str, Option(metavar="1|2|3|auto", help="How many nodes to fit.")] = "auto",
    holdout: Annotated[float, Option(help="The share of the log, at its end, to test on.")] = 0.2,
    by: Annotated[str | None, Option(metavar="COL", help="Fit each member of a fleet that this column names.")] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="PATH", help="The building file, or with --by a folder.  [default: building.yaml, or buildings]"
        ),
    ] = None,
    as_json: Json = False,
    unit: Unit = None,
    temperature_unit: TemperatureUnit = None,
    solar_unit: Annotated[str | None, Option(metavar="W/m2|kW/m2", help="The irradiance's unit.")] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    where: Where = None,
    stamps: Stamps = None,
    register: Register = None,
    debug: Debug = False,
) -> None:
    """Make a building file from the building's log, or one for each member of a fleet."""
    with reporting(debug):
        out = out or Path("building.yaml" if by is None else "buildings")
        if by is not None:
            from dtu_pyomo.fitting.fitted_fleet import added_columns

            added_columns(out)  # a folder that cannot be saved in is refused before the fits, not after them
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
            constant_cop=constant_cop,
            solar_unit=solar_unit,
            by=by,
            workers=workers,
            scheduler=scheduler,
            progress=True,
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
