"""`run`: one tick, or a loop of them, and the hand-back when it is stopped."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.storage import as_json, write_file
from dtu_pyomo.live.calls import CallSources
from dtu_pyomo.live.chores import BackgroundChores, Chores
from dtu_pyomo.live.clock import instant_at
from dtu_pyomo.live.context import TickContext, cause_of, logger
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.logbook import Logbook
from dtu_pyomo.live.page import status_page
from dtu_pyomo.live.status import Status, fit_to_show, headline
from dtu_pyomo.live.tick import Tick

TICK_S = 30
"""So that a call is acted on within a minute."""

_GLANCE_S = 0.2
_PAGE_S = 300
"""A loop writes an unchanged page no more often, to spare flash memory."""


def run(path: str | os.PathLike[str], *, once: bool = False, at: str | datetime | None = None) -> Status:
    """Look after a site until SIGTERM or SIGINT, and then hand it back. Returns the last status.

    What changes is logged to the logger `dtu_pyomo.run`.

    Args:
        once: Make one tick, and leave the plant on its order.
        at: With `once`, the time of that tick.
    """
    if at is not None and not once:
        raise InputError("--at sets the clock for one tick; add --once.")
    site = Installation.read(Path(path), time.time())
    now_s = instant_at(site, at)
    with site.folder.held(), closing(Chores() if once else BackgroundChores()) as chores:
        keeper = Keeper(site, chores)
        if site.fault:
            if keeper.memory.write:
                keeper.stop(now_s, f"`run` has stopped, as its config is wrong. {site.fault}")
            raise InputError(site.fault)
        with _signals_caught() as caught:
            try:
                status = keeper.tick(now_s)
                while not (once or caught):
                    _sleep_until_due(site, chores)
                    status = keeper.tick(time.time())
            except _Stopped:
                pass
            except Exception as error:
                keeper.stop(now_s if at else time.time(), f"`run` has stopped. {cause_of(error)}")
                raise
            if caught:
                cause = "`run` was stopped, and gives no orders until it is started again."
                status = keeper.stop(now_s if at else time.time(), cause)
    if signal.SIGINT in caught:
        raise KeyboardInterrupt
    return status


class Keeper:
    """What lasts from tick to tick in one process. All that matters of it is also in the folder."""

    def __init__(self, site: Installation, chores: Chores) -> None:
        self._site, self._chores, self._sources = site, chores, CallSources(site)
        self._unsaid: list[str] = []
        self.memory = site.folder.recall(self._unsaid)
        self._page_shows: object = None

    def tick(self, now_s: float) -> Status:
        tick = self._tick_at(now_s)
        return self._saved(tick, tick.run())

    def stop(self, now_s: float, cause: str) -> Status:
        tick = self._tick_at(now_s)
        return self._saved(tick, tick.stop(cause))

    def _tick_at(self, now_s: float) -> Tick:
        site, warnings, self._unsaid = self._site, self._unsaid, []
        log = Logbook(site.folder.log, site.first.zone)
        return Tick(TickContext(site, self.memory, self._chores, log, now_s, warnings), self._sources)

    def _saved(self, tick: Tick, status: Status) -> Status:
        """The memory, the page and the status, each with the failures of those before it."""
        context, folder, told = tick.context, self._site.folder, self.memory.told

        @contextmanager
        def saving(what: str) -> Iterator[None]:
            with context.attempt(f"{what} is not saved.") as attempt:
                yield
            status["warnings"] += fit_to_show(filter(None, [attempt.failure]), self._site)

        self.memory.told = [headline(status), *status["warnings"]]
        with saving("What this tick did"):
            folder.remember(self.memory)
        with saving("The status page"):
            shows = repr({**status, "at": context.now_s // _PAGE_S, "wrote": None})
            if shows != self._page_shows:
                write_file(folder.page, status_page(tick, status).encode(errors="replace"))
                self._page_shows = shows
        with saving("The status"):
            write_file(folder.status, as_json(status))
        self.memory.told = [headline(status), *status["warnings"]]
        _log_changes(told, self.memory.told)
        return status


def _log_changes(before: list[str], now: list[str]) -> None:
    """Each is a headline, and then warnings."""
    if before[:1] != now[:1]:
        logger.info(now[0])
    for warning in now[1:]:
        if warning not in before:
            logger.warning(warning)
    if before[1:] and not now[1:]:
        logger.info("No warning stands now.")


def _sleep_until_due(site: Installation, chores: Chores) -> None:
    """Until the next round time or step, or until a fit or a plan is ready. The clock may be set meanwhile."""
    now_s, step_s = time.time(), 60 * site.first.step_min
    wait_s = min(TICK_S - now_s % TICK_S, step_s - (now_s - site.day_at(now_s).start_s) % step_s)
    due_s = time.monotonic() + wait_s
    while (left_s := due_s - time.monotonic()) > 0 and not chores.has_news():
        time.sleep(min(left_s, _GLANCE_S))


class _Stopped(BaseException):
    """A tick may be cut short anywhere, as it may by a crash."""


@contextmanager
def _signals_caught() -> Iterator[list[int]]:
    """The first signal raises `_Stopped`. Later ones wait, so that the hand-back is not cut short."""
    caught: list[int] = []

    def handle(number: int, _frame: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            raise _Stopped

    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
