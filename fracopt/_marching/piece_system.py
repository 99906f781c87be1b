"""The linear system of one piece: a small dense block for each equation and unknown that meet."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

#: Takes right sides as (nodes, equations, ...), and returns (nodes, unknowns, ...).
#: With `transposed`, the equations and unknowns change places.
Solve = Callable[..., np.ndarray]

# A sparse factorisation wins above this size, if no more than this share of the blocks is there.
_SPARSE_ABOVE, _SPARSE_SHARE = 160, 0.25


class PieceSystem:
    """Block b joins equation `rows[b]` to unknown `columns[b]`. Blocks in one place add up."""

    def __init__(self, count: int, rows: np.ndarray, columns: np.ndarray) -> None:
        self.count, self.rows, self.columns = count, rows, columns
        self._places: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def factorise(self, blocks: np.ndarray, scales: np.ndarray | None = None) -> Solve | None:
        """Return the solver for blocks of the shape (blocks, nodes, nodes), or None if singular.

        With the `scales` of the unknowns, a tiny one is kept clear of the rounding of a large one.
        """
        nodes = blocks.shape[1]
        size = nodes * self.count
        rows, columns, flat = self._places_for(nodes)
        # Equations come in any units, and pivoting compares them.
        sizes = abs(blocks) if scales is None else abs(blocks) * scales[self.columns, None, None]
        norms = np.bincount(rows, sizes.ravel(), size)
        if not (np.isfinite(norms).all() and norms.all()):
            return None
        entries = blocks.ravel() / norms[rows]
        if size > _SPARSE_ABOVE and self.rows.size < _SPARSE_SHARE * self.count**2:
            inner = _sparse_solver(sparse.csc_matrix((entries, (rows, columns)), (size, size)))
        else:
            inner = _dense_solver(np.bincount(flat, entries, size**2).reshape(size, size).T)
        if inner is None:
            return None

        def solve(right: np.ndarray, transposed: bool = False) -> np.ndarray:
            columns = right.reshape(size, -1)
            if transposed:
                return (inner(columns, True) / norms[:, None]).reshape(right.shape)
            return inner(columns / norms[:, None], False).reshape(right.shape)

        return solve

    def _places_for(self, nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if nodes not in self._places:
            offsets = self.count * np.arange(nodes)
            rows, columns = np.broadcast_arrays(
                self.rows[:, None, None] + offsets[:, None], self.columns[:, None, None] + offsets
            )
            flat = columns * (nodes * self.count) + rows
            self._places[nodes] = rows.ravel(), columns.ravel(), flat.ravel()
        return self._places[nodes]


def _dense_solver(matrix: np.ndarray) -> Solve | None:
    factors, pivots, info = lapack.dgetrf(matrix, overwrite_a=1)
    if info:
        return None
    return lambda right, transposed: lapack.dgetrs(factors, pivots, right, int(transposed))[0]


def _sparse_solver(matrix: sparse.csc_matrix) -> Solve | None:
    matrix.eliminate_zeros()
    try:
        factors = splu(matrix)
    except RuntimeError:
        return None
    return lambda right, transposed: factors.solve(right, "T" if transposed else "N")
