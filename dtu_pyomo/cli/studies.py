"""The commands that make many solves."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import (
    Config,
    Debug,
    Json,
    Out,
    Scheduler,
    Set,
    WorkerCount,
    variations,
)
from dtu_pyomo.cli.output import reporting, show
from dtu_pyomo.cli.planning import OUT, load_config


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


def _finish_study(study: Any, out: Path, as_json: bool) -> None:
    from dtu_pyomo.report.tables import as_rows

    study.save(out)
    show(study, as_rows(study.table), as_json, out)
