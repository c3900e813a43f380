"""HiGHS, for linear and integer programmes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.common.tee import capture_output
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.errors import InputError, SolverError
from dtu_pyomo.solvers.components import PyomoModel, PyomoVariable
from dtu_pyomo.solvers.matrices import Interior, Rows, Structure, Translator
from dtu_pyomo.solvers.outcome import Outcome

RELATIVE_GAP = 1e-4
_Status = highspy.HighsModelStatus


@dataclass(frozen=True)
class MatrixExtension:
    """More variables z and constraints on them, too many to declare in Pyomo one by one.

    They reach the model through `tied`, a list of its variables, which equal `ties @ z`.
    """

    rows: Rows
    lower: Array
    upper: Array
    tied: list[PyomoVariable]
    ties: SparseMatrix


class TimeLimitError(SolverError):
    """Time ran out before any solution was found."""


class Highs:
    def __init__(
        self, model: PyomoModel, interior: Interior | None = None, extension: MatrixExtension | None = None
    ) -> None:
        self._translator = Translator(model, interior)
        self._extension = extension
        self._values: Array = np.empty(0)
        self.extension_values: Array = np.empty(0)

    def solve(self, time_limit_s: float = np.inf, gap_from: float = 0, *, warm: bool = False) -> Outcome | None:
        """An integer programme's relative gap is measured on the objective less `gap_from`.

        `warm` starts it from the last solution, which must still be feasible.
        """
        structure = self._translator.structure()
        programme, integer = self._programme(structure)
        programme.offset_ -= gap_from
        # An extension is large, and has many optima. An interior point is quicker, and treats like parts alike.
        central = (
            {"solver": "ipm", "run_crossover": "choose", "presolve": "off"} if self._extension and not integer else {}
        )
        # Some of its messages ignore output_flag, and are written straight to the file descriptor.
        with capture_output(capture_fd=True):
            solver = _highs_with(programme, time_limit=float(max(time_limit_s, 0)), **central)
            if warm:
                start = highspy.HighsSolution()
                start.col_value = self._values
                solver.setSolution(start)
            solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return None
        cut_short = status == _Status.kTimeLimit
        if cut_short and not (integer and info.primal_solution_status == highspy.kSolutionStatusFeasible):
            raise TimeLimitError("HiGHS found no solution in time; raise bid.time_limit_s.")
        if status != _Status.kOptimal and not cut_short:
            raise SolverError(f"HiGHS stopped without a solution ({solver.modelStatusToString(status)}).")
        self._values = np.array(solver.getSolution().col_value)
        structure.load(self._values)
        self.extension_values = self._values[len(structure.variables) :]
        return Outcome(info.objective_function_value + gap_from, info.mip_dual_bound + gap_from if cut_short else None)

    @contextmanager
    def relaxation(self, variables: list[PyomoVariable]) -> Iterator[Callable[[Array], float]]:
        """The linear relaxation's optimum as a function of some variables' values; infinite where infeasible.

        Each call starts from the last one's basis, so a small change takes few pivots.
        """
        structure = self._translator.structure()
        programme, _ = self._programme(structure)
        programme.integrality_ = []
        columns = np.array(structure.columns(variables), dtype=np.int32)

        def optimum(values: Array) -> float:
            solver.changeColsBounds(len(columns), columns, values, values)
            solver.run()
            return solver.getObjectiveValue() if solver.getModelStatus() == _Status.kOptimal else np.inf

        with capture_output(capture_fd=True):
            solver = _highs_with(programme)
            yield optimum

    def _programme(self, structure: Structure) -> tuple[Any, bool]:
        for constraint in structure.nonlinear:
            raise InputError(f"HiGHS cannot take the nonlinear constraint {constraint.name}; make it linear.")
        rows, (lower, upper), (cost, offset) = structure.rows, structure.bounds(), structure.linear_cost()
        if extension := self._extension:
            picked = sparse.identity(len(cost), format="csr")[structure.columns(extension.tied)]
            matrix = sparse.bmat([[rows.matrix, None], [-picked, extension.ties], [None, extension.rows.matrix]])
            zeros = np.zeros(len(extension.tied))
            rows = Rows(
                matrix, np.r_[rows.lower, zeros, extension.rows.lower], np.r_[rows.upper, zeros, extension.rows.upper]
            )
            lower, upper = np.r_[lower, extension.lower], np.r_[upper, extension.upper]
        programme = highspy.HighsLp()
        programme.num_row_, programme.num_col_ = rows.matrix.shape
        programme.col_cost_, programme.offset_ = np.pad(cost, (0, len(lower) - len(cost))), offset
        programme.col_lower_, programme.col_upper_ = lower, upper
        programme.row_lower_, programme.row_upper_ = rows.lower, rows.upper
        matrix = rows.matrix.tocsc()
        programme.a_matrix_.start_, programme.a_matrix_.index_ = matrix.indptr, matrix.indices
        programme.a_matrix_.value_ = matrix.data
        whole = [variable.is_integer() and not variable.fixed for variable in structure.variables]
        if any(whole):
            kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
            programme.integrality_ = [kinds[flag] for flag in whole] + [kinds[0]] * (len(lower) - len(whole))
        return programme, any(whole)


def _highs_with(programme: Any, **options: Any) -> Any:
    solver = highspy.Highs()
    for name, setting in {"output_flag": False, "mip_rel_gap": RELATIVE_GAP, **options}.items():
        solver.setOptionValue(name, setting)
    solver.passModel(programme)
    return solver
