"""Operators that remember the past in other ways than by one order."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._arguments import real
from .._errors import ModelError
from .expression import Expression, formula_of
from .formula import leaf, shared_horizon
from .functions import data_formula
from .operators import differentiable
from .vector import elementwise
from .written import Convolved, Delay, Distributed


@elementwise("e", "tau", "history")
def delay(e: Any, tau: Any, *, history: Any = None) -> Any:
    """Return e(t - tau).

    Parameters
    ----------
    e : Expression or Vector
        Any expression of states, controls, derivatives and time.
    tau : float or Expression
        The delay, 0 or more. It may be a parameter; in `simulate` and `fit`, a variable too.
    history : float or callable, optional
        The value of `e` where t - tau < t0, as a number or a function of that earlier time. It is
        needed only where the problem's `past` does not reach, and no other operator remembers it.
    """
    operand, lag = formula_of(e), formula_of(tau)
    past = data_formula(0 if history is None else history)
    if lag.varies:
        raise ModelError(f"delay({operand}, {lag}): the delay must be constant in time.")
    if not lag.terms and float(lag) < 0:
        raise ModelError(f"delay({operand}, {lag}): a delay cannot be negative.")
    if any(term.varies and not term.is_data for term in past.terms):
        raise ModelError(f"delay({operand}, {lag}): the history must be a function of time alone.")
    horizon = shared_horizon(operand, lag, past)
    if horizon is not None and horizon.is_free and (lag.terms or float(lag)):
        raise ModelError(_NEEDS_FIXED_TIME.format("a delay"))
    if history is None and (horizon is None or horizon.past is None):
        raise ModelError(f"delay({operand}, {lag}) needs history=, since the problem has no past.")
    return Expression(leaf(Delay(operand, lag, None if history is None else past), horizon))


@elementwise("x")
def distributed(x: Any, weight: Any, orders: tuple[float, float] = (0, 1)) -> Any:
    """Return the integral of ``weight(a) * caputo(x, a)`` over a range of orders.

    Parameters
    ----------
    x : Expression or Vector
        A state.
    weight : callable or float
        A smooth function of the order.
    orders : pair of float
        The range, inside [0, 2]. Above 1, the state needs `initial_slope`.
    """
    operand = differentiable(x)
    ends = [real(a, "distributed: an order") for a in orders] if hasattr(orders, "__len__") else []
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 2:
        raise ModelError(f"distributed: orders must be (low, high) inside [0, 2], got {orders}.")
    if isinstance(weight, Expression) or not callable(weight):
        level = real(weight, "distributed: the weight, if it is not a Python function,")
        return Expression(leaf(Distributed(operand, lambda a: level, *ends), operand.horizon))
    return Expression(leaf(Distributed(operand, weight, *ends), operand.horizon))


@elementwise("e")
def convolution(e: Any, kernel: Callable[..., Any]) -> Any:
    """Return the integral of ``kernel(t - s) * e(s)`` from t0 to t.

    Parameters
    ----------
    e : Expression or Vector
        Any expression.
    kernel : callable
        A Python function of the time that has passed. It may have an integrable singularity at 0.
    """
    operand = formula_of(e)
    if isinstance(kernel, Expression) or not callable(kernel):
        raise ModelError(f"convolution: the kernel must be a Python function, got {kernel!r:.60}.")
    if operand.horizon is not None and operand.horizon.is_free:
        raise ModelError(_NEEDS_FIXED_TIME.format("a convolution"))
    return Expression(leaf(Convolved(operand, kernel), operand.horizon))


_NEEDS_FIXED_TIME = (
    "{} cannot be combined with a free final time. Fix tf, and compare several with fo.sweep."
)
