"""Slow work, a fit or a plan: done on the spot by a single tick, and in another process by the loop."""

import signal
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from dtu_pyomo.core.errors import SolverError

Result = TypeVar("Result")

_IDLE_S = 120
"""After this, a worker gives its memory back."""
_PAUSE_SHARE, _LONGEST_PAUSE_S = 0.2, 300
"""Work that goes on failing waits this share of the time that it has failed for, so as not to pester a source."""


class UnderWay(Exception):
    """The work has no result yet; a later tick should ask again."""


class Chores:
    def result(self, name: str, prepare: Callable[[], Callable[[], Result]], patience_s: float = 0) -> Result:
        """`prepare` gathers the inputs, and gives the work that is still to do with them."""
        return prepare()()

    def has_news(self) -> bool:
        """Whether some work has finished since this was last asked."""
        return False

    def close(self) -> None:
        pass


@dataclass
class _Failure:
    error: BaseException
    since_s: float
    until_s: float


class BackgroundChores(Chores):
    """A worker only computes, and the tick saves what it finds. So one that outlives its loop does no harm."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._running: dict[str, Future[Any]] = {}
        self._failures: dict[str, _Failure] = {}
        self._announced: set[Future[Any]] = set()

    def result(self, name: str, prepare: Callable[[], Callable[[], Result]], patience_s: float = 0) -> Result:
        failure, now_s = self._failures.get(name), time.monotonic()
        if name not in self._running and (failure is None or now_s >= failure.until_s):
            self._running[name] = self._submit(prepare())
            wait([self._running[name]], patience_s)
        if name in self._running and self._running[name].done():
            return self._collected(name, failure.since_s if failure else now_s)
        raise failure.error.with_traceback(None) if failure else UnderWay

    def has_news(self) -> bool:
        before, self._announced = self._announced, {future for future in self._running.values() if future.done()}
        return bool(self._announced - before)

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=not all(future.done() for future in self._running.values()))

    def _collected(self, name: str, failing_since_s: float) -> Any:
        future = self._running.pop(name)
        if (error := future.exception()) is None:
            self._failures.pop(name, None)
            return future.result()
        if isinstance(error, BrokenExecutor):
            error, self._executor = SolverError("Its process died, perhaps for lack of memory."), None
        pause_s = min(_PAUSE_SHARE * (time.monotonic() - failing_since_s), _LONGEST_PAUSE_S)
        self._failures[name] = _Failure(error, failing_since_s, time.monotonic() + pause_s)
        raise error

    def _submit(self, work: Callable[[], Result]) -> Future[Result]:
        import loky

        if self._executor is None:
            # Two, so that a plan need not wait for a fit. Ctrl-C reaches every process; only the loop should act on it.
            self._executor = loky.ProcessPoolExecutor(
                2, timeout=_IDLE_S, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
            )
        try:
            return self._executor.submit(work)
        except BrokenExecutor:  # a worker was killed while it was idle
            self._executor = None
            raise UnderWay from None
