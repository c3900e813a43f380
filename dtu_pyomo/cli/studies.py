"""The commands that make many solves."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import (
    Config,
    DateOrder,
    Debug,
    Json,
    Out,
    Scheduler,
    Set,
    Timezone,
    Where,
    WorkerCount,
    conditions,
    variations,
)
from dtu_pyomo.cli.output import finish, reporting, show
from dtu_pyomo.cli.planning import OUT, load_config

if TYPE_CHECKING:
    from dtu_pyomo.studies.study import Study


def backtest(
    config: Config,
    days: Annotated[int, Option(metavar="N", help="How many days, from horizon.start.")],
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    calls: Annotated[
        Path | None, Option(metavar="FILE", help="The calls that came.  [default: drawn with call_probability]")
    ] = None,
    actual: Annotated[
        Path | None, Option(metavar="BUILDING", help="A building file to run as the truth, under `control`.")
    ] = None,
    seed: Annotated[int, Option(help="For the calls and the forecast's errors.")] = 0,
    rule: Annotated[str, Option(metavar="dtu|dfs|dno|dno_operational", help="How calls are paid.")] = "dtu",
    unit_id: Annotated[str | None, Option(metavar="ID", help="Whose calls to take, if the file has several.")] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    where: Where = None,
    debug: Debug = False,
) -> None:
    """Plan, bid, run and settle day after day, against the thermostat."""
    with reporting(debug):
        from dtu_pyomo.studies.backtesting.result import check_folder

        scenario = load_config(config, overrides)
        check_folder(out)
        result = dtu.backtest(
            scenario,
            days,
            calls=calls,
            actual=actual,
            seed=seed,
            rule=rule,
            unit_id=unit_id,
            timezone=timezone,
            date_order=date_order,
            where=conditions(where),
            progress=True,
        )
        finish(result, out, as_json)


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
            dtu.sweep(
                load_config(config, overrides), variations(vary), workers=workers, scheduler=scheduler, progress=True
            ),
            out,
            as_json,
        )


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
            load_config(config, overrides),
            starts=starts,
            seed=seed,
            theta=theta,
            epsilon=epsilon,
            terminal_weight=terminal_weight,
        )
        _finish_study(study, out, as_json)


def _finish_study(study: "Study", out: Path, as_json: bool) -> None:
    from dtu_pyomo.report.tables import as_rows

    study.save(out)
    show(study, as_rows(study.table), as_json, out)
