"""An IPOPT executable. Pyomo writes the problem as an .nl file, and reads the answer from a .sol file.

The process is started here, because Pyomo's `SolverFactory` is not safe in threads, and when a run fails it drops
the output and keeps the files.
"""

import os
import re
import subprocess
import threading
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import ConcreteModel, Objective, Var, value
from pyomo.opt import TerminationCondition
from pyomo.opt.plugins.sol import ResultsReader_sol

from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.outcome import Outcome, stopped

_TIME_LIMIT_S = 60.0
_TIME_LIMIT_S_PER_VARIABLE = 0.01
"""The limit is there to end a process that hangs, so it grows with the problem, far above what a solve takes."""
_START_LIMIT_S = 20.0
_LIBRARY_PATHS = ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
_ONE_WRITER_AT_A_TIME = threading.Lock()
"""Pyomo's writer keeps some of its state in globals."""


class ExecutableError(SolverError):
    """The program gave no verdict on the problem: it did not start, or it crashed or hung."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = path, cause

    def __str__(self) -> str:
        return (
            f"{self.path} failed ({self.cause}); repair it, or set solver.ipopt: embedded in the config and solve "
            "again."
        )


class ExecutableIpopt:
    def __init__(
        self, model: PyomoModel, options: Mapping[str, str | float], path: Path, time_limit_s: float = _TIME_LIMIT_S
    ) -> None:
        self._model = model
        self._options = dict(options)
        self._path = path
        self._time_limit_s = time_limit_s

    def solve(self) -> Outcome | None:
        try:
            with TemporaryDirectory(prefix="dtu-pyomo-", ignore_cleanup_errors=True) as folder:
                return self._solve_in(Path(folder))
        except InfeasibleConstraintException:
            return None
        except OSError as error:
            raise ExecutableError(self._path, error.strerror or str(error)) from error

    def _solve_in(self, folder: Path) -> Outcome | None:
        from pyomo.repn.plugins.nl_writer import NLWriter

        with _ONE_WRITER_AT_A_TIME, (folder / "problem.nl").open("w", newline="", encoding="utf-8") as file:
            written = NLWriter().write(self._model, file, linear_presolve=False, scale_model=False)
        if written.variables:
            output = self._run(folder, len(written.variables), written.external_function_libraries)
            values = self._answer(folder / "problem.sol", output)
            if values is None:
                return None
            if len(values) != len(written.variables):
                raise ExecutableError(self._path, "its answer is incomplete")
            for variable, number in zip(written.variables, values, strict=True):
                variable.set_value(number, skip_validation=True)
        (objective,) = self._model.component_data_objects(Objective, active=True)
        return Outcome(value(objective))

    def _run(self, folder: Path, variables: int, function_libraries: list[str]) -> str:
        """What it printed."""
        limit_s = self._time_limit_s + _TIME_LIMIT_S_PER_VARIABLE * variables
        options = [f"{name}={setting}" for name, setting in self._options.items()]
        try:
            run = subprocess.run(
                [self._path, "problem.nl", "-AMPL", *options],
                cwd=folder,
                env=_environment(self._path, function_libraries),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=limit_s,
            )
        except subprocess.TimeoutExpired as error:
            raise ExecutableError(self._path, f"no answer after {limit_s:.0f} s") from error
        if run.returncode:
            ending = f"signal {-run.returncode}" if run.returncode < 0 else f"exit status {run.returncode}"
            raise ExecutableError(self._path, _with_last_words(ending, run.stdout))
        return run.stdout

    def _answer(self, path: Path, output: str) -> list[float] | None:
        """The variables' values, or None if the problem is infeasible."""
        # The log is asked first. For some endings IPOPT writes no answer, and for some 3.13 writes "Unknown Error".
        logged = re.search(r"^EXIT: (.+?)[.!]?$", output, re.MULTILINE)
        status = logged[1] if logged else ""
        if "inconsistent variable bounds" in status:
            return None
        if "too few degrees of freedom" in status:
            raise stopped(str(self._path), status)
        try:
            results = ResultsReader_sol()(path)
        except (OSError, ValueError, IndexError) as error:
            raise ExecutableError(self._path, _with_last_words("no readable answer", output)) from error
        ending = results.solver.termination_condition
        if ending == TerminationCondition.infeasible:
            return None
        if ending != TerminationCondition.optimal:
            raise stopped(str(self._path), status or str(ending))
        return [each["Value"] for each in results.solution(0).variable.values()]


def check_starts(path: Path, options: Mapping[str, str | float]) -> None:
    """Solve a problem of one variable. Asking for the version would not load IPOPT's linear solver."""
    model = ConcreteModel()
    model.x = Var(bounds=(0, 2))
    model.objective = Objective(expr=(model.x - 1) ** 2)
    if ExecutableIpopt(model, options, path, _START_LIMIT_S).solve() is None:
        raise ExecutableError(path, "it calls a trivial problem infeasible")


def _environment(path: Path, function_libraries: list[str]) -> dict[str, str]:
    """IDAES's binary loads libraries that lie beside it. Options that are meant for other work are left out."""
    environment = {name: setting for name, setting in os.environ.items() if name.lower() != "ipopt_options"}
    for name in _LIBRARY_PATHS:
        environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(path.parent)]))
    if function_libraries:  # of a user's `ExternalFunction`
        environment["AMPLFUNC"] = "\n".join(function_libraries)
    return environment


def _with_last_words(ending: str, output: str) -> str:
    """Such as the loader's, on a library that is missing."""
    last_words = " ".join(" ".join(output.strip().splitlines()[-3:]).split())
    return f"{ending}: {last_words[-400:]}" if last_words else ending
