"""Exact Jacobians and Hessians, assembled from pointwise derivatives and the linear maps.

With z_k = A_k c, the Jacobian is the sum of R diag(f_k) A_k, and the Hessian the sum of
A_k' diag(f_kl) A_l. BLAS does the dense products.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._discretisation.maps import Matrix, dense
from .pointwise import Entries
from .program import Block, Evaluation, Program

# A matrix, and the row and column at which it starts.
Piece = tuple[int, int, Matrix]


def _product(left: Matrix, diagonal: Any, right: Matrix) -> Matrix:
    diagonal = np.broadcast_to(diagonal, right.shape[0])
    with np.errstate(all="ignore"):
        if sparse.issparse(left):
            scaled = sparse.csr_array(left, copy=True)
            scaled.data *= diagonal[scaled.indices]
            return scaled @ right
        return (left * diagonal) @ right


class Pattern:
    """The entries of a sum of pieces that can be nonzero, column by column.

    Only `kept_rows` and `kept_columns` count; `rows` and `columns` number them among themselves.
    """

    def __init__(
        self,
        pieces: Iterable[Piece],
        kept_rows: np.ndarray,
        kept_columns: np.ndarray,
        is_dense: bool,
        upper: bool = False,
    ) -> None:
        self._shape, self._is_dense = (kept_rows.size, kept_columns.size), is_dense
        if is_dense:
            columns, rows = np.nonzero(self._dense_sum(pieces).T)
        else:
            keys = [self._entries(piece)[0] for piece in pieces]
            merged = np.sort(np.hstack([np.zeros(0, np.int64), *keys]), kind="stable")
            columns, rows = np.divmod(merged[np.diff(merged, prepend=-1) > 0], self._shape[0])
        kept = kept_rows[rows] & kept_columns[columns] & ((rows <= columns) | (not upper))
        rows, columns = rows[kept], columns[kept]
        self._keys = (
            rows * self._shape[1] + columns if is_dense else columns * self._shape[0] + rows
        )
        self.rows = (np.cumsum(kept_rows) - 1).astype(np.int32)[rows]
        self.columns = (np.cumsum(kept_columns) - 1).astype(np.int32)[columns]

    def values(self, pieces: Iterable[Piece]) -> np.ndarray:
        """Return the entries of the sum of these pieces."""
        if self._is_dense:
            return self._dense_sum(pieces).ravel()[self._keys]
        total = np.zeros(self._keys.size)
        for piece in pieces if total.size else ():
            keys, data = self._entries(piece)
            where = np.minimum(np.searchsorted(self._keys, keys), total.size - 1)
            kept = self._keys[where] == keys
            total[where[kept]] += data[kept]
        return total

    def _entries(self, piece: Piece) -> tuple[np.ndarray, np.ndarray]:
        row, column, matrix = piece
        entries = sparse.csc_array(matrix).tocoo()
        return (entries.col.astype(np.int64) + column) * self._shape[
            0
        ] + entries.row + row, entries.data

    def _dense_sum(self, pieces: Iterable[Piece]) -> np.ndarray:
        total = np.zeros(self._shape)
        for row, column, matrix in pieces:
            target = total[row : row + matrix.shape[0], column : column + matrix.shape[1]]
            if sparse.issparse(matrix) and 20 * matrix.nnz < target.size:
                entries = matrix.tocoo()
                target[entries.row, entries.col] += entries.data
            else:
                target += dense(matrix)
        return total


class Assembly:
    """The derivatives of a program with respect to its free columns."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._constant: np.ndarray | None = None

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        program = self.program
        pieces = (
            (out.rows.start, item.columns.start, abs(out.map.matrix) @ abs(item.map.matrix))
            for block in program.blocks
            for o, k in block.function.first_keys
            for out, item in [(block.outputs[o], block.inputs[k])]
            if out.rows.start
        )
        return Pattern(pieces, program.imposed, program.free, program.is_dense)

    @cached_property
    def hessian_pattern(self) -> Pattern:
        program = self.program
        entries = {b: dict.fromkeys(b.function.second_keys, 1.0) for b in program.blocks}
        pieces = self._hessian_pieces(entries, abs)
        return Pattern(pieces, program.free, program.free, program.is_dense, upper=True)

    def jacobian(self, at: Evaluation) -> np.ndarray:
        """Return the entries of the constraints' Jacobian. Its linear part is formed once."""
        if self._constant is None:
            self._constant = self.jacobian_pattern.values(self.jacobian_pieces(at, linear=True))
        varying = list(self.jacobian_pieces(at, linear=False))
        return self._constant + self.jacobian_pattern.values(varying) if varying else self._constant

    def hessian(self, second: dict[Block, Entries]) -> np.ndarray:
        """Return the entries of the upper triangle of the Hessian, from the pointwise ones."""
        return self.hessian_pattern.values(self._hessian_pieces(second, lambda m: m))

    @staticmethod
    def jacobian_pieces(at: Evaluation, linear: bool, first_row: int = 1) -> Iterator[Piece]:
        """Yield the pieces of the Jacobian that are constant, or the others."""
        for block, entries in at.first.items():
            for (o, k), slope in entries.items():
                out, item = block.outputs[o], block.inputs[k]
                if out.rows.start >= first_row and ((o, k) in block.function.linear_keys) == linear:
                    matrix = _product(out.map.matrix, slope, item.map.matrix)
                    yield out.rows.start, item.columns.start, matrix

    @staticmethod
    def _hessian_pieces(second: dict[Block, Entries], prepare: Any) -> Iterator[Piece]:
        for block, entries in second.items():
            for (k, j), value in entries.items():
                a, b = sorted((block.inputs[k], block.inputs[j]), key=lambda i: i.columns.start)
                matrix = _product(prepare(a.map.matrix).T, value, prepare(b.map.matrix))
                yield a.columns.start, b.columns.start, matrix
                if k != j and a.columns.stop > b.columns.start:
                    yield b.columns.start, a.columns.start, matrix.T
