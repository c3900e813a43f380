"""What every solver here promises, and what it asks of a model."""

from dataclasses import dataclass
from typing import Protocol

from pyomo.core import Block, BuildAction, BuildCheck, Constraint, Objective, Suffix, Var
from pyomo.core.base.component import ActiveComponent

from dtu_pyomo.core.errors import InputError, SolverError
from dtu_pyomo.solvers.components import PyomoModel

_UNDERSTOOD = (Block, BuildAction, BuildCheck, Constraint, Objective, Suffix)
"""Of the components that can be switched on and off. The rest, such as sets and parameters, constrain nothing."""


@dataclass(frozen=True)
class Outcome:
    objective: float
    bound: float | None = None
    """Where a search was cut short, the objective that it proved could not be beaten."""


class Solver(Protocol):
    """Bound to one Pyomo model with one active objective, to be minimised.

    Between solves, variables may be fixed, freed or given new bounds, and components added, activated or
    deactivated. Parameters are read once, so a value that changes is a fixed variable.
    """

    def solve(self) -> Outcome | None:
        """Leave the optimum in the model's variables. None means infeasible; any other failure raises."""


def stopped(solver: str, status: str) -> SolverError:
    """`status` is IPOPT's own: a return code's name, or the message that an executable gives for it."""
    words = status.lower().replace("_", " ")
    if "maximum" in words and "iterations" in words:
        advice = "try a higher solver.max_iterations"
    elif "invalid number" in words:
        advice = (
            "an equation or its slope is not a number at some point, so check your own for a root, a logarithm or a "
            "division at or below zero"
        )
    elif "diverging" in words:
        advice = "a variable grows without end, so give bounds to any that you added"
    elif "degrees of freedom" in words:
        advice = "there are more equations than variables, so remove some of your own"
    elif "memory" in words:
        advice = "use fewer steps or nodes"
    else:
        advice = "the problem is badly scaled or only just feasible, so try wider limits or other steps"
    return SolverError(f"{solver} stopped without a solution ({status}); {advice}.")


def check_additions(model: PyomoModel, *, whole_numbers: bool) -> None:
    """Refuse whatever a user has added that the solver would silently relax or ignore."""
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"customise: {component.name} is a {component.ctype.__name__}, which the solvers cannot take; write "
                "it as ordinary constraints."
            )
    for variable in model.component_data_objects(Var, active=True):
        if not (variable.fixed or variable.is_continuous() or (whole_numbers and variable.is_integer())):
            raise InputError(
                f"customise: {variable.name} is in {variable.domain}, but IPOPT takes only continuous variables, and "
                "the bid only those and integers; make it continuous, or fix its value."
            )
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise InputError(
            "customise: the model must have one active objective, to be minimised; add constraints, and leave the "
            "problem its own objective."
        )
