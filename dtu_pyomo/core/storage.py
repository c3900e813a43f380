"""Write a set of files all or nothing, and never over a file that is not ours.

One JSON file, the head, lists the others. Before any is replaced, the old ones are copied to an undo
folder; while that folder exists, it is the saved result.
"""

import json
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dtu_pyomo.core.errors import InputError

GENERATOR = "dtu-pyomo"


def as_json(data: Any, indent: int | None = 2) -> bytes:
    return (json.dumps(data, indent=indent, allow_nan=False) + "\n").encode()


class Bundle:
    """`names` are all the files that this kind of result can have, besides its head."""

    def __init__(self, folder: str | os.PathLike[str], head: str, names: Collection[str]) -> None:
        self.folder, self.head, self.names = Path(folder), head, names
        self._staging = self.folder / f".{GENERATOR}-{Path(head).stem}-new"
        self._undo = self.folder / f".{GENERATOR}-{Path(head).stem}-undo"

    @property
    def whole(self) -> Path:
        """Where a whole result is, even after a save was killed half way."""
        return self._undo / "old" if self._undo.is_dir() else self.folder

    def check(self, names: Collection[str]) -> None:
        """Refuse now what `save` would refuse later."""
        with _reported(self.folder):
            blocker = next(path for path in (self.folder, *self.folder.absolute().parents) if path.exists())
            if not blocker.is_dir():
                raise InputError(f"{blocker}: is a file, not a folder; choose another place for the results.")
            ours = self._listed(self.whole) | (self._listed(self._undo) if self._undo.is_dir() else set())
            for name in sorted({self.head, *names} - ours):
                if os.path.lexists(self.folder / name):
                    raise InputError(
                        f"{self.folder / name}: was not written by us, so it is kept; move it, "
                        "or choose another folder."
                    )

    def save(self, head: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        self.check(files)
        contents = {**files, self.head: as_json({"generator": GENERATOR, "files": sorted(files), **head}, indent=None)}
        with _reported(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            self._roll_back()
            try:
                self._swap_in(contents)
            finally:
                with suppress(OSError):  # the undo folder then stays, and stands for the result
                    self._roll_back()

    def _swap_in(self, contents: Mapping[str, bytes]) -> None:
        old = self._listed(self.folder)
        (self._staging / "old").mkdir(parents=True)
        (self._staging / "new").mkdir()
        for name, content in contents.items():
            _write(self._staging / "new" / name, content)
        _write(self._staging / self.head, contents[self.head])  # names the files that an undo must remove
        for name in old:
            if (self.folder / name).is_file():
                _write(self._staging / "old" / name, (self.folder / name).read_bytes())
        self._staging.rename(self._undo)
        for name in contents:
            (self._undo / "new" / name).replace(self.folder / name)
        for name in old - set(contents):
            (self.folder / name).unlink(missing_ok=True)
        self._undo.rename(self._staging)

    def _roll_back(self) -> None:
        if self._undo.is_dir():
            old = self._undo / "old"
            for name in self._listed(self._undo) | self._listed(old):
                (self.folder / name).unlink(missing_ok=True)
            for kept in old.iterdir():
                shutil.copyfile(kept, self.folder / kept.name)
            self._undo.rename(self._staging)
        shutil.rmtree(self._staging, ignore_errors=True)

    def _listed(self, folder: Path) -> set[str]:
        """The files that a head of ours lists, itself included."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            head = json.loads((folder / self.head).read_bytes())
            if head["generator"] == GENERATOR:
                return {self.head} | (set(head["files"]) & set(self.names))
        return set()


def write_file(path: Path, content: bytes) -> None:
    """One file, replaced in a single step."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.new")
    with _reported(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}), and what was saved before is unchanged; free some "
            "space, close any program that has it open, or choose another place."
        ) from error
