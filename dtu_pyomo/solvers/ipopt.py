"""Which IPOPT runs."""

import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from dtu_pyomo.core.errors import InputError, SolverError
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.embedded import EmbeddedIpopt
from dtu_pyomo.solvers.executable import ExecutableError, ExecutableIpopt, check_starts
from dtu_pyomo.solvers.matrices import Interior
from dtu_pyomo.solvers.outcome import Solver

_OPTIONS: dict[str, str | float] = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "bound_relax_factor": 1e-9,
    "honor_original_bounds": "yes",
    "mu_strategy": "adaptive",
    "option_file_name": "",  # or else IPOPT obeys any ipopt.opt in the folder where it runs
}


@dataclass(frozen=True)
class Ipopt:
    description: str
    max_iterations: int
    path: Path | None = None

    def bind(self, model: PyomoModel, interior: Interior | None) -> Solver:
        options = _OPTIONS | {"max_iter": self.max_iterations}
        if self.path:
            return ExecutableIpopt(model, options, self.path)
        return EmbeddedIpopt(model, options, interior)


def find_ipopt(choice: str, max_iterations: int) -> Ipopt:
    """`auto` is IDAES's binary if that is installed and starts, and else the embedded IPOPT. It never searches PATH."""
    if choice == "auto":
        choice = "idaes" if idaes_binary().is_file() and not fallback_warnings(choice) else "embedded"
    if choice == "embedded":
        return Ipopt("IPOPT (embedded in casadi)", max_iterations)
    route, path = ("idaes", _installed_by_idaes()) if choice == "idaes" else ("executable", _named(choice))
    _check_once(path)
    return Ipopt(f"IPOPT ({route}: {path})", max_iterations, path)


def fallback_warnings(choice: str) -> list[str]:
    """A line for the user if `auto` has to pass over IDAES's binary."""
    path = idaes_binary()
    if choice == "auto" and path.is_file() and (cause := _why_it_does_not_start(path)):
        return [
            f"IDAES's IPOPT, {path}, does not start ({cause}), so the embedded one was used; run `idaes "
            "get-extensions` again, or remove that file."
        ]
    return []


def idaes_binary() -> Path:
    """Where `idaes get-extensions` puts it, by the rule of `idaes.config.get_data_directory`."""
    if "IDAES_DATA" in os.environ:
        folder = Path(os.environ["IDAES_DATA"])
    elif os.name == "nt":
        folder = Path(os.environ.get("LOCALAPPDATA", "~"), "idaes")
    else:
        folder = Path(os.environ.get("HOME", "~"), ".idaes")
    return folder.absolute() / "bin" / ("ipopt.exe" if os.name == "nt" else "ipopt")


def _installed_by_idaes() -> Path:
    path = idaes_binary()
    if not path.is_file():
        raise InputError(
            f"solver.ipopt: no ipopt in {path.parent}; install the idaes extra and run `idaes get-extensions`, "
            "or set auto."
        )
    return path


def _named(name: str) -> Path:
    found = shutil.which(name)
    if found is None:
        raise InputError(
            f"solver.ipopt: {name} is not an executable; give its path, its name on PATH, or auto, idaes or embedded."
        )
    return Path(found).absolute()


@cache
def _check_once(path: Path) -> None:
    """A failure is not cached, so an executable that was asked for works as soon as it is repaired."""
    check_starts(path, _OPTIONS)


@cache
def _why_it_does_not_start(path: Path) -> str | None:
    """Cached either way, so that `auto` keeps to one IPOPT, and waits only once for a binary that hangs."""
    try:
        _check_once(path)
    except SolverError as error:
        return error.cause if isinstance(error, ExecutableError) else str(error)
    return None
