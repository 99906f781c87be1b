"""Products of sparse maps with a diagonal between them, as batches of small dense products.

A run of neighbouring points touches only a few columns of a map. Those entries form its tile.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse


class Tiles:
    """A matrix with a row for each point. Shorter runs and narrower tiles are padded with zeros."""

    def __init__(self, matrix: Any, starts: np.ndarray | None) -> None:
        matrix = sparse.csr_array(matrix)
        size, width = matrix.shape
        starts = np.arange(size + 1) if starts is None else starts
        lengths = np.diff(starts)
        #: For each run and place in it, the number of the point.
        self.points = np.minimum(starts[:-1, None] + np.arange(lengths.max()), size - 1)
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        run = np.repeat(np.arange(lengths.size, dtype=np.int64), lengths)[rows]
        keys, inverse = np.unique(run * width + matrix.indices, return_inverse=True)
        runs, columns = np.divmod(keys, width)
        places = np.arange(keys.size) - np.searchsorted(runs, np.arange(lengths.size))[runs]
        #: For each run and place in its tile, the number of the column.
        self.columns = np.zeros((lengths.size, places.max(initial=-1) + 1), dtype=np.int32)
        self.columns[runs, places] = columns
        self.entries = np.zeros((*self.points.shape, self.columns.shape[1]))
        self.entries[run, rows - starts[run], places[inverse]] = matrix.data


class TileProduct:
    """The entries of left' diag(d) right that can be nonzero. The same one may come twice."""

    def __init__(self, left: Tiles, right: Tiles) -> None:
        self._left, self._right = left.entries.transpose(0, 2, 1), right
        pattern = abs(self._left) @ abs(right.entries)
        self._taken = np.flatnonzero(pattern)
        run, i, j = np.unravel_index(self._taken, pattern.shape)
        self.rows, self.columns = left.columns[run, i], right.columns[run, j]
        self._unit: np.ndarray | None = None

    def __call__(self, diagonal: Any) -> np.ndarray:
        if getattr(diagonal, "ndim", 0):
            return self._entries(self._left * diagonal[self._right.points][:, None, :])
        if self._unit is None:
            self._unit = self._entries(self._left)
        return diagonal * self._unit

    def _entries(self, left: np.ndarray) -> np.ndarray:
        right = self._right.entries
        return (left * right if right.shape[1] == 1 else left @ right).ravel()[self._taken]


class Scatter:
    """Sums loose entries into those of a matrix, column by column.

    Only `kept_rows` and `kept_columns` count; `rows` and `columns` number them among themselves.
    """

    def __init__(
        self,
        places: list[tuple[np.ndarray, np.ndarray]],
        kept_rows: np.ndarray,
        kept_columns: np.ndarray,
    ) -> None:
        none = np.zeros(0, np.int32)
        rows, columns = (np.concatenate([none, *(p[k] for p in places)]) for k in (0, 1))
        kept = kept_rows[rows] & kept_columns[columns]
        loose = columns[kept].astype(np.int64) * kept_rows.size + rows[kept]
        keys, inverse = np.unique(loose, return_inverse=True)
        targets = np.full(rows.size, keys.size)
        targets[kept] = inverse
        parts = np.split(targets, np.cumsum([place[0].size for place in places])[:-1])
        self._targets = {number: part.copy() for number, part in enumerate(parts)}
        columns, rows = np.divmod(keys, kept_rows.size)
        self.rows = (np.cumsum(kept_rows) - 1).astype(np.int32)[rows]
        self.columns = (np.cumsum(kept_columns) - 1).astype(np.int32)[columns]

    def forget(self, number: int) -> None:
        """Free the memory of a place that will not be given again."""
        del self._targets[number]

    def values(self, parts: dict[int, np.ndarray]) -> np.ndarray:
        """Return the matrix's entries, given the loose ones of some of the places."""
        if not parts:
            return np.zeros(self.rows.size)
        targets = np.concatenate([self._targets[k] for k in parts])
        total = np.bincount(targets, np.concatenate(list(parts.values())), self.rows.size + 1)
        return total[:-1].astype(float, copy=False)
