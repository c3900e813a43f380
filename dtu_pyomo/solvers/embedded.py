"""The IPOPT inside the casadi wheel."""

import io
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr
from types import FrameType
from weakref import WeakKeyDictionary

import numpy as np

from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.solvers.compiling import Compiled, as_nonlinear, as_quadratic
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.matrices import Interior, Structure, Translator
from dtu_pyomo.solvers.outcome import Outcome, stopped

_QUIET: dict[str, str | float] = {"print_level": 0, "sb": "yes"}
_CROSSED = 1e-9
"""Bounds that cross by less than this are one value."""
_ONE_AT_A_TIME = threading.Lock()
"""Neither casadi's expressions nor IPOPT's linear solver is safe in threads, and compiled solvers are shared."""


class EmbeddedIpopt:
    def __init__(self, model: PyomoModel, options: Mapping[str, str | float], interior: Interior | None) -> None:
        self._translator = Translator(model, interior)
        self._options = tuple({**options, **_QUIET}.items())
        self._nonlinear: WeakKeyDictionary[Structure, Compiled] = WeakKeyDictionary()

    def solve(self) -> Outcome | None:
        structure = self._translator.structure()
        lower, upper = structure.bounds()
        if np.any(lower > upper + _CROSSED):
            return None
        values = np.array([variable.value or 0.0 for variable in structure.variables], dtype=float)
        with _ONE_AT_A_TIME, _interruptible():
            solver, columns, arguments, offset = self._compiled(structure)
            start = {"x0": values, "lbx": np.minimum(lower, upper), "ubx": upper}
            try:
                answer = solver(**{name: each[columns].tolist() for name, each in start.items()}, **arguments)
            except RuntimeError as error:
                raise SolverError(f"IPOPT crashed: {str(error).splitlines()[-1]}") from error
            status = solver.stats()["return_status"]
            values[columns], objective = answer["x"].nonzeros(), float(answer["f"]) + offset
        if status == "Infeasible_Problem_Detected":
            return None
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            raise stopped("IPOPT", status)
        structure.load(values)
        return Outcome(objective)

    def _compiled(self, structure: Structure) -> Compiled:
        if structure not in self._nonlinear:
            if quadratic := as_quadratic(structure, self._options):
                return quadratic
            self._nonlinear[structure] = as_nonlinear(structure, self._options)
        return self._nonlinear[structure]


@contextmanager
def _interruptible() -> Iterator[None]:
    """casadi stops at Ctrl-C, but by its version then gives a warning, a status or an unrelated error instead."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    interrupts: list[BaseException] = []
    afterwards = ExitStack()

    def noted(number: int, frame: FrameType | None) -> None:
        try:
            usual(number, frame)
        except BaseException as interrupt:
            interrupts.append(interrupt)
            afterwards.enter_context(redirect_stderr(io.StringIO()))
            raise

    try:
        signal.signal(signal.SIGINT, noted)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        afterwards.close()
        if interrupts:
            raise interrupts[0] from None
