"""The command that looks after a site."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

import dtu_pyomo as dtu
from dtu_pyomo.cli.options import Config, Debug, Json
from dtu_pyomo.cli.output import reporting, say


def run(
    config: Config,
    once: Annotated[bool, Option("--once", help="Make one tick, as from cron.")] = False,
    at: Annotated[str | None, Option(metavar="TIME", help="With --once or --check, the time.  [default: now]")] = None,
    check: Annotated[bool, Option("--check", help="Try every source and the plant, and change nothing.")] = False,
    as_json: Json = False,
    debug: Debug = False,
) -> None:
    """Log, fit, plan, take calls, set the thermostat and settle, until stopped."""
    with reporting(debug), _changes_logged(once, debug):
        if check:
            _check(config, at, as_json)
            return
        from dtu_pyomo.live.status import as_text

        status = dtu.run(config, once=once, at=at)
        say(json.dumps(status, indent=2) if as_json else as_text(status))
        for warning in status["warnings"] if once else ():
            say(f"Warning: {warning}", err=True)


def _check(config: Path, at: str | None, as_json: bool) -> None:
    from dtu_pyomo.live.check import check

    findings = check(config, at)
    verdict = [] if findings["faults"] else ["Nothing failed, and nothing was changed."]
    say(json.dumps(findings, indent=2) if as_json else "\n".join(findings["read"] + verdict))
    for warning in findings["warnings"]:
        say(f"Warning: {warning}", err=True)
    if findings["faults"]:
        raise dtu.InputError("\n".join(findings["faults"]))


class _Lines(logging.Handler):
    """On standard error. One tick's warnings follow its status instead."""

    def __init__(self, once: bool) -> None:
        super().__init__()
        self._once = once

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        if not (self._once and is_warning):
            time = "" if self._once else f"{datetime.now():%Y-%m-%d %H:%M:%S} "
            say(f"{time}{'Warning: ' * is_warning}{self.format(record)}", err=True)


@contextmanager
def _changes_logged(once: bool, debug: bool) -> Iterator[None]:
    logger, lines = logging.getLogger("dtu_pyomo.run"), _Lines(once)
    logger.setLevel(logging.DEBUG if debug else logging.INFO)
    logger.addHandler(lines)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(lines)
        logger.propagate = True
