"""A program of the user's, which passes an order on to the plant."""

import json
import os
import shutil
import signal
import subprocess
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
    try:
        process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,  # so that whatever it starts can be stopped with it
        )
    except (OSError, ValueError) as error:
        raise InputError(f"{name} could not be started ({error}); check its first line.") from error
    with process:
        try:
            _, said = process.communicate(json.dumps(order).encode() + b"\n", limit_s)
        except subprocess.TimeoutExpired:
            raise InputError(f"{name} took over {limit_s:g} s, and was stopped; see orders.time_limit_s.") from None
        finally:
            if process.returncode is None:
                _stop(process)
    if process.returncode:
        last_words = " ".join(said[-_SHOWN_BYTES:].decode(errors="replace").split())
        raise InputError(f"{name} failed with exit status {process.returncode}: {last_words or 'it said nothing'}")


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(AttributeError, OSError):  # Windows has no groups, and the group may be gone
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
