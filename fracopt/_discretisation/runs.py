"""Runs of many short pieces, whose matrices repeat where the samples of an input are even."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import legendre
from .kernel import Kernel
from .mesh import Mesh
from .points import Points

# Two distances are one if they differ by no more than the rounding of a table's knots, and by no
# more than this share of themselves.
_ROUNDING, _SHARE = 4e-13, 1e-6
# A pattern of pieces may span several runs, so this many matrices of each kind are kept.
_KEPT = 6


class Repeats:
    """Keeps the last few matrices of each kind, by the distances that they were made from."""

    def __init__(self) -> None:
        self._kept: dict[Any, list[tuple[np.ndarray, np.ndarray]]] = {}

    def integrals(self, run: Mesh, weight: float | Kernel, ahead: np.ndarray) -> np.ndarray:
        """Return the matrix to the integrals, this far from the start of a run."""

        def make() -> np.ndarray:
            local, points = _from_0(run), Points(ahead, -ahead)
            return local.integrals(weight, points) if weight else local.values(points).toarray()

        return self._found(weight, run, np.concatenate([run.widths, ahead]), make)

    def masses(self, run: Mesh, count: int) -> np.ndarray:
        """Return the matrix to `count` masses at the run's Gauss points, which act like it."""

        def make() -> np.ndarray:
            local, size = _from_0(run), (count + int(run.counts.max())) // 2 + 1
            shares, weights = legendre.gauss(size)
            ahead = (local.edges.left[:-1, None] + run.widths[:, None] * shares).ravel()
            basis = legendre.cardinals(ahead / local.edges.left[-1], np.full(ahead.size, count))
            values = local.values(Points(ahead, -ahead), np.repeat(np.arange(len(run)), size))
            return (basis.T * np.outer(run.widths, weights).ravel()) @ values

        return self._found("masses", run, run.widths, make)

    def _found(
        self, kind: Any, run: Mesh, distances: np.ndarray, make: Callable[[], np.ndarray]
    ) -> np.ndarray:
        kept = self._kept.setdefault((kind, distances.size, run.counts.tobytes()), [])
        allowed = np.minimum(_ROUNDING, _SHARE * distances)
        for known, matrix in kept:
            if (abs(known - distances) <= allowed).all():
                return matrix
        if len(self._kept) > _KEPT**2:
            self._kept = {}
        kept[:] = [(distances, make()), *kept[: _KEPT - 1]]
        return kept[0][1]


def _from_0(run: Mesh) -> Mesh:
    """The run moved to 0. Both distances of each point count from there."""
    edges = run.edges - run.edges[0]
    return Mesh(Points(edges, -edges), run.counts)
