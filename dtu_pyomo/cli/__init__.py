"""Arguments in, text out."""

import io
import logging
import sys

from dtu_pyomo.cli.commands import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # an old console may have no ° or £
    logging.basicConfig()  # without a handler on standard error, Pyomo logs to standard output
    app(prog_name="dtu-pyomo")
