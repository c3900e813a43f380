"""HiGHS, for a Pyomo model that is a linear or integer programme."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.solvers.components import PyomoModel, PyomoVariable
from dtu_pyomo.solvers.matrices import Interior, Rows, Structure, Translator
from dtu_pyomo.solvers.outcome import Outcome
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme
from dtu_pyomo.solvers.programme import TimeLimitError as TimeLimitError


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


class Highs:
    """A `Solver` that also keeps what the last solve found for an extension."""

    def __init__(
        self, model: PyomoModel, interior: Interior | None = None, extension: MatrixExtension | None = None
    ) -> None:
        self._translator = Translator(model, interior)
        self._extension = extension
        self._values: Array = np.empty(0)
        self.extension_values: Array = np.empty(0)
        self.tie_prices: Array = np.empty(0)
        """In a linear programme, the duals of the rows `ties @ z - tied = 0`."""

    def solve(
        self, time_limit_s: float = np.inf, gap_from: float = 0, *, warm: bool = False, node_limit: int | None = None
    ) -> Outcome | None:
        """An integer programme's relative gap is measured on the objective less `gap_from`.

        `warm` starts it from the last solution, which must still be feasible.
        """
        structure = self._translator.structure()
        programme = self._programme(structure)
        loaded = LoadedProgramme(
            programme._replace(offset=programme.offset - gap_from), central=self._extension is not None
        )
        solution = loaded.solve(time_limit_s, node_limit=node_limit, start=self._values if warm else None)
        if solution is None:
            return None
        self._values = solution.values
        structure.load(solution.values)
        if self._extension:
            self.extension_values = solution.values[len(structure.variables) :]
            self.tie_prices = solution.row_duals[len(structure.rows.lower) :][: len(self._extension.tied)]
        return Outcome(solution.objective + gap_from, solution.bound + gap_from if solution.cut_short else None)

    def programme(self) -> tuple[Programme, Structure]:
        """The active model as arrays, and the structure that says which column is which variable."""
        structure = self._translator.structure()
        return self._programme(structure), structure

    def _programme(self, structure: Structure) -> Programme:
        programme = programme_of(structure)
        if self._extension is None:
            return programme
        return extended(programme, self._extension, structure.columns(self._extension.tied))


def programme_of(structure: Structure) -> Programme:
    if structure.nonlinear:
        raise InputError(f"HiGHS cannot take the nonlinear constraint {structure.nonlinear[0].name}; make it linear.")
    cost, offset = structure.linear_cost()
    integer = np.array([variable.is_integer() and not variable.fixed for variable in structure.variables])
    return Programme(cost, *structure.bounds(), structure.rows, integer, offset)


def extended(programme: Programme, extension: MatrixExtension, tied_columns: list[int]) -> Programme:
    rows, more = programme.rows, extension.rows
    picked = sparse.identity(len(programme.cost), format="csr")[tied_columns]
    matrix = sparse.bmat([[rows.matrix, None], [-picked, extension.ties], [None, more.matrix]])
    zeros, added = np.zeros(len(tied_columns)), (0, len(extension.lower))
    return Programme(
        np.pad(programme.cost, added),
        np.r_[programme.lower, extension.lower],
        np.r_[programme.upper, extension.upper],
        Rows(matrix, np.r_[rows.lower, zeros, more.lower], np.r_[rows.upper, zeros, more.upper]),
        None if programme.integer is None else np.pad(programme.integer, added),
        programme.offset,
    )
