"""HiGHS, for a Pyomo model that is a linear or integer programme."""

from collections.abc import Callable

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.solvers.builder import Programme
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.matrices import Interior, Structure, Translator
from dtu_pyomo.solvers.outcome import Outcome
from dtu_pyomo.solvers.programme import LoadedProgramme


class Highs:
    """A `Solver`. `extend` adds columns and rows after the model's own, where they are too many for Pyomo."""

    def __init__(
        self,
        model: PyomoModel,
        interior: Interior | None = None,
        extend: Callable[[Programme, Structure], Programme] | None = None,
    ) -> None:
        self._translator, self._extend = Translator(model, interior), extend
        self.values: Array = np.empty(0)
        """Of every column, in the last solution."""

    def solve(
        self, time_limit_s: float = np.inf, gap_from: float = 0, *, warm: bool = False, node_limit: int | None = None
    ) -> Outcome | None:
        """An integer programme's relative gap is measured on the objective less `gap_from`.

        `warm` starts it from the last solution, which must still be feasible.
        """
        programme, structure = self.programme()
        loaded = LoadedProgramme(programme._replace(offset=programme.offset - gap_from), central=bool(self._extend))
        solution = loaded.solve(time_limit_s, node_limit=node_limit, start=self.values if warm else None)
        if solution is None:
            return None
        self.values = solution.values
        structure.load(solution.values)
        return Outcome(solution.objective + gap_from, solution.bound + gap_from if solution.cut_short else None)

    def programme(self) -> tuple[Programme, Structure]:
        """The active model as arrays, and the structure that says which column is which variable."""
        structure = self._translator.structure()
        if structure.nonlinear:
            name = structure.nonlinear[0].name
            raise InputError(f"HiGHS cannot take the nonlinear constraint {name}; make it linear.")
        cost, offset = structure.linear_cost()
        integer = np.array([variable.is_integer() and not variable.fixed for variable in structure.variables])
        programme = Programme(cost, *structure.bounds(), structure.rows, integer, offset)
        return self._extend(programme, structure) if self._extend else programme, structure
