"""Series that come from a `url` or an `entity`, and the replies that are kept for when their source is down."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from dtu_pyomo.config.outside import shown
from dtu_pyomo.config.run import Run
from dtu_pyomo.config.varying import SeriesFile
from dtu_pyomo.core.dates import moment
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.storage import write_file
from dtu_pyomo.tables.table import Table, parse_tables

Series = TypeVar("Series")
Reader = Callable[[list[Table], Notes], Series]


@dataclass
class Replies:
    """Fetches a config's series, each once: all of a fleet's members name the same ones."""

    folder: Path
    """The config's."""
    now_s: float = field(default_factory=time.time)
    keeps: bool = True
    """Whether replies are kept, and kept ones may serve."""
    _outcomes: dict[str, tuple[Any, Notes] | InputError] = field(default_factory=dict)

    def read(self, given: SeriesFile, grid: Grid, run: Run | None, notes: Notes, reader: Reader[Series]) -> Series:
        """What `reader` makes of the source's reply; or, where that fails, of a kept one."""
        key = repr((notes.subject, given, grid))
        if key not in self._outcomes:
            try:
                self._outcomes[key] = self._fresh_or_kept(given, grid, run, notes.subject, reader)
            except InputError as error:
                self._outcomes[key] = error
        outcome = self._outcomes[key]
        if isinstance(outcome, InputError):
            raise InputError(str(outcome))
        notes.files.extend(outcome[1].files)
        notes.warnings.extend(outcome[1].warnings)
        return outcome[0]

    def _fresh_or_kept(
        self, given: SeriesFile, grid: Grid, run: Run | None, subject: str, reader: Reader[Series]
    ) -> tuple[Series, Notes]:
        from dtu_pyomo.scenario.fetching import fetch  # most configs never need httpx, which is slow to import

        def read(content: bytes) -> tuple[Series, Notes]:
            notes = Notes().about(subject)
            return reader(parse_tables(content, name_of(given)), notes), notes

        path = self._place_for(given, run)
        try:
            content = fetch(given, grid, run, subject)
            result = read(content)
        except InputError as error:
            with suppress(InputError, OSError, ValueError):
                stamp, _, content = path.read_bytes().partition(b"\n") if path else (b"", b"", b"")
                if abs(self.now_s - float(stamp)) <= 3600 * given.max_age_h:
                    series, notes = read(content)
                    when = f"{moment(float(stamp), grid.zone):%Y-%m-%d %H:%M}"
                    notes.warnings.append(f"{subject}: {error} The reply that was kept at {when} is used instead.")
                    return series, notes
            raise
        if path:  # only a reply that could be read takes the place of the last
            with suppress(InputError):
                write_file(path, f"{self.now_s:.0f}\n".encode() + content)
        return result

    def _place_for(self, given: SeriesFile, run: Run | None) -> Path | None:
        """A config that has neither `run` nor `max_age_h` has not asked for a folder to be made."""
        if not self.keeps or not (run or "max_age_h" in given.model_fields_set):
            return None
        digest = hashlib.sha256(repr((given.url, given.entity, given.attribute)).encode()).hexdigest()
        return self.folder / (run or Run()).folder / "replies" / digest[:16]


def name_of(given: SeriesFile) -> Path:
    """What messages call a series' source."""
    return Path(given.file or (shown(given.url).partition("://")[2] if given.url else " and ".join(given.entity)))
