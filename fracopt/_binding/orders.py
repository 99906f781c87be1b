"""An operator of any order as a pointwise blend of a few fixed ones.

With d the distance from the operator's end, d^a D^a x and d^-a I^a v are analytic in the order a,
so they are interpolated at Chebyshev orders. Without that power, far more would be needed.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from .._discretisation import legendre
from .._errors import ModelError
from .._modelling.formula import Formula, Horizon, combine, constant, leaf
from .._modelling.sampling import Times, call_on_times, evaluate
from .._modelling.terms import Applied, Known, Term, declaration
from .._modelling.written import Distributed, Ordered
from .._operator import MAX_DERIVATIVE_ORDER, MAX_INTEGRAL_ORDER

#: From a fixed order to the operator of that order.
OfOrder = Callable[[float], Formula]

# The times at which a varying order is examined, and the values for each variable in an order.
_TIMES, _VALUES = 4097, 9
# The Gauss points of an integral over the orders.
_ORDER_POINTS = 48


def fixed_orders(low: float, high: float) -> np.ndarray:
    """Return Chebyshev orders that include `high` but not `low`, enough for twelve digits."""
    count = math.ceil(4.5 + 11 * max(math.sqrt(high - low), high - low)) if high > low else 1
    return high - (high - low) * (1 - np.cos(2 * np.pi * np.arange(count) / (2 * count - 1))) / 2


def _lagrange(orders: np.ndarray, alpha: Any) -> list[Any]:
    """The cardinal polynomials at numbers or at a formula."""
    gaps = [alpha - a for a in orders.tolist()]
    before = itertools.accumulate(gaps, operator.mul, initial=1.0)
    after = list(itertools.accumulate(gaps[::-1], operator.mul, initial=1.0))[-2::-1]
    scales = (orders[:, None] - orders + np.eye(orders.size)).prod(axis=1).tolist()
    return [left * right * (1 / scale) for left, right, scale in zip(before, after, scales)]


def order_range(term: Ordered, order: Formula, horizon: Horizon) -> tuple[float, float]:
    """Return the least and largest values of an order, or raise ModelError."""
    low, high = _extremes(term, order, horizon)
    is_integral = term.kind == "integral"
    above_0 = low > 0 or (low == 0 and not order.varies and declaration(order) is None)
    most = 1 if order.varies else MAX_INTEGRAL_ORDER if is_integral else MAX_DERIVATIVE_ORDER
    if not (above_0 and high <= most):
        raise ModelError(
            f"{term}: the order ranges from {low:.6g} to {high:.6g}, but must stay inside "
            f"(0, {most}]. Change {'it' if order.is_data else 'the bounds'}."
        )
    return low, high


def check_across_1(term: Ordered, low: float, high: float, ends: Mapping[str, float]) -> None:
    """Above order 1 a Caputo derivative leaves out the slope at its end, and so jumps by it."""
    key = "initial_slope" if term.side == "left" else "final_slope"
    if term.kind == "caputo" and low <= 1 < high and ends.get(key) != 0:
        raise ModelError(
            f"{term}: the order ranges from {low:.6g} to {high:.6g}, and a Caputo derivative jumps "
            f"as its order passes 1, unless the slope is 0 at that end. Declare the states in it "
            f"with {key}=0, or try the orders up to 1 and those above 1 apart."
        )


def may_pass_1(term: Ordered, horizon: Horizon) -> bool:
    """Whether the bounds of the variables in its written order allow both sides of 1."""
    try:
        low, high = _extremes(term, term.order, horizon)
    except ModelError:  # An order without bounds can only be simulated.
        return False
    return low <= 1 < high


def _extremes(term: Ordered, order: Formula, horizon: Horizon) -> tuple[float, float]:
    variables = [t for t in order.terms if not t.is_data]
    if order.varies and horizon.is_free:
        raise ModelError(
            f"{term}: an order that varies cannot be combined with a free final time. Fix tf, and "
            "compare several with fo.sweep."
        )
    axes = [np.linspace(0, 1, _TIMES if order.varies else 1)]
    for each in variables:
        if not isinstance(each, Applied) or math.isinf(each.unknown.upper - each.unknown.lower):
            raise ModelError(
                f"{term}: an unknown order needs bounds. Declare {each} with lower= and upper=."
            )
        axes.append(np.linspace(each.unknown.lower, each.unknown.upper, _VALUES))
    shares, *values = (axis.ravel() for axis in np.meshgrid(*axes))
    times, known = Times(horizon.t0, horizon.tf, shares, 1 - shares), dict(zip(variables, values))

    def value_of(part: Term) -> np.ndarray:
        return known[part] if part in known else times.value(part)

    found = np.round(evaluate(order, value_of, shares.size), 14)
    return float(found.min()), float(found.max())


def blend(
    of_order: OfOrder, orders: np.ndarray, alpha: Formula, distance: Formula, is_integral: bool
) -> Formula:
    """Return the operator of the order alpha."""
    sign, common = 1.0 if is_integral else -1.0, constant(1)
    if is_integral:
        # An integral is 0 at its end whatever its weight, which would be infinite there.
        distance = combine(lambda d: ca.if_else(d > 0, d, 1), distance)
    if alpha.is_data:

        def weight(j: int, own: np.ndarray, d: np.ndarray) -> np.ndarray:
            return _lagrange(orders, own)[j] * d ** (sign * (own - orders[j]))

        weights = [_data(partial(weight, j), alpha, distance) for j in range(orders.size)]
    else:
        # All but one power is data, which keeps the derivatives short.
        middle = float(orders.mean())
        powers = (distance ** (sign * (middle - a)) for a in orders.tolist())
        weights = [power * own for own, power in zip(_lagrange(orders, alpha), powers)]
        common = combine(ca.exp, (alpha - middle) * (combine(ca.log, distance) * sign))
    return common * sum((w * of_order(a) for w, a in zip(weights, orders.tolist())), constant(0))


def spread_over_orders(term: Distributed, of_order: OfOrder, elapsed: Formula) -> Formula:
    """Return a distributed derivative. The orders on each side of 1 are blended apart."""
    total, (shares, masses) = constant(0), legendre.gauss(_ORDER_POINTS)
    for low, high in ((term.low, min(term.high, 1)), (max(term.low, 1), term.high)):
        if low >= high:
            continue
        orders, points = fixed_orders(low, high), low + (high - low) * shares
        density = call_on_times(term.weight, f"the weight of {term}", points)
        _check_smooth(term, density)
        for a, own in zip(orders.tolist(), _lagrange(orders, points)):
            weight = partial(_sum_of_powers, a - points, own * density * masses * (high - low))
            total = total + _data(weight, elapsed) * of_order(a)
    return total


def _check_smooth(term: Distributed, density: np.ndarray) -> None:
    series = abs(legendre.from_gauss_values(density.size) @ density)
    # Gauss's error is about the square of what its points cannot resolve.
    if not series[-4:].max() <= 1e-5 * series.max():
        raise ModelError(
            f"the weight of {term} is not finite and smooth over its orders. Narrow the range to "
            "where it matters, or split it at each kink into a sum of several."
        )


def _sum_of_powers(powers: np.ndarray, factors: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    return np.exp(np.log(elapsed)[..., None] * powers) @ factors


def _data(function: Any, *arguments: Formula) -> Formula:
    function.__name__ = "weight_of_an_order"
    return leaf(Known(function, arguments))
