"""The past of piecewise polynomials, at a cost that grows only like the logarithm of its length.

Seen from far enough, a stretch of time acts like a few point masses, whatever the order of the
integral. Neighbouring stretches merge as they age, so old ones are long and few.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, special

from .._caching import cached_property
from . import legendre
from .kernel import Kernel, piece_integrals
from .maps import LinearMap
from .mesh import Mesh, rows_of
from .points import Points
from .runs import Repeats

# A stretch is never longer than it is old. The kernel's interpolant at this many Gauss points then
# errs by (3 + sqrt 8)^-20, which is rounding.
_MASSES = 20
# A matrix this large for each piece takes as long to form as a few sweeps take to run. Short
# pieces count together, up to the second number of nodes, once there are more than the third.
_ENTRIES_WORTH_A_PIECE, _NODES_OF_A_PIECE, _FEW_PIECES = 12_000, 40, 20
# A piece or a run is seen exactly until it is this share of its width old.
_NEAR = 0.9
# A sweep treats this many nodes directly, which spreads the cost of each call of NumPy. Their
# pieces are a multiple of the second number, so that runs of an even pattern are alike.
_NODES_AT_ONCE, _PERIOD = 100, 12
# A piece below this share of its run needs the distances from its own edges.
_SHORT = 1e-7
# Over a stretch that is this many times as old as long, the second number of points gives the
# kernel.
_REMOTE, _REMOTE_POINTS = 16, 9
_NODES = legendre.gauss(_MASSES)[0]


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Masses at its Gauss points, a column for each function. A piece keeps its polynomials."""

    width: float
    masses: np.ndarray
    coefficients: np.ndarray | None = None
    #: If it is a run of pieces: their mesh, and the values at its nodes.
    run: tuple[Mesh, np.ndarray] | None = None


@dataclass(frozen=True, eq=False)
class History:
    """Functions up to the present edge. The oldest stretch comes first."""

    functions: int
    stretches: tuple[_Stretch, ...] = ()
    repeats: Repeats = field(default_factory=Repeats)

    def extended(self, width: float, coefficients: np.ndarray) -> History:
        """Return the history after one more piece, given its Legendre coefficients in columns."""
        masses = legendre.weighted_polynomials(_MASSES, len(coefficients)) @ coefficients * width
        return self._after(_Stretch(width, masses, coefficients))

    def after_run(self, run: Mesh, values: np.ndarray) -> History:
        """Return the history after many more pieces, given the values at their nodes."""
        masses = self.repeats.masses(run, _MASSES) @ values
        return self._after(_Stretch(float(run.widths.sum()), masses, run=(run, values)))

    def _after(self, latest: _Stretch) -> History:
        kept, age = [latest], 0.0
        for older in reversed(self.stretches):
            if older.width + kept[-1].width <= age:
                kept[-1] = _merged(older, kept[-1])
            else:
                age += kept[-1].width
                kept.append(older)
        return History(self.functions, tuple(reversed(kept)), self.repeats)

    def combined(self, matrix: np.ndarray) -> History:
        """Return the history of these linear combinations of the functions."""
        stretches = (
            _Stretch(
                s.width,
                s.masses @ matrix,
                None if s.coefficients is None else s.coefficients @ matrix,
                s.run and (s.run[0], s.run[1] @ matrix),
            )
            for s in self.stretches
        )
        return History(matrix.shape[1], tuple(stretches), self.repeats)

    @cached_property
    def _sources(self) -> tuple[np.ndarray, np.ndarray, list[tuple[float, _Stretch]]]:
        """The ages and sizes of the distant masses, and the near pieces with their ages."""
        ages, masses, near, age = [np.zeros(0)], [np.zeros((0, self.functions))], [], 0.0
        for stretch in reversed(self.stretches):
            is_whole = stretch.coefficients is not None or stretch.run is not None
            if is_whole and age < _NEAR * stretch.width:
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
        total = _far_part(weight, ahead, ages, masses)
        for age, piece in near:
            if piece.run is not None:
                run, values = piece.run
                total += self.repeats.integrals(run, weight, ahead + (age + piece.width)) @ values
                continue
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


def _far_part(
    weight: float | Kernel, ahead: np.ndarray, ages: np.ndarray, masses: np.ndarray
) -> np.ndarray:
    """Seen from many points that are close together, the masses' sum is a polynomial."""
    reach = ahead.max(initial=0.0)
    if ahead.size < 2 * _MASSES or not 0 < _NEAR * reach <= ages.min(initial=0.0):
        return _kernel_at(weight, ahead[:, None] + ages) @ masses
    total, is_remote = np.zeros((ahead.size, masses.shape[1])), ages > _REMOTE * reach
    for count, own in ((_MASSES, ~is_remote), (_REMOTE_POINTS, is_remote)):
        seen = _kernel_at(weight, reach * legendre.gauss(count)[0][:, None] + ages[own])
        total += legendre.cardinals(ahead / reach, np.full(ahead.size, count)) @ (
            seen @ masses[own]
        )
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
        total, pieces = (
            np.zeros((len(self.points), values.shape[1])),
            mesh.edges.interval_of(self.points),
        )
        order, last = np.argsort(pieces, kind="stable"), int(pieces.max())
        bounds = pieces[order].searchsorted(np.arange(len(mesh) + 1))
        step = max(1, _NODES_AT_ONCE // int(mesh.counts.max()))
        step = _PERIOD * (step // _PERIOD) or step
        for first in range(0, last + 1, step):
            own = slice(first, min(first + step, len(mesh)))
            run, rows = mesh[own], order[bounds[own.start] : bounds[own.stop]]
            recent = values[mesh.starts[own.start] : mesh.starts[own.stop]]
            if rows.size:
                ahead = np.maximum(self.points[rows] - run.edges[0], 0.0)
                total[rows] = history.integral(self.weight, ahead)
                total[rows] += self._within(run, rows, ahead, history.repeats) @ recent
            history = history.after_run(run, recent) if own.stop <= last else history
        return total

    def _within(self, run: Mesh, rows: np.ndarray, ahead: np.ndarray, known: Repeats) -> np.ndarray:
        """Distances from a run's start would lose the digits of a piece that is far shorter."""
        if run.widths.min() < _SHORT * run.widths.sum():
            return run.integrals(self.weight, self.points[rows])
        return known.integrals(run, self.weight, ahead)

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
    pieces = min(len(mesh), max(_FEW_PIECES, mesh.size / _NODES_OF_A_PIECE))
    if isinstance(weight, Kernel):
        worth = _ENTRIES_WORTH_A_PIECE * pieces / 4 if weight.is_smooth else np.inf
    else:
        worth = _ENTRIES_WORTH_A_PIECE * (1 if float(weight).is_integer() else pieces)
    if is_reused or len(points) * mesh.size < worth:
        matrix = mesh.integrals(weight, points)
        return LinearMap.of(matrix if side == "left" else matrix[:, ::-1].copy())
    sweep = LinearMap.of(Sweep(mesh, weight, points))
    flip = sparse.eye_array(mesh.size, format="csr")[::-1]
    return sweep if side == "left" else sweep @ LinearMap.of(flip)
