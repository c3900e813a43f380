"""Arguments in, text out."""

import io
import sys

from dtu_pyomo.cli.commands import app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # an old console may have no ° or £
    app(prog_name="dtu-pyomo")
