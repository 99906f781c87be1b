"""States held by their leading derivative v: x = Taylor polynomial + I^a v.

Every other operator is then a fractional integral of v, so nothing is differentiated numerically.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable
from typing import Protocol

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from .._caching import cached_property
from .._operator import SLOPE, VALUE, Operator
from .carry import Carry
from .kernel import Kernel
from .maps import LinearMap
from .points import Points, end_point
from .scheme import Rule, Sampler

# Enough for the maps of one blend of orders.
_KEPT_MAPS = 20


class Basis(Protocol):
    """Piecewise polynomials, held by their values at the nodes."""

    is_grid: bool
    nodes: Rule

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        """Return the map to the fractional integral at the points; to the values if alpha = 0."""

    def convolution(self, kernel: Kernel, points: Points) -> LinearMap:
        """Return the map to the left integral with a kernel."""

    def carry(self, alpha: float, side: str) -> Carry | None:
        """Return that integral in banded form, if this basis is to be banded."""

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        """Return a basis, and in it the derivative of a function that is known by its values."""


class _RitzSpace:
    """Nodal values v, then any end values, then those that carry the past of v's integrals."""

    side = "left"
    spurious: tuple[int, ...] = ()

    def __init__(
        self, basis: Basis, weights: np.ndarray, integrals: Iterable[tuple[float, str]]
    ) -> None:
        self.basis, self.count, self.own = basis, len(basis.nodes), weights.size
        #: Each carry, and the first of its columns.
        self._carries: dict[tuple[float, str], tuple[Carry, int]] = {}
        self.size = self.own
        for key in sorted(set(integrals)):
            if key[0] and (carry := basis.carry(*key)):
                self._carries[key] = carry, self.size
                self.size += carry.links.shape[0]
        # An error in a link moves all that follows, however short its own piece is.
        self.weights = np.r_[weights, np.full(self.size - self.own, basis.nodes.weights.max())]
        self.links: LinearMap | None = None
        if self.size > self.own:
            parts = [self._placed(carry.links, first) for carry, first in self._carries.values()]
            self.links = LinearMap.of(sparse.csr_array(sparse.vstack(parts, format="csr")))
        self._maps: dict[tuple[Operator, Points], LinearMap] = {}

    def _placed(self, matrix: sparse.csr_array, first: int) -> sparse.csr_array:
        columns = matrix.indices + (matrix.indices >= self.count) * (first - self.count)
        return sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], self.size))

    def _integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        if (alpha, side) in self._carries:
            carry, first = self._carries[alpha, side]
            return LinearMap.of(self._placed(carry.reading(points), first))
        total = self.basis.integral(alpha, side, points)
        if self.size > self.count:
            total = total @ LinearMap.window(self.count, self.size)
        return total if self.basis.is_grid else total.flattened()

    def _map(self, operator: Operator, points: Points) -> LinearMap:
        raise NotImplementedError

    def map(self, operator: Operator, points: Points) -> LinearMap:
        """The unknowns that share this space ask for the same maps in turn, so a few are kept."""
        found = self._maps.pop((operator, points), None)
        if found is None:
            found = self._map(operator, points)
            found = found.flattened() if self._carries or not self.basis.is_grid else found
        self._maps[operator, points] = found
        if len(self._maps) > _KEPT_MAPS:
            del self._maps[next(iter(self._maps))]
        return found

    def linked(self, coefficients: np.ndarray) -> np.ndarray:
        own = np.r_[coefficients[: self.own], np.zeros(self.size - self.own)]
        if self.links is not None:
            own[self.own :] = self._links_solver(-(self.links @ own))
        return own

    @cached_property
    def _links_solver(self) -> Callable[[np.ndarray], np.ndarray]:
        assert self.links is not None
        triangle = sparse.csc_matrix(self.links.matrix[:, self.own :])
        return splu(triangle, permc_spec="NATURAL", diag_pivot_thresh=0.0).solve


class RitzValues(_RitzSpace):
    """The basis itself, as a space: for controls, and for states that nothing differentiates."""

    def __init__(
        self, basis: Basis, operators: Collection[Operator] = (), is_steering: bool = False
    ) -> None:
        #: Whether its values are the optimiser's to choose, one by one.
        self.is_steering = is_steering
        super().__init__(
            basis, basis.nodes.weights, ((op.alpha, op.side) for op in operators if not op.kernel)
        )
        self.value_points: Points | None = basis.nodes.points
        self.leading_order: float | None = 0.0

    def _map(self, operator: Operator, points: Points) -> LinearMap:
        if operator.kernel is not None:
            own = LinearMap.window(self.count, self.size)
            return self.basis.convolution(operator.kernel, points) @ own
        return self._integral(operator.alpha, operator.side, points)

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        if operator.order > 0:
            return _derivative(self, coefficients, operator, points)
        return self.map(operator, points) @ coefficients

    def fit(self, sampler: Sampler) -> np.ndarray:
        return self.linked(sampler(VALUE, self.basis.nodes.points))


class RitzStates(_RitzSpace):
    """The leading derivative at the nodes, then the value (and inward slope) at its end."""

    def __init__(self, basis: Basis, operators: Collection[Operator]) -> None:
        highest = max(operator.order for operator in operators)
        sides = {operator.side for operator in operators if not operator.order.is_integer()}
        self.side = "right" if sides == {"right"} else "left"
        # Only a whole derivative leads to both sides. One with no derivative is still continuous.
        self.order = highest if len(sides) < 2 and highest else max(1.0, float(math.ceil(highest)))
        weights = basis.nodes.weights
        # A coefficient that is integrated before it is used acts more weakly on a short piece.
        power = min(1.0, 2 * (self.order - highest))
        damped = weights * (weights / weights.max()) ** power
        super().__init__(
            basis, np.r_[damped, np.ones(math.ceil(self.order))], map(self._integral_of, operators)
        )
        self.value_points: Points | None = None
        self.leading_order: float | None = self.order
        # In a Riemann-Liouville derivative, nodal values of v can cancel the Taylor part exactly.
        kinds = {operator.kind for operator in operators if operator.order == self.order}
        hidden = basis.is_grid and kinds == {"riemann_liouville"}
        self.spurious = tuple(range(self.count, self.own)) if hidden else ()

    def _integral_of(self, operator: Operator) -> tuple[float, str]:
        """The order and side of the integral of v that an operator is."""
        side = self.side if operator.order.is_integer() else operator.side
        return self.order - operator.order, side

    def serves(self, operator: Operator) -> bool:
        whole = operator.order.is_integer() or self.order.is_integer()
        return operator.order <= self.order and (operator.side == self.side or whole)

    def _map(self, operator: Operator, points: Points) -> LinearMap:
        alpha, (beta, side) = operator.order, self._integral_of(operator)
        total = self._integral(beta, side, points)
        if side != self.side and self.order == 1:
            total = -total
        distance = points.distance_from(side)
        for k in taylor_degrees(self.order, operator):
            if k < alpha:  # Infinite at the end itself, where the nearest node stands in.
                spacing = self.basis.nodes.weights[0 if side == "left" else -1]
                distance = np.where(distance > 0, distance, spacing / 2)
            power = distance ** (k - alpha) * special.rgamma(k + 1 - alpha)
            if side == self.side:
                total = total.with_column(self.count + k, power)
            else:
                total = total + LinearMap.column(power) @ self._far_end(k, side)
        return -total if side != operator.side and alpha == 1 else total

    def _far_end(self, k: int, side: str) -> LinearMap:
        """The row that gives the value (k = 0) or the inward slope (k = 1) at the other end."""
        return self.map(Operator("caputo", 1.0, side) if k else VALUE, end_point(side)).collapsed

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        if self.serves(operator):
            return self.map(operator, points) @ coefficients
        return _derivative(self, coefficients, operator, points)

    def fit(self, sampler: Sampler) -> np.ndarray:
        leading = sampler(Operator("caputo", self.order, self.side), self.basis.nodes.points)
        taylor = (VALUE, Operator("caputo", 1.0, self.side))[: self.own - self.count]
        return self.linked(
            np.hstack([leading, *(sampler(op, end_point(self.side)) for op in taylor)])
        )


def taylor_degrees(leading_order: float, operator: Operator) -> list[int]:
    """Return the degrees of a state's Taylor polynomial that an operator does not remove."""
    keeps_all = operator.kind == "riemann_liouville"
    return [k for k in range(math.ceil(leading_order)) if keeps_all or k >= operator.order]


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
