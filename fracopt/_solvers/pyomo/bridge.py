"""A Pyomo model read back as callbacks, so that it can be solved with no solver executable."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import SumExpression, UnaryFunctionExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..._errors import ModelError
from ..._transcription.nlp import Limits, to_dm
from ..._transcription.tiles import Scatter

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "InequalityExpression": lambda node, a, b: ca.lt(a, b) if node.strict else ca.le(a, b),
    "RangedExpression": lambda node, a, b, c: ca.logic_and(a <= b, b <= c),
    "EqualityExpression": lambda node, a, b: ca.eq(a, b),
    "Expr_ifExpression": lambda node, test, a, b: ca.if_else(test, a, b),
    "ProductExpression": lambda node, a, b: a * b,
    "MonomialTermExpression": lambda node, a, b: a * b,
    "DivisionExpression": lambda node, a, b: a / b,
    "PowExpression": lambda node, a, b: a**b,
    "NegationExpression": lambda node, a: -a,
    "AbsExpression": lambda node, a: ca.fabs(a),
}


class Bridge:
    """The Callbacks of a model's objective and of some of its constraints (None for an empty one).

    The linear parts stay one constant sparse matrix, so CasADi differentiates only the rest.
    """

    def __init__(self, model: Any, variables: list[Any], constraints: list[Any]) -> None:
        n, m = len(variables), len(constraints)
        self.start = np.array([variable.value or 0.0 for variable in variables], dtype=float)
        spans = [(0.0, 0.0) if c is None else (c.lb, c.ub) for c in constraints]
        self.limits = Limits(*_limits([v.bounds for v in variables]), *_limits(spans))
        x = ca.SX.sym("x", n)
        self._seen: dict[int, tuple[Any, Any]] = {
            id(variable): (variable, symbol) for variable, symbol in zip(variables, ca.vertsplit(x))
        }
        objective = next(model.component_data_objects(pyo.Objective, active=True))
        bodies = [
            int(objective.sense) * objective.expr,
            *(0.0 if c is None else c.body for c in constraints),
        ]
        with PauseGC():
            self._linear, self._constant, rest = self._split(bodies, variables)
        del self._seen
        y, forward = ca.SX.sym("y", m + 1), {"allow_reverse": False}
        slopes = ca.jacobian(rest[1:, 0], x, forward)
        gradient = ca.gradient(rest[0], x)
        hessian = ca.triu(ca.hessian(ca.dot(y, rest), x)[0])
        self._rest = ca.Function("rest", [x], [ca.densify(rest)])
        self._gradient = ca.Function("gradient", [x], [ca.densify(gradient)])
        self._slopes = ca.Function("slopes", [x], [slopes])
        self._hessian = ca.Function("hessian", [x, y], [hessian])
        self.hessian_entries = _entries(hessian)
        linear = sparse.coo_array(self._linear[1:])
        places = [(linear.row, linear.col), _entries(slopes)]
        self._scatter = Scatter(places, np.ones(m, bool), np.ones(n, bool))
        self._linear_values = self._scatter.values({0: linear.data})
        self.jacobian_entries = self._scatter.rows, self._scatter.columns

    def _split(self, bodies: list[Any], variables: list[Any]) -> tuple[Any, np.ndarray, ca.SX]:
        column = {id(variable): j for j, variable in enumerate(variables)}
        entries, columns, starts, constants = [], [], [0], []
        rest = ca.SX(len(bodies), 1)
        for i, body in enumerate(bodies):
            parts = generate_standard_repn(body, quadratic=False)
            for variable in (*parts.linear_vars, *parts.nonlinear_vars):
                if id(variable) not in column:
                    raise ModelError(f"the variable {variable} is not part of this Pyomo model.")
            entries += parts.linear_coefs
            columns += [column[id(variable)] for variable in parts.linear_vars]
            starts.append(len(columns))
            constants.append(parts.constant)
            if parts.nonlinear_expr is not None:
                rest[i] = self._convert(parts.nonlinear_expr)
        arrays = np.array(entries, dtype=float), np.array(columns, dtype=int), starts
        linear = sparse.csr_array(arrays, shape=(len(bodies), len(variables)))
        return linear, np.array(constants, dtype=float), rest

    def _convert(self, node: Any) -> Any:
        if id(node) in self._seen:
            return self._seen[id(node)][1]
        if isinstance(node, int | float) or not node.is_expression_type():
            return float(pyo.value(node))
        operands = [self._convert(operand) for operand in node.args]
        if node.is_named_expression_type():
            result = operands[0]
        elif isinstance(node, SumExpression):
            result = sum(operands[1:], start=operands[0])
        elif type(node) is UnaryFunctionExpression:
            result = getattr(ca, node.getname())(*operands)
        elif node.is_potentially_variable():
            if type(node).__name__ not in _OPERATIONS:
                raise ModelError(f"the bundled IPOPT cannot be given {node}. Use another solver.")
            result = _OPERATIONS[type(node).__name__](node, *operands)
        else:
            result = float(pyo.value(node))
        self._seen[id(node)] = node, result  # Holding the node keeps its id from being reused.
        return result

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self._linear @ x + self._constant + _call(self._rest, x)

    def objective(self, x: np.ndarray) -> float:
        return float(self._values(x)[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._linear[[0]].toarray()[0] + _call(self._gradient, x)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._values(x)[1:]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._linear_values + self._scatter.values({1: _call(self._slopes, x)})

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        return _call(self._hessian, x, np.r_[weight, y])

    def symbolic(self) -> dict[str, ca.MX]:
        x = ca.MX.sym("x", self.start.size)
        rows = ca.mtimes(to_dm(self._linear), x) + ca.DM(self._constant.tolist()) + self._rest(x)
        return {"x": x, "f": rows[0], "g": rows[1:, 0]}


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array([-np.inf if low is None else low for low, _ in pairs], dtype=float)
    return lower, np.array([np.inf if high is None else high for _, high in pairs], dtype=float)


def _entries(matrix: ca.SX) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)


def _call(function: ca.Function, *arguments: np.ndarray) -> np.ndarray:
    return np.array(function(*(argument.tolist() for argument in arguments)).nonzeros())
