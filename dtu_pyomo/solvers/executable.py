"""An IPOPT executable, run through Pyomo's own interface."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.common.log import LoggingIntercept
from pyomo.core import Objective, value
from pyomo.opt import TerminationCondition

from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.outcome import Outcome, stopped


class ExecutableIpopt:
    def __init__(self, model: PyomoModel, options: Mapping[str, Any], path: Path) -> None:
        self._model = model
        self._options = dict(options)
        self._path = path

    def solve(self) -> Outcome | None:
        from pyomo.environ import SolverFactory

        try:
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                solver = SolverFactory("ipopt", executable=os.fspath(self._path))
                # Left to itself, Pyomo would load a failed run's last point with only a warning.
                results = solver.solve(self._model, options=self._options, load_solutions=False)
        except InfeasibleConstraintException:
            return None
        except (ApplicationError, OSError, ValueError, RuntimeError, IndexError) as error:
            raise SolverError(
                f"{self._path} failed ({str(error).strip()[:200]}); try solver.ipopt: embedded."
            ) from error
        ending = results.solver.termination_condition
        if ending == TerminationCondition.infeasible:
            return None
        if ending != TerminationCondition.optimal:
            raise stopped(str(self._path), str(results.solver.message or ending).replace("\\x3a", ":"))
        self._model.solutions.load_from(results)
        (objective,) = self._model.component_data_objects(Objective, active=True)
        return Outcome(value(objective))
