"""Which IPOPT runs."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.embedded import EmbeddedIpopt
from dtu_pyomo.solvers.executable import ExecutableIpopt
from dtu_pyomo.solvers.matrices import Interior
from dtu_pyomo.solvers.outcome import Solver

_OPTIONS: dict[str, str | float] = {
    "tol": 1e-9,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-6,
    "bound_relax_factor": 1e-9,
    "honor_original_bounds": "yes",
    "mu_strategy": "adaptive",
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
    """`auto` prefers the IDAES binary, then one on PATH, then the embedded one."""
    if choice in ("auto", "idaes") and (found := shutil.which("ipopt", path=_idaes_folder())):
        _expose_libraries(Path(found).parent)
        return Ipopt(f"IPOPT (idaes: {found})", max_iterations, Path(found))
    if choice == "idaes":
        raise InputError(
            f"solver.ipopt: no ipopt in {_idaes_folder()}; install the idaes extra and run `idaes get-extensions`, "
            "or set auto."
        )
    if found := None if choice == "embedded" else shutil.which("ipopt" if choice == "auto" else choice):
        return Ipopt(f"IPOPT (executable: {found})", max_iterations, Path(found))
    if choice in ("auto", "embedded"):
        return Ipopt("IPOPT (embedded in casadi)", max_iterations)
    raise InputError(f"solver.ipopt: {choice} is not an executable; give its path, or auto, idaes or embedded.")


def _idaes_folder() -> Path:
    """Where `idaes get-extensions` installs, by the rule of `idaes.config.get_data_directory`."""
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"], "bin")
    if os.name == "nt":
        return Path(os.environ.get("LOCALAPPDATA", "~"), "idaes", "bin")
    return Path(os.environ.get("HOME", "~"), ".idaes", "bin")


def _expose_libraries(folder: Path) -> None:
    """The IDAES binary loads libraries that lie beside it, so importing idaes does this too."""
    for name in ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
        folders = os.environ.get(name, "").split(os.pathsep)
        if str(folder) not in folders:
            os.environ[name] = os.pathsep.join(filter(None, [*folders, str(folder)]))
