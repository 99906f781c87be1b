"""Exact Jacobians and Hessians, assembled from pointwise derivatives and the linear maps.

With z_k = A_k c, the Jacobian is the sum of R diag(f_k) A_k, and the Hessian the sum of
A_k' diag(f_kl) A_l. BLAS does the dense products.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._caching import cached_property
from .._discretisation.maps import LinearMap, Matrix, dense
from .pointwise import Entries, table_of
from .program import Block, Evaluation, Program
from .tiles import Scatter, TileProduct, Tiles

# A matrix, and the row and column at which it starts.
Piece = tuple[int, int, Matrix]
Coordinates = tuple[np.ndarray, np.ndarray]
# Scaling fewer entries than this is faster than copying a sparse matrix.
_SMALL = 100_000


class Assembly(Protocol):
    """The derivatives of a program's constraints with respect to its free columns.

    Entries come column by column. Those of the Hessian are its upper triangle. A dense
    factorisation takes whole arrays instead, which saves finding the entries.
    """

    @property
    def jacobian_entries(self) -> Coordinates: ...
    @property
    def hessian_entries(self) -> Coordinates: ...
    def jacobian(self, at: Evaluation) -> np.ndarray: ...
    def hessian(self, second: dict[Block, Entries]) -> np.ndarray: ...
    def jacobian_array(self, at: Evaluation) -> np.ndarray: ...
    def hessian_array(self, second: dict[Block, Entries]) -> np.ndarray:
        """Only its upper triangle is valid."""


def assembly_of(program: Program) -> Assembly:
    return _Dense(program) if program.is_dense else _Sparse(program)


def scaled_product(left: Matrix, diagonal: Any, right: Matrix) -> Matrix:
    """Return left @ diag(diagonal) @ right."""
    with np.errstate(all="ignore"):
        if not getattr(diagonal, "ndim", 0):
            return (left @ right) * diagonal
        if sparse.issparse(left) and not sparse.issparse(right) and right.size < _SMALL:
            return left @ (diagonal[:, None] * right)
        if sparse.issparse(left):
            scaled = sparse.csr_array(left, copy=True)
            scaled.data *= diagonal[scaled.indices]
            return scaled @ right
        return (left * diagonal) @ right


def jacobian_pieces(at: Evaluation, linear: bool, first_row: int = 1) -> Iterator[Piece]:
    """Yield the pieces of the Jacobian that are constant, or the others."""
    for block, entries in at.first.items():
        groups: dict[tuple[int, int, int], list[tuple[Any, Matrix]]] = {}
        for (o, k), slope in entries.items():
            out, item = block.outputs[o], block.inputs[k]
            if out.rows.start >= first_row and ((o, k) in block.function.linear_keys) == linear:
                key = o, item.columns.start, -1 if item.map.is_dense else k
                groups.setdefault(key, []).append((slope, item.map.array))
        for (o, column, _), parts in groups.items():
            out = block.outputs[o]
            if len(parts) > 1:  # Dense maps of one unknown are combined before the product.
                with np.errstate(all="ignore"):
                    parts = [(1.0, sum(np.reshape(slope, (-1, 1)) * own for slope, own in parts))]
            yield out.rows.start, column, scaled_product(out.map.array, *parts[0])


def _sum(pieces: Iterable[Piece], shape: tuple[int, int]) -> np.ndarray:
    total = np.zeros(shape)
    for row, column, matrix in pieces:
        total[row : row + matrix.shape[0], column : column + matrix.shape[1]] += dense(matrix)
    return total


def _kept_sum(pieces: Iterable[Piece], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return _sum(pieces, (rows.size, columns.size)).compress(rows, 0).compress(columns, 1)


class _Nonzeros:
    """The entries of a dense sum of pieces that can be nonzero."""

    def __init__(self, pieces: Iterable[Piece], kept: tuple[np.ndarray, np.ndarray], upper: bool):
        self._shape = kept[0].size, kept[1].size
        mask = (_sum(pieces, self._shape) != 0) & kept[0][:, None] & kept[1]
        columns, rows = np.nonzero((np.triu(mask) if upper else mask).T)
        self._keys = rows * self._shape[1] + columns
        numbers = [(np.cumsum(own) - 1).astype(np.int32) for own in kept]
        self.entries = numbers[0][rows], numbers[1][columns]

    def values(self, pieces: Iterable[Piece]) -> np.ndarray:
        return _sum(pieces, self._shape).ravel()[self._keys]


class _Dense:
    def __init__(self, program: Program) -> None:
        self.program = program
        self._constant: np.ndarray | None = None
        self._constant_array: np.ndarray | None = None

    @cached_property
    def _jacobian(self) -> _Nonzeros:
        program = self.program
        pieces = (
            (out.rows.start, item.columns.start, abs(out.map.matrix) @ abs(item.map.matrix))
            for block in program.blocks
            for o, k in block.function.first_keys
            for out, item in [(block.outputs[o], block.inputs[k])]
            if out.rows.start
        )
        return _Nonzeros(pieces, (program.imposed, program.free), upper=False)

    @cached_property
    def _hessian(self) -> _Nonzeros:
        program = self.program
        entries = {b: dict.fromkeys(b.function.second_keys, 1.0) for b in program.blocks}
        return _Nonzeros(_hessian_pieces(entries, abs), (program.free, program.free), upper=True)

    @property
    def jacobian_entries(self) -> Coordinates:
        return self._jacobian.entries

    @property
    def hessian_entries(self) -> Coordinates:
        return self._hessian.entries

    def jacobian(self, at: Evaluation) -> np.ndarray:
        if self._constant is None:
            self._constant = self._jacobian.values(jacobian_pieces(at, linear=True))
        varying = list(jacobian_pieces(at, linear=False))
        return self._constant + self._jacobian.values(varying) if varying else self._constant

    def hessian(self, second: dict[Block, Entries]) -> np.ndarray:
        return self._hessian.values(_hessian_pieces(second, lambda matrix: matrix))

    def jacobian_array(self, at: Evaluation) -> np.ndarray:
        kept = self.program.imposed, self.program.free
        if self._constant_array is None:
            self._constant_array = _kept_sum(jacobian_pieces(at, linear=True), *kept)
        varying = list(jacobian_pieces(at, linear=False))
        return self._constant_array + (_kept_sum(varying, *kept) if varying else 0.0)

    def hessian_array(self, second: dict[Block, Entries]) -> np.ndarray:
        free = self.program.free
        return _kept_sum(_hessian_pieces(second, lambda matrix: matrix), free, free)


def _hessian_pieces(second: dict[Block, Entries], prepare: Callable[..., Any]) -> Iterator[Piece]:
    for block, entries in second.items():
        for (k, j), value in entries.items():
            a, b = sorted((block.inputs[k], block.inputs[j]), key=lambda i: i.columns.start)
            matrix = scaled_product(prepare(a.map.array).T, value, prepare(b.map.array))
            yield a.columns.start, b.columns.start, matrix
            if k != j and a.columns.stop > b.columns.start:
                yield b.columns.start, a.columns.start, matrix.T


@dataclass(frozen=True, eq=False)
class _Batch:
    """The pointwise derivatives of one block that lie between the same two maps."""

    block: Block
    keys: list[tuple[int, int]]
    product: TileProduct

    def places(self, starts: list[tuple[int, int]]) -> Coordinates:
        """Return where its entries go, given the first row and column of each key."""
        rows, columns = np.array(starts, dtype=np.int32).T[:, :, None]
        return (rows + self.product.rows).ravel(), (columns + self.product.columns).ravel()

    def values(self, entries: dict[Block, Entries]) -> np.ndarray:
        return self.product(table_of(entries[self.block], self.keys, len(self.block))).ravel()


class _Sparse:
    """Unknowns that share their maps also share the work on the products of those."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._constant: np.ndarray | None = None
        self._tiles: dict[tuple[Block, LinearMap], Tiles] = {}
        self._products: dict[tuple[Block, LinearMap, LinearMap], TileProduct] = {}

    def _batch(
        self, block: Block, left: LinearMap, right: LinearMap, keys: list[tuple[int, int]]
    ) -> _Batch:
        for side in (left, right):
            if (block, side) not in self._tiles:
                self._tiles[block, side] = Tiles(side.matrix, block.starts)
        if (block, left, right) not in self._products:
            tiles = self._tiles[block, left], self._tiles[block, right]
            self._products[block, left, right] = TileProduct(*tiles)
        return _Batch(block, keys, self._products[block, left, right])

    @cached_property
    def _jacobian(self) -> tuple[dict[int, _Batch], Scatter]:
        batches, places, imposed, free = [], [], self.program.imposed, self.program.free
        for block in self.program.blocks:
            groups: dict[tuple[LinearMap, LinearMap, bool], list[tuple[int, int]]] = {}
            for o, k in block.function.first_keys:
                out, item = block.outputs[o], block.inputs[k]
                if imposed[out.rows].any() and free[item.columns].any():
                    is_linear = (o, k) in block.function.linear_keys
                    groups.setdefault((out.map.T, item.map, is_linear), []).append((o, k))
            for (left, right, _), keys in groups.items():
                batches.append(self._batch(block, left, right, keys))
                starts = [
                    (block.outputs[o].rows.start, block.inputs[k].columns.start) for o, k in keys
                ]
                places.append(batches[-1].places(starts))
        return dict(enumerate(batches)), Scatter(places, imposed, free)

    @cached_property
    def _hessian(self) -> tuple[list[tuple[_Batch, np.ndarray]], Scatter]:
        parts, places, free = [], [], self.program.free
        for block in self.program.blocks:
            groups: dict[tuple[LinearMap, LinearMap], list[tuple[int, int]]] = {}
            is_free = [free[item.columns].any() for item in block.inputs]
            for k, j in block.function.second_keys:
                if is_free[k] and is_free[j]:
                    groups.setdefault((block.inputs[k].map, block.inputs[j].map), []).append((k, j))
            for maps, keys in groups.items():
                batch, firsts = self._batch(block, *maps, keys), block.inputs
                rows, columns = batch.places(
                    [(firsts[k].columns.start, firsts[j].columns.start) for k, j in keys]
                )
                # The product and its transpose are both folded into the upper triangle.
                halves = np.repeat([1.0 + (k == j) for k, j in keys], batch.product.rows.size)
                parts.append((batch, (1.0 + (rows == columns)) / halves))
                places.append((np.minimum(rows, columns), np.maximum(rows, columns)))
        return parts, Scatter(places, free, free)

    @property
    def jacobian_entries(self) -> Coordinates:
        return self._jacobian[1].rows, self._jacobian[1].columns

    @property
    def hessian_entries(self) -> Coordinates:
        return self._hessian[1].rows, self._hessian[1].columns

    def jacobian(self, at: Evaluation) -> np.ndarray:
        batches, scatter = self._jacobian

        def total(numbers: Iterable[int]) -> np.ndarray:
            return scatter.values({n: batches[n].values(at.first) for n in numbers})

        with np.errstate(all="ignore"):
            if self._constant is None:
                linear = [
                    n for n, b in batches.items() if b.keys[0] in b.block.function.linear_keys
                ]
                self._constant = total(linear)
                for number in linear:
                    del batches[number]
                    scatter.forget(number)
                # On a long grid, what formed them is a tenth of the peak memory.
                if self._constant.size > _SMALL:
                    self._tiles, self._products = {}, {}
            return self._constant + total(batches)

    def hessian(self, second: dict[Block, Entries]) -> np.ndarray:
        parts, scatter = self._hessian
        with np.errstate(all="ignore"):
            loose = [batch.values(second) * folded for batch, folded in parts]
        return scatter.values(dict(enumerate(loose)))

    def jacobian_array(self, at: Evaluation) -> np.ndarray:
        array = np.zeros((self.program.imposed.sum(), self.program.free.sum()))
        array[self.jacobian_entries] = self.jacobian(at)
        return array

    def hessian_array(self, second: dict[Block, Entries]) -> np.ndarray:
        array = np.zeros((self.program.free.sum(),) * 2)
        array[self.hessian_entries] = self.hessian(second)
        return array
