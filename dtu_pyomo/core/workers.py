"""Run many independent tasks: here, in local processes, or on a Dask cluster."""

import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, as_completed, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dtu_pyomo.core.errors import InputError, SolverError

TASKS_WORTH_A_PROCESS = 12
"""Starting a process costs about as much as this many small solves."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SOLVING = threading.Lock()

Finished = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers: {self.count} is too few; give 1 or more.")

    def run(
        self, work: Callable[[Any], Any], tasks: Sequence[Any], label: str, done: Callable[[int, Any], None]
    ) -> None:
        """Hand each task's position and result to `done`, as it finishes. An error there stops the rest."""
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        if not tasks:
            return
        bar = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=Console(stderr=True),
            disable=not self.progress,
            redirect_stdout=False,
        )
        with bar, closing(self._finished(work, tasks)) as finished:
            line = bar.add_task(label, total=len(tasks))
            for position, result in finished:
                done(position, result)
                bar.advance(line)

    def _finished(self, work: Callable[[Any], Any], tasks: Sequence[Any]) -> Finished:
        if self.scheduler:
            return _on_dask(work, tasks, self.scheduler)
        import loky

        count = min(self.count or min(loky.cpu_count(), len(tasks) // TASKS_WORTH_A_PROCESS), len(tasks))
        return _on_processes(work, tasks, count) if count > 1 else ((i, work(task)) for i, task in enumerate(tasks))


def _on_processes(work: Callable[[Any], Any], tasks: Sequence[Any], count: int) -> Finished:
    """loky starts fresh interpreters, as spawn does, but needs no `__main__` guard in a user's script."""
    import loky

    # Ctrl-C reaches every process; only this one should act on it.
    executor = loky.ProcessPoolExecutor(
        count, timeout=20, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN), env=_ONE_THREAD
    )
    waiting, running = enumerate(tasks), {}  # only two tasks a worker, so that stopping is quick
    try:
        running = {executor.submit(work, task): position for position, task in islice(waiting, 2 * count)}
        while running:
            future = next(as_completed(running))
            running |= {executor.submit(work, task): position for position, task in islice(waiting, 1)}
            yield running.pop(future), future.result()
    except BrokenExecutor as error:
        raise SolverError(
            "A worker process died, perhaps for lack of memory; run again, with fewer workers."
        ) from error
    finally:
        # A killed worker leaks a lock of Pyomo's, with a warning, so each has a moment to finish.
        executor.shutdown(kill_workers=bool(wait(running, timeout=3).not_done))


def _on_dask(work: Callable[[Any], Any], tasks: Sequence[Any], address: str) -> Finished:
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask; install dtu-pyomo with its dask extra.") from error
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: nothing answers at {address}; start one with `dask scheduler`.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            futures = {client.submit(_alone, work, task, pure=False): position for position, task in enumerate(tasks)}
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise SolverError(
                f"The Dask cluster did not finish the work ({error}); check its workers, and run again."
            ) from error


def _alone(work: Callable[[Any], Any], task: Any) -> Any:
    """Neither Pyomo nor IPOPT is safe in threads, and a Dask worker may have several."""
    with _SOLVING:
        return work(task)
