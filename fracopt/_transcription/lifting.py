"""An equivalent program with more unknowns and sparser derivatives.

A sum that is used nonlinearly becomes an unknown with a linear equation, so the Hessian is
pointwise. With compression, a convolution keeps its exact triangle inside short blocks, and a few
geometric modes carry the past from block to block. The program then has O(n) entries.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._discretisation.grunwald import binomial_weights
from .._discretisation.maps import Convolution, LinearMap, as_matrix
from .._discretisation.memory import compress_kernel
from .blocks import linear_block
from .nlp import Nlp
from .program import Block, Input, Iterate, Program, Span
from .scaling import rms

BLOCK = 32


@dataclass(frozen=True, eq=False)
class Lifted:
    """The larger program, whose first columns and rows are the original's."""

    nlp: Nlp
    original: Program
    kernel_error: float | None

    def restrict(self, iterate: Iterate) -> Iterate:
        columns, rows = self.original.lower.size, self.original.row_lower.size
        if iterate.y is None or iterate.bound_multipliers is None:
            return Iterate(iterate.c[:columns])
        return Iterate(iterate.c[:columns], iterate.y[:rows], iterate.bound_multipliers[:columns])


def lift(nlp: Nlp, compress: bool, scaled: bool = True) -> Lifted:
    """Lift a program, keeping its scaling and its starting point."""
    return _Lifting(nlp, compress).lifted(scaled)


def _widened(matrix: sparse.csr_array, width: int, start: int = 0) -> sparse.csr_array:
    arrays = matrix.data, matrix.indices + start, matrix.indptr
    return sparse.csr_array(arrays, shape=(matrix.shape[0], width))


class _Lifting:
    def __init__(self, nlp: Nlp, compress: bool) -> None:
        self.nlp, self.compress, self.c = nlp, compress, nlp.c
        #: Each new span of columns, the matrix of its equations, and its magnitude.
        self.links: list[tuple[Span, sparse.csr_array, float]] = []
        self.kernel_error: float | None = None

    def lifted(self, scaled: bool) -> Lifted:
        program, scaling = self.nlp.program, self.nlp.scaling
        nonlinear = {b.inputs[k] for b in program.blocks for k in b.function.nonlinear_inputs}
        blocks_of = {item: block for block in program.blocks for item in block.inputs}
        matrices = {i: self.rewrite(i, blocks_of[i], i in nonlinear) for i in program.inputs}
        width, row = self.c.size, program.row_lower.size
        everything = slice(0, width)
        inputs = {
            item: Input(item.name, everything, LinearMap.of(_widened(m, width)), growth=item.growth)
            for item, m in matrices.items()
        }
        blocks = [replace(b, inputs=[inputs[i] for i in b.inputs]) for b in program.blocks]
        rows, scales = list(program.rows), [np.zeros(0)]
        for span, matrix, size in self.links:
            count = span.weights.size
            entries = slice(row, row := row + count)
            rows.append(replace(span, name=f"{span.name}_definition", entries=entries))
            link = Input(span.name, everything, LinearMap.of(_widened(matrix, width)))
            blocks.append(linear_block([(link, entries)], span.weights))
            scales.append(size * np.sqrt(scaling.unit / span.weights) if scaled else np.ones(count))
        extra = np.hstack(scales)
        larger = Program(
            blocks,
            program.columns + [span for span, _, _ in self.links],
            rows,
            np.r_[program.lower, -np.inf * extra],
            np.r_[program.upper, np.inf * extra],
            np.r_[program.row_lower, 0 * extra],
            np.r_[program.row_upper, 0 * extra],
        )
        wider = replace(
            scaling, columns=np.r_[scaling.columns, extra], rows=np.r_[scaling.rows, 1 / extra]
        )
        return Lifted(Nlp(larger, wider, self.c), program, self.kernel_error)

    def rewrite(self, item: Input, block: Block, nonlinear: bool) -> sparse.csr_array:
        """Return the input as a sparse matrix on the columns so far."""
        values = item.map @ self.c[item.columns]
        size = max(self.nlp.scaling.magnitudes[item.columns.start], rms(values, block.weights))
        if self.compress and item.map.is_dense:
            parts = [self.product(item, product, size) for product in item.map.products]
            matrix = sparse.csr_array(sum(_widened(part, self.c.size) for part in parts))
        else:
            matrix = _widened(sparse.csr_array(item.map.matrix), self.c.size, item.columns.start)
        if nonlinear and np.diff(matrix.indptr).max() > 1:
            identity, first = sparse.eye_array(len(block)), int(block.shares[0] > 0)
            return self.add(item.name, identity, matrix, values, block.weights, size, first)
        return matrix

    def product(self, item: Input, factors: tuple, size: float) -> sparse.csr_array:
        count = item.columns.stop - item.columns.start
        matrix = sparse.eye_array(count, self.c.size, k=item.columns.start, format="csr")
        for factor in reversed(factors):
            if isinstance(factor, Convolution) and factor.alpha is not None:
                step = -1 if factor.upper else 1
                matrix = self.integrate(item.name, matrix[::step], factor.alpha, size)[::step]
            else:
                matrix = sparse.csr_array(as_matrix(factor)) @ matrix
        return matrix

    def add(
        self,
        name: str,
        own: sparse.sparray,
        source: sparse.csr_array,
        values: np.ndarray,
        weights: np.ndarray,
        size: float,
        first: int = 0,
    ) -> sparse.csr_array:
        """Add unknowns w with own @ w = source @ c, and return the matrix that selects them."""
        start, count = self.c.size, values.size
        equations = sparse.hstack([-_widened(sparse.csr_array(source), start), own], format="csr")
        self.links.append(
            (Span(name, slice(start, start + count), weights, count, first), equations, size)
        )
        self.c = np.r_[self.c, values]
        return sparse.eye_array(count, self.c.size, k=start, format="csr")

    def integrate(
        self, name: str, matrix: sparse.csr_array, alpha: float, size: float
    ) -> sparse.csr_array:
        """Apply the sum of order -alpha: its fractional part by modes, the rest by running sums."""
        n, whole = matrix.shape[0], math.floor(alpha)
        if alpha > whole:
            matrix = self.remember(f"{name}_memory", matrix, alpha - whole, size)
        for _ in range(whole):
            sums = np.cumsum(matrix @ self.c[: matrix.shape[1]]) / n
            difference = n * (sparse.eye_array(n) - sparse.eye_array(n, k=-1))
            matrix = self.add(f"{name}_sum", difference, matrix, sums, np.full(n, 1 / n), size)
        return matrix

    def remember(
        self, name: str, matrix: sparse.csr_array, alpha: float, size: float
    ) -> sparse.csr_array:
        n, factor = matrix.shape[0], float(matrix.shape[0]) ** -alpha
        blocks = -(-n // BLOCK)

        def tiled(tile: np.ndarray, offset: int = 0, rows: int = blocks) -> sparse.csr_array:
            layout = sparse.eye_array(rows, blocks - abs(offset), k=offset)
            return sparse.csr_array(sparse.kron(layout, sparse.coo_array(tile), format="coo"))

        triangle = Convolution(binomial_weights(-alpha, BLOCK) * factor).toarray()
        local = tiled(triangle)[:n, :n] @ matrix
        if blocks == 1:
            return local
        modes = compress_kernel(alpha, n)
        self.kernel_error = max(self.kernel_error or 0.0, modes.error)
        powers = np.exp(-np.outer(np.arange(BLOCK + 1), modes.rates))
        powers[powers < 1e-15] = 0
        feed = tiled(factor * (powers[BLOCK - 1 :: -1] * modes.weights).T, rows=blocks - 1)
        source = feed[:, :n] @ matrix
        values = (source @ self.c[: source.shape[1]]).reshape(blocks - 1, -1)
        for k in range(1, blocks - 1):
            values[k] += powers[BLOCK] * values[k - 1]
        decay = tiled(np.diag(powers[BLOCK]), -1, rows=blocks - 1)
        own = sparse.eye_array(values.size) - decay
        carried = self.add(name, own, source, values.ravel(), np.full(values.size, 1 / n), size)
        return _widened(local, self.c.size) + tiled(powers[:BLOCK], -1)[:n] @ carried
