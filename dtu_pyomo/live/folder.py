"""The folder that holds all of a live site's state."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from dtu_pyomo.core.dates import is_day
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.storage import write_file
from dtu_pyomo.live.memory import Memory, Write
from dtu_pyomo.scenario.sources import FITTED_BUILDING


@dataclass(frozen=True)
class Folder:
    path: Path

    @property
    def log(self) -> Path:
        return self.path / "log.csv"

    @property
    def ledger(self) -> Path:
        return self.path / "ledger.csv"

    @property
    def status(self) -> Path:
        return self.path / "status.json"

    @property
    def page(self) -> Path:
        return self.path / "status.html"

    @property
    def building(self) -> Path:
        return self.path / FITTED_BUILDING

    def plan(self, day: str) -> Path:
        return self.path / "plans" / day

    def planned_days(self) -> set[str]:
        with suppress(OSError):
            names = (path.name for path in (self.path / "plans").iterdir())
            return {name for name in names if re.fullmatch(r"\d{4}-\d\d-\d\d", name) and is_day(name)}
        return set()

    @contextmanager
    def held(self) -> Iterator[None]:
        """By this process alone. The system frees the lock of one that is killed."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock: AbstractContextManager[object] = FileLock(self.path / ".run.lock").acquire(timeout=0)
        except Timeout:
            raise InputError(f"{self.path}: another `run` is using it; stop that one, or set run.folder.") from None
        except OSError as error:
            if not os.path.exists(self._memory):  # noqa: PTH110, as Path.exists may raise
                raise InputError(
                    f"{self.path}: cannot be used ({error.strerror}); choose another run.folder."
                ) from error
            lock = nullcontext()  # a disk that has failed can record no order, but the plant must still be handed back
        with lock:
            for draft in self.path.glob(".*.new"):  # left by a process that was killed while writing
                with suppress(OSError):
                    draft.unlink()
            yield

    def recall(self, warnings: list[str]) -> Memory:
        try:
            memory = Memory.model_validate_json(self._memory.read_bytes())
        except FileNotFoundError:
            memory = Memory()
        except (OSError, ValidationError):
            warnings.append(f"{self._memory}: is damaged, so the plant is taken to be still on a plan's order.")
            memory = Memory(write=Write(settings=[], is_hand_back=False))
        return memory

    def remember(self, memory: Memory) -> None:
        content, saved = memory.model_dump_json(indent=1, exclude_defaults=True).encode(), None
        with suppress(OSError):
            saved = self._memory.read_bytes()
        if content != saved:
            write_file(self._memory, content)
        self._unrecorded.unlink(missing_ok=True)

    def mark_handed_back(self, now_s: float) -> None:
        """For when the disk is too full to remember that. An empty file takes no space."""
        with suppress(OSError):
            self._unrecorded.touch()
            os.utime(self._unrecorded, (now_s, now_s))

    def handed_back_s(self) -> float | None:
        """The time of a hand-back that is marked, and not remembered."""
        with suppress(OSError):
            return self._unrecorded.stat().st_mtime
        return None

    @property
    def _memory(self) -> Path:
        return self.path / "memory.json"

    @property
    def _unrecorded(self) -> Path:
        return self.path / ".handed-back"


def set_aside(path: Path) -> Path:
    """Move something damaged out of the way, and keep it."""
    places = (path.with_name(f"{path.name}.damaged-{number}") for number in count(1))
    return path.rename(next(place for place in places if not place.exists()))


def was_set_aside(path: Path) -> bool:
    return path.with_name(f"{path.name}.damaged-1").exists()
