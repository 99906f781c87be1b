"""A program as a native Pyomo model."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression, SumExpression
from scipy import sparse

from ..._errors import ModelError
from ..._transcription.assembly import jacobian_pieces
from ..._transcription.nlp import Nlp
from ..._transcription.program import Block, Evaluation, Span

View = tuple[int, Any, int, np.ndarray]


def _test(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def indicator(a: Any, b: Any) -> Any:
        holds = compare(a, b)
        return float(holds) if isinstance(holds, bool) else pyo.Expr_if(holds, 1.0, 0.0)

    return indicator


def _if_else_zero(condition: Any, value: Any) -> Any:
    if isinstance(condition, float):
        return value if condition else 0.0
    return pyo.Expr_if(condition == 0, 0.0, value)


def _unsupported(*_: Any) -> Any:
    raise ModelError("Pyomo has no erf of an unknown. Use tanh instead, or backend='casadi'.")


_SAME = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp log sqrt floor ceil"
_SCALAR_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(pyo, name) for name in _SAME.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: _test(getattr(operator, name)) for name in ("lt", "le", "eq")},
    "div": lambda a, b: a * np.inf if isinstance(b, float) and not b else a / b,
    "constpow": operator.pow,
    "fabs": abs,
    "sq": lambda a: a**2,
    "twice": lambda a: 2 * a,
    "inv": lambda a: 1 / a,
    "log1p": lambda a: pyo.log(1 + a),
    "expm1": lambda a: pyo.exp(a) - 1,
    "hypot": lambda a, b: pyo.sqrt(a**2 + b**2),
    "atan2": lambda y, x: 2 * pyo.atan(y / (pyo.sqrt(x**2 + y**2) + x)),
    "fmin": lambda a, b: pyo.Expr_if(a <= b, a, b),
    "fmax": lambda a, b: pyo.Expr_if(a >= b, a, b),
    "sign": lambda a: _test(operator.lt)(0.0, a) - _test(operator.lt)(a, 0.0),
    "ne": lambda a, b: 1 - _test(operator.eq)(a, b),
    "not": lambda a: _test(operator.eq)(a, 0.0),
    "and": lambda a, b: _if_else_zero(a, _if_else_zero(b, 1.0)),
    "or": lambda a, b: 1 - _test(operator.eq)(a, 0.0) * _test(operator.eq)(b, 0.0),
    "if_else_zero": _if_else_zero,
    "erf": _unsupported,
}


def _elementwise(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: np.frompyfunc(rule, len(operands), 1)(*operands)


_RULES = {name: _elementwise(rule) for name, rule in _SCALAR_RULES.items()}


def linear_rows(matrix: Any, variables: list[Any]) -> list[Any]:
    """Return matrix @ variables, one Pyomo expression a row."""
    matrix = sparse.csr_array(matrix)
    terms = [_term(a, variables[j]) for a, j in zip(matrix.data.tolist(), matrix.indices.tolist())]
    starts = matrix.indptr.tolist()
    return [_total(LinearExpression, terms[a:b]) for a, b in itertools.pairwise(starts)]


def _term(factor: float, variable: Any) -> Any:
    if factor == 1:
        return variable
    is_variable = variable.is_variable_type()
    return MonomialTermExpression((factor, variable)) if is_variable else factor * variable


def _total(kind: type, terms: list[Any]) -> Any:
    return kind(terms) if len(terms) > 1 else terms[0] if terms else 0.0


class PyomoProgram:
    """The model, with a variable for each column and a constraint (or None) for each row.

    Each of `views` names matrix @ c[column:] + offset as an Expression, indexed from `first`.
    The columns in `parameters` become mutable Params.
    """

    def __init__(
        self,
        nlp: Nlp,
        sense: float = 1.0,
        views: Mapping[str, View] | None = None,
        parameters: Collection[int] = (),
    ) -> None:
        self.nlp, self.model = nlp, pyo.ConcreteModel(name="fracopt")
        #: The name that each component really got, by its id.
        self.names: dict[int, str] = {}
        program, self._parameters = nlp.program, parameters
        self.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        with PauseGC():
            self.variables = [v for span in program.columns for v in self._add_variables(span)]
            for name, (first, matrix, column, offset) in (views or {}).items():
                sums = linear_rows(matrix, self.variables[column:])
                values = dict(enumerate(map(operator.add, sums, offset.tolist()), first))
                self._add(name, pyo.Expression(list(values), initialize=values))
            bodies = self._bodies()
            self.constraints: list[Any] = [None]
            for span in program.rows[1:]:
                self.constraints += self._add_constraints(span, bodies[span.entries])
        direction = pyo.minimize if sense > 0 else pyo.maximize
        body = bodies[0] if sense > 0 else -bodies[0]
        self._add("objective", pyo.Objective(expr=body, sense=direction))

    def _add(self, name: str, component: Any) -> Any:
        """Add a component. A name that the model already has, such as "name", gets underscores."""
        while hasattr(self.model, name):
            name += "_"
        self.model.add_component(name, component)
        self.names[id(component)] = name
        return component

    def _add_variables(self, span: Span) -> list[Any]:
        size, start = span.weights.size, span.entries.start
        if start in self._parameters:
            return [self._add(span.name, pyo.Param(initialize=self.nlp.c[start], mutable=True))]
        if size == 1 and not span.values:
            variables = [self._add(span.name, pyo.Var())]
        else:
            variables = []
            groups = [(span.name, range(span.first, span.first + span.values))]
            groups += [(f"{span.name}_coefficients", range(size - span.values))]
            for name, numbers in groups:
                if numbers:
                    variables += self._add(name, pyo.Var(numbers)).values()
        program, scale = self.nlp.program, self.nlp.scaling.columns[span.entries]
        columns = (
            (v[span.entries] / scale).tolist() for v in (self.nlp.c, program.lower, program.upper)
        )
        for variable, value, lower, upper in zip(variables, *columns):
            variable.set_value(value, skip_validation=True)
            if lower == upper:
                variable.fix()
            elif lower > -np.inf or upper < np.inf:
                variable.bounds = lower, upper
        return variables

    def _bodies(self) -> list[Any]:
        program, scaling = self.nlp.program, self.nlp.scaling
        shape = program.row_lower.size, program.lower.size
        linear = sparse.csr_array(shape)
        for row, column, matrix in jacobian_pieces(Evaluation(program, self.nlp.c), True, 0):
            piece = sparse.coo_array(matrix)
            rows, columns = piece.row + row, piece.col + column
            entries = piece.data * scaling.rows[rows] * scaling.columns[columns]
            linear += sparse.csr_array((entries, (rows, columns)), shape=shape)
        parts = [[body] for body in linear_rows(linear, self.variables)]
        for block in program.blocks:
            self._add_remainders(block, parts)
        return [_total(SumExpression, [p for p in row if not _is_zero(p)]) for row in parts]

    def _add_remainders(self, block: Block, parts: list[list[Any]]) -> None:
        """Add what is not linear in the unknowns, constants included."""
        scaling, z = self.nlp.scaling, np.zeros((len(block.inputs), len(block)), dtype=object)
        for k in block.function.nonlinear_inputs:
            item = block.inputs[k]
            matrix = item.map.matrix @ sparse.diags_array(scaling.columns[item.columns])
            for i, value in enumerate(linear_rows(matrix, self.variables[item.columns])):
                z[k, i] = value
        for o, output in enumerate(block.outputs):
            tape = block.function.remainder(o)
            values = np.broadcast_to(tape.run(list(z), _RULES)[0], len(block))
            weights = sparse.diags_array(scaling.rows[output.rows]) @ output.map.matrix
            if values.dtype != object:
                for row, constant in zip(parts[output.rows], (weights @ values).tolist()):
                    row.append(constant)
                continue
            entries = sparse.coo_array(weights)
            for i, j, weight in zip(entries.row.tolist(), entries.col, entries.data.tolist()):
                parts[output.rows.start + i].append(weight * values[j])

    def _add_constraints(self, span: Span, bodies: list[Any]) -> list[Any]:
        program, scale = self.nlp.program, self.nlp.scaling.rows[span.entries]
        lower, upper = (
            (v[span.entries] * scale).tolist() for v in (program.row_lower, program.row_upper)
        )
        relations = {
            span.first + i: (body, low) if low == high else (_finite(low), body, _finite(high))
            for i, (body, low, high) in enumerate(zip(bodies, lower, upper))
            if (low > -np.inf or high < np.inf)
            and not (isinstance(body, float) and low <= body <= high)
        }
        if len(bodies) == 1 and relations:
            return [self._add(span.name, pyo.Constraint(expr=relations[span.first]))]
        component = pyo.Constraint(list(relations), rule=lambda _, i: relations[i])
        self._add(span.name, component)
        numbers = range(span.first, span.first + len(bodies))
        return [component[i] if i in relations else None for i in numbers]


def _finite(limit: float) -> float | None:
    return limit if np.isfinite(limit) else None


def _is_zero(part: Any) -> bool:
    return isinstance(part, float | int) and part == 0
