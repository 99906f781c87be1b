"""Piecewise polynomials of high order, on a mesh that can be graded anywhere."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre as series
from scipy import sparse, special

from .._arguments import real, whole
from .._assignment import read_only
from .._errors import ModelError
from .._operator import VALUE, Operator
from . import legendre
from .maps import LinearMap
from .points import Points
from .ritz import Basis, RitzStates, RitzValues
from .scheme import Rule, Space


@read_only("Make a new one: fo.Spectral({name}=...).")
@dataclass(frozen=True)
class Spectral:
    """Adaptive piecewise polynomials of high order. The default method.

    The mesh is refined, toward singular ends, switches, contact points and jumps in the data,
    until the estimated error of the objective meets `tol` and the states have settled. If that
    fails, an `AccuracyWarning` says what was reached and where the trouble lies.

    Parameters
    ----------
    tol : float
        The relative error of the objective (absolute where the optimum is 0), from 1e-14 to 0.1.
    max_unknowns : int
        Refinement stops at this size, at most 20,000. The work grows with its cube.
    """

    tol: float = 1e-8
    max_unknowns: int = 2500

    def __post_init__(self) -> None:
        if not 1e-14 <= real(self.tol, "Spectral: tol") <= 0.1:
            raise ModelError(f"Spectral: tol must be from 1e-14 to 0.1, got {self.tol:g}.")
        size = whole(self.max_unknowns, "Spectral: max_unknowns", 1, 20_000)
        object.__setattr__(self, "max_unknowns", size)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The edges of the pieces, and the number of coefficients (degree + 1) on each."""

    edges: Points
    counts: np.ndarray

    @cached_property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    def rule(self, reference: Callable[[int], tuple[np.ndarray, ...]]) -> Rule:
        """Lay a rule of [0, 1], given as (from 0, from 1, weights), on every piece."""
        parts = [reference(int(count)) for count in self.counts]
        piece = np.repeat(np.arange(len(parts)), [part[0].size for part in parts])
        after, before, weights = (np.hstack(column) * self.widths[piece] for column in zip(*parts))
        points = Points(self.edges.left[piece] + after, self.edges.right[piece + 1] + before)
        return Rule(points, weights)


def _gauss(count: int) -> tuple[np.ndarray, ...]:
    points, weights = legendre.gauss(count)
    return points, points[::-1], weights


@cache
def crowded_gauss(count: int, sides: frozenset[str], extra: int = 0) -> tuple[np.ndarray, ...]:
    """Return a Gauss rule that crowds, like s^3, the edges where integrals are weakly singular.

    A plain rule stalls near 1e-8, because the optimiser exploits its error.
    """
    a, b = (3 if side in sides else 1 for side in ("left", "right"))
    s, rest, weights = _gauss(max(2, a + b - 1) * count + 4 + extra)
    density = s ** (a - 1) * rest ** (b - 1) / special.beta(a, b)
    return special.betainc(a, b, s), special.betainc(b, a, rest), weights * density


class SpectralScheme:
    """Discontinuous polynomials, held by their values at each piece's Gauss points.

    Equations hold in the Galerkin sense, which squares their error in the objective.
    `sides` are those of the problem's fractional operators.
    """

    is_grid, first = False, 1
    omitted_end: float | None = None

    def __init__(self, mesh: Mesh, sides: frozenset[str]) -> None:
        self.mesh, self.sides = mesh, sides
        self.starts = np.r_[0, np.cumsum(mesh.counts)]
        self.nodes = mesh.rule(_gauss)
        self.quadrature = mesh.rule(lambda count: crowded_gauss(count, sides))
        self.controls: Space = RitzValues(self)
        points = Points.join([Points.of(0), self.nodes.points, Points.of(1)])
        self.state_nodes = Rule(points, np.pad(self.nodes.weights, 1, mode="edge"))
        self._integrals: dict[tuple[float, str, Points], LinearMap] = {}

    @cached_property
    def projection(self) -> LinearMap:
        values = self.integral(0.0, "left", self.quadrature.points).matrix
        tested = values.T.multiply(self.quadrature.weights).multiply(
            1 / self.nodes.weights[:, None]
        )
        return LinearMap.of(sparse.csr_array(tested))

    def steady(self, masses: np.ndarray) -> np.ndarray:
        """Keep the lower degrees on each piece that is active throughout."""
        parts = np.split(masses / self.nodes.weights, self.starts[1:-1])
        for k, part in enumerate(parts):
            if abs(part).min() > 1e-6 * abs(part).max():
                kept = max(2, part.size // 2)
                low = legendre.from_gauss_values(part.size)[:kept] @ part
                parts[k] = legendre.polynomials(_gauss(part.size)[0], kept) @ low
        return np.hstack(parts) * self.nodes.weights

    def edge_projection(self, side: str) -> LinearMap:
        """Radau's projection: the top Legendre coefficient is spent on matching the edge."""
        blocks, sign = [], 1 if side == "left" else -1
        for count in self.mesh.counts.tolist():
            shares, _, weights = crowded_gauss(count, self.sides)
            degrees = np.arange(count)
            moments = (2 * degrees + 1)[:, None] * legendre.polynomials(shares, count).T * weights
            # The values are smooth in the crowded variable, so they extrapolate well in it.
            edge = sign ** np.arange(shares.size) @ legendre.from_gauss_values(shares.size)
            moments[-1] = (edge - sign ** degrees[:-1] @ moments[:-1]) * sign ** degrees[-1]
            blocks.append(legendre.polynomials(_gauss(count)[0], count) @ moments)
        return LinearMap.of(sparse.csr_array(sparse.block_diag(blocks)))

    @cached_property
    def output(self) -> Points:
        shares = np.r_[self.nodes.points.left, np.linspace(0, 1, 101)]
        left = np.unique(np.round(shares, 12))
        return Points(left, np.round(1 - left, 12))

    def states(self, operators: Collection[Operator], ends: Collection[str]) -> Space:
        # With no derivative and no end value, continuity would leave one coefficient undecided.
        is_algebraic = set(operators) == {VALUE} and not ends
        return RitzValues(self) if is_algebraic else RitzStates(self, operators)

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        if not alpha and points is self.nodes.points:
            return LinearMap.window(len(points), len(points))
        key = (alpha, side if alpha else "left", points)
        found = self._integrals.get(key)
        if found is None:
            found = LinearMap.of(self._integral(*key) if alpha else self._values(points))
            if points in (self.quadrature.points, self.nodes.points):
                self._integrals[key] = found
        return found

    def _values(self, points: Points) -> sparse.csr_array:
        mesh = self.mesh
        piece = mesh.edges.interval_of(points)
        shares = (points - mesh.edges[piece]) / mesh.widths[piece]
        counts = mesh.counts[piece]
        pointers = np.r_[0, np.cumsum(counts)]
        values, columns = np.empty(pointers[-1]), np.empty(pointers[-1], dtype=int)
        for count in np.unique(counts).tolist():
            rows = np.flatnonzero(counts == count)
            entries = pointers[rows, None] + np.arange(count)
            local = legendre.polynomials(shares[rows], count)
            values[entries] = local @ legendre.from_gauss_values(count)
            columns[entries] = self.starts[piece[rows], None] + np.arange(count)
        return sparse.csr_array((values, columns, pointers), shape=(len(points), self.starts[-1]))

    def _integral(self, alpha: float, side: str, points: Points) -> np.ndarray:
        mesh, matrix = self.mesh, np.zeros((len(points), self.starts[-1]))
        step = 1 if side == "left" else -1
        past = [step * (points - mesh.edges[k]) for k in range(len(mesh.edges))]
        for k, (width, count) in enumerate(zip(mesh.widths, mesh.counts.tolist())):
            after_start, after_end = past[k : k + 2][::step]
            rows = np.flatnonzero(after_start > 0)
            moments = legendre.integrals(alpha, count, width, after_start[rows], after_end[rows])
            block = moments @ legendre.from_gauss_values(count)
            matrix[rows, self.starts[k] : self.starts[k + 1]] = block[:, ::step]
        return matrix

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        # On the shortest pieces, differences of values would be rounding error.
        keep = np.minimum(self.mesh.edges.left, self.mesh.edges.right) > 1e-7
        keep[[0, -1]] = True
        mesh = Mesh(self.mesh.edges[keep], self.mesh.counts[keep[:-1]])
        samples = values(mesh.rule(_chebyshev).points)
        pieces = np.split(samples, np.cumsum(mesh.counts + 1)[:-1])
        slopes = [
            series.legval(
                2 * _gauss(count)[0] - 1,
                series.legder(series.legfit(2 * _chebyshev(count)[0] - 1, piece, count)),
            )
            * (2 / width)
            for piece, count, width in zip(pieces, mesh.counts.tolist(), mesh.widths)
        ]
        return SpectralScheme(mesh, self.sides), np.hstack(slopes)


def _chebyshev(count: int) -> tuple[np.ndarray, ...]:
    """count + 1 interpolation points that include both edges."""
    points = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
    return points, points[::-1], np.zeros(count + 1)
