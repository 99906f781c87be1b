"""Tables and histories as functions of time, with the breaks that a mesh must know."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from .._errors import ModelError
from .._modelling.formula import Clock, Formula, Horizon, Term, combine, leaf
from .._modelling.sampling import Times
from .._modelling.terms import Known, Lookup, Signal, delayed

#: How the names of the equations that binding adds end.
ADDED_DEFINITION = " (added definition)"
#: A time this share of the horizon before a step or before t0 + tau is only that time, rounded.
ROUNDING = 1e-13
# How deep two formulas are compared to find that they are the same.
_DEPTH = 20


def are_same(one: Formula, other: Formula) -> bool:
    return bool(ca.is_equal(one.sx, other.sx, _DEPTH))


def table_of_time(term: Lookup, horizon: Horizon) -> Formula:
    """Return a table whose argument is data. If that is linear in time, its knots are declared."""
    operand, curve = term.operand, term.curve
    shares = np.linspace(0, 1, 65)
    x = Times(horizon.t0, horizon.tf, shares, 1 - shares).evaluate(operand)
    if fault := curve.stray(x):
        raise ModelError(f"{term} {fault}. Extend the table; it is never extrapolated.")
    clocks = [t.symbol for t in operand.terms if isinstance(t, Clock)]
    is_linear = all(isinstance(t, Clock) or not t.varies for t in operand.terms) and x[0] != x[-1]
    if not is_linear or operand.tape.switches or not ca.is_linear(operand.sx, ca.vcat(clocks)):
        return leaf(term, horizon)
    knots = np.round((curve.knots - x[0]) / (x[-1] - x[0]), 13)
    breaks = tuple(knots[(knots > 0) & (knots < 1)].tolist())
    sign = np.sign(x[-1] - x[0])
    rising = sign * knots

    def values(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not curve.has_steps:
            return curve(x[0] * right + x[-1] * left)
        # A step must lie on its break, or the points beside that would see only one side of it.
        passed = np.searchsorted(rising, sign * left + ROUNDING, side="right")
        return curve.coefficients[0, np.maximum(passed - 1, 0)]

    return leaf(Signal(str(term), values, breaks), horizon)


def shifted_history(history: Formula, tau: float, horizon: Horizon) -> Formula:
    """Return a formula of time at t - tau, where that is before t0."""
    moving = (term for term in history.terms if term.varies)
    return history.substitute({t: leaf(Known(_history_of(t, tau, horizon))) for t in moving})


def with_history(operand: Formula, tau: float, past: Formula, horizon: Horizon) -> Formula:
    """Return the operand at t - tau, or another formula where that is before t0."""
    lag = tau / horizon.length
    breaks = (lag,) if lag < 1 else ()
    begun = Signal("t >= t0 + tau", lambda left, _: 1.0 * (left >= lag - ROUNDING), breaks)
    return combine(ca.if_else, leaf(begun, horizon), delayed(operand, lag), past)


def _history_of(term: Term, tau: float, horizon: Horizon) -> Callable[[np.ndarray], np.ndarray]:
    def history(t: np.ndarray) -> np.ndarray:
        shares = np.minimum((np.atleast_1d(t) - tau - horizon.t0) / horizon.length, 0.0)
        return Times(horizon.t0, horizon.tf, shares, 1 - shares).value(term)

    return history
