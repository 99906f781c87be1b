"""The Grunwald-Letnikov sums as linear maps on a grid's unknowns."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
from scipy import sparse

from .._caching import cached_property
from .._operator import SLOPE, VALUE, Operator
from .grunwald import GrunwaldLetnikov, binomial_weights
from .maps import Convolution, LinearMap
from .points import Points, end_point
from .scheme import MOST_GRID_BREAKS, Rule, Sampler, Space


class GrunwaldScheme:
    """The method's mesh. With `integral_form`, a state's unknowns are its leading derivative.

    Both forms are the same discrete problem. In the second, no map is much larger than the
    identity, which is what a Krylov solver needs.
    """

    is_grid = True

    def __init__(self, method: GrunwaldLetnikov, integral_form: bool = False) -> None:
        self.method, self.n, self.integral_form = method, method.n, integral_form
        self.shortest_sum = 1 / self.n
        self.first = 0 if method.shifted else 1
        self.omitted_end: float | None = float(method.shifted)
        self.output = Points.even(self.n)
        points = self.output[self.first : self.n + self.first]
        self.quadrature = self.nodes = Rule(points, np.full(self.n, 1 / self.n))
        self.control_nodes = self.nodes
        self.projection = self.tests = LinearMap.window(self.n, self.n)
        self.nodal: Space = _Controls(self)

    def states(self, operators: Collection[Operator], ends: Collection[str]) -> Space:
        nodal = _NodalStates(self, operators, ends)
        order = max(operator.order for operator in operators)
        return _IntegralStates(nodal, order) if self.integral_form else nodal

    def controls(self, operators: Collection[Operator], is_declared: bool) -> Space:
        return self.nodal

    @property
    def breaks(self) -> Points:
        return self.output if len(self.output) <= MOST_GRID_BREAKS else self.output[[0, -1]]

    def nodes_of_limit(self, name: str) -> Rule:
        return self.nodes

    def at_nodes(self, rule: Rule, masses: np.ndarray) -> np.ndarray:
        return masses

    def steady(self, masses: np.ndarray) -> np.ndarray:
        return masses

    def edge_projection(self, side: str) -> LinearMap:
        return self.projection

    def integral(self, alpha: float, side: str = "left") -> LinearMap:
        """Return the sum of order -alpha over n nodes."""
        if alpha == 0:
            return self.projection
        kernel = binomial_weights(-alpha, self.n) * float(self.n) ** -alpha
        return LinearMap.of(Convolution(kernel, side == "right", alpha))

    def carry(self, values: LinearMap, points: Points, zero_at: str | None = None) -> LinearMap:
        """Interpolate from the nodes to other points; `zero_at` is an end where the value is 0."""
        if points is self.nodes.points:
            return values
        if zero_at == ("left" if self.first else "right"):
            padded = LinearMap.window(self.n + 1, self.n, -self.first) @ values
            return LinearMap.of(self.output.interpolation(points)) @ padded
        return LinearMap.of(self.nodes.points.interpolation(points)) @ values


class _GridSpace:
    side = "left"
    spurious: tuple[int, ...] = ()
    links: LinearMap | None = None

    def linked(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def map(self, operator: Operator, points: Points) -> LinearMap:
        raise NotImplementedError

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        return self.map(operator, points) @ coefficients


class _Controls(_GridSpace):
    """Values at the n nodes where relations hold. The remaining end is extrapolated."""

    def __init__(self, grid: GrunwaldScheme) -> None:
        self.grid = grid
        self.weights = grid.nodes.weights
        self.value_points: Points | None = grid.nodes.points
        self.leading_order: float | None = 0.0

    def map(self, operator: Operator, points: Points) -> LinearMap:
        zero_at = operator.side if operator.alpha else None
        if operator.kernel is not None:
            ages = self.grid.output.left
            weights = operator.kernel.integrals(1, ages[1], ages[1:], ages[:-1])[:, 0]
            return self.grid.carry(LinearMap.of(Convolution(weights)), points, zero_at)
        return self.grid.carry(self.grid.integral(operator.alpha, operator.side), points, zero_at)

    def fit(self, sampler: Sampler) -> np.ndarray:
        return sampler(VALUE, self.grid.nodes.points)


class _NodalStates(_GridSpace):
    """The paper's unknowns x_0..x_n, then the slope at each end where an order above 1 starts."""

    def __init__(
        self, grid: GrunwaldScheme, operators: Collection[Operator], held: Collection[str]
    ) -> None:
        self.grid, n = grid, grid.n
        steep = sorted({operator.side for operator in operators if operator.order > 1})
        self.slopes = {side: n + 1 + k for k, side in enumerate(steep)}
        self.size = n + 1 + len(steep)
        self.weights = np.full(self.size, 1 / n)
        self.value_points: Points | None = grid.output
        self.leading_order: float | None = None
        sides = {operator.side for operator in operators if operator.order > 0}
        # No sum over the nodes 1..n reaches x_0 unless it is a left one.
        self.unseen_end: int | None = None
        if grid.first and "left" not in sides and "initial" not in held:
            self.unseen_end = 0
        elif not grid.first and not sides and "final" not in held:
            self.unseen_end = n

    def map(self, operator: Operator, points: Points) -> LinearMap:
        grid, n = self.grid, self.grid.n
        if operator.kind == "value":
            if points is grid.nodes.points:
                return LinearMap.window(n, self.size, grid.first)
            if self.unseen_end is not None:
                return grid.carry(self.map(VALUE, grid.nodes.points), points)
            nodal = LinearMap.window(n + 1, self.size)
            return LinearMap.of(grid.output.interpolation(points)) @ nodal
        if operator == SLOPE and len(points) == 1:
            for side, column in self.slopes.items():
                if points.distance_from(side)[0] == 0:
                    return LinearMap.window(1, self.size, column)
        if operator == SLOPE and self.unseen_end == 0:
            ahead = sparse.eye_array(n - 1, self.size, k=2) - sparse.eye_array(
                n - 1, self.size, k=1
            )
            return LinearMap.of(grid.output[2:].interpolation(points), n * ahead.tocsr())
        return grid.carry(self._sums(operator), points)

    def _sums(self, operator: Operator) -> LinearMap:
        """The sum of order alpha, as that of order alpha - m applied to m-th differences."""
        grid, n, alpha, side = self.grid, self.grid.n, operator.alpha, operator.side
        m = math.ceil(alpha)
        # Only the Caputo sum takes the slope away. Adding it back would cancel only to rounding.
        slope = self._slope(side) * (operator.kind == "caputo")
        sums = grid.integral(m - alpha, side) @ LinearMap.of(self._differences(m, side, slope))
        # Left sums stand for the nodes 1..n (0..n-1 when shifted), right ones for 0..n-1.
        if side == "right" and grid.first:
            sums = LinearMap.window(n, n, 1) @ sums
        if operator.kind == "riemann_liouville":
            sums = sums + self.power_sums(operator, 0) @ LinearMap.of(
                self._unit(n * (side != "left"))
            )
        return sums

    def power_sums(self, operator: Operator, k: int) -> LinearMap:
        """The sums of the k-th power (0 or 1) of the distance from the operator's end."""
        n, alpha, left = self.grid.n, operator.alpha, operator.side == "left"
        steps = np.arange(1, n + 1) if left else np.arange(n, 0, -1) - self.grid.first
        column = np.r_[np.zeros(k), binomial_weights(alpha - 1 - k, n + 1)][steps]
        return LinearMap.column(column * float(n) ** (alpha - k))

    def _unit(self, column: int) -> sparse.csr_array:
        return sparse.csr_array(([1.0], ([0], [column])), shape=(1, self.size))

    def _slope(self, side: str) -> sparse.csr_array:
        """The row that gives the slope at one end, pointing into the horizon."""
        n, left = self.grid.n, side == "left"
        if side in self.slopes:
            return self._unit(self.slopes[side]) * (1 if left else -1)
        x0, x1, x2 = (self._unit(k if left else n - k) for k in range(3))
        return n * (2 * x1 - 1.5 * x0 - 0.5 * x2)

    def _differences(self, m: int, side: str, slope: sparse.csr_array) -> sparse.csr_array:
        n = self.grid.n
        first = (sparse.eye_array(n, self.size, k=1) - sparse.eye_array(n, self.size)).tocsr()
        first = first * (n if side == "left" else -n)
        if m == 1:
            return first
        neighbours = [slope, first[:-1]] if side == "left" else [first[1:], slope]
        return n * (first - sparse.vstack(neighbours, format="csr"))

    def fit(self, sampler: Sampler) -> np.ndarray:
        slopes = [sampler(SLOPE, end_point(side)) for side in self.slopes]
        return np.hstack([sampler(VALUE, self.grid.output), *slopes])


class _IntegralStates(_GridSpace):
    """The left Caputo sums of the leading order at n nodes, then x_0, then the slopes."""

    def __init__(self, nodal: _NodalStates, order: float) -> None:
        self.nodal, self.grid, self.order = nodal, nodal.grid, order
        n, size = self.grid.n, nodal.size
        self.weights = np.r_[nodal.weights[:n], np.ones(size - n)]
        self.value_points: Points | None = None
        self.leading_order: float | None = order
        self.leading = LinearMap.window(n, size)

    @cached_property
    def _taylor(self) -> LinearMap:
        """From the coefficients to the nodal ones, leaving out the leading derivative."""
        n, size = self.grid.n, self.nodal.size
        first = np.r_[np.ones(n + 1) if self.order else np.eye(1, n + 1)[0], np.zeros(size - n - 1)]
        taylor = LinearMap.column(first) @ LinearMap.window(1, size, n)
        for side, k in self.nodal.slopes.items():
            column = np.eye(1, size, k)[0]
            if side == "left":
                column[: n + 1] = self.grid.output.left
            taylor = taylor + LinearMap.column(column) @ LinearMap.window(1, size, k)
        return taylor

    @cached_property
    def to_nodal(self) -> LinearMap:
        pad = LinearMap.window(self.nodal.size, self.grid.n, -1)
        return pad @ self.grid.integral(self.order) @ self.leading + self._taylor

    def map(self, operator: Operator, points: Points) -> LinearMap:
        alpha, slopes = operator.alpha, self.nodal.slopes
        direct = operator.side == "left" and 0 < alpha <= self.order
        if not direct or (alpha > 1 and "left" not in slopes) or len(points) == 1:
            return self.nodal.map(operator, points) @ self.to_nodal
        sums = self.grid.integral(self.order - alpha) @ self.leading
        degrees = set(range(math.ceil(alpha))) if operator.kind == "riemann_liouville" else set()
        if "left" in slopes and alpha <= 1:
            degrees.add(1)
        for k in degrees:
            entry = LinearMap.window(1, self.nodal.size, slopes["left"] if k else self.grid.n)
            sums = sums + self.nodal.power_sums(operator, k) @ entry
        return self.grid.carry(sums, points)

    def fit(self, sampler: Sampler) -> np.ndarray:
        nodal, n = self.nodal.fit(sampler), self.grid.n
        coefficients = np.r_[np.zeros(n), nodal[0], nodal[n + 1 :]]
        rest = (nodal - self._taylor @ coefficients)[1 : n + 1]
        m = math.ceil(self.order)
        differences = np.diff(np.r_[np.zeros(m), rest], m) * float(n) ** m
        coefficients[:n] = self.grid.integral(m - self.order) @ differences
        return coefficients
