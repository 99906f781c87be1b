"""States held by their leading derivative v: x = Taylor polynomial + I^a v.

Every other operator is then a fractional integral of v, so nothing is differentiated numerically.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Protocol

import numpy as np
from scipy import special

from .._operator import SLOPE, VALUE, Operator
from .maps import LinearMap
from .points import Points, end_point
from .scheme import Rule, Sampler


class Basis(Protocol):
    """Piecewise polynomials, held by their values at the nodes."""

    is_grid: bool
    nodes: Rule

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        """Return the map to the fractional integral at the points; to the values if alpha = 0."""

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        """Return a basis, and in it the derivative of a function that is known by its values."""


class RitzValues:
    """The basis itself, as a space: for controls, and for states that nothing differentiates."""

    side = "left"
    spurious: tuple[int, ...] = ()

    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.weights = basis.nodes.weights
        self.value_points: Points | None = basis.nodes.points
        self.leading_order: float | None = 0.0

    def map(self, operator: Operator, points: Points) -> LinearMap:
        return self.basis.integral(operator.alpha, operator.side, points)

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        if operator.order > 0:
            return _derivative(self, coefficients, operator, points)
        return self.map(operator, points) @ coefficients

    def fit(self, sampler: Sampler) -> np.ndarray:
        return sampler(VALUE, self.basis.nodes.points)


class RitzStates:
    """The leading derivative at the nodes, then the value (and inward slope) at its end."""

    def __init__(self, basis: Basis, operators: Collection[Operator]) -> None:
        self.basis = basis
        highest = max(operator.order for operator in operators)
        sides = {operator.side for operator in operators if not operator.order.is_integer()}
        self.side = "right" if sides == {"right"} else "left"
        # Only a whole derivative leads to both sides. One with no derivative is still continuous.
        self.order = highest if len(sides) < 2 and highest else max(1.0, float(math.ceil(highest)))
        self.count = len(basis.nodes)
        self.size = self.count + math.ceil(self.order)
        weights = basis.nodes.weights
        # A coefficient that is integrated before it is used acts more weakly on a short piece.
        power = min(1.0, 2 * (self.order - highest))
        damped = weights * (weights / weights.max()) ** power
        self.weights = np.r_[damped, np.ones(self.size - self.count)]
        self.value_points: Points | None = None
        self.leading_order: float | None = self.order
        # In a Riemann-Liouville derivative, nodal values of v can cancel the Taylor part exactly.
        kinds = {operator.kind for operator in operators if operator.order == self.order}
        hidden = basis.is_grid and kinds == {"riemann_liouville"}
        self.spurious = tuple(range(self.count, self.size)) if hidden else ()

    def serves(self, operator: Operator) -> bool:
        whole = operator.order.is_integer() or self.order.is_integer()
        return operator.order <= self.order and (operator.side == self.side or whole)

    def map(self, operator: Operator, points: Points) -> LinearMap:
        alpha = operator.order
        side = self.side if alpha.is_integer() else operator.side
        leading = LinearMap.window(self.count, self.size)
        total = self.basis.integral(self.order - alpha, side, points) @ leading
        if side != self.side and self.order == 1:
            total = -total
        distance = points.distance_from(side)
        for k in range(math.ceil(self.order)):
            if k >= alpha or operator.kind == "riemann_liouville":
                if k < alpha:  # Infinite at the end itself, where the nearest node stands in.
                    spacing = self.basis.nodes.weights[0 if side == "left" else -1]
                    distance = np.where(distance > 0, distance, spacing / 2)
                power = distance ** (k - alpha) * special.rgamma(k + 1 - alpha)
                total = total + LinearMap.column(power) @ self._taylor(k, side)
        return -total if side != operator.side and alpha == 1 else total

    def _taylor(self, k: int, side: str) -> LinearMap:
        """The row that gives the value (k = 0) or the inward slope (k = 1) at one end."""
        if side == self.side:
            return LinearMap.window(1, self.size, self.count + k)
        return self.map(Operator("caputo", 1.0, side) if k else VALUE, end_point(side)).collapsed()

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        if self.serves(operator):
            return self.map(operator, points) @ coefficients
        return _derivative(self, coefficients, operator, points)

    def fit(self, sampler: Sampler) -> np.ndarray:
        leading = sampler(Operator("caputo", self.order, self.side), self.basis.nodes.points)
        taylor = (VALUE, Operator("caputo", 1.0, self.side))[: self.size - self.count]
        return np.hstack([leading, *(sampler(op, end_point(self.side)) for op in taylor)])


def _derivative(
    space: RitzValues | RitzStates, coefficients: np.ndarray, operator: Operator, points: Points
) -> np.ndarray:
    """A derivative that the space does not serve, from an interpolant with a whole one."""
    m = math.ceil(operator.order)
    lower = (VALUE, SLOPE)[:m]
    basis, leading = space.basis.differentiate(lambda at: space.sample(coefficients, lower[-1], at))
    start = [space.sample(coefficients, op, end_point("left")) for op in lower]
    smoother = RitzStates(basis, [Operator("caputo", float(m))])
    return smoother.map(operator, points) @ np.hstack([leading, *start])
