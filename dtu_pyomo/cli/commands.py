"""The commands. Each calls one function of the package, which is imported only then."""

from typing import Annotated

import typer
from typer import Option

import dtu_pyomo as dtu
from dtu_pyomo.cli import calls, live, planning, site, studies
from dtu_pyomo.cli.output import say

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


for command in (
    planning.init,
    planning.solve,
    planning.fleet,
    calls.deliver,
    calls.settle,
    site.fit,
    site.control,
    live.run,
    studies.backtest,
    studies.sweep,
    studies.compare,
):
    app.command()(command)
