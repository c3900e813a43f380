"""Write a set of files all or nothing, and never over a file that is not ours.

One JSON file, the head, lists the others. Before any is replaced, the old ones are copied to an undo
folder; while that folder exists, it is the saved result. Saves take turns by a lock. Readers take none, as
they may have no right to write: they read again if a save came between.
"""

import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar

from dtu_pyomo.core.errors import InputError

GENERATOR = "dtu-pyomo"
LONGEST_WAIT_S = 60
"""For another save into the same folder."""

_IN_USE_ON_WINDOWS = (5, 32)  # ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION
_PAUSES_S = (0.02, 0.1, 0.4)

Result = TypeVar("Result")


def as_json(data: Any, indent: int | None = 2) -> bytes:
    return (json.dumps(data, indent=indent, allow_nan=False) + "\n").encode()


class Bundle:
    """The files of one result in a folder, which change together or not at all.

    `names` are all the files that this kind of result can have, besides its head.
    """

    def __init__(self, folder: str | os.PathLike[str], head: str, names: Collection[str]) -> None:
        self.folder, self.head, self.names = Path(folder), head, names
        self._staging = self.folder / f".{GENERATOR}-{Path(head).stem}-new"
        self._undo = self.folder / f".{GENERATOR}-{Path(head).stem}-undo"

    @property
    def whole(self) -> Path:
        """Where a whole result is, even after a save was killed half way."""
        return self._undo / "old" if self._undo.is_dir() else self.folder

    def read(self, reader: Callable[[Path], Result]) -> Result:
        """What `reader` makes of the folder with the whole result. It runs again if a save overtook it."""
        deadline = time.monotonic() + LONGEST_WAIT_S
        while time.monotonic() < deadline:
            before = self._version()
            try:
                result = reader(before[0])
            except (InputError, OSError):
                if self._version() == before:
                    raise
            else:
                if self._version() == before:
                    return result
        raise InputError(f"{self.folder}: is saved again faster than it can be read; stop the runs that save there.")

    def check(self, names: Collection[str]) -> None:
        """Refuse now what `save` would refuse later."""
        with _reported(self.folder):
            blocker = next(path for path in (self.folder, *self.folder.absolute().parents) if path.exists())
            if not blocker.is_dir():
                raise InputError(f"{blocker}: is a file, not a folder; choose another place for the results.")
            theirs = self.read(lambda whole: self._not_ours(whole, names))
        if theirs:
            raise InputError(f"{theirs[0]}: was not written by us, so it is kept; move it, or choose another folder.")

    def save(self, head: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        self.save_within(nullcontext(), head, files)

    def save_within(
        self, context: AbstractContextManager[Result], head: Mapping[str, Any], files: Mapping[str, bytes]
    ) -> Result:
        """The context is entered while no other save can run, and what it gives is returned."""
        self.check(files)
        contents = {**files, self.head: as_json({"generator": GENERATOR, "files": sorted(files), **head}, indent=None)}
        with _reported(self.folder), _locked(self.folder):
            self._roll_back()
            with context as result:
                try:
                    self._swap_in(contents)
                finally:
                    self._roll_back()
        return result

    def contents(self) -> dict[str, bytes]:
        """Each saved file by its name, the head last."""
        whole = self.whole
        names = sorted(self._listed(whole), key=lambda name: name == self.head)
        return {name: (whole / name).read_bytes() for name in names if (whole / name).is_file()}

    def remove(self) -> None:
        """The head goes last, so that any file that is left is still known to be ours."""
        self._roll_back()
        for name in self.contents():
            _remove(self.folder / name)

    def _swap_in(self, contents: Mapping[str, bytes]) -> None:
        old = self._listed(self.folder)
        (self._staging / "old").mkdir(parents=True)
        (self._staging / "new").mkdir()
        for name, content in contents.items():
            _write(self._staging / "new" / name, content)
        _write(self._staging / self.head, contents[self.head])  # names the files that an undo must remove
        for name in old:
            if (self.folder / name).is_file():
                with _reported(self.folder / name):
                    _copy(self.folder / name, self._staging / "old" / name)
        _patiently(self._staging.rename, self._undo)
        for name in contents:
            with _reported(self.folder / name):
                _patiently((self._undo / "new" / name).replace, self.folder / name)
        for name in old - set(contents):
            with _reported(self.folder / name):
                _remove(self.folder / name)
        _patiently(self._undo.rename, self._staging)

    def _roll_back(self) -> None:
        """Undo a save that did not finish, and clear up after one that did."""
        if self._undo.is_dir():
            stuck = []
            for name in sorted(self._listed(self._undo) | self._listed(self._undo / "old")):
                try:
                    self._restore(name)
                except OSError as error:
                    stuck.append(f"{name} ({error.strerror or error})")
            if stuck:
                raise InputError(
                    f"{self.folder}: a save stopped half way, and {', '.join(stuck)} cannot be put back. What was "
                    f"saved before is whole in {self.whole}, and still opens; free some space, close any program "
                    "that has those files open, and save again."
                )
            _patiently(self._undo.rename, self._staging)
        shutil.rmtree(self._staging, ignore_errors=True)

    def _restore(self, name: str) -> None:
        """A file that the save never changed is left alone: it may be the very one that cannot be changed."""
        visible, kept, draft = self.folder / name, self._undo / "old" / name, self._undo / "new" / name
        if not kept.exists():
            if visible.is_file():
                _remove(visible)
        elif not visible.exists() or visible.read_bytes() != kept.read_bytes():
            _copy(kept, draft)
            _patiently(draft.replace, visible)
        elif visible.stat().st_mtime_ns != kept.stat().st_mtime_ns:
            _copy_times(kept, visible)

    def _version(self) -> tuple[Path, list[tuple[int, ...]]]:
        """Where the whole result is, and marks that change whenever one of its files does."""
        whole = self.whole
        marks: list[tuple[int, ...]] = []
        for name in (self.head, *self.names):
            with suppress(OSError):
                status = (whole / name).stat()
                marks.append((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        return whole, marks

    def _not_ours(self, whole: Path, names: Collection[str]) -> list[Path]:
        ours = self._listed(whole) | self._listed(self._undo)
        paths = [self.folder / name for name in sorted({self.head, *names} - ours)]
        return [path for path in paths if os.path.lexists(path)]

    def _listed(self, folder: Path) -> set[str]:
        """The files that a head of ours lists, itself included."""
        with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
            head = json.loads((folder / self.head).read_bytes())
            if head["generator"] == GENERATOR:
                return {self.head} | (set(head["files"]) & set(self.names))
        return set()


@contextmanager
def moving(replaced: Bundle, companion: Bundle, target: Path) -> Iterator[None]:
    """Around a save over `replaced`: first copy it and its companion to a new folder, and then remove the companion.

    If the save fails, the copy goes.
    """
    draft, is_new = target.with_name(f".{GENERATOR}-new"), not target.exists()
    try:
        if is_new:
            with _reported(target):
                shutil.rmtree(draft, ignore_errors=True)
                draft.mkdir(parents=True)
                for name, content in (replaced.contents() | companion.contents()).items():
                    _write(draft / name, content)
                _patiently(draft.rename, target)
        yield
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            # An interrupt may come just after the save, and the copy is then the only one.
            if is_new and Bundle(target, replaced.head, replaced.names).contents() == replaced.contents():
                shutil.rmtree(target)
            target.parent.rmdir()
        raise
    with suppress(OSError, InputError):  # a file that is held open stays, until the next save replaces it
        companion.remove()


def write_file(path: Path, content: bytes) -> None:
    """One file, replaced in a single step."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.new")
    with _reported(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write(draft, content)
            _patiently(draft.replace, path)
        finally:
            draft.unlink(missing_ok=True)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """A few files that have no head. If one cannot be written, those before it are put back."""
    with ExitStack() as undo:
        for path, content in contents.items():
            with _reported(path):
                old = path.read_bytes() if path.exists() else None
            write_file(path, content)
            if old is None:
                undo.callback(_remove, path)
            else:
                undo.callback(write_file, path, old)
        undo.pop_all()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock of a process that is killed."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f".{GENERATOR}.lock"
    try:
        held = FileLock(path).acquire(LONGEST_WAIT_S)
    except Timeout as error:
        raise InputError(
            f"{folder}: another run has been saving there for {LONGEST_WAIT_S:g} s, so nothing was saved; let it "
            "finish, or choose another folder."
        ) from error
    with held:
        try:
            yield
        finally:
            # Safe only while it is held: filelock then sees that a waiter's file is gone, and makes another.
            # Windows refuses, and there filelock removes it on release.
            with suppress(OSError):
                path.unlink()


def _patiently(change: Callable[..., object], *arguments: Path) -> None:
    """Windows cannot move a file while anything reads it, and a reader or a virus scanner is soon done."""
    for pause_s in _PAUSES_S:
        try:
            change(*arguments)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE_ON_WINDOWS:
                raise
        time.sleep(pause_s)
    change(*arguments)


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        _patiently(path.unlink)


def _copy(source: Path, target: Path) -> None:
    _write(target, source.read_bytes())
    _copy_times(source, target)


def _copy_times(source: Path, target: Path) -> None:
    with suppress(OSError):  # not every file system allows it
        status = source.stat()
        os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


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
            f"{path}: cannot be written ({error.strerror or error}), and what was saved before is unchanged; close "
            "any program that has it open, free some space, or choose another place."
        ) from error
