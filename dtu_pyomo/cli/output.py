"""Results go to standard output; warnings, progress and errors to standard error."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from dtu_pyomo.core.errors import DtuError, SolverError

_WARNINGS_SHOWN = 12


def say(text: str, *, err: bool = False) -> None:
    typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), err=err)  # users' text must not drive the terminal


def show(result: object, data: object, as_json: bool, saved: Path | None, warnings: Sequence[str] = ()) -> None:
    where = f"\n\nSaved in {saved}" if saved else ""
    say(json.dumps(data, indent=2) if as_json else f"{result!r}{where}")
    for warning in warnings[:_WARNINGS_SHOWN]:
        say(f"Warning: {warning}", err=True)
    if len(warnings) > _WARNINGS_SHOWN:
        say(f"{len(warnings) - _WARNINGS_SHOWN} more warnings are saved with the results.", err=True)


def finish(result: Any, out: Path, as_json: bool) -> None:
    """Save a result that has a summary, and show it."""
    kept = result.save(out)
    show(result, result.summary, as_json, out, result.summary["warnings"])
    if kept:
        from dtu_pyomo.results.earlier import moved_note

        say(moved_note(kept, result.scenario.horizon.grid), err=True)


@contextmanager
def reporting(debug: bool) -> Iterator[None]:
    """Turn a failure into its message and exit status."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if debug:
            raise
        if isinstance(error, KeyboardInterrupt):
            say("Interrupted. What was saved before is unchanged.", err=True)
            raise typer.Exit(130) from error
        if not isinstance(error, DtuError):
            error = SolverError(
                f"Unexpected {type(error).__name__}: {error}. Run again with --debug, and report what it prints."
            )
        say(str(error), err=True)
        raise typer.Exit(error.exit_status) from error
