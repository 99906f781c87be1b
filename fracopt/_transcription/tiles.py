"""Products of sparse maps with a diagonal between them, as batches of small dense products.

A run of neighbouring points touches only a few columns of a map. Those entries form its tile.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

# Marking a table of all possible keys beats sorting, if it is at most this many times their count.
_SPARSEST_TABLE = 60


def _numbered(keys: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys in order, and the number of each key among them."""
    if limit > _SPARSEST_TABLE * keys.size:
        return np.unique(keys, return_inverse=True)
    is_present, numbers = np.zeros(limit, dtype=bool), np.empty(limit, dtype=np.int32)
    is_present[keys] = True
    distinct = np.flatnonzero(is_present)
    numbers[distinct] = np.arange(distinct.size)
    return distinct, numbers[keys]


class Tiles:
    """A matrix with a row for each point. Shorter runs and narrower tiles are padded with zeros."""

    def __init__(self, matrix: Any, starts: np.ndarray | None) -> None:
        matrix = matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
        size, width = matrix.shape
        starts = np.arange(size + 1) if starts is None else starts
        lengths = np.diff(starts)
        #: For each run and place in it, the number of the point.
        self.points = np.minimum(starts[:-1, None] + np.arange(lengths.max()), size - 1)
        rows = np.repeat(np.arange(size), np.diff(matrix.indptr))
        run = np.repeat(np.arange(lengths.size, dtype=np.int64), lengths)[rows]
        keys, inverse = _numbered(run * width + matrix.indices, lengths.size * width)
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
        run, i, j = (own.astype(np.int32) for own in np.nonzero(pattern))
        self.rows, self.columns = left.columns[run, i], right.columns[run, j]
        self._place = run, i * pattern.shape[2] + j

    def __call__(self, diagonals: np.ndarray) -> np.ndarray:
        """Return the entries for each row of diagonals."""
        right, count = self._right.entries, len(diagonals)
        runs, rows, length = self._left.shape
        scaled = self._left[:, None] * diagonals[:, self._right.points].swapaxes(0, 1)[:, :, None]
        scaled = scaled.reshape(runs, count * rows, length)
        products = scaled * right if length == 1 else scaled @ right
        run, place = self._place
        return products.reshape(runs, count, rows * right.shape[2])[run, :, place].T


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
        keys, inverse = _numbered(loose, kept_rows.size * kept_columns.size)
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
