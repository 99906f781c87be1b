"""Factorises the Newton system [[H + diag(d), J'], [J, -diag(s)]], dense or sparse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .._caching import cached_property
from .._transcription.nlp import Nlp, jacobian_matrix

# Below this size a dense factorisation is as fast, and it also counts negative curvatures.
_ALWAYS_DENSE = 400
# Pivoting on a dense row can fill sparse factors. Beyond both of these, they are not worth it.
_MOST_FILL, _ALWAYS_AFFORDABLE = 10, 3_000_000
# A row is dense if it has this many times the entries of nearly all others. It is then scaled down
# by this much, so that it is taken as a pivot only when nothing else will do.
_BORDER, _RELUCTANCE = 2, 1e-6
_PIVOT_THRESHOLD = 0.1


@dataclass(frozen=True, eq=False)
class Factors:
    """`negative` is the number of directions that curve downward, if the factors show it."""

    solve: Callable[[np.ndarray], np.ndarray]
    negative: int | None


def kkt_of(nlp: Nlp) -> DenseKkt | SparseKkt:
    is_small = nlp.start.size + nlp.row_scale.size < _ALWAYS_DENSE
    return DenseKkt(nlp) if nlp.is_dense or is_small else SparseKkt(nlp)


def _level(diagonal: np.ndarray) -> float:
    """A degenerate Hessian shrinks as x converges, and the regularisation must shrink with it."""
    return min(1.0, float(abs(diagonal).max(initial=0.0))) or 1.0


class DenseKkt:
    """It factorises with H divided by its size, `level`."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, self.level = nlp, 1.0
        self.jacobian = self._hessian = np.zeros((0, 0))

    def linearise(self, x: np.ndarray, y: np.ndarray) -> bool:
        """Form the derivatives at a point. Return whether they are finite."""
        self.jacobian, self._hessian = self.nlp.jacobian_array(x), self.nlp.hessian_array(x, y, 1.0)
        self.level = _level(self._hessian.diagonal())
        return bool(np.isfinite(self._hessian.sum() + self.jacobian.sum()))

    def factorise(self, d: np.ndarray, s: np.ndarray) -> Factors | None:
        """Return None if it is singular. Rows far from their limits go first, which is stable."""
        n, soft, root = d.size, s > 1, np.sqrt(s[s > 1])
        far, size = self.jacobian[soft] / root[:, None], n + int(np.count_nonzero(~soft))
        upper = np.zeros((size, size))
        np.divide(self._hessian, self.level, out=upper[:n, :n])
        if far.size:
            upper[:n, :n] += far.T @ far
        upper[:n, n:] = self.jacobian[~soft].T
        upper.ravel()[:: size + 1] += np.concatenate([d, -s[~soft]])
        work = int(lapack.dsytrf_lwork(size, lower=1)[0])
        factors, pivots, info = lapack.dsytrf(upper.T, lower=1, lwork=work, overwrite_a=1)

        def solve(right: np.ndarray) -> np.ndarray:
            top, bottom = right[:n], right[n:]
            reduced = np.concatenate([top + (bottom[soft] / root) @ far, bottom[~soft]])
            found, dy = lapack.dsytrs(factors, pivots, reduced, lower=1)[0], np.empty(s.size)
            dy[~soft], dy[soft] = found[n:], (far @ found[:n] - bottom[soft] / root) / root
            return np.concatenate([found[:n], dy])

        # Each 2-by-2 pivot of Bunch and Kaufman has one negative eigenvalue.
        negative = (pivots < 0).sum() // 2 + (factors.diagonal()[pivots > 0] < 0).sum()
        return None if info else Factors(solve, int(negative) - (size - n))


class SparseKkt:
    """As `DenseKkt`, with the program's flat entries."""

    def __init__(self, nlp: Nlp) -> None:
        self.nlp, self.level = nlp, 1.0
        self.jacobian, self._hessian = sparse.csc_array((0, 0)), np.zeros(0)

    @cached_property
    def _banded(self) -> _Banded:
        return _Banded(self.nlp)

    def linearise(self, x: np.ndarray, y: np.ndarray) -> bool:
        self.jacobian, self._hessian = jacobian_matrix(self.nlp, x), self.nlp.hessian(x, y, 1.0)
        self.level = _level(self._hessian[self._banded.on_diagonal])
        return bool(np.isfinite(self._hessian.sum() + self.jacobian.data.sum()))

    def factorise(self, d: np.ndarray, s: np.ndarray) -> Factors | None:
        """Return None if it is singular, or too costly."""
        layout, diagonal = self._banded, np.concatenate([d, -s])
        hessian = self._hessian / self.level
        diagonal[layout.curved] += hessian[layout.on_diagonal]
        # A barrier makes some diagonal entries huge, which would decide the pivots of others.
        scale = np.maximum(abs(diagonal[layout.order]), 1.0) ** -0.5
        row_scale = scale * layout.reluctance
        values = np.concatenate([hessian, self.jacobian.data, diagonal])[layout.sources]
        values *= row_scale[layout.rows] * np.repeat(scale, np.diff(layout.starts))
        matrix = sparse.csc_matrix((values, layout.rows, layout.starts), (scale.size,) * 2)
        try:
            factors = splu(matrix, "NATURAL" if layout.is_narrow else "COLAMD", _PIVOT_THRESHOLD)
        except RuntimeError:
            return None

        def solve(right: np.ndarray) -> np.ndarray:
            found = np.empty(right.size)
            found[layout.order] = factors.solve(right[layout.order] * row_scale) * scale
            return found

        is_affordable = factors.nnz < max(_MOST_FILL * matrix.nnz, _ALWAYS_AFFORDABLE)
        return Factors(solve, None) if is_affordable else None

    def bend(self, dx: np.ndarray) -> float:
        """Return dx' H dx."""
        rows, columns = self.nlp.hessian_entries
        products = self._hessian * dx[rows] * dx[columns]
        return float(2 * products.sum() - products[self._banded.on_diagonal].sum())


class _Banded:
    """The whole sparse matrix, reordered into a band with its few dense rows and columns last."""

    def __init__(self, nlp: Nlp) -> None:
        (hi, hj), (ji, jj), n = nlp.hessian_entries, nlp.jacobian_entries, nlp.start.size
        off, size = np.flatnonzero(hi != hj), n + nlp.row_scale.size
        self.on_diagonal = np.flatnonzero(hi == hj)
        self.curved = hi[self.on_diagonal]
        own, diagonal = hi.size + np.arange(ji.size), np.arange(size)
        rows = np.concatenate([hi[off], hj[off], ji + n, jj, diagonal])
        columns = np.concatenate([hj[off], hi[off], jj, ji + n, diagonal])
        sources = np.concatenate([off, off, own, own, hi.size + ji.size + diagonal])
        degrees = np.bincount(rows)
        is_border = degrees > _BORDER * np.sort(degrees)[int(0.98 * size)]
        inner = ~(is_border[rows] | is_border[columns])
        graph = sparse.csr_matrix((inner[inner], (rows[inner], columns[inner])), (size, size))
        order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        self.order = order[np.argsort(is_border[order], kind="stable")]
        place = np.argsort(self.order)
        matrix = sparse.csc_matrix((sources + 1, (place[rows], place[columns])), (size, size))
        #: The compressed columns, and where each entry's value comes from.
        self.sources, self.rows, self.starts = matrix.data - 1, matrix.indices, matrix.indptr
        self.reluctance = np.where(is_border[self.order], _RELUCTANCE, 1.0)
        envelope = (diagonal - self.rows[self.starts[:-1]]).sum()
        self.is_narrow = 2 * envelope < _MOST_FILL * matrix.nnz
