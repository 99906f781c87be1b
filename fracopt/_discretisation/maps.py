"""Linear maps that keep their structure: dense, sparse and Toeplitz factors."""

from __future__ import annotations

import operator
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import Any, overload

import numpy as np
from scipy import fft, linalg, sparse

from .._caching import cached_property

# A row of fewer entries than this is quicker to apply than to make sparse.
_SHORT_ROW = 1000


@dataclass(frozen=True, eq=False)
class Convolution:
    """A triangular Toeplitz matrix with `kernel` as its first column (first row, if `upper`).

    `alpha` is set if the kernel is that of the Grunwald-Letnikov integral of that order on n
    intervals of [0, 1], which can be compressed.
    """

    kernel: np.ndarray
    upper: bool = False
    alpha: float | None = None
    _spectrum: list[np.ndarray] = field(default_factory=list, repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return self.kernel.size, self.kernel.size

    @property
    def T(self) -> Convolution:
        return Convolution(self.kernel, not self.upper, self.alpha, self._spectrum)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        n, step = self.kernel.size, -1 if self.upper else 1
        if not vector.any():
            return np.zeros(n)
        if n <= 256:
            return np.convolve(self.kernel, vector[::step])[:n][::step]
        if not self._spectrum:
            self._spectrum.append(_spectra(self.kernel))
        kernel, parts = self._spectrum[0], _spectra(vector[::step])
        product = parts * kernel[0]
        for lag in range(1, len(parts)):
            product[lag:] += parts[:-lag] * kernel[lag]
        heads, tails = np.hsplit(fft.irfft(product, overwrite_x=True), 2)
        heads[1:] += tails[:-1]
        return np.ascontiguousarray(heads.ravel()[:n][::step])

    def toarray(self) -> np.ndarray:
        lower = linalg.toeplitz(self.kernel, np.zeros_like(self.kernel))
        return lower.T if self.upper else lower


def _spectra(vector: np.ndarray) -> np.ndarray:
    """Transform a vector in padded parts. Short transforms stay in cache, and are vectorised."""
    count = 8 if vector.size > 30_000 else 1
    parts = np.zeros((count, fft.next_fast_len(-(-vector.size // count), real=True)))
    parts.ravel()[: vector.size] = vector
    return fft.rfft(parts, 2 * parts.shape[1])


@dataclass(frozen=True, eq=False)
class Window:
    """Ones on one diagonal: it cuts a stretch out of a vector, or pads it with zeros."""

    shape: tuple[int, int]
    offset: int = 0

    @property
    def T(self) -> Window:
        return Window(self.shape[::-1], -self.offset)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        start, stop = max(0, -self.offset), min(self.shape[0], self.shape[1] - self.offset)
        part = vector[start + self.offset : stop + self.offset]
        if len(part) == self.shape[0]:
            return part
        padded = np.zeros((self.shape[0], *vector.shape[1:]))
        padded[start:stop] = part
        return padded


# An ndarray, a sparse array, a Window, a Convolution or a Sweep.
Factor = Any
Matrix = Any


def as_matrix(factor: Factor) -> Matrix:
    """Return a factor as a dense or sparse array."""
    if isinstance(factor, Window):
        columns = np.arange(factor.shape[0]) + factor.offset
        inside = (columns >= 0) & (columns < factor.shape[1])
        arrays = np.ones(inside.sum()), columns[inside], np.r_[0, np.cumsum(inside)]
        return sparse.csr_array(arrays, shape=factor.shape)
    is_matrix = isinstance(factor, np.ndarray) or sparse.issparse(factor)
    return factor if is_matrix else factor.toarray()


def _as_csr(factor: Factor) -> sparse.csr_array:
    matrix = as_matrix(factor)
    return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)


def dense(matrix: Matrix) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@dataclass(frozen=True, eq=False)
class LinearMap:
    """A sum of products of factors. Applying it never forms the matrix."""

    products: tuple[tuple[Factor, ...], ...]

    @classmethod
    def of(cls, *factors: Factor) -> LinearMap:
        return cls((factors,))

    @classmethod
    def window(cls, rows: int, columns: int, offset: int = 0) -> LinearMap:
        return cls.of(Window((rows, columns), offset))

    @classmethod
    def column(cls, values: np.ndarray) -> LinearMap:
        return cls.of(np.asarray(values, dtype=float)[:, None])

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.products[0][0].shape[0], self.products[0][-1].shape[1]

    @cached_property
    def T(self) -> LinearMap:
        return LinearMap(tuple(tuple(f.T for f in reversed(p)) for p in self.products))

    def __add__(self, other: LinearMap) -> LinearMap:
        return LinearMap(self.products + other.products)

    def __neg__(self) -> LinearMap:
        return LinearMap.of(-sparse.eye_array(self.shape[0], format="csr")) @ self

    @overload
    def __matmul__(self, other: LinearMap) -> LinearMap: ...
    @overload
    def __matmul__(self, other: np.ndarray) -> np.ndarray: ...
    def __matmul__(self, other: LinearMap | np.ndarray) -> LinearMap | np.ndarray:
        if isinstance(other, LinearMap):
            return LinearMap(tuple(a + b for a in self.products for b in other.products))
        return reduce(np.add, [reduce(_apply, reversed(p), other) for p in self.products])

    def flattened(self) -> LinearMap:
        """Return the map as one matrix, which is faster to apply, if its factors are matrices."""
        factors = [factor for product in self.products for factor in product]
        is_plain = all(isinstance(f, np.ndarray | Window) or sparse.issparse(f) for f in factors)
        return LinearMap.of(self.matrix) if is_plain and len(factors) > 1 else self

    def with_column(self, column: int, values: np.ndarray) -> LinearMap:
        """Return the map plus a matrix that has these values in one column."""
        if len(self.products) > 1 or len(self.products[0]) > 1:
            return self + LinearMap.column(values) @ LinearMap.window(1, self.shape[1], column)
        if self.is_dense:
            matrix = self.matrix.copy()
            matrix[:, column] += values
            return LinearMap.of(matrix)
        own = self.matrix
        if column in own.indices:
            arrays = values, np.full(values.size, column), np.arange(values.size + 1)
            return LinearMap.of(own + sparse.csr_array(arrays, shape=self.shape))
        starts = own.indptr + np.arange(values.size + 1, dtype=own.indptr.dtype)
        is_old = np.ones(starts[-1], dtype=bool)
        is_old[starts[:-1]] = False
        entries, columns = np.empty(is_old.size), np.full(is_old.size, column, own.indices.dtype)
        entries[is_old], entries[starts[:-1]], columns[is_old] = own.data, values, own.indices
        return LinearMap.of(sparse.csr_array((entries, columns, starts), shape=self.shape))

    def mirrored(self) -> LinearMap:
        """Return the map with the order of its rows and of its columns reversed."""
        return LinearMap(tuple(tuple(map(_mirror, product)) for product in self.products))

    @cached_property
    def collapsed(self) -> LinearMap:
        """A map with one row, as one plain factor, which is cheap to apply again."""
        if len(self.products) == len(self.products[0]) == 1 and self.shape[1] < _SHORT_ROW:
            return LinearMap.of(dense(self.matrix))
        row = (self.T @ np.ones(1))[None, :]
        return LinearMap.of(sparse.csr_array(row) if 2 * np.count_nonzero(row) < row.size else row)

    @cached_property
    def is_dense(self) -> bool:
        """Whether its matrix has more than O(n) entries."""
        return any(
            not (isinstance(factor, Window) or sparse.issparse(factor)) and min(factor.shape) > 1
            for product in self.products
            for factor in product
        )

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix itself: an ndarray if `is_dense`, otherwise a CSR array."""
        (first, *others), *more = self.products
        if not (others or more) and isinstance(
            first, np.ndarray if self.is_dense else sparse.csr_array
        ):
            return first
        if self.is_dense:
            parts = (reduce(_multiply, p[1:], as_matrix(p[0])) for p in self.products)
            return np.ascontiguousarray(reduce(np.add, map(dense, parts)))
        parts = (reduce(_multiply_sparse, p[1:], _as_csr(p[0])) for p in self.products)
        return reduce(operator.add, parts)

    @cached_property
    def array(self) -> Matrix:
        """The matrix, but dense if it is one row or column: sparse products start up slowly."""
        return dense(self.matrix) if min(self.shape) == 1 else self.matrix


@lru_cache(maxsize=8)
def identity(size: int) -> LinearMap:
    """Return the same object each time, so that the work on it is shared."""
    return LinearMap.window(size, size)


def _apply(vector: np.ndarray, factor: Factor) -> np.ndarray:
    if isinstance(factor, np.ndarray) and factor.shape[1] == 1:
        return np.multiply.outer(factor[:, 0], vector[0])  # Faster than BLAS on one column.
    return factor @ vector


def _multiply(left: Matrix, right: Factor) -> Matrix:
    if isinstance(left, np.ndarray) and isinstance(right, Window):
        return (right.T @ left.T).T
    return left @ as_matrix(right)


def _multiply_sparse(left: sparse.csr_array, right: Factor) -> sparse.csr_array:
    if isinstance(right, Window) and not right.offset and right.shape[0] <= right.shape[1]:
        shape = left.shape[0], right.shape[1]  # It only adds empty columns.
        return sparse.csr_array((left.data, left.indices, left.indptr), shape=shape)
    return left @ _as_csr(right)


def _mirror(factor: Factor) -> Factor:
    if isinstance(factor, Window):
        return Window(factor.shape, factor.shape[1] - factor.shape[0] - factor.offset)
    return factor.T if isinstance(factor, Convolution) else factor[::-1, ::-1].copy()
