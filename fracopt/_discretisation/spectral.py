"""Piecewise polynomials of high order, on a mesh that can be graded anywhere."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre as series
from scipy import sparse

from .._arguments import real, whole
from .._assignment import read_only
from .._caching import cached_property
from .._errors import ModelError
from .._operator import VALUE, Operator
from . import legendre
from .carry import Carry, carry_of
from .cells import cut_into_cells
from .history import integral_map
from .kernel import Kernel
from .maps import LinearMap
from .mesh import Mesh, crowded_gauss, finer_rule, gauss_rule, radau_rule
from .points import BESIDE, Points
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
    max_unknowns : int, optional
        Refinement stops at this many coefficients of states and controls. By default it stops
        where one step of the solver would need too much work or memory.
    """

    tol: float = 1e-8
    max_unknowns: int | None = None

    def __post_init__(self) -> None:
        if not 1e-14 <= real(self.tol, "Spectral: tol") <= 0.1:
            raise ModelError(f"Spectral: tol must be from 1e-14 to 0.1, got {self.tol:g}.")
        if self.max_unknowns is not None:
            size = whole(self.max_unknowns, "Spectral: max_unknowns", 1, 10**8)
            object.__setattr__(self, "max_unknowns", size)


class SpectralScheme:
    """Discontinuous polynomials, held by their values at each piece's Gauss points.

    Equations hold in the Galerkin sense, which squares their error in the objective.

    Parameters
    ----------
    sides
        Those of the problem's fractional operators.
    carry_tolerance
        If given, unknowns carry their past (see `carry`), to this accuracy, and no map is dense.
    steering
        The mesh of the controls, if it is another. Its edges must be among those of `mesh`.
    damped
        The pieces at whose ends equations are made exact, at the cost of a degree. At a whole
        order, the error of a stiff state would otherwise never decay.
    watched
        For inequalities on states, by name, further points at which they are imposed.
    moving
        The edges whose places are unknowns of the solve.
    cuts
        For the tops of kinks, by name, the further edges of the cells that they live on.
    """

    is_grid, first, shortest_sum = False, 1, 0.0
    omitted_end: float | None = None

    def __init__(
        self,
        mesh: Mesh,
        sides: frozenset[str],
        carry_tolerance: float | None = None,
        steering: Mesh | None = None,
        damped: np.ndarray | None = None,
        watched: Mapping[str, Points] | None = None,
        moving: Points | None = None,
        cuts: Mapping[str, Points] | None = None,
    ) -> None:
        self.cuts = cuts or {}
        self.cells = {
            name: SpectralScheme(cut_into_cells(mesh, own), frozenset())
            for name, own in self.cuts.items()
        }
        self.damped, self.watched, self.moving = damped, watched or {}, moving or Points.of([])
        self.mesh, self.sides, self.carry_tolerance = mesh, sides, carry_tolerance
        self.nodes = mesh.rule(gauss_rule)
        self.quadrature = mesh.rule(lambda count: crowded_gauss(count, sides))
        # Radau's points end on the edge, so a state on its bound hands on no oscillation.
        inner = mesh.rule(radau_rule)
        assert inner.starts is not None
        points = Points.join([Points.of(0), inner.points])
        weights = np.r_[inner.weights[0], inner.weights]
        self.state_nodes = Rule(points, weights, np.r_[0, inner.starts[1:] + 1])
        self._wider = {name: self._with_points(own) for name, own in self.watched.items()}
        self._steering = SpectralScheme(steering, sides, carry_tolerance) if steering else self
        self.control_nodes: Rule = self._steering.nodes
        self.nodal: Space = RitzValues(self)
        self._spaces: dict[tuple[object, ...], Space] = {}

    def on(self, mesh: Mesh) -> SpectralScheme:
        """Return the same scheme with dense maps, on a mesh with the same counts."""
        steering = None
        if self._steering is not self:
            own = self._steering.mesh
            shared = [
                int(abs(self.mesh.edges - own.edges[k]).argmin()) for k in range(len(own) + 1)
            ]
            steering = Mesh(mesh.edges[shared], own.counts)
        watched = {k: own.stretched(self.mesh.edges, mesh.edges) for k, own in self.watched.items()}
        return SpectralScheme(
            mesh, self.sides, None, steering, self.damped, watched, cuts=self.cuts
        )

    def moved(self, move: Callable[[Points], Points]) -> SpectralScheme:
        """Return the same scheme, with every point that it is built on moved."""
        mesh, steering = (Mesh(move(s.mesh.edges), s.mesh.counts) for s in (self, self._steering))
        return SpectralScheme(
            mesh,
            self.sides,
            self.carry_tolerance,
            None if self._steering is self else steering,
            self.damped,
            {name: move(points) for name, points in self.watched.items()},
            mesh.edges[abs(self.mesh.edges.left[:, None] - self.moving.left).argmin(axis=0)],
        )

    def nodes_of_limit(self, name: str) -> Rule:
        return self._wider.get(name, self.state_nodes)

    def _with_points(self, added: Points) -> Rule:
        """The nodes of states with more points, which weigh as much as the nodes around them.

        One point of a crowd may hold a whole force, so its barrier must not be weak.
        """
        usual = self.state_nodes
        is_kept = abs(usual.points.left[:, None] - added.left).min(axis=1) > 2 * BESIDE
        points = Points.join([usual.points[is_kept], added])
        order = np.argsort(points.left, kind="stable")
        pieces = np.concatenate([self._piece(usual)[is_kept], self.mesh.edges.interval_of(added)])
        weights = np.interp(points.left[order], usual.points.left, usual.weights)
        starts = np.searchsorted(pieces[order], np.arange(len(self.mesh) + 1))
        return Rule(points[order], weights, starts)

    @cached_property
    def projection(self) -> LinearMap:
        tested = sparse.csr_array(
            self.mesh.values(self.quadrature.points, self._piece(self.quadrature)).T
        )
        tested.data *= self.quadrature.weights[tested.indices]
        tested.data /= np.repeat(self.nodes.weights, np.diff(tested.indptr))
        return LinearMap.of(tested)

    @cached_property
    def tests(self) -> LinearMap:
        if self.damped is None or not self.damped.any():
            return self.projection
        return self._exact_at_edges("left", self.damped)

    @cached_property
    def finer(self) -> Rule:
        """Points that the solver never sees, at which its answer is examined."""
        return self.mesh.rule(finer_rule)

    @cached_property
    def on_cells(self) -> Rule:
        """Points that the solver never sees either, which resolve the kinks that have cells."""
        cells = cut_into_cells(self.mesh, Points.join(list(self.cuts.values())))
        return cells.rule(lambda count: gauss_rule(2 * count))

    def _piece(self, rule: Rule) -> np.ndarray:
        assert rule.starts is not None
        return np.repeat(np.arange(len(self.mesh)), np.diff(rule.starts))

    @property
    def breaks(self) -> Points:
        return self.mesh.edges

    def at_nodes(self, rule: Rule, masses: np.ndarray) -> np.ndarray:
        if rule is self.nodes:
            return masses
        if rule is self.control_nodes:
            density = self._steering.mesh.values(self.nodes.points) @ (masses / rule.weights)
            return density * self.nodes.weights
        return self.mesh.values(rule.points, self._piece(rule)).T @ masses

    def steady(self, masses: np.ndarray) -> np.ndarray:
        """Keep the lower degrees on each piece that is active throughout."""
        parts = np.split(masses / self.nodes.weights, self.mesh.starts[1:-1])
        for k, part in enumerate(parts):
            if abs(part).min() > 1e-6 * abs(part).max():
                kept = min(part.size, max(2, part.size // 2))
                low = legendre.from_gauss_values(part.size)[:kept] @ part
                parts[k] = legendre.polynomials(gauss_rule(part.size)[0], kept) @ low
        return np.hstack(parts) * self.nodes.weights

    def edge_projection(self, side: str) -> LinearMap:
        return self._exact_at_edges(side, np.ones(len(self.mesh), dtype=bool))

    def _exact_at_edges(self, side: str, chosen: np.ndarray) -> LinearMap:
        """The projection, with Radau's on the chosen pieces. Its entries are in the same places."""
        matrix = self.projection.matrix.copy()
        for count, start in zip(self.mesh.counts[chosen].tolist(), self.mesh.starts[:-1][chosen]):
            block = _radau_projection(count, self.sides, side).ravel()
            matrix.data[matrix.indptr[start] : matrix.indptr[start + count]] = block
        return LinearMap.of(matrix)

    @cached_property
    def output(self) -> Points:
        shares = np.r_[self.nodes.points.left, np.linspace(0, 1, 101)]
        left = np.unique(np.round(shares, 12))
        return Points(left, np.round(1 - left, 12))

    def states(self, operators: Collection[Operator], ends: Collection[str]) -> Space:
        # With no derivative and no end value, continuity would leave one coefficient undecided.
        is_algebraic = set(operators) == {VALUE} and not ends
        return self._space(RitzValues if is_algebraic else RitzStates, self, operators)

    def controls(self, operators: Collection[Operator], is_declared: bool) -> Space:
        return self._space(RitzValues, self._steering if is_declared else self, operators)

    def _space(self, kind: type, basis: Basis, operators: Collection[Operator]) -> Space:
        """Unknowns of one sort share a space, and so its maps."""
        key = kind, basis, frozenset(operators)
        if key not in self._spaces:
            self._spaces[key] = kind(basis, operators)
        return self._spaces[key]

    def carry(self, alpha: float, side: str) -> Carry | None:
        tolerance = self.carry_tolerance
        return None if tolerance is None else carry_of(self.mesh, alpha, side, tolerance)

    def integral(self, alpha: float, side: str, points: Points) -> LinearMap:
        if not alpha:
            if points is self.nodes.points:
                return LinearMap.window(len(points), len(points))
            return LinearMap.of(self.mesh.values(points))
        return integral_map(self.mesh, alpha, side, points, self._is_own(points))

    def convolution(self, kernel: Kernel, points: Points) -> LinearMap:
        return integral_map(self.mesh, kernel, "left", points, self._is_own(points))

    def _is_own(self, points: Points) -> bool:
        """The solver needs the matrices of its own rules. Others are applied once."""
        rules = [self.quadrature, self.nodes, self.state_nodes, self.control_nodes]
        rules += [own.nodes for own in self.cells.values()]
        return any(points is rule.points for rule in (*rules, *self._wider.values()))

    def differentiate(self, values: Callable[[Points], np.ndarray]) -> tuple[Basis, np.ndarray]:
        # On the shortest pieces, differences of values would be rounding error.
        keep = np.minimum(self.mesh.edges.left, self.mesh.edges.right) > 1e-7
        keep[[0, -1]] = True
        mesh = Mesh(self.mesh.edges[keep], self.mesh.counts[keep[:-1]])
        samples = values(mesh.rule(_chebyshev).points)
        pieces = np.split(samples, np.cumsum(mesh.counts + 1)[:-1])
        slopes = [
            series.legval(
                2 * gauss_rule(count)[0] - 1,
                series.legder(series.legfit(2 * _chebyshev(count)[0] - 1, piece, count)),
            )
            * (2 / width)
            for piece, count, width in zip(pieces, mesh.counts.tolist(), mesh.widths)
        ]
        return SpectralScheme(mesh, self.sides), np.hstack(slopes)


@cache
def _radau_projection(count: int, sides: frozenset[str], side: str) -> np.ndarray:
    """The top Legendre coefficient is spent on matching the edge that faces away from `side`."""
    shares, _, weights = crowded_gauss(count, sides)
    degrees, sign = np.arange(count), 1 if side == "left" else -1
    moments = (2 * degrees + 1)[:, None] * legendre.polynomials(shares, count).T * weights
    # The values are smooth in the crowded variable, so they extrapolate well in it.
    edge = sign ** np.arange(shares.size) @ legendre.from_gauss_values(shares.size)
    moments[-1] = (edge - sign ** degrees[:-1] @ moments[:-1]) * sign ** degrees[-1]
    return legendre.polynomials(gauss_rule(count)[0], count) @ moments


def _chebyshev(count: int) -> tuple[np.ndarray, ...]:
    """count + 1 interpolation points that include both edges."""
    points = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2
    return points, points[::-1], np.zeros(count + 1)
