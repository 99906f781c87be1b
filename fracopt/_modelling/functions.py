"""Elementary functions that take numbers, arrays and expressions alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from .._errors import ModelError
from .expression import Expression, formula_of
from .formula import combine, leaf
from .terms import Known

# The ufuncs themselves serve: they hand an expression to Expression.__array_ufunc__.
sin, cos, tan = np.sin, np.cos, np.tan
arcsin, arccos, arctan, arctan2 = np.arcsin, np.arccos, np.arctan, np.arctan2
sinh, cosh, tanh = np.sinh, np.cosh, np.tanh
exp, log, sqrt, sign = np.exp, np.log, np.sqrt, np.sign
maximum, minimum, absolute = np.maximum, np.minimum, np.absolute
erf, gamma = special.erf, special.gamma


def where(condition: Any, if_true: Any, if_false: Any) -> Any:
    """Choose between two values, point by point.

    The branch that is not chosen may be undefined there. A condition on time gives piecewise
    data. A condition on an unknown makes the problem nonsmooth, and a solver may fail on it.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 1)
    >>> forcing = fo.where((p.t > 0.2) & (p.t < 0.4), 1, 0)
    >>> float(fo.where(2 > 1, 5, 7))
    5.0
    """
    operands = (condition, if_true, if_false)
    if any(isinstance(operand, Expression) for operand in operands):
        return Expression(combine(ca.if_else, *map(formula_of, operands)))
    return np.where(*operands)[()]


def known(f: Callable[..., Any]) -> Expression:
    """Turn a Python function of time into an expression.

    Parameters
    ----------
    f : callable
        Takes an array of times, or one time, and returns finite real numbers.

    Examples
    --------
    >>> import fracopt as fo, numpy as np
    >>> measured = fo.known(lambda t: np.interp(t, [0, 0.5, 1], [1, 3, 2]))
    """
    if isinstance(f, Expression) or not callable(f):
        raise ModelError(
            f"known takes a Python function of time, got {f!r:.60}. For samples, interpolate: "
            "fo.known(lambda t: np.interp(t, times, values))."
        )
    return Expression(leaf(Known(f)))
