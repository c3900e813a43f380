"""The commands. Each calls one function of the package, which is imported only then."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import (
    Config,
    DateOrder,
    Debug,
    Json,
    Out,
    SavedPlan,
    Scheduler,
    Set,
    Timezone,
    Unit,
    WorkerCount,
    settings,
    variations,
)
from dtu_pyomo.cli.output import reporting, say, show

OUT = Path("out")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        say(f"dtu-pyomo {dtu.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    """How much flexible demand a building can sell tonight, what it earns, and how to deliver it.

    Exit status: 0 done, 2 bad input, 3 infeasible, 4 solver failure.
    """


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write config.yaml.")],
    example: Annotated[str, Option(metavar="NAME", help="paper, office, data_centre, fleet, figure_1, ...")] = "paper",
    debug: Debug = False,
) -> None:
    """Write a config to start from."""
    with reporting(debug):
        config = dtu.init(folder, example)
        say(f"Wrote {config}. Next: dtu-pyomo {'fleet' if example.lower().startswith('fleet') else 'solve'} {config}")


@app.command()
def solve(config: Config, out: Out = OUT, as_json: Json = False, overrides: Set = None, debug: Debug = False) -> None:
    """Plan one building's night, and its bid."""
    with reporting(debug):
        _finish(dtu.solve(_load(config, overrides, out)), out, as_json)


@app.command()
def fleet(
    config: Config,
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    skip_failed: Annotated[bool, Option("--skip-failed", help="Go on without bad or infeasible members.")] = False,
    alone: Annotated[
        bool | None, Option(help="Also bid for each member alone.  [default: in pools of up to 20]")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Plan many buildings, with one pooled bid."""
    with reporting(debug):
        scenario, cache = _load(config, overrides, out), out / ".dtu-pyomo-members"
        plan = dtu.solve_fleet(
            scenario,
            skip_failed=skip_failed,
            alone=alone,
            cache=cache,
            workers=workers,
            scheduler=scheduler,
            progress=True,
        )
        _finish(plan, out, as_json)


@app.command()
def deliver(
    plan: SavedPlan,
    instructions: Annotated[
        Path, Argument(metavar="INSTRUCTIONS", help="A table of start, end and power, or NESO's report.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the called plan.  [default: PLAN-called]")
    ] = None,
    as_json: Json = False,
    from_time: Annotated[
        str | None, Option("--from", metavar="TIME", help="Re-plan from this minute or clock time.")
    ] = None,
    temperature_c: Annotated[float | None, Option(help="The temperature measured then.")] = None,
    best_effort: Annotated[bool, Option("--best-effort", help="Deliver as much as the limits allow.")] = False,
    unit_id: Annotated[str | None, Option(metavar="ID", help="Whose rows to take, in a file of several units.")] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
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
        )
        _finish(called, out or Path(f"{plan if plan.name not in ('', '..') else plan.resolve()}-called"), as_json)


@app.command()
def settle(
    plan: SavedPlan,
    meter: Annotated[Path, Argument(metavar="METER", help="Readings of total power or energy.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the results.  [default: PLAN]")] = None,
    as_json: Json = False,
    rule: Annotated[str, Option(metavar="dtu|dfs|dno|dno_operational", help="The market's settlement rule.")] = "dtu",
    baseline: Annotated[
        str, Option(metavar="forecast|bl01", help="The plan's reference, or the mean of earlier days.")
    ] = "forecast",
    other_load: Annotated[Path | None, Option(metavar="FILE", help="What the meter sees besides the plant.")] = None,
    event_days: Annotated[
        Path | None, Option(metavar="FILE", help="Earlier days with a call, for BL01 to leave out.")
    ] = None,
    in_day: Annotated[bool, Option("--in-day", help="Add BL01's in-day adjustment.")] = False,
    column: Annotated[str | None, Option(metavar="COL", help="The column of readings.")] = None,
    unit: Unit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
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
        )
        _finish(settlement, out or plan, as_json)


@app.command()
def fit(
    log: Annotated[Path, Argument(metavar="LOG", help="A table of times, temperatures and heat or power.")],
    indoor: Annotated[str, Option(metavar="COL", help="The column of indoor temperature.")],
    outdoor: Annotated[str, Option(metavar="COL", help="The column of outdoor temperature.")],
    heat: Annotated[str | None, Option(metavar="COL", help="The column of heat moved.")] = None,
    power: Annotated[str | None, Option(metavar="COL", help="Or the column of electrical power, with --cop.")] = None,
    cop: Annotated[float | None, Option(help="Heat moved for each unit of electricity.")] = None,
    mode: Annotated[str, Option(metavar="heating|cooling", help="What the plant does.")] = "heating",
    solar: Annotated[str | None, Option(metavar="COL", help="The column of irradiance.")] = None,
    gain: Annotated[bool, Option("--gain", help="Also fit a constant internal gain.")] = False,
    nodes: Annotated[str, Option(metavar="1|2|auto", help="How many nodes to fit.")] = "auto",
    holdout: Annotated[float, Option(help="The share of the log, at its end, to test on.")] = 0.2,
    out: Annotated[Path, Option(metavar="FILE", help="The building file; its picture goes beside it.")] = Path(
        "building.yaml"
    ),
    as_json: Json = False,
    unit: Unit = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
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
        )
        _finish(fitted, out, as_json)


@app.command()
def sweep(
    config: Config,
    vary: Annotated[
        list[str], Option(metavar="KEY=1,2,3", help="A dotted config key and its values. May be repeated.")
    ],
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Solve for every combination of some keys."""
    with reporting(debug):
        _finish_study(
            dtu.sweep(_load(config, overrides), variations(vary), workers=workers, scheduler=scheduler, progress=True),
            out,
            as_json,
        )


@app.command()
def compare(
    config: Config,
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    starts: Annotated[int, Option(help="SLSQP's starts for each problem.")] = 8,
    seed: Annotated[int, Option(help="For its random starts.")] = 0,
    theta: Annotated[float, Option(help="The sharpness of its smoothed ramp.")] = 50,
    epsilon: Annotated[float, Option(help="The loss that its constraints allow.")] = 1e-4,
    terminal_weight: Annotated[float, Option("--lambda", help="The weight of its terminal loss.")] = 1,
    debug: Debug = False,
) -> None:
    """Set IPOPT against the paper's own SLSQP."""
    with reporting(debug):
        study = dtu.compare(
            _load(config, overrides),
            starts=starts,
            seed=seed,
            theta=theta,
            epsilon=epsilon,
            terminal_weight=terminal_weight,
        )
        _finish_study(study, out, as_json)


def _load(config: Path, overrides: list[str] | None, plan_folder: Path | None = None) -> "dtu.Scenario":
    scenario = dtu.load(config, settings(overrides))
    if plan_folder:
        from dtu_pyomo.results.plan import check_folder

        check_folder(plan_folder)
    return scenario


def _finish(result: Any, out: Path, as_json: bool) -> None:
    result.save(out)
    show(result, result.summary, as_json, out, result.summary["warnings"])


def _finish_study(study: Any, out: Path, as_json: bool) -> None:
    from dtu_pyomo.report.tables import as_rows

    study.save(out)
    show(study, as_rows(study.table), as_json, out)
