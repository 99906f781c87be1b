"""Piecewise-linear product integration, with the trapezoidal rule."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._arguments import real, whole
from .._assignment import read_only
from .._errors import ModelError
from .._operator import VALUE, Operator, signed_operator
from . import legendre
from .maps import Convolution, LinearMap
from .points import Points
from .ritz import Basis, RitzStates, RitzValues
from .samples import MAX_INTERVALS, check_samples
from .scheme import Rule, Space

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


class TrapezoidalScheme:
    """The method's mesh, and its basis of hat functions.

    A model may be infinite at an end. With `inset`, it is evaluated at the centroid of each end's
    hat instead of the end itself.
    """

    is_grid, first = True, 0
    omitted_end: float | None = None

    def __init__(self, method: Trapezoidal, inset: bool = False) -> None:
        self.output = _mesh(method)
        self.is_even, self.inset = method.grading == 1, inset
        self.widths = self.output[1:] - self.output[:-1]
        weights = (np.r_[self.widths, 0] + np.r_[0, self.widths]) / 2
        shift = np.zeros(method.n + 1)
        shift[[0, -1]] = self.widths[[0, -1]] * [1 / 3, -1 / 3]
        points = self.output.shifted(shift) if inset else self.output
        self.quadrature = self.nodes = self.state_nodes = Rule(points, weights)
        self.projection = LinearMap.window(method.n + 1, method.n + 1)
        self.controls: Space = RitzValues(self)
        self._integrals: dict[float, LinearMap] = {0.0: self.projection}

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

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        if alpha not in self._integrals:
            self._integrals[alpha] = self._even(alpha) if self.is_even else self._graded(alpha)
        nodal = self._integrals[alpha]
        if side == "right" and alpha:
            nodal = nodal.mirrored()  # The mesh is symmetric.
        if points is self.output or (points is self.nodes.points and not alpha):
            return nodal
        return LinearMap.of(self.output.interpolation(points)) @ nodal

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        slopes = np.diff(values(self.output)) / self.widths
        middles = self.output[:-1].shifted(self.widths / 2)
        return self, middles.interpolation(self.output) @ slopes

    def _even(self, alpha: float) -> LinearMap:
        n, left = self.widths.size, self.output.left
        falling, rising = (legendre.integrals(alpha, 2, 1 / n, left[1:], left[:-1]) @ _HATS).T
        kernel = rising + np.r_[0, falling[:-1]]
        later = LinearMap.window(n, n + 1, 1)
        first = LinearMap.column(np.r_[0, falling]) @ LinearMap.window(1, n + 1)
        return later.T @ LinearMap.of(Convolution(kernel)) @ later + first

    def _graded(self, alpha: float) -> LinearMap:
        mesh = self.output
        matrix = np.zeros((len(mesh), len(mesh)))
        for k, width in enumerate(self.widths):
            later = mesh[k + 1 :]
            moments = legendre.integrals(alpha, 2, width, later - mesh[k], later - mesh[k + 1])
            matrix[k + 1 :, k : k + 2] += moments @ _HATS
        return LinearMap.of(matrix)
