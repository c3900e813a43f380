"""The commands that start from a config."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import (
    Config,
    Debug,
    Json,
    Out,
    Scheduler,
    Set,
    WorkerCount,
    settings,
)
from dtu_pyomo.cli.output import finish, reporting, say

OUT = Path("out")

WithCapacity = Annotated[
    bool,
    Option(
        "--capacity/--no-capacity",
        show_default=False,
        help="Whether to solve Problem 2, the ideal. The bid needs none of it.",
    ),
]
BestEffort = Annotated[
    bool, Option("--best-effort", help="Where the limits cannot be held, plan for the least discomfort.")
]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write config.yaml.")],
    example: Annotated[str, Option(metavar="NAME", help="paper, office, heat_pump, fleet, season, ...")] = "paper",
    debug: Debug = False,
) -> None:
    """Write a config to start from."""
    with reporting(debug):
        config = dtu.init(folder, example)
        step = f"dtu-pyomo {'fleet' if example.lower().startswith('fleet') else 'solve'} {config}"
        if example.lower().startswith("heat"):
            step = f"edit its lines marked CHANGE, export HA_TOKEN, and try: dtu-pyomo run {config} --check"
        say(f"Wrote {config}. Next: {step}")


def solve(
    config: Config,
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    best_effort: BestEffort = False,
    capacity: WithCapacity = True,
    debug: Debug = False,
) -> None:
    """Plan one building's horizon, and its bid."""
    with reporting(debug):
        finish(dtu.solve(load_config(config, overrides, out), best_effort=best_effort, capacity=capacity), out, as_json)


def fleet(
    config: Config,
    out: Out = OUT,
    as_json: Json = False,
    overrides: Set = None,
    skip_failed: Annotated[bool, Option("--skip-failed", help="Go on without bad or infeasible members.")] = False,
    best_effort: BestEffort = False,
    capacity: WithCapacity = True,
    alone: Annotated[
        bool | None, Option(help="Also bid for each member alone.  [default: in pools of up to 20]")
    ] = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    debug: Debug = False,
) -> None:
    """Plan many buildings, with one pooled bid."""
    with reporting(debug):
        scenario, cache = load_config(config, overrides, out), out / ".dtu-pyomo-members"
        plan = dtu.solve_fleet(
            scenario,
            skip_failed=skip_failed,
            alone=alone,
            cache=cache,
            workers=workers,
            scheduler=scheduler,
            progress=True,
            best_effort=best_effort,
            capacity=capacity,
        )
        finish(plan, out, as_json)


def load_config(config: Path, overrides: list[str] | None, plan_folder: Path | None = None) -> "dtu.Scenario":
    scenario = dtu.load(config, settings(overrides))
    if plan_folder:
        from dtu_pyomo.results.plan import check_folder

        check_folder(plan_folder)
    return scenario
