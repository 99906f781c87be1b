"""Integrals whose past is carried across a few edges by a few numbers, which makes them banded.

The mesh is cut into stages. At the start of each, numbers s stand for all that came before:
s = transition @ s + feed @ v, and the integral is a sparse map of v and s. For a whole order that
is exact. For a fractional one, s holds the few combinations of the past that the future can tell
apart.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse, special

from . import legendre
from .history import History
from .mesh import Mesh, gauss_rule, rows_of
from .points import Points

#: Coefficients in a stage. Shorter ones have more modes in all, and longer ones more entries.
STAGE = 48
# The past's effect is analytic in the logarithm of the distance. This many samples to a decade
# show all of it, down to a share of the shortest piece below which only its first terms are left.
_SAMPLES_TO_A_DECADE, _NEAREST = 8, 1e-7


class Carry(Protocol):
    """One integral on one mesh. Each matrix has columns for v, and then for s."""

    #: Their product with (v, s) is 0. The part for s is unit triangular.
    links: sparse.csr_array

    def reading(self, points: Points) -> sparse.csr_array:
        """Return the map to the integral at the points."""


def carry_of(mesh: Mesh, alpha: float, side: str, tolerance: float) -> Carry:
    if side == "right":
        flip = sparse.eye_array(mesh.size, format="csr")[::-1]
        return Composed(carry_of(mesh.mirrored(), alpha, "left", tolerance), flip, mirror=True)
    return _Whole(mesh, int(alpha)) if alpha.is_integer() else _Fractional(mesh, alpha, tolerance)


class Composed:
    """A carry for the function that `convert` makes of v, perhaps in reversed time."""

    def __init__(self, inner: Carry, convert: sparse.csr_array, mirror: bool = False) -> None:
        identity = sparse.eye_array(inner.links.shape[0])
        self.inner, self.mirror = inner, mirror
        self.convert = sparse.csr_array(sparse.block_diag([convert, identity]))
        self.links = inner.links @ self.convert

    def reading(self, points: Points) -> sparse.csr_array:
        return self.inner.reading(points.mirrored() if self.mirror else points) @ self.convert


class _Whole:
    """Each piece is a stage. s holds the integrals of the orders m, ..., 1 at its first edge."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        before, count = np.arange(len(mesh) - 1), order * (len(mesh) - 1)
        parts = [self._rows(order - j, mesh.edges[1:-1], before) for j in range(order)]
        interleaved = np.arange(count).reshape(order, -1).T.ravel()
        own = sparse.eye_array(count, mesh.size + count, k=mesh.size, format="csr")
        self.links = own - (parts[0] if order == 1 else sparse.vstack(parts, "csr")[interleaved])

    def reading(self, points: Points) -> sparse.csr_array:
        return self._rows(self.order, points, self.mesh.edges.interval_of(points))

    def _rows(self, order: int, points: Points, piece: np.ndarray) -> sparse.csr_array:
        """The integral over the point's own piece, and the Taylor polynomial of the rest."""
        mesh, powers = self.mesh, np.arange(order)
        taylor = (points - mesh.edges[piece])[:, None] ** powers / special.factorial(powers)
        numbers = mesh.size + (piece[:, None] * self.order - order) + powers
        entries, columns = mesh.own_entries(order, points, piece)
        return rows_of(
            np.hstack([entries, taylor]),
            np.hstack([columns, np.where(piece[:, None] > 0, numbers, -1)]),
            mesh.size + self.order * (len(mesh) - 1),
        )


@dataclass(frozen=True, eq=False)
class _Stage:
    """Its pieces, and the history of the functions whose amounts are its numbers s."""

    pieces: slice
    history: History
    first_number: int


class _Fractional:
    """s holds amounts of orthonormal functions of the past, found stage by stage by an SVD."""

    def __init__(self, mesh: Mesh, alpha: float, tolerance: float) -> None:
        self.mesh, self.alpha = mesh, alpha
        cuts = np.flatnonzero(np.diff(mesh.starts[:-1] // STAGE, prepend=-1)).tolist()
        self.stages = [_Stage(slice(0, [*cuts, len(mesh)][1]), History(0), mesh.size)]
        blocks = []
        for first, last in zip(cuts[1:], [*cuts[2:], len(mesh)]):
            before = self.stages[-1]
            history, mixing = self._compressed(before, tolerance)
            number = before.first_number + before.history.functions
            self.stages.append(_Stage(slice(first, last), history, number))
            rows = np.arange(number, number + history.functions)
            columns = np.r_[self._columns(before), rows]
            blocks.append((rows - mesh.size, columns, np.hstack([-mixing, np.eye(rows.size)])))
        self.width = self.stages[-1].first_number + self.stages[-1].history.functions
        self.links = _from_blocks(blocks, (self.width - mesh.size, self.width))

    def _columns(self, stage: _Stage) -> np.ndarray:
        own = np.arange(*self.mesh.starts[[stage.pieces.start, stage.pieces.stop]])
        return np.r_[own, stage.first_number + np.arange(stage.history.functions)]

    def _compressed(self, stage: _Stage, tolerance: float) -> tuple[History, np.ndarray]:
        """Return the history after a stage, and its numbers in terms of the stage's (v, s)."""
        mesh, old = self.mesh[stage.pieces], stage.history.functions
        roots = np.sqrt(mesh.rule(gauss_rule).weights)
        history = stage.history.combined(np.eye(old, mesh.size + old, k=mesh.size))
        for width, count, start in zip(mesh.widths, mesh.counts.tolist(), mesh.starts):
            units = np.eye(count, mesh.size + old, k=start) / roots[start : start + count, None]
            history = history.extended(width, legendre.from_gauss_values(count) @ units)
        rest = float(mesh.edges.right[-1])
        nearest = _NEAREST * min(mesh.widths.min(), rest)
        samples = math.ceil(_SAMPLES_TO_A_DECADE * math.log10(rest / nearest))
        effect = history.integral(self.alpha, np.r_[0, np.geomspace(nearest, rest, samples)])
        effect /= np.linalg.norm(effect, axis=1, keepdims=True)
        _, sizes, directions = linalg.svd(effect, full_matrices=False, lapack_driver="gesvd")
        kept = directions[sizes > tolerance]
        return history.combined(kept.T), kept * np.r_[roots, np.ones(old)]

    def reading(self, points: Points) -> sparse.csr_array:
        piece, blocks = self.mesh.edges.interval_of(points), []
        for stage in self.stages:
            rows = np.flatnonzero((piece >= stage.pieces.start) & (piece < stage.pieces.stop))
            if rows.size:
                mesh = self.mesh[stage.pieces]
                ahead = np.maximum(points[rows] - mesh.edges[0], 0.0)
                own = mesh.integrals(self.alpha, points[rows])
                block = np.hstack([own, stage.history.integral(self.alpha, ahead)])
                blocks.append((rows, self._columns(stage), block))
        return _from_blocks(blocks, (len(points), self.width))


def _from_blocks(
    blocks: Sequence[tuple[np.ndarray, ...]], shape: tuple[int, int]
) -> sparse.csr_array:
    """Return the matrix with dense blocks at the given rows and columns."""
    found = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    for rows, columns, block in blocks:
        i, j = np.nonzero(block)
        found.append((block[i, j], rows[i], columns[j]))
    entries, rows, columns = map(np.concatenate, zip(*found))
    return sparse.csr_array((entries, (rows, columns)), shape=shape)
