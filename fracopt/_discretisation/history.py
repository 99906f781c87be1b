"""The past of piecewise polynomials, at a cost that grows only like the logarithm of its length.

Seen from far enough, a stretch of time acts like a few point masses, whatever the order of the
integral. Neighbouring stretches merge as they age, so old ones are long and few.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .._caching import cached_property
from . import legendre
from .kernel import Kernel
from .maps import LinearMap
from .mesh import Mesh, gauss_rule, rows_of
from .points import Points

# A stretch is never longer than it is old. The kernel's interpolant at this many Gauss points then
# errs by (3 + sqrt 8)^-20, which is rounding.
_MASSES = 20
# A matrix this large for each piece takes as long to form as a few sweeps take to run.
_ENTRIES_WORTH_A_PIECE = 12_000
_NODES = legendre.gauss(_MASSES)[0]


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Masses at its Gauss points, a column for each function. A piece keeps its polynomials."""

    width: float
    masses: np.ndarray
    coefficients: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class History:
    """Functions up to the present edge. The oldest stretch comes first."""

    functions: int
    stretches: tuple[_Stretch, ...] = ()

    def extended(self, width: float, coefficients: np.ndarray) -> History:
        """Return the history after one more piece, given its Legendre coefficients in columns."""
        masses = legendre.weighted_polynomials(_MASSES, len(coefficients)) @ coefficients * width
        kept, age = [_Stretch(width, masses, coefficients)], 0.0
        for older in reversed(self.stretches):
            if older.width + kept[-1].width <= age:
                kept[-1] = _merged(older, kept[-1])
            else:
                age += kept[-1].width
                kept.append(older)
        return History(self.functions, tuple(reversed(kept)))

    def combined(self, matrix: np.ndarray) -> History:
        """Return the history of these linear combinations of the functions."""
        stretches = (
            _Stretch(
                s.width,
                s.masses @ matrix,
                None if s.coefficients is None else s.coefficients @ matrix,
            )
            for s in self.stretches
        )
        return History(matrix.shape[1], tuple(stretches))

    @cached_property
    def _sources(self) -> tuple[np.ndarray, np.ndarray, list[tuple[float, _Stretch]]]:
        """The ages and sizes of the distant masses, and the near pieces with their ages."""
        ages, masses, near, age = [np.zeros(0)], [np.zeros((0, self.functions))], [], 0.0
        for stretch in reversed(self.stretches):
            if stretch.coefficients is not None and age < stretch.width:
                near.append((age, stretch))
            else:
                ages.append(age + stretch.width * _NODES[::-1])
                masses.append(stretch.masses)
            age += stretch.width
        return np.concatenate(ages), np.concatenate(masses), near

    def integral(self, alpha: float, ahead: np.ndarray) -> np.ndarray:
        """Return the past's part of the fractional integrals, this far ahead of the edge."""
        ages, masses, near = self._sources
        total = (ahead[:, None] + ages) ** (alpha - 1) @ masses * special.rgamma(alpha)
        for age, piece in near:
            assert piece.coefficients is not None
            gap, count = ahead + age, len(piece.coefficients)
            if alpha.is_integer():  # The kernel is a polynomial, so the masses are exact.
                kernel = (gap[:, None] + piece.width * _NODES[::-1]) ** (alpha - 1)
                total += kernel @ piece.masses * special.rgamma(alpha)
            else:
                moments = legendre.integrals(alpha, count, piece.width, gap + piece.width, gap)
                total += moments @ piece.coefficients
        return total

    def convolution(self, kernel: Kernel, ahead: np.ndarray) -> np.ndarray:
        """Return the same with a kernel, which must be smooth."""
        ages, masses, near = self._sources
        total = kernel(ahead[:, None] + ages) @ masses
        for age, piece in near:
            assert piece.coefficients is not None
            gap, count = ahead + age, len(piece.coefficients)
            total += (
                kernel.integrals(count, piece.width, gap + piece.width, gap) @ piece.coefficients
            )
        return total


def _merged(older: _Stretch, newer: _Stretch) -> _Stretch:
    width = older.width + newer.width
    shares = np.concatenate([older.width * _NODES, older.width + newer.width * _NODES]) / width
    basis = legendre.cardinals(shares, np.full(shares.size, _MASSES))
    return _Stretch(width, basis.T @ np.vstack([older.masses, newer.masses]))


@dataclass(frozen=True, eq=False)
class Sweep:
    """`Mesh.integrals` as a factor that is applied piece by piece, without its matrix."""

    mesh: Mesh
    alpha: float
    points: Points

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points), self.mesh.size

    @property
    def T(self) -> np.ndarray:
        return self.toarray().T

    def toarray(self) -> np.ndarray:
        return self.mesh.integrals(self.alpha, self.points)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        mesh, history = self.mesh, History(1)
        piece = mesh.edges.interval_of(self.points)
        ahead = np.maximum(self.points - mesh.edges[piece], 0.0)
        total = rows_of(*mesh.own_entries(self.alpha, self.points, piece), mesh.size) @ values
        if float(self.alpha).is_integer():
            return total + _whole_past(mesh, int(self.alpha), values, piece, ahead)
        for k, rows in enumerate(mesh.by_piece(self.points)[: piece.max() + 1]):
            if rows.size:
                total[rows] += history.integral(self.alpha, ahead[rows])[:, 0]
            own = values[mesh.starts[k] : mesh.starts[k + 1], None]
            history = history.extended(mesh.widths[k], legendre.from_gauss_values(len(own)) @ own)
        return total


def _whole_past(
    mesh: Mesh, order: int, values: np.ndarray, piece: np.ndarray, ahead: np.ndarray
) -> np.ndarray:
    """A whole integral's past is the Taylor polynomial of its running sums at the piece's edge."""
    rule, sums = mesh.rule(gauss_rule), list[np.ndarray]()
    pieces = np.arange(len(mesh))

    def taylor(edges: np.ndarray, distance: np.ndarray, first: int) -> np.ndarray | int:
        powers = enumerate(reversed(sums), first)
        return sum(own[edges] * distance**k / math.factorial(k) for k, own in powers)

    for m in range(1, order + 1):
        if m == 1:
            own = np.add.reduceat(rule.weights * values, mesh.starts[:-1])
        else:
            own = rows_of(*mesh.own_entries(m, mesh.edges[1:], pieces), mesh.size) @ values
        sums.append(np.r_[0, np.cumsum(own + taylor(pieces, mesh.widths, 1))])
    return np.asarray(taylor(piece, ahead, 0))


def integral_map(mesh: Mesh, alpha: float, side: str, points: Points, is_reused: bool) -> LinearMap:
    """Return the map to fractional integrals: a matrix if it is reused or small, else a sweep."""
    if side == "right":
        mesh, points = mesh.mirrored(), points.mirrored()
    worth = _ENTRIES_WORTH_A_PIECE * (1 if float(alpha).is_integer() else len(mesh))
    if is_reused or len(points) * mesh.size < worth:
        matrix = mesh.integrals(alpha, points)
        return LinearMap.of(matrix if side == "left" else matrix[:, ::-1].copy())
    sweep = LinearMap.of(Sweep(mesh, alpha, points))
    flip = sparse.eye_array(mesh.size, format="csr")[::-1]
    return sweep if side == "left" else sweep @ LinearMap.of(flip)
