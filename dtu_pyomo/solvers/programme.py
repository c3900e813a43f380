"""A linear or integer programme as arrays, held in HiGHS."""

import threading
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from pyomo.common.tee import capture_output

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.solvers.builder import Programme, Rows

RELATIVE_GAP = 1e-4

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_LIMITS = (_Status.kTimeLimit, _Status.kSolutionLimit, _Status.kObjectiveTarget)
_SIMPLEX = {"solver": "choose", "presolve": "choose"}
_PLAIN_SIMPLEX = {"solver": "choose", "presolve": "off"}
_INTERIOR_POINT = {"solver": "ipm", "run_crossover": "choose", "presolve": "off"}
_QUICK_ENTRIES = 30_000
"""A linear programme with fewer entries than this is over before Ctrl-C could matter."""
_PATIENCE_S = 0.5


class TimeLimitError(SolverError):
    """The time or the nodes ran out before any solution was found."""


@dataclass(frozen=True)
class Solution:
    values: Array
    objective: float
    bound: float
    """The objective that is proven unbeatable."""
    row_duals: Array
    """In a linear programme, the objective's change for a unit rise in each row's limit."""
    cut_short: bool
    column_duals: Array
    """The same for each variable's bound."""


class LoadedProgramme:
    """A programme inside HiGHS. It keeps its basis, so after a small change the next solve takes few pivots.

    `central` asks for the interior-point method, which on a large programme with many optima is quicker, and treats
    like parts alike. `options` are HiGHS's own.
    """

    def __init__(self, programme: Programme, *, central: bool = False, **options: Any) -> None:
        self._integer = programme.integer is not None and bool(programme.integer.any())
        self._central = central and not self._integer
        self.solves = self.pivots = 0
        """How often it was solved, and the simplex iterations in all: work that is the same on any machine."""
        self._highs = highspy.Highs()
        self._set({"output_flag": False, "mip_rel_gap": RELATIVE_GAP})
        self._method = (_INTERIOR_POINT if self._central else _SIMPLEX) | options
        self._highs.passModel(*_as_highs_model(programme, self._integer))

    def set_bounds(self, columns: Array, lower: Array, upper: Array) -> None:
        self._highs.changeColsBounds(columns.size, columns.astype(np.int32).ravel(), lower.ravel(), upper.ravel())

    def set_cost(self, columns: Array, cost: Array) -> None:
        self._highs.changeColsCost(columns.size, columns.astype(np.int32).ravel(), cost.ravel())

    def add_squares(self, columns: Array, weight: float) -> None:
        """Add these columns' squares to the objective, which makes it a quadratic programme."""
        width, diagonal = self._highs.getNumCol(), np.sort(columns, axis=None).astype(np.int32)
        starts, entries = (
            np.searchsorted(diagonal, np.arange(width)).astype(np.int32),
            np.full(diagonal.size, 2 * weight),
        )
        self._highs.passHessian(width, diagonal.size, int(highspy.HessianFormat.kTriangular), starts, diagonal, entries)

    def set_basis(self, columns: Array, rows: Array) -> None:
        """Start the simplex method with those that are true in its basis, and the rest at their lower bounds."""
        basis, statuses = highspy.HighsBasis(), (highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic)
        basis.col_status = [statuses[basic] for basic in columns.tolist()]
        basis.row_status = [statuses[basic] for basic in rows.tolist()]
        self._highs.setBasis(basis)

    def add_rows(self, rows: Rows, columns: Array | None = None) -> None:
        """`columns` says which column each of the matrix's own stands for, if they differ."""
        matrix = rows.matrix.tocsr()
        indices = matrix.indices if columns is None else columns[matrix.indices]
        self._highs.addRows(
            len(rows.lower), rows.lower, rows.upper, matrix.nnz, matrix.indptr[:-1], indices, matrix.data
        )

    def solve(
        self, time_limit_s: float = np.inf, *, node_limit: int | None = None, start: Array | None = None
    ) -> Solution | None:
        """None means infeasible. Unlike the time, `node_limit` cuts a search short at the same point on any machine."""
        highs = self._highs
        nodes = highspy.kHighsIInf if node_limit is None else node_limit
        # HiGHS's clock starts again for an integer programme, but runs on from one linear solve to the next.
        spent_s = 0 if self._integer else highs.getRunTime()
        self._set({"time_limit": spent_s + max(time_limit_s, 0.0), "mip_max_nodes": nodes, **self._method})
        self.solves += 1
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = start
            highs.setSolution(solution)
        status = self._confirmed(self._run())
        if status in _INFEASIBLE:
            return None
        info, cut_short = highs.getInfo(), status in _LIMITS
        if cut_short and not (self._integer and info.primal_solution_status == highspy.kSolutionStatusFeasible):
            raise TimeLimitError("HiGHS found no solution in time; raise bid.time_limit_s.")
        if status != _Status.kOptimal and not cut_short:
            raise SolverError(f"HiGHS stopped without a solution ({highs.modelStatusToString(status)}).")
        found, objective = highs.getSolution(), info.objective_function_value
        bound = info.mip_dual_bound if self._integer else objective
        row_duals, column_duals = np.array(found.row_dual), np.array(found.col_dual)
        return Solution(np.array(found.col_value), objective, bound, row_duals, cut_short, column_duals)

    def _confirmed(self, status: Any) -> Any:
        """The interior-point method calls some feasible programmes infeasible, and any method can lose its way.

        So only the simplex method's "infeasible" is believed, and whatever else is not an answer is tried afresh.
        """
        believed = not self._central
        for method in (_SIMPLEX, _PLAIN_SIMPLEX):
            if status == _Status.kOptimal or status in _LIMITS or (believed and status == _Status.kInfeasible):
                break
            self._highs.clearSolver()
            self._set(method)
            status, believed = self._run(), True
        return status

    def _run(self) -> Any:
        if self._integer or self._highs.getNumNz() > _QUICK_ENTRIES:
            # Some of its messages ignore output_flag, and are written straight to the file descriptor.
            with capture_output(capture_fd=True):
                _run_interruptibly(self._highs)
        else:
            self._highs.run()
        self.pivots += max(self._highs.getInfoValue("simplex_iteration_count")[1], 0)
        return self._highs.getModelStatus()

    def _set(self, options: dict[str, Any]) -> None:
        for name, setting in options.items():
            self._highs.setOptionValue(name, setting)


def _run_interruptibly(highs: Any) -> None:
    """Python hears Ctrl-C only in its main thread, between calls, so HiGHS runs in another."""
    finished = threading.Event()

    def run() -> None:
        try:
            highs.run()
            highspy.Highs.resetThreadScheduler(False)  # as highspy's own threads do, against a deadlock on Windows
        finally:
            finished.set()

    highs.HandleUserInterrupt = True
    try:
        threading.Thread(target=run, daemon=True).start()
        while not finished.wait(_PATIENCE_S):  # on Windows, a wait without an end cannot be interrupted
            pass
    except KeyboardInterrupt:
        highs.cancelSolve()
        finished.wait(_PATIENCE_S)  # it looks up only now and then, and is left to stop by itself
        raise
    highs.HandleUserInterrupt = False


def _as_highs_model(programme: Programme, integer: bool) -> tuple[Any, ...]:
    """The arguments of `passModel` for arrays, which it copies ten times as fast as it does a `HighsLp`'s lists."""
    (matrix, *limits), columns = programme.rows, (programme.cost, programme.lower, programme.upper)
    matrix, kinds = matrix.tocsc(), np.zeros(len(programme.cost), dtype=np.int32)
    if integer:
        kinds[np.asarray(programme.integer, dtype=bool)] = int(highspy.HighsVarType.kInteger)
    sizes, form = (
        (*matrix.shape[::-1], matrix.nnz),
        (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
    )
    return *sizes, *form, programme.offset, *columns, *limits, matrix.indptr, matrix.indices, matrix.data, kinds
