"""The IPOPT inside the casadi wheel."""

import operator
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import casadi
import numpy as np
from pyomo.core import expr, value

from dtu_pyomo.core.errors import InputError, SolverError
from dtu_pyomo.solvers.components import PyomoModel, PyomoVariable
from dtu_pyomo.solvers.matrices import Interior, Structure, Translator
from dtu_pyomo.solvers.outcome import Outcome

_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_OPERATORS = (
    (expr.SumExpression, lambda *terms: sum(terms)),
    (expr.ProductExpression, operator.mul),
    (expr.DivisionExpression, operator.truediv),
    (expr.PowExpression, operator.pow),
    (expr.NegationExpression, operator.neg),
    (expr.AbsExpression, casadi.fabs),
)


class EmbeddedIpopt:
    def __init__(self, model: PyomoModel, options: Mapping[str, Any], interior: Interior | None) -> None:
        self._translator = Translator(model, interior)
        self._options = {**options, **_QUIET}
        self._compiled: WeakKeyDictionary[Structure, tuple[Any, dict[str, Any]]] = WeakKeyDictionary()

    def solve(self) -> Outcome | None:
        structure = self._translator.structure()
        if structure not in self._compiled:
            self._compiled[structure] = self._compile(structure)
        solver, row_limits = self._compiled[structure]
        lower, upper = structure.bounds()
        if np.any(lower > upper + 1e-9):
            return None
        start = [variable.value or 0.0 for variable in structure.variables]
        try:
            answer = solver(x0=start, lbx=np.minimum(lower, upper).tolist(), ubx=upper.tolist(), **row_limits)
        except RuntimeError as error:
            raise SolverError(f"IPOPT crashed: {str(error).splitlines()[-1]}") from error
        status = solver.stats()["return_status"]
        if status == "Infeasible_Problem_Detected":
            return None
        if status == "NonIpopt_Exception_Thrown":  # how casadi reports Ctrl-C
            raise KeyboardInterrupt
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            raise SolverError(f"IPOPT stopped without a solution ({status}); try a higher solver.max_iterations.")
        structure.load(np.array(answer["x"].nonzeros()))
        return Outcome(float(answer["f"]))

    def _compile(self, structure: Structure) -> tuple[Any, dict[str, Any]]:
        x = casadi.SX.sym("x", len(structure.variables))
        symbols = _Symbols(x, structure.variables)
        rows = structure.rows
        bodies = [casadi.mtimes(casadi.DM(rows.matrix.tocsc()), x), *(symbols.of(c.body) for c in structure.nonlinear)]
        problem = {
            "x": x,
            "f": casadi.SX(symbols.of(structure.objective.expr)),
            "g": casadi.densify(casadi.vertcat(*bodies)),
        }
        linear = "no" if structure.nonlinear else "yes"
        settings = {
            "ipopt": self._options | {"jac_c_constant": linear, "jac_d_constant": linear},
            "print_time": False,
            "show_eval_warnings": False,
            "inputs_check": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
        }
        limits = {
            "lbg": casadi.DM([*rows.lower, *(-np.inf if c.lb is None else c.lb for c in structure.nonlinear)]),
            "ubg": casadi.DM([*rows.upper, *(np.inf if c.ub is None else c.ub for c in structure.nonlinear)]),
        }
        return casadi.nlpsol("ipopt", "ipopt", problem, settings), limits


class _Symbols:
    """Pyomo expressions as CasADi expressions."""

    def __init__(self, x: Any, variables: list[PyomoVariable]) -> None:
        self._known = dict(zip(map(id, variables), casadi.vertsplit(x), strict=True))

    def of(self, node: Any) -> Any:
        if id(node) in self._known:
            return self._known[id(node)]
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return float(value(node))
        if node.is_named_expression_type():
            return self._known.setdefault(id(node), self.of(node.expr))
        for kind, operation in _OPERATORS:
            if isinstance(node, kind):
                return operation(*map(self.of, node.args))
        if isinstance(node, expr.UnaryFunctionExpression) and hasattr(casadi, node.getname()):
            return getattr(casadi, node.getname())(self.of(node.args[0]))
        raise InputError(
            f"IPOPT cannot take the term {node}; use arithmetic and smooth functions of this model's variables."
        )
