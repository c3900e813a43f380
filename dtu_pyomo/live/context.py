"""What every stage of a tick is given, and how a stage fails without stopping the rest."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from dtu_pyomo.core.errors import DtuError
from dtu_pyomo.live.chores import Chores
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.logbook import Logbook
from dtu_pyomo.live.memory import Memory

logger = logging.getLogger("dtu_pyomo.run")


@dataclass
class Attempt:
    failure: str | None = None


@dataclass(frozen=True)
class TickContext:
    site: Installation
    memory: Memory
    chores: Chores
    log: Logbook
    now_s: float
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self, what_failed: str) -> Iterator[Attempt]:
        """Any failure becomes a warning, even a bug's: the tick must still reach its hand-back."""
        attempt = Attempt()
        try:
            yield attempt
        except Exception as error:
            logger.debug(what_failed, exc_info=True)
            attempt.failure = f"{what_failed} {cause_of(error)}"
            self.warnings.append(attempt.failure)

    def remark(self, subject: str, warnings: list[str], until_s: float) -> None:
        """Warnings that later ticks repeat, in place of any earlier ones on that subject."""
        self.memory.remarks.pop(subject, None)
        if warnings:
            self.memory.remarks[subject] = until_s, warnings


def cause_of(error: Exception) -> str:
    if isinstance(error, DtuError):
        return " ".join(str(error).splitlines())
    return f"Unexpected {type(error).__name__}: {error}. Run again with --debug, and report what it prints."
