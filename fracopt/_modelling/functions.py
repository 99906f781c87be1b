"""Elementary functions that take numbers, arrays and expressions alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from .._arguments import array_of, choice
from .._errors import ModelError
from .curves import KINDS, Curve, check_samples
from .expression import Expression, formula_of
from .formula import Formula, combine, leaf
from .terms import Known, Lookup
from .vector import Vector, each_of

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
    if any(isinstance(operand, Vector) for operand in operands):
        return each_of(where, *operands)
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
    >>> pulse = fo.known(lambda t: np.sinc(4 * t))
    """
    if isinstance(f, Expression) or not callable(f):
        raise ModelError(
            f"known takes a Python function of time, got {f!r:.60}. For samples, use "
            "fo.interpolate(p.t, times, values)."
        )
    return Expression(leaf(Known(f)))


def data_formula(value: Any) -> Formula:
    """Return the formula of a number, an expression or a Python function of time."""
    is_function = callable(value) and not isinstance(value, Expression)
    return formula_of(known(value) if is_function else value)


def interpolate(e: Any, xs: Any, ys: Any, kind: str = "linear") -> Any:
    """Return a table's value at an expression, such as time or a state.

    A table is never extrapolated in silence. One of time must cover the horizon, and if an unknown
    ends up outside its table, there is an `AccuracyWarning`.

    Parameters
    ----------
    e : Expression, Vector, float or array
        Where the table is read.
    xs, ys : array
        Increasing knots, and the values there. Durations count in seconds.
    kind : {"linear", "previous", "cubic"}
        "previous" holds each value until the next knot, and the last one from then on. "cubic" is
        the not-a-knot spline, whose smoothness suits a table of an unknown best.

    Examples
    --------
    >>> import fracopt as fo
    >>> fo.interpolate(0.25, [0, 0.5, 1], [1, 3, 2])
    2.0
    """
    samples = check_samples("interpolate", xs, ys)
    curve = Curve.through(*samples, choice(kind, "interpolate: kind", KINDS))

    def look_up(argument: Any) -> Expression:
        operand = formula_of(argument)
        return Expression(leaf(Lookup(operand, curve), operand.horizon))

    if isinstance(e, Vector | Expression) or np.asarray(e).dtype == object:
        return each_of(look_up, e)
    values = curve(array_of(e, "interpolate: its argument"))
    return values if np.ndim(values) else float(values)
