"""Time, memory, and rows of a Markdown table."""

import threading
import time
from contextlib import contextmanager, suppress

import psutil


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


def verdict(met, target):
    return target if met else f"{target}: MISSED"
