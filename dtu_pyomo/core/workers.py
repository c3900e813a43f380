"""Run many independent tasks: here, in local processes, or on a Dask cluster."""

import signal
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from typing import Any, Protocol, Self, TypeVar

from dtu_pyomo.core.errors import InputError, SolverError

TASKS_WORTH_A_PROCESS = 12
"""Starting a process costs about as much as this many small solves."""
WORKERLESS_S = 60
"""How long a Dask cluster may be without a worker. One that is restarted is back well within this."""

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SOLVING = threading.Lock()

Task = TypeVar("Task")
Result = TypeVar("Result")


class Workers:
    """Where tasks run. Inside `with`, its processes or its connection last from one batch of tasks to the next."""

    def __init__(self, count: int | None = None, scheduler: str | None = None, progress: bool = False) -> None:
        if count is not None and count < 1:
            raise InputError(f"workers: {count} is too few; give 1 or more.")
        self._count, self._scheduler, self._progress = count, scheduler, progress
        self._depth = 0
        self._crew: _Crew | None = None

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._crew and not self._depth:
            crew, self._crew = self._crew, None
            crew.close()

    def run(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        label: str | None,
        done: Callable[[int, Result], None],
    ) -> None:
        """Hand each task's position and result to `done`, as it finishes. An error there stops the rest."""
        if not tasks:
            return
        with self, _bar(label if self._progress else None, len(tasks)) as advance:
            for position, result in self._finished(work, tasks):
                done(position, result)
                advance()

    def map(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """The results in the tasks' order, whichever finishes first."""
        results: dict[int, Result] = {}
        self.run(work, tasks, None, results.__setitem__)
        return [results[position] for position in range(len(tasks))]

    def _finished(self, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[tuple[int, Result]]:
        crew = self._crew = self._crew or self._hired(len(tasks))
        if crew is None:
            yield from enumerate(map(work, tasks))
            return
        waiting = enumerate(tasks)
        running: dict[Future[Result], int] = {}
        with crew.explained():
            while True:
                for position, task in islice(waiting, crew.most_running - len(running)):
                    running[crew.submit(work, task)] = position
                if not running:
                    return
                for future in crew.some_finished(running):
                    yield running.pop(future), future.result()

    def _hired(self, tasks: int) -> "_Crew | None":
        """None where this process would be as quick alone."""
        if self._scheduler:
            return _Cluster(self._scheduler)
        import loky

        count = min(self._count or min(loky.cpu_count(), tasks // TASKS_WORTH_A_PROCESS), tasks)
        return _Processes(count) if count > 1 else None


class _Crew(Protocol):
    most_running: int

    def submit(self, work: Callable[[Task], Result], task: Task) -> Future[Result]: ...

    def some_finished(self, running: Collection[Future[Result]]) -> set[Future[Result]]: ...

    def explained(self) -> AbstractContextManager[None]:
        """Turns the loss of workers into an error for the user."""

    def close(self) -> None: ...


class _Processes:
    """loky starts fresh interpreters, as spawn does, but needs no `__main__` guard in a user's script."""

    def __init__(self, count: int) -> None:
        import loky

        self.most_running = 2 * count  # so that stopping is quick
        self._unfinished: set[Future[Any]] = set()
        # Ctrl-C reaches every process; only this one should act on it.
        self._executor = loky.ProcessPoolExecutor(
            count, timeout=20, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN), env=_ONE_THREAD
        )

    def submit(self, work: Callable[[Task], Result], task: Task) -> Future[Result]:
        future = self._executor.submit(work, task)
        self._unfinished = {other for other in self._unfinished if not other.done()} | {future}
        return future

    def some_finished(self, running: Collection[Future[Result]]) -> set[Future[Result]]:
        return wait(running, return_when=FIRST_COMPLETED).done

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor as error:
            raise SolverError(
                "A worker process died, perhaps for lack of memory; run again, with fewer workers."
            ) from error

    def close(self) -> None:
        # A killed worker leaks a lock of Pyomo's, with a warning, so each has a moment to finish.
        self._executor.shutdown(kill_workers=bool(wait(self._unfinished, timeout=3).not_done))


class _Cluster:
    most_running = 1000

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("--scheduler needs Dask; install dtu-pyomo with its dask extra.") from error
        try:
            self._client = distributed.Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler: nothing answers at {address}; start one with `dask scheduler`.") from error
        self._executor = self._client.get_executor(pure=False)
        self._losses = (distributed.KilledWorker, CancelledError, OSError)

    def submit(self, work: Callable[[Task], Result], task: Task) -> Future[Result]:
        return self._executor.submit(_alone, work, task)

    def some_finished(self, running: Collection[Future[Result]]) -> set[Future[Result]]:
        """Dask itself would wait for a new worker for ever."""
        while not (finished := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
            try:
                self._client.wait_for_workers(1, timeout=WORKERLESS_S)
            except TimeoutError as error:
                raise SolverError(
                    f"The Dask cluster has had no worker for {WORKERLESS_S:g} s; start one with `dask worker`, "
                    "and run again."
                ) from error
        return finished

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except self._losses as error:
            raise SolverError(
                f"The Dask cluster did not finish the work ({error}); check its workers, and run again."
            ) from error

    def close(self) -> None:
        self._client.close()


def _alone(work: Callable[[Task], Result], task: Task) -> Result:
    """Neither Pyomo nor IPOPT is safe in threads, and a Dask worker may have several."""
    with _SOLVING:
        return work(task)


@contextmanager
def _bar(label: str | None, total: int) -> Iterator[Callable[[], None]]:
    """Yields what advances it. Without a label there is no bar."""
    if label is None:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        line = bar.add_task(label, total=total)
        yield lambda: bar.advance(line)
