"""`init`: copy a shipped example, and the files that it names, to start from."""

import os
import re
from pathlib import Path

from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.storage import write_file

_PACKAGE = Path(__file__).parents[1]
_NAMED_FILE = re.compile(r"(?:\.\./)?[\w/]+\.(?:csv|yaml)\b")


def init(folder: str | os.PathLike[str], example: str = "paper") -> Path:
    """Write `config.yaml` in a folder, from one of the examples, and return its path. Nothing is overwritten."""
    # A wheel carries the examples; a checkout has them at its top.
    models = (_PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent) / "models"
    configs = {path.stem: path for path in (*sorted(models.glob("*.yaml")), *models.glob("live/*.yaml"))}
    chosen = configs.get(example.lower().removesuffix(".yaml").replace("-", "_"))
    if chosen is None:
        raise InputError(f"--example: {quoted(example)} is unknown; choose from {listed(list(configs))}.")
    files = {Path(folder, name): text for name, text in _flattened(chosen, "config.yaml").items()}
    if taken := [path for path in files if os.path.lexists(path)]:
        raise InputError(f"{taken[0]}: exists already, and is kept; choose another folder.")
    for path, text in files.items():
        write_file(path, text.encode())
    return Path(folder, "config.yaml")


def _flattened(path: Path, name: str) -> dict[str, str]:
    """A file and all that it names, rewritten to lie side by side."""
    files: dict[str, str] = {}

    def bring(match: re.Match[str]) -> str:
        named = path.parent / match[0]
        if not named.exists():  # one that the user or `run` will make
            return match[0]
        files.update(_flattened(named, named.name))
        return named.name

    text = _NAMED_FILE.sub(bring, path.read_text(encoding="utf-8"))
    return files | {name: text}
