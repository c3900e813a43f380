"""A model's structure as the functions that casadi hands to IPOPT."""

import operator
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import casadi
import numpy as np
from pyomo.core import expr, value
from pyomo.repn import generate_standard_repn
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.solvers.builder import Rows
from dtu_pyomo.solvers.components import PyomoExpression, PyomoVariable
from dtu_pyomo.solvers.matrices import Structure, as_rows

CasadiSolver: TypeAlias = Any
Symbol: TypeAlias = Any
Options: TypeAlias = tuple[tuple[str, str | float], ...]
"""IPOPT's own, as pairs."""

_MOST_KEPT, _MOST_KEPT_ENTRIES = 24, 20_000
_OPERATORS = (
    (expr.SumExpression, lambda *terms: sum(terms)),
    (expr.ProductExpression, operator.mul),
    (expr.DivisionExpression, operator.truediv),
    (expr.PowExpression, operator.pow),
    (expr.NegationExpression, operator.neg),
    (expr.AbsExpression, casadi.fabs),
)


class Compiled(NamedTuple):
    """IPOPT, set up for a problem in some of a structure's variables. The others stay at their fixed values."""

    solver: CasadiSolver
    columns: Array
    arguments: dict[str, Any]
    offset: float = 0


class _Sparsity(NamedTuple):
    """Where a matrix's entries are, by column."""

    rows: int
    starts: tuple[int, ...]
    indices: tuple[int, ...]

    @classmethod
    def of(cls, matrix: SparseMatrix) -> "_Sparsity":
        return cls(matrix.shape[0], tuple(matrix.indptr.tolist()), tuple(matrix.indices.tolist()))

    def symbols(self) -> Symbol:
        return casadi.SX.sym("entry", casadi.Sparsity(self.rows, len(self.starts) - 1, self.starts, self.indices))


def as_quadratic(structure: Structure, options: Options) -> Compiled | None:
    """None unless, with its fixed variables at their values, it is a quadratic programme.

    All of its numbers are then parameters, so what was compiled for one building serves the next.
    """
    objective = generate_standard_repn(structure.objective.expr)
    if objective.nonlinear_expr is not None:
        return None
    rows, width = structure.rows, len(structure.variables)
    if structure.nonlinear:
        if (more := as_rows(structure.nonlinear, structure)) is None:
            return None
        rows = Rows.stacked([rows, more], width)
    cost = np.zeros(width)
    cost[structure.columns(objective.linear_vars)] = objective.linear_coefs
    places = [structure.columns([pair[side] for pair in objective.quadratic_vars]) for side in (0, 1)]
    square = sparse.csc_matrix((objective.quadratic_coefs, places), shape=(width, width), dtype=float)

    fixed = np.array([variable.value if variable.fixed else np.nan for variable in structure.variables], dtype=float)
    columns = np.flatnonzero(np.isnan(fixed))
    if not columns.size:
        return None
    settled = rows.matrix @ np.nan_to_num(fixed)
    matrix, square = rows.matrix.tocsc()[:, columns].sorted_indices(), square[columns][:, columns].sorted_indices()
    compile_for = _kept_quadratic_solver if matrix.nnz + square.nnz <= _MOST_KEPT_ENTRIES else _quadratic_solver
    arguments = {
        "p": np.concatenate([cost[columns], square.data, matrix.data]).tolist(),
        "lbg": (rows.lower - settled).tolist(),
        "ubg": (rows.upper - settled).tolist(),
    }
    solver = compile_for(_Sparsity.of(square), _Sparsity.of(matrix), options)
    return Compiled(solver, columns, arguments, float(objective.constant))


def _quadratic_solver(square_at: _Sparsity, matrix_at: _Sparsity, options: Options) -> CasadiSolver:
    x, cost = casadi.SX.sym("x", square_at.rows), casadi.SX.sym("cost", square_at.rows)
    square, matrix = square_at.symbols(), matrix_at.symbols()
    problem = {
        "x": x,
        "p": casadi.veccat(cost, square.nz[:], matrix.nz[:]),
        "f": casadi.dot(cost, x) + casadi.bilin(square, x, x),
        "g": casadi.densify(casadi.mtimes(matrix, x)),
    }
    return _ipopt(problem, options, ["jac_c_constant", "jac_d_constant", "hessian_constant"])


_kept_quadratic_solver = lru_cache(_MOST_KEPT)(_quadratic_solver)


def as_nonlinear(structure: Structure, options: Options) -> Compiled:
    """Fixed variables are held by their bounds, so it serves for as long as the structure does."""
    x, rows = casadi.SX.sym("x", len(structure.variables)), structure.rows
    symbols = _Symbols(x, structure.variables)
    bodies = [casadi.mtimes(casadi.DM(rows.matrix.tocsc()), x), *(symbols.of(c.body) for c in structure.nonlinear)]
    problem = {
        "x": x,
        "f": casadi.SX(symbols.of(structure.objective.expr)),
        "g": casadi.densify(casadi.vertcat(*bodies)),
    }
    arguments = {
        "lbg": casadi.DM([*rows.lower, *(-np.inf if c.lb is None else c.lb for c in structure.nonlinear)]),
        "ubg": casadi.DM([*rows.upper, *(np.inf if c.ub is None else c.ub for c in structure.nonlinear)]),
    }
    constant = [] if structure.nonlinear else ["jac_c_constant", "jac_d_constant"]
    return Compiled(_ipopt(problem, options, constant), np.arange(len(structure.variables)), arguments)


def _ipopt(problem: dict[str, Symbol], options: Options, switched_on: list[str]) -> CasadiSolver:
    settings = {
        "ipopt": dict(options) | dict.fromkeys(switched_on, "yes"),
        "print_time": False,
        "show_eval_warnings": False,
        "inputs_check": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
    }
    return casadi.nlpsol("ipopt", "ipopt", problem, settings)


class _Symbols:
    """Pyomo expressions as CasADi expressions."""

    def __init__(self, x: Symbol, variables: list[PyomoVariable]) -> None:
        self._known = dict(zip(map(id, variables), casadi.vertsplit(x), strict=True))

    def of(self, node: PyomoExpression) -> Symbol:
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
