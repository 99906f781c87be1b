"""Derivatives, integrals and point values of expressions."""

from __future__ import annotations

from typing import Any

from .._arguments import whole
from .._errors import ModelError
from .._operator import SLOPE, Kind, Operator, make_operator
from .expression import Expression, Relation, formula_of, unknown_of
from .formula import leaf, shared_horizon
from .terms import Applied, At, FractionalIntegral, Integral, declaration


def riemann_liouville(x: Expression, alpha: float, side: str = "left") -> Expression:
    r"""Return the Riemann-Liouville derivative of a state.

    With $m = \lceil\alpha\rceil$, the left one is $\frac{d^m}{dt^m} I^{m-\alpha} x$. It is
    infinite at `t0` unless `x` vanishes there; `caputo` is not.

    Parameters
    ----------
    x : Expression
        A state.
    alpha : float
        The order, 0 < alpha <= 2. Above 1, the state needs `initial_slope`.
    side : {"left", "right"}
        The left derivative remembers [t0, t]; the right one, [t, tf].
    """
    return _differentiate(x, _operator("riemann_liouville", alpha, side))


def caputo(x: Expression, alpha: float, side: str = "left") -> Expression:
    r"""Return the Caputo derivative of a state.

    With $m = \lceil\alpha\rceil$, the left one is $I^{m-\alpha} x^{(m)}$. The parameters are
    those of `riemann_liouville`.

    Examples
    --------
    >>> import fracopt as fo
    >>> x = fo.Problem(0, 1).state("x", initial=1)
    >>> fo.caputo(x, 0.5) == -x
    caputo(x, 0.5) == -x
    """
    return _differentiate(x, _operator("caputo", alpha, side))


def derivative(x: Expression, order: int = 1) -> Expression:
    """Return the ordinary derivative of a state, of order 1 or 2."""
    count = whole(order, "derivative: the order (for a fractional one, use fo.caputo)", 1, 2)
    term = formula_of(x).term if isinstance(x, Expression) else None
    if count == 1 and isinstance(term, Applied) and term.operator == SLOPE:
        x, count = Expression(term.unknown.formula()), 2
    return _differentiate(x, Operator("caputo", float(count)))


def fractional_integral(e: Any, alpha: float, side: str = "left") -> Expression:
    r"""Return the Riemann-Liouville integral of any expression, 0 < alpha <= 20.

    The left one is $\frac{1}{\Gamma(\alpha)} \int_{t_0}^t (t-s)^{\alpha-1} e(s)\,ds$.
    """
    operand, operator = formula_of(e), _operator("integral", alpha, side)
    unknown = declaration(operand)
    if unknown is not None and unknown.kind == "control":
        return Expression(unknown.formula(operator))
    return Expression(leaf(FractionalIntegral(operand, operator), operand.horizon))


def integral(e: Any) -> Expression:
    """Return the integral of an expression over the whole horizon."""
    operand = formula_of(e)
    if isinstance(e, Relation) and e.sense == "==":
        raise ModelError(f"integral({e}) holds a relation. Write fo.integral(e) == value.")
    return Expression(leaf(Integral(operand), operand.horizon))


def at(e: Any, t: Any) -> Expression:
    """Return an expression at one time: a number in the horizon, or `p.tf`.

    With a free final time, `t` is `t0`, `p.tf` or a fixed share of the way between them.
    """
    operand, time = formula_of(e), formula_of(t)
    if time.varies:
        raise ModelError(f"at({operand}, {time}): the time must be a number or p.tf.")
    horizon = shared_horizon(operand, time)
    if horizon is not None and not time.terms and not horizon.is_free:
        slack = 1e-12 * horizon.length
        if not horizon.t0 - slack <= float(time) <= horizon.tf + slack:
            raise ModelError(
                f"at({operand}, {time}): the time is outside the horizon "
                f"[{horizon.t0:g}, {horizon.tf:g}]."
            )
    return Expression(leaf(At(operand, time), horizon))


def _operator(kind: Kind, alpha: Any, side: str) -> Operator:
    if isinstance(alpha, Expression):
        raise ModelError(
            f"the order must be a number, got {alpha}. To vary it, use fo.sweep over alpha."
        )
    return make_operator(kind, alpha, side)


def _differentiate(x: Any, operator: Operator) -> Expression:
    unknown = unknown_of(x)
    if unknown is None:
        raise ModelError(
            f"{operator.label(f'({x})')}: only a state can be differentiated. Declare a state y "
            f"with its initial value, add p.subject_to(y == {x}) and differentiate y."
        )
    if unknown.kind != "state":
        raise ModelError(
            f"{operator.label(unknown.name)}: {unknown} cannot be differentiated, because only "
            "states are continuous functions of time. Declare it with p.state."
        )
    return Expression(unknown.formula(operator))
