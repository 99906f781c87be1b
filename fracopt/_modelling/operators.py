"""Derivatives, integrals and point values of expressions."""

from __future__ import annotations

from typing import Any

from .._arguments import choice, whole
from .._errors import ModelError
from .._operator import SLOPE, VALUE, Kind, Operator, make_operator
from .expression import Expression, Relation, formula_of
from .formula import Formula, constant, leaf, shared_horizon
from .terms import Applied, At, FractionalIntegral, Integral, declaration
from .vector import elementwise, is_many
from .written import Ordered


@elementwise("x", "alpha")
def riemann_liouville(x: Any, alpha: Any, side: str = "left") -> Any:
    r"""Return the Riemann-Liouville derivative of a state.

    With $m = \lceil\alpha\rceil$, the left one is $\frac{d^m}{dt^m} I^{m-\alpha} x$. It is
    infinite at `t0` unless `x` vanishes there; `caputo` is not.

    Parameters
    ----------
    x : Expression or Vector
        A state, or a smooth expression of states and time.
    alpha : float or Expression
        The order, 0 < alpha <= 2, or one for each entry. Above 1, the state needs
        `initial_slope`. It may be a parameter, or a variable with bounds.
    side : {"left", "right"}
        The left derivative remembers [t0, t]; the right one, [t, tf].
    """
    return _differentiate(x, "riemann_liouville", alpha, side)


@elementwise("x", "alpha")
def caputo(x: Any, alpha: Any, side: str = "left") -> Any:
    r"""Return the Caputo derivative of a state.

    With $m = \lceil\alpha\rceil$, the left one is $I^{m-\alpha} x^{(m)}$. The parameters are
    those of `riemann_liouville`. The order may also be a function of time with values in (0, 1]:
    the derivative at t then has the order alpha(t) throughout its kernel.

    Examples
    --------
    >>> import fracopt as fo
    >>> x = fo.Problem(0, 1).state("x", initial=1)
    >>> fo.caputo(x, 0.5) == -x
    caputo(x, 0.5) == -x
    """
    return _differentiate(x, "caputo", alpha, side)


@elementwise("x", "order")
def derivative(x: Any, order: Any = 1) -> Any:
    """Return the ordinary derivative of a state, of order 1 or 2."""
    count = whole(order, "derivative: the order (for a fractional one, use fo.caputo)", 1, 2)
    term = formula_of(x).term if isinstance(x, Expression) else None
    if count == 1 and isinstance(term, Applied) and term.operator == SLOPE:
        x, count = Expression(term.unknown.formula()), 2
    return _differentiate(x, "caputo", count, "left")


@elementwise("e", "alpha")
def fractional_integral(e: Any, alpha: Any, side: str = "left") -> Any:
    r"""Return the Riemann-Liouville integral of any expression, 0 < alpha <= 20.

    The left one is $\frac{1}{\Gamma(\alpha)} \int_{t_0}^t (t-s)^{\alpha-1} e(s)\,ds$.
    """
    operand, order = formula_of(e), _order("integral", alpha, side)
    if order.terms:
        return _ordered(operand, "integral", order, side)
    return Expression(integrated(operand, make_operator("integral", float(order), side)))


def integrated(operand: Formula, operator: Operator) -> Formula:
    """Return the fractional integral of a formula."""
    unknown = declaration(operand)
    if unknown is not None and unknown.kind == "control" and not unknown.hold:
        return unknown.formula(operator)
    return leaf(FractionalIntegral(operand, operator), operand.horizon)


@elementwise("e")
def integral(e: Any) -> Any:
    """Return the integral of an expression over the whole horizon."""
    operand = formula_of(e)
    if isinstance(e, Relation) and e.sense == "==":
        raise ModelError(f"integral({e}) holds a relation. Write fo.integral(e) == value.")
    return Expression(leaf(Integral(operand), operand.horizon))


@elementwise("e")
def at(e: Any, t: Any) -> Any:
    """Return an expression at one time: a number in the horizon, `p.tf`, or a variable.

    At the time of a jump, it is the value after it.
    """
    operand, time = formula_of(e), formula_of(t)
    if time.varies:
        raise ModelError(f"at({operand}, {time}): the time must be a number, p.tf or a variable.")
    horizon = shared_horizon(operand, time)
    if horizon is not None and time.number is not None and not horizon.is_free:
        slack = 1e-12 * horizon.length
        if not horizon.t0 - slack <= time.number <= horizon.tf + slack:
            raise ModelError(
                f"at({operand}, {time}): the time is outside the horizon "
                f"[{horizon.t0:g}, {horizon.tf:g}]."
            )
    return Expression(leaf(At(operand, time), horizon))


def _order(kind: Kind, alpha: Any, side: str) -> Formula:
    if is_many(alpha):
        raise ModelError(f"the shapes () and ({len(alpha)},) do not match: give one order.")
    if not (isinstance(alpha, Expression) and formula_of(alpha).number is None):
        number = float(alpha) if isinstance(alpha, Expression) else alpha
        return constant(make_operator(kind, number, side).alpha)
    order = formula_of(alpha)
    choice(side, "side", ("left", "right"))
    if any(term.varies and not term.is_data for term in order.all_terms()):
        raise ModelError(
            f"the order {order} depends on a state or a control. It may depend on parameters, "
            "variables and time."
        )
    if order.varies and kind == "riemann_liouville":
        raise ModelError(
            f"riemann_liouville cannot take the order {order}, which varies with time. Use "
            "fo.caputo or fo.fractional_integral."
        )
    return order


def _ordered(operand: Formula, kind: Kind, order: Formula, side: str) -> Expression:
    return Expression(leaf(Ordered(operand, kind, order, side), shared_horizon(operand, order)))


def differentiable(x: Any) -> Formula:
    """Return a formula of states and time, or raise ModelError."""
    operand = formula_of(x)
    for term in operand.terms:
        if isinstance(term, Applied) and term.unknown.kind == "control":
            raise ModelError(
                f"{term.unknown} cannot be differentiated, because only states are continuous "
                "functions of time. Declare it with p.state."
            )
    moving = [t for t in operand.terms if t.varies and not t.is_data]
    if not moving or not all(isinstance(t, Applied) and t.operator == VALUE for t in moving):
        raise ModelError(
            f"{operand} cannot be differentiated: only a state can, or an expression of states and "
            f"time. Declare a state y with its initial value, add p.subject_to(y == {operand}) and "
            "differentiate y."
        )
    return operand


def _differentiate(x: Any, kind: Kind, alpha: Any, side: str) -> Expression:
    order, operand = _order(kind, alpha, side), differentiable(x)
    if order.terms or (state := declaration(operand)) is None:
        return _ordered(operand, kind, order, side)
    return Expression(state.formula(make_operator(kind, float(order), side)))
