"""A program of the user's, which passes an order on to the plant."""

import json
import os
import shutil
import signal
import subprocess
import threading
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from dtu_pyomo.core.errors import InputError, quoted

_SHOWN_BYTES = 300


def program_of(command: Sequence[str], folder: Path) -> str:
    """A name with a slash is relative to the folder, and any other is looked for on the PATH."""
    name = command[0]
    if found := shutil.which(folder / name if Path(name).name != name else name):
        return str(found)
    remedy = "check its path, and that it may be run"
    if " " in name:
        remedy = "list the program and each argument apart, as there is no shell"
    elif (folder / name).is_file() and Path(name).name == name:
        remedy = f"write ./{name} for the one beside the config"
    raise InputError(f"The command {quoted(name)} is not a program; {remedy}.")


def send(command: Sequence[str], folder: Path, order: Any, limit_s: float, secrets: Collection[str]) -> None:
    """Run it with the order as JSON on standard input, and without the variables that `secrets` names."""
    arguments, name = [program_of(command, folder), *command[1:]], f"The command {quoted(command[0])}"
    environment = {variable: value for variable, value in os.environ.items() if variable not in secrets}
    said = _LastWords()
    try:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=said.pipe,
            start_new_session=True,  # so that whatever it starts can be stopped with it
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{name} could not be started ({error}); check its first line.") from error
    finally:
        os.close(said.pipe)
    with process:
        try:
            process.communicate(json.dumps(order).encode() + b"\n", limit_s)
        except subprocess.TimeoutExpired:
            raise InputError(f"{name} took over {limit_s:g} s, and was stopped; see orders.time_limit_s.") from None
        finally:
            if process.returncode is None:
                _stop(process)
    if process.returncode:
        raise InputError(f"{name} failed with exit status {process.returncode}: {said.text() or 'it said nothing'}")


class _LastWords:
    """The end of what is written to `pipe`. Nothing waits for it to close, as a program may leave a child running."""

    def __init__(self) -> None:
        source, self.pipe = os.pipe()
        self._end = b""
        self._reader = threading.Thread(target=self._read, args=(source,), daemon=True)
        self._reader.start()

    def text(self) -> str:
        self._reader.join(1)
        return " ".join(self._end.decode(errors="replace").split())

    def _read(self, source: int) -> None:
        while part := os.read(source, 65536):
            self._end = (self._end + part)[-_SHOWN_BYTES:]
        os.close(source)


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(AttributeError, OSError):  # Windows has no groups, and the group may be gone
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
