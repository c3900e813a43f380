"""The solver that is measured; time and memory; and rows of a Markdown table."""

import os
import threading
import time
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import psutil

from dtu_pyomo.solvers.ipopt import find_ipopt


def pin_solver():
    """Hide any IDAES from this process and its workers, so that `auto` is the embedded IPOPT, and say what runs."""
    os.environ["IDAES_DATA"] = str(Path(__file__).with_name("no-idaes"))
    versions = ", ".join(f"{package} {version(package)}" for package in ("casadi", "highspy", "pyomo", "scipy"))
    print(f"{find_ipopt('auto', max_iterations=1).description} and HiGHS, with {versions}", flush=True)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


@contextmanager
def peak_memory_mb():
    """Yields a list that ends up holding the peak resident memory of this process and its children."""
    peak, done, process = [0], threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.05):
            with suppress(psutil.Error):
                total = sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
                peak[0] = max(peak[0], total / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
