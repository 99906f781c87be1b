"""The Grunwald-Letnikov method of Pooseh, Almeida and Torres."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._arguments import whole
from .._errors import ModelError
from .._operator import SLOPE, VALUE, Operator, make_operator
from .maps import Convolution, LinearMap
from .points import Points, end_point
from .samples import MAX_INTERVALS, check_samples
from .scheme import Rule, Sampler, Space


def binomial_weights(alpha: float, count: int) -> np.ndarray:
    """Return (-1)^k binomial(alpha, k) for k < count, by w_k = w_(k-1) (1 - (alpha + 1) / k)."""
    k = np.arange(1, count)
    return np.cumprod(np.r_[1.0, (k - 1 - alpha) / k])


@dataclass(frozen=True)
class GrunwaldLetnikov:
    r"""The paper's method on `n` equal intervals. It is first order.

    With $t_i = t_0 + ih$ and $w_k = (-1)^k \binom{\alpha}{k}$, the left Riemann-Liouville
    derivative is $h^{-\alpha} \sum_{k=0}^{i} w_k x_{i-k}$ and the right one
    $h^{-\alpha} \sum_{k=0}^{n-i} w_k x_{i+k}$. The Caputo derivative is that sum of $x$ minus
    its Taylor polynomial at the operator's end. An integral is $h$ times the sum over
    $i = 1..n$, and relations hold at those nodes.

    Parameters
    ----------
    n : int
        The number of intervals, from 2 to 10,000,000.
    shifted : bool
        Take the left derivatives one node ahead. Integrals and relations then use the nodes
        0..n-1, where the right sums need no shift.

    Examples
    --------
    >>> import fracopt as fo
    >>> fo.GrunwaldLetnikov.weights(0.5, 4).tolist()
    [1.0, -0.5, -0.125, -0.0625]
    >>> fo.GrunwaldLetnikov(2).apply([0, 1, 4], 1).tolist()
    [0.0, 2.0, 6.0]
    """

    n: int
    shifted: bool = False
    convergence_order: ClassVar[int] = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole(self.n, "GrunwaldLetnikov: n", 2, MAX_INTERVALS))
        if not isinstance(self.shifted, bool | np.bool_):
            raise ModelError(f"GrunwaldLetnikov: shifted is True or False, got {self.shifted!r}.")

    @staticmethod
    def weights(alpha: float, count: int) -> np.ndarray:
        """Return the first `count` weights. A negative order gives those of the integral."""
        make_operator("integral" if alpha < 0 else "caputo", abs(alpha), "left")
        return binomial_weights(alpha, whole(count, "count", 1, MAX_INTERVALS + 1))

    def apply(
        self, values: Any, alpha: float, side: str = "left", *, t0: float = 0, tf: float = 1
    ) -> np.ndarray:
        """Return the Riemann-Liouville sums of n + 1 values at the nodes of [t0, tf].

        A negative order gives the fractional integral. The shifted sum needs a value beyond the
        far end, so it is NaN at that node.
        """
        x, span = check_samples(values, self.n, t0, tf)
        operator = make_operator("integral" if alpha < 0 else "caputo", abs(alpha), side)
        kernel = binomial_weights(operator.order, self.n + 1) * (span / self.n) ** -operator.order
        sums = Convolution(kernel, upper=side == "right") @ x
        if not self.shifted:
            return sums
        return np.r_[sums[1:], np.nan] if side == "left" else np.r_[np.nan, sums[:-1]]


class GrunwaldScheme:
    """The method's mesh. With `integral_form`, a state's unknowns are its leading derivative.

    Both forms are the same discrete problem. In the second, no map is much larger than the
    identity, which is what a Krylov solver needs.
    """

    is_grid = True

    def __init__(self, method: GrunwaldLetnikov, integral_form: bool = False) -> None:
        self.method, self.n, self.integral_form = method, method.n, integral_form
        self.first = 0 if method.shifted else 1
        self.output = Points.even(self.n)
        points = self.output[self.first : self.n + self.first]
        self.quadrature = self.nodes = self.state_nodes = Rule(points, np.full(self.n, 1 / self.n))
        self.projection = LinearMap.window(self.n, self.n)
        self.controls: Space = _Controls(self)

    def states(self, operators: Collection[Operator], initial_is_fixed: bool) -> Space:
        nodal = _NodalStates(self, operators, initial_is_fixed)
        order = max(operator.order for operator in operators)
        return _IntegralStates(nodal, order) if self.integral_form else nodal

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
        return self.grid.carry(self.grid.integral(operator.alpha, operator.side), points, zero_at)

    def fit(self, sampler: Sampler) -> np.ndarray:
        return sampler(VALUE, self.grid.nodes.points)


class _NodalStates(_GridSpace):
    """The paper's unknowns x_0..x_n, then the slope at each end where an order above 1 starts."""

    def __init__(
        self, grid: GrunwaldScheme, operators: Collection[Operator], initial_is_fixed: bool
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
        if grid.first and "left" not in sides and not initial_is_fixed:
            self.unseen_end = 0
        elif not grid.first and not sides:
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
        sums = grid.integral(m - alpha, side) @ LinearMap.of(self._differences(m, side))
        # Left sums stand for the nodes 1..n (0..n-1 when shifted), right ones for 0..n-1.
        if side == "right" and grid.first:
            sums = LinearMap.window(n, n, 1) @ sums
        if operator.kind == "riemann_liouville":
            sums = sums + self.taylor_sums(operator, range(m))
        return sums

    def taylor_sums(self, operator: Operator, degrees: Collection[int]) -> LinearMap:
        """The sums of terms of the Taylor polynomial at the operator's end, in closed form."""
        n, alpha, left = self.grid.n, operator.alpha, operator.side == "left"
        steps = np.arange(1, n + 1) if left else np.arange(n, 0, -1) - self.grid.first
        products: tuple[tuple[Any, ...], ...] = ()
        for k in degrees:
            column = np.r_[np.zeros(k), binomial_weights(alpha - 1 - k, n + 1)][steps]
            row = self._slope(operator.side) if k else self._unit(0 if left else n)
            products += ((column[:, None] * float(n) ** (alpha - k), row),)
        return LinearMap(products)

    def _unit(self, column: int) -> sparse.csr_array:
        return sparse.csr_array(([1.0], ([0], [column])), shape=(1, self.size))

    def _slope(self, side: str) -> sparse.csr_array:
        """The row that gives the slope at one end, pointing into the horizon."""
        n, left = self.grid.n, side == "left"
        if side in self.slopes:
            return self._unit(self.slopes[side]) * (1 if left else -1)
        x0, x1, x2 = (self._unit(k if left else n - k) for k in range(3))
        return n * (2 * x1 - 1.5 * x0 - 0.5 * x2)

    def _differences(self, m: int, side: str) -> sparse.csr_array:
        n = self.grid.n
        first = (sparse.eye_array(n, self.size, k=1) - sparse.eye_array(n, self.size)).tocsr()
        first = first * (n if side == "left" else -n)
        if m == 1:
            return first
        neighbours = [self._slope(side), first[:-1]][:: 1 if side == "left" else -1]
        if side == "right":
            neighbours[0] = first[1:]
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
            column, _ = self.nodal.taylor_sums(operator, [k]).products[0]
            entry = LinearMap.window(1, self.nodal.size, slopes["left"] if k else self.grid.n)
            sums = sums + LinearMap.of(column) @ entry
        return self.grid.carry(sums, points)

    def fit(self, sampler: Sampler) -> np.ndarray:
        nodal, n = self.nodal.fit(sampler), self.grid.n
        coefficients = np.r_[np.zeros(n), nodal[0], nodal[n + 1 :]]
        rest = (nodal - self._taylor @ coefficients)[1 : n + 1]
        m = math.ceil(self.order)
        differences = np.diff(np.r_[np.zeros(m), rest], m) * float(n) ** m
        coefficients[:n] = self.grid.integral(m - self.order) @ differences
        return coefficients
