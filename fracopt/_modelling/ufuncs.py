"""What NumPy's and SciPy's ufuncs do to formulas."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np

from .._arguments import real
from .._errors import ModelError
from .formula import Formula, combine, constant, leaf, shared_horizon
from .terms import Known

_CASADI = {
    **{name: name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: name for name in ("sqrt", "sign", "floor", "ceil", "erf", "fmin", "fmax", "fabs")},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    **{"absolute": "fabs", "maximum": "fmax", "minimum": "fmin"},
    **{"log1p": "log1p", "expm1": "expm1", "hypot": "hypot"},
}
_COMPOSED: dict[str, Callable[..., ca.SX]] = {
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: ca.sign(x) * ca.fabs(x) ** (1 / 3),
    "exp2": lambda x: 2**x,
    "log2": lambda x: ca.log(x) / math.log(2),
    "log10": lambda x: ca.log(x) / math.log(10),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "erfc": lambda x: 1 - ca.erf(x),
    "expit": lambda x: (1 + ca.tanh(x / 2)) / 2,
    "heaviside": lambda x, middle: (x > 0) + middle * ca.eq(x, 0),
    "logaddexp": lambda a, b: ca.fmax(a, b) + ca.log1p(ca.exp(ca.fmin(a, b) - ca.fmax(a, b))),
    "clip": lambda x, low, high: ca.fmin(ca.fmax(x, low), high),
    "logical_and": ca.logic_and,
    "logical_or": ca.logic_or,
    "logical_not": ca.logic_not,
}
_RULES: dict[str, Callable[..., Formula]] = {
    **{name: partial(combine, getattr(ca, target)) for name, target in _CASADI.items()},
    **{name: partial(combine, rule) for name, rule in _COMPOSED.items()},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "floor_divide": lambda a, b: combine(ca.floor, a / b),
    "remainder": lambda a, b: a - b * combine(ca.floor, a / b),
    "negative": operator.neg,
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
}


# Stirling's series, which is exact to rounding once the argument has been raised by this much.
_STIRLING, _RAISED = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360), 16


def _gamma(x: ca.SX) -> ca.SX:
    z = x + _RAISED
    series = sum(c / z ** (2 * k + 1) for k, c in enumerate(_STIRLING))
    raised = ca.exp((z - 0.5) * ca.log(z) - z + series) * math.sqrt(2 * math.pi)
    return raised / math.prod(x + k for k in range(_RAISED))


def apply_ufunc(ufunc: np.ufunc, *operands: Formula) -> Formula:
    """Return the formula for a ufunc. One that CasADi lacks takes data only."""
    name = ufunc.__name__
    if name in _RULES:
        return _RULES[name](*operands)
    if name == "gamma" and not operands[0].is_data:
        return combine(_gamma, *operands)
    if ufunc.nout > 1 or ufunc.signature or not all(operand.is_data for operand in operands):
        raise ModelError(
            f"{name}({', '.join(map(str, operands))}): {name} takes numbers and functions of time, "
            "but no unknowns, because CasADi cannot differentiate it. Write it with fo.exp, "
            "fo.log, fo.erf and the other elementary functions."
        )
    if not any(operand.terms for operand in operands):
        return constant(real(float(ufunc(*map(float, operands))), f"the value of {name}"))
    return leaf(Known(ufunc, operands), shared_horizon(*operands))
