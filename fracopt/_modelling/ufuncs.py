"""What NumPy's ufuncs do to expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ModelError
from .expression import Expression, as_expression, combine, is_data, leaf, shared_horizon
from .terms import Known

_CASADI = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: name for name in ("sqrt", "sign", "floor", "ceil", "erf", "fmin", "fmax", "fabs")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{"absolute": "fabs", "maximum": "fmax", "minimum": "fmin"},
    **{"log1p": "log1p", "expm1": "expm1", "hypot": "hypot"},
}
_RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(combine, getattr(ca, target)) for name, target in _CASADI.items()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "remainder": operator.mod,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: np.sign(x) * abs(x) ** (1 / 3),
    "exp2": lambda x: 2**x,
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
    "deg2rad": lambda x: x * (math.pi / 180),
    "rad2deg": lambda x: x * (180 / math.pi),
    "erfc": lambda x: 1 - combine(ca.erf, x),
    "expit": lambda x: (1 + np.tanh(x / 2)) / 2,
    "heaviside": lambda x, middle: (x > 0) + middle * (x == 0),
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_not": lambda a: a == 0,
}
_COMPARISONS = {
    "equal": operator.eq,
    "not_equal": operator.ne,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
}


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: Any) -> Any:
    """Return the expression for a ufunc; an array among the inputs gives an array of them."""
    name = ufunc.__name__
    if method == "reduce" and ufunc in (np.add, np.multiply):
        return inputs[0]
    if method != "__call__" or options:
        raise ModelError(
            f"np.{name} takes expressions only in a plain call, with no out= or in-place update. "
            "Write a = a + b, and use fo.maximum and fo.minimum for the larger or smaller of two."
        )
    if name in _COMPARISONS:
        # Python moves a plain number to the right of a relation; a NumPy number follows suit.
        first, second = (v if isinstance(v, Expression) else _number(v) for v in inputs)
        return _COMPARISONS[name](first, second)
    if any(not isinstance(value, Expression) and np.ndim(value) for value in inputs):
        boxed = (np.asarray(value, dtype=object) for value in inputs)
        return np.frompyfunc(ufunc, ufunc.nin, 1)(*boxed)
    operands = tuple(as_expression(value) for value in inputs)
    if name in _RULES:
        return _RULES[name](*operands)
    if not all(map(is_data, operands)):
        raise ModelError(
            f"{name}({', '.join(map(str, operands))}): {name} takes numbers and functions of time, "
            "but no unknowns, because CasADi cannot differentiate it. Write it with fo.exp, "
            "fo.log, fo.erf and the other elementary functions."
        )
    if not any(operand._terms for operand in operands):
        return as_expression(ufunc(*map(float, operands)))
    return leaf(Known(ufunc, operands), shared_horizon(*operands))


def _number(value: Any) -> float:
    return float(as_expression(value))
