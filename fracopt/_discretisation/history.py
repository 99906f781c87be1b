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
from .kernel import Kernel, piece_integrals
from .maps import LinearMap
from .mesh import Mesh, rows_of
from .points import Points

# A stretch is never longer than it is old. The kernel's interpolant at this many Gauss points then
# errs by (3 + sqrt 8)^-20, which is rounding.
_MASSES = 20
# A matrix this large for each piece takes as long to form as a few sweeps take to run.
_ENTRIES_WORTH_A_PIECE = 12_000
# A sweep treats this many pieces directly, which spreads the cost of each call of NumPy.
_PIECES_AT_ONCE = 6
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

    def integral(self, weight: float | Kernel, ahead: np.ndarray) -> np.ndarray:
        """Return the past's part of the integrals, this far ahead of the edge.

        The weight is an order, or a smooth kernel.
        """
        ages, masses, near = self._sources
        total = _kernel_at(weight, ahead[:, None] + ages) @ masses
        for age, piece in near:
            assert piece.coefficients is not None
            gap, count = ahead + age, len(piece.coefficients)
            if not isinstance(weight, Kernel) and weight.is_integer():  # The masses are exact.
                total += (
                    _kernel_at(weight, gap[:, None] + piece.width * _NODES[::-1]) @ piece.masses
                )
            else:
                moments = piece_integrals(weight, count, piece.width, gap + piece.width, gap)
                total += moments @ piece.coefficients
        return total


def _kernel_at(weight: float | Kernel, ages: np.ndarray) -> np.ndarray:
    if isinstance(weight, Kernel):
        return weight(ages)
    return ages ** (weight - 1) * special.rgamma(weight)


def _merged(older: _Stretch, newer: _Stretch) -> _Stretch:
    width = older.width + newer.width
    shares = np.concatenate([older.width * _NODES, older.width + newer.width * _NODES]) / width
    basis = legendre.cardinals(shares, np.full(shares.size, _MASSES))
    return _Stretch(width, basis.T @ np.vstack([older.masses, newer.masses]))


@dataclass(frozen=True, eq=False)
class Sweep:
    """`Mesh.integrals` as a factor that is applied a few pieces at a time, without its matrix.

    The weight is an order, or a smooth kernel.
    """

    mesh: Mesh
    weight: float | Kernel
    points: Points

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points), self.mesh.size

    @property
    def T(self) -> np.ndarray:
        return self.toarray().T

    def toarray(self) -> np.ndarray:
        return self.mesh.integrals(self.weight, self.points)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        columns, weight = values.reshape(len(values), -1), self.weight
        is_whole = not isinstance(weight, Kernel) and float(weight).is_integer()
        total = self._whole(int(weight), columns) if is_whole else self._with_memory(columns)  # type: ignore[arg-type]
        return total.reshape(len(self.points), *values.shape[1:])

    def _with_memory(self, values: np.ndarray) -> np.ndarray:
        mesh, history = self.mesh, History(values.shape[1])
        total, by_piece = np.zeros((len(self.points), values.shape[1])), mesh.by_piece(self.points)
        last = int(mesh.edges.interval_of(self.points).max())
        for first in range(0, last + 1, _PIECES_AT_ONCE):
            own = slice(first, min(first + _PIECES_AT_ONCE, len(mesh)))
            part, rows = mesh[own], np.concatenate(by_piece[own])
            recent = values[mesh.starts[own.start] : mesh.starts[own.stop]]
            if rows.size:
                ahead = np.maximum(self.points[rows] - part.edges[0], 0.0)
                total[rows] = history.integral(self.weight, ahead)
                total[rows] += part.integrals(self.weight, self.points[rows]) @ recent
            for width, nodal in zip(part.widths, np.split(recent, part.starts[1:-1])):
                history = history.extended(width, legendre.from_gauss_values(len(nodal)) @ nodal)
        return total

    def _whole(self, order: int, values: np.ndarray) -> np.ndarray:
        """A whole integral's past is the Taylor polynomial of its running sums at an edge."""
        mesh, sums = self.mesh, list[np.ndarray]()

        def integral(m: int, points: Points, piece: np.ndarray) -> np.ndarray:
            ahead = np.maximum(points - mesh.edges[piece], 0.0)[:, None]
            powers = enumerate(reversed(sums), m - len(sums))
            taylor = sum(own[piece] * ahead**k / math.factorial(k) for k, own in powers)
            return rows_of(*mesh.own_entries(m, points, piece), mesh.size) @ values + taylor

        for m in range(1, order + 1):
            gains = integral(m, mesh.edges[1:], np.arange(len(mesh)))
            sums.append(np.vstack([0 * gains[0], np.cumsum(gains, axis=0)]))
        return integral(order, self.points, mesh.edges.interval_of(self.points))


def integral_map(
    mesh: Mesh, weight: float | Kernel, side: str, points: Points, is_reused: bool
) -> LinearMap:
    """Return the map to the integrals: a matrix if it is reused or small, else a sweep."""
    if side == "right":
        mesh, points = mesh.mirrored(), points.mirrored()
    if isinstance(weight, Kernel):
        worth = _ENTRIES_WORTH_A_PIECE * len(mesh) / 4 if weight.is_smooth else np.inf
    else:
        worth = _ENTRIES_WORTH_A_PIECE * (1 if float(weight).is_integer() else len(mesh))
    if is_reused or len(points) * mesh.size < worth:
        matrix = mesh.integrals(weight, points)
        return LinearMap.of(matrix if side == "left" else matrix[:, ::-1].copy())
    sweep = LinearMap.of(Sweep(mesh, weight, points))
    flip = sparse.eye_array(mesh.size, format="csr")[::-1]
    return sweep if side == "left" else sweep @ LinearMap.of(flip)
