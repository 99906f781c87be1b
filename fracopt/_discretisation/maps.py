"""Linear maps that keep their structure: dense, sparse and Toeplitz factors."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, overload

import numpy as np
from scipy import fft, linalg, sparse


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
        if part.size == self.shape[0]:
            return part
        padded = np.zeros(self.shape[0])
        padded[start:stop] = part
        return padded


# An ndarray, a sparse array, a Window or a Convolution.
Factor = Any
Matrix = Any


def as_matrix(factor: Factor) -> Matrix:
    """Return a factor as a dense or sparse array."""
    if isinstance(factor, Window):
        return sparse.eye_array(*factor.shape, k=factor.offset, format="csr")
    return factor.toarray() if isinstance(factor, Convolution) else factor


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

    @property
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
        parts = (reduce(_apply, reversed(product), other) for product in self.products)
        return reduce(np.add, parts)

    def mirrored(self) -> LinearMap:
        """Return the map with the order of its rows and of its columns reversed."""
        return LinearMap(tuple(tuple(map(_mirror, product)) for product in self.products))

    def collapsed(self) -> LinearMap:
        """Return a map with one row as one plain factor, which is cheap to apply again."""
        row = (self.T @ np.ones(1))[None, :]
        return LinearMap.of(sparse.csr_array(row) if 2 * np.count_nonzero(row) < row.size else row)

    @property
    def is_dense(self) -> bool:
        """Whether its matrix has more than O(n) entries."""
        return any(
            isinstance(factor, np.ndarray | Convolution) and min(factor.shape) > 1
            for product in self.products
            for factor in product
        )

    @cached_property
    def matrix(self) -> Matrix:
        """The matrix itself: an ndarray if `is_dense`, otherwise a CSR array."""
        if self.is_dense:
            parts = (reduce(_multiply, map(as_matrix, p)) for p in self.products)
            return np.ascontiguousarray(reduce(np.add, map(dense, parts)))
        total = sum(
            reduce(_multiply, (sparse.csr_array(as_matrix(f)) for f in product))
            for product in self.products
        )
        return sparse.csr_array(total)


def _apply(vector: np.ndarray, factor: Factor) -> np.ndarray:
    if isinstance(factor, np.ndarray) and factor.shape[1] == 1:
        return factor[:, 0] * vector[0]  # Several times faster than BLAS on one column.
    return factor @ vector


def _multiply(left: Matrix, right: Matrix) -> Matrix:
    return left @ right


def _mirror(factor: Factor) -> Factor:
    if isinstance(factor, Window):
        return Window(factor.shape, factor.shape[1] - factor.shape[0] - factor.offset)
    return factor.T if isinstance(factor, Convolution) else factor[::-1, ::-1].copy()
