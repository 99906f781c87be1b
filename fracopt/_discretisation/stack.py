"""Many linear maps of parts of one vector, applied together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from .maps import LinearMap

# Below this many rows, calling a sparse product costs more than its arithmetic.
_SMALL = 10_000
# Joining takes longer than a few applications of this many maps.
_FEW = 4


class _Joined:
    """Sparse maps as one matrix."""

    def __init__(self, maps: Mapping[Any, tuple[LinearMap, slice]], size: int) -> None:
        edges = np.cumsum([0, *(own.shape[0] for own, _ in maps.values())]).tolist()
        self._rows = dict(zip(maps, map(slice, edges, edges[1:])))
        parts = [(own.matrix, columns.start) for own, columns in maps.values()]
        entries = np.concatenate([matrix.data for matrix, _ in parts])
        columns = np.concatenate([matrix.indices + np.int64(start) for matrix, start in parts])
        starts = np.concatenate([[0], *(np.diff(matrix.indptr) for matrix, _ in parts)]).cumsum()
        self._matrix = sparse.csr_array((entries, columns, starts), shape=(edges[-1], size))
        self._transpose = self._matrix.T

    def apply(self, vector: np.ndarray) -> dict[Any, np.ndarray]:
        joined = self._matrix @ vector
        return {key: joined[rows] for key, rows in self._rows.items()}

    def apply_transposed(self, values: Mapping[Any, np.ndarray]) -> np.ndarray:
        joined = np.zeros(self._matrix.shape[0])
        for key in values.keys() & self._rows.keys():
            joined[self._rows[key]] = values[key]
        return self._transpose @ joined


class Stack:
    """The small sparse maps are joined into one matrix. The others keep their own structure."""

    def __init__(self, maps: Mapping[Any, tuple[LinearMap, slice]], size: int) -> None:
        self.size = size
        small = {k: v for k, v in maps.items() if not v[0].is_dense and v[0].shape[0] < _SMALL}
        self._joined = _Joined(small, size) if len(small) > _FEW else None
        self._apart = {k: own for k, own in maps.items() if not (self._joined and k in small)}

    def apply(self, vector: np.ndarray, skip_zeros: bool = False) -> dict[Any, np.ndarray]:
        """Return each map's image. With `skip_zeros`, those of zeros may be left out."""
        found = self._joined.apply(vector) if self._joined else {}
        for key, (own, columns) in self._apart.items():
            if not skip_zeros or vector[columns].any():
                found[key] = own @ vector[columns]
        return found

    def apply_transposed(self, values: Mapping[Any, np.ndarray]) -> np.ndarray:
        """Return the sum of the transposes' images of these values."""
        total = self._joined.apply_transposed(values) if self._joined else np.zeros(self.size)
        for key, (own, columns) in self._apart.items():
            if key in values:
                total[columns] += own.T @ values[key]
        return total
