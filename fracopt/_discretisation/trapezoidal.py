"""Piecewise-linear product integration, with the trapezoidal rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._arguments import real, whole
from .._assignment import read_only
from .._caching import cached_property
from .._errors import ModelError
from .._operator import VALUE, Operator, signed_operator
from . import legendre
from .carry import STAGE, Carry, Composed, carry_of
from .history import integral_map
from .kernel import Kernel, piece_integrals
from .maps import Convolution, LinearMap
from .memory import KERNEL_TOLERANCE
from .mesh import Mesh
from .points import Points
from .ritz import Basis, RitzStates, RitzValues
from .samples import MAX_INTERVALS, check_samples
from .scheme import MOST_GRID_BREAKS, Rule, Space

# From a function's values at the two ends of an interval to its Legendre coefficients.
_HATS = np.array([[0.5, 0.5], [-0.5, 0.5]])


@read_only("Make a new one: fo.Trapezoidal({name}=...).")
@dataclass(frozen=True)
class Trapezoidal:
    """Piecewise-linear product integration on `n` intervals. It is second order.

    The controls and each state's leading derivative are linear between nodes, and their
    fractional integrals are exact. Integrals use the trapezoidal rule, and relations hold at all
    n + 1 nodes. Second order needs those functions to be smooth; where they behave like powers of
    t - t0 or tf - t, as they mostly do, a grading of about 2 / alpha restores it.

    Parameters
    ----------
    n : int
        The number of intervals, from 2 to 10,000,000.
    grading : float
        From 1 to 20. In each half of the horizon, node i lies at a distance proportional to
        i ** grading from the end.

    Examples
    --------
    >>> import fracopt as fo
    >>> fo.Trapezoidal(4, grading=2).nodes().tolist()
    [0.0, 0.125, 0.5, 0.875, 1.0]
    """

    n: int
    grading: float = 1
    convergence_order: ClassVar[int] = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole(self.n, "Trapezoidal: n", 2, MAX_INTERVALS))
        if not 1 <= real(self.grading, "Trapezoidal: grading") <= 20:
            raise ModelError(f"Trapezoidal: grading must be from 1 to 20, got {self.grading}.")

    def nodes(self, t0: float = 0, tf: float = 1) -> np.ndarray:
        """Return the n + 1 nodes on [t0, tf]."""
        return t0 + (tf - t0) * _mesh(self).left

    def apply(
        self, values: Any, alpha: float, side: str = "left", *, t0: float = 0, tf: float = 1
    ) -> np.ndarray:
        """Apply an operator exactly to the broken line through values at the nodes.

        For 0 < alpha < 1 this is the Caputo derivative by Diethelm's L1 formula, of order
        2 - alpha. A negative order gives the fractional integral, of order 2.
        """
        x, span = check_samples(values, self.n, t0, tf)
        operator = signed_operator(alpha, side)
        if operator.order >= 1:
            raise ModelError(f"Trapezoidal.apply: the order must be below 1, got {alpha:g}.")
        if self.grading > 1 and self.n > 20_000:
            raise ModelError("Trapezoidal.apply: a graded mesh is dense, so n is at most 20,000.")
        scheme, step = TrapezoidalScheme(self), 1 if side == "left" else -1
        if operator.order < 0:
            return scheme.integral(operator.alpha, side, scheme.output) @ x * span**-alpha
        slopes, mesh = np.diff(x[::step]) / scheme.widths, scheme.output
        if scheme.is_even:
            kernel = np.diff(mesh.left ** (1 - alpha))
            sums = np.r_[0, Convolution(kernel) @ slopes]
        else:
            reach = (np.maximum(mesh[i] - mesh, 0) ** (1 - alpha) for i in range(self.n + 1))
            sums = np.array([-np.diff(powers) @ slopes for powers in reach])
        return sums[::step] * span**-alpha / math.gamma(2 - alpha)


def _mesh(method: Trapezoidal) -> Points:
    even = Points.even(method.n)
    if method.grading == 1:
        return even
    near = (2 * np.minimum(even.left, even.right)) ** method.grading / 2
    left = np.where(even.left <= 0.5, near, 1 - near)
    return Points(left, left[::-1])


def _hats(weight: float | Kernel) -> np.ndarray:
    """A bounded kernel sees each interval's mean, as a state does.

    Otherwise a derivative could move its convolution by alternating, while its state stood still.
    """
    return _HATS * [[1], [0]] if isinstance(weight, Kernel) and weight.is_bounded else _HATS


class TrapezoidalScheme:
    """The method's mesh, and its basis of hat functions.

    At the ends that are `inset`, the model is evaluated at the centroid of the end's hat instead of
    the end itself. It may be infinite there, or an equation's integrals may all vanish there and
    leave the first value free. With `compress`, unknowns carry their past (see `carry`).
    """

    is_grid, first, shortest_sum = True, 0, 0.0
    omitted_end: float | None = None

    def __init__(
        self, method: Trapezoidal, inset: Collection[str] = (), compress: bool = False
    ) -> None:
        self.compress = compress
        self.output = _mesh(method)
        self.is_even, self.inset = method.grading == 1, inset
        self.widths = self.output[1:] - self.output[:-1]
        weights = (np.r_[self.widths, 0] + np.r_[0, self.widths]) / 2
        shift = np.zeros(method.n + 1)
        shift[[0, -1]] = self.widths[[0, -1]] * [("left" in inset) / 3, -("right" in inset) / 3]
        points = self.output.shifted(shift) if inset else self.output
        runs = np.r_[0 : method.n + 1 : STAGE // 2, method.n + 1]
        self.quadrature = self.nodes = Rule(points, weights, runs)
        self.control_nodes = self.nodes
        self.projection = self.tests = LinearMap.window(method.n + 1, method.n + 1)
        self.nodal: Space = RitzValues(self)
        self._integrals: dict[tuple[float, str], LinearMap] = {}

    def steady(self, masses: np.ndarray) -> np.ndarray:
        """Average neighbours along each active stretch: the mode alternates from node to node."""
        density = masses / self.nodes.weights
        active = abs(density) > 1e-6 * abs(density).max()
        active[1:-1] |= active[:-2] & active[2:]
        shared = np.minimum(self.nodes.weights[:-1], self.nodes.weights[1:])
        flow = (active[:-1] & active[1:]) * np.diff(density) * shared / 4
        return masses + np.diff(np.r_[0, flow, 0])

    def edge_projection(self, side: str) -> LinearMap:
        return self.projection

    def states(self, operators: Collection[Operator], ends: Collection[str]) -> Space:
        is_algebraic = set(operators) == {VALUE}
        return RitzValues(self) if is_algebraic else RitzStates(self, operators)

    def controls(self, operators: Collection[Operator], is_declared: bool) -> Space:
        return RitzValues(self, operators, is_declared)

    @property
    def breaks(self) -> Points:
        return self.output if len(self.output) <= MOST_GRID_BREAKS else self.output[[0, -1]]

    def nodes_of_limit(self, name: str) -> Rule:
        return self.nodes

    def at_nodes(self, rule: Rule, masses: np.ndarray) -> np.ndarray:
        return masses

    @cached_property
    def _as_pieces(self) -> tuple[Mesh, sparse.csr_array]:
        """The intervals as a mesh, and the map from the hats to its coefficients."""
        n, shares = self.widths.size, legendre.gauss(2)[0]
        parts = (sparse.eye_array(n, n + 1, k=k) for k in (0, 1))
        convert = sum(sparse.kron(e, w[:, None]) for e, w in zip(parts, (1 - shares, shares)))
        return Mesh(self.output, np.full(n, 2)), sparse.csr_array(convert)

    def carry(self, alpha: float, side: str) -> Carry | None:
        if not self.compress:
            return None
        mesh, convert = self._as_pieces
        inner = Composed(carry_of(mesh, alpha, side, KERNEL_TOLERANCE), convert)
        return _OnNodes(inner, self.output, partial(self.reading, alpha, side))

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        if (alpha, side) not in self._integrals:
            self._integrals[alpha, side] = self._nodal_integral(alpha, side)
        nodal = self._integrals[alpha, side]
        if points is self.output or (points is self.nodes.points and not alpha):
            return nodal
        return self._between(nodal, alpha, side, points)

    def convolution(self, kernel: Kernel, points: Points) -> LinearMap:
        nodal = self._even(kernel) if self.is_even else self._graded(kernel)
        return nodal if points is self.output else self._between(nodal, kernel, "left", points)

    def _between(
        self, nodal: LinearMap, weight: float | Kernel, side: str, points: Points
    ) -> LinearMap:
        interpolation, own = self.reading(weight, side, points)
        found = LinearMap.of(interpolation) @ nodal
        return found + LinearMap.of(own) if own.nnz else found

    def reading(
        self, weight: float | Kernel, side: str, points: Points
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return an integral at points as a map of its nodal values, plus one of the integrand's.

        It is linear between the nodes. But at its own inset end it rises too steeply for that, and
        is the integral of the value there.
        """
        interpolation, size = self.output.interpolation(points), len(self.output)
        if points is not self.nodes.points or side not in self.inset:
            return interpolation, sparse.csr_array((len(points), size))
        end = 0 if side == "left" else size - 1
        reach = points[end].distance_from(side)
        own = piece_integrals(weight, 1, reach[0], reach, 0 * reach)[0]
        others = sparse.diags_array(1.0 * (np.arange(size) != end), format="csr")
        return others @ interpolation, sparse.csr_array((own, ([end], [end])), (size, size))

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        slopes = np.diff(values(self.output)) / self.widths
        middles = self.output[:-1].shifted(self.widths / 2)
        return self, middles.interpolation(self.output) @ slopes

    def _nodal_integral(self, alpha: float, side: str) -> LinearMap:
        if not alpha:
            return self.projection
        if self.compress and not self.is_even:
            mesh, convert = self._as_pieces
            return integral_map(mesh, alpha, side, self.output, False) @ LinearMap.of(convert)
        left = self._even(alpha) if self.is_even else self._graded(alpha)
        return left if side == "left" else left.mirrored()  # The mesh is symmetric.

    def _even(self, alpha: float | Kernel) -> LinearMap:
        n, left = self.widths.size, self.output.left
        falling, rising = (piece_integrals(alpha, 2, 1 / n, left[1:], left[:-1]) @ _hats(alpha)).T
        kernel = rising + np.r_[0, falling[:-1]]
        later = LinearMap.window(n, n + 1, 1)
        first = LinearMap.column(np.r_[0, falling]) @ LinearMap.window(1, n + 1)
        return later.T @ LinearMap.of(Convolution(kernel)) @ later + first

    def _graded(self, alpha: float | Kernel) -> LinearMap:
        mesh = self.output
        matrix = np.zeros((len(mesh), len(mesh)))
        for k, width in enumerate(self.widths):
            later = mesh[k + 1 :]
            moments = piece_integrals(alpha, 2, width, later - mesh[k], later - mesh[k + 1])
            matrix[k + 1 :, k : k + 2] += moments @ _hats(alpha)
        return LinearMap.of(matrix)


class _OnNodes:
    """A carry that is read between the nodes as everything on a grid is."""

    def __init__(self, inner: Carry, nodes: Points, between: Callable[[Points], Any]) -> None:
        self.links, self.nodes, self.at_nodes = inner.links, nodes, inner.reading(nodes)
        self._between = between

    def reading(self, points: Points) -> sparse.csr_array:
        if points is self.nodes:
            return self.at_nodes
        interpolation, own = self._between(points)
        own.resize((len(points), self.at_nodes.shape[1]))
        return interpolation @ self.at_nodes + own
