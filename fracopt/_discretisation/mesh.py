"""A mesh of polynomial pieces, and the values and integrals of the functions that live on it.

A function is held by its values at each piece's Gauss points.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse, special

from .._caching import cached_property
from . import legendre
from .kernel import Kernel, piece_integrals
from .points import Points
from .scheme import Rule

#: From a count of coefficients to a rule of [0, 1], given as (from 0, from 1, weights).
Reference = Callable[[int], tuple[np.ndarray, ...]]

# An adaptive integral: its two rules, the error that one interval may add, and limits that end it
# on an integrand that is nothing but noise.
_RULE_SIZES, _SUM_ACCURACY, _MOST_HALVINGS, _MOST_DOUBTFUL = (10, 14), 1e-13, 60, 5000
# Its rougher rule comes this near to the ends, since Gauss's would miss a kink next to one.
_INSET = 1e-10


def gauss_rule(count: int) -> tuple[np.ndarray, ...]:
    points, weights = legendre.gauss(count)
    return points, points[::-1], weights


@cache
def _nearly_closed(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Lobatto's points, with the two ends moved inside, and their weights."""
    points = np.r_[_INSET, special.roots_sh_jacobi(count - 2, 3, 2)[0], 1 - _INSET]
    return points, np.linalg.solve(legendre.polynomials(points, count).T, np.eye(count)[0])


def radau_rule(count: int) -> tuple[np.ndarray, ...]:
    points, weights = legendre.radau(count)
    return points, 1 - points, weights


@cache
def crowded_gauss(count: int, sides: frozenset[str], extra: int = 0) -> tuple[np.ndarray, ...]:
    """Return a Gauss rule that crowds, like s^2, the edges where integrals are weakly singular.

    A plain rule stalls near 1e-8, because the optimiser exploits its error.
    """
    a, b = (2 if side in sides else 1 for side in ("left", "right"))
    s, rest, weights = gauss_rule(math.ceil(max(1.5, a + b - 1) * count) + 3 + extra)
    density = s ** (a - 1) * rest ** (b - 1) / special.beta(a, b)
    return special.betainc(a, b, s), special.betainc(b, a, rest), weights * density


def finer_rule(count: int) -> tuple[np.ndarray, ...]:
    return crowded_gauss(count, frozenset(("left", "right")), extra=5)


def rows_of(entries: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    """Return the matrix with these entries in each row. Those in column -1 are padding."""
    kept = columns >= 0
    starts = np.zeros(len(entries) + 1, dtype=np.int64 if entries.size >= 2**31 else np.int32)
    np.cumsum(kept.sum(axis=1), out=starts[1:])
    arrays = entries[kept], columns[kept].astype(starts.dtype), starts
    return sparse.csr_array(arrays, shape=(len(entries), width))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The edges of the pieces, and the number of coefficients (degree + 1) on each."""

    edges: Points
    counts: np.ndarray

    def __len__(self) -> int:
        return self.counts.size

    def __getitem__(self, pieces: slice) -> Mesh:
        return Mesh(self.edges[pieces.start : pieces.stop + 1], self.counts[pieces])

    @cached_property
    def widths(self) -> np.ndarray:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def starts(self) -> np.ndarray:
        """The first coefficient of each piece, and then their total."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def size(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def middles(self) -> Points:
        return self.edges[:-1].shifted(self.widths / 2)

    def with_edges(self, edges: Points) -> Mesh:
        """Return the mesh on these edges, in any order. A piece takes the count at its middle."""
        edges = edges[
            np.argsort(np.where(edges.left < 0.5, edges.left, 1 / np.maximum(edges.right, 1e-300)))
        ]
        edges = edges[np.r_[True, edges[1:] - edges[:-1] > 0]]
        middles = Mesh(edges, self.counts).middles
        return Mesh(edges, self.counts[self.edges.interval_of(middles)])

    def moved(self, old: Points, new: Points) -> Mesh:
        return Mesh(self.edges.stretched(old, new), self.counts)

    def mirrored(self) -> Mesh:
        return Mesh(self.edges[::-1].mirrored(), self.counts[::-1])

    def rule(self, reference: Reference) -> Rule:
        """Lay a rule on every piece."""
        counts = self.counts.tolist()
        known = {count: np.array(reference(count)) for count in set(counts)}
        parts = [known[count] for count in counts]
        sizes = [part.shape[1] for part in parts]
        piece = np.repeat(np.arange(len(parts)), sizes)
        after, before, weights = np.concatenate(parts, axis=1) * self.widths[piece]
        points = Points(self.edges.left[piece] + after, self.edges.right[piece + 1] + before)
        return Rule(points, weights, np.cumsum([0, *sizes]))

    def values(self, points: Points, piece: np.ndarray | None = None) -> sparse.csr_array:
        """Return the matrix to the values at points. On an edge, `piece` can say which is meant."""
        piece = self.edges.interval_of(points) if piece is None else piece
        shares = (points - self.edges[piece]) / self.widths[piece]
        entries = legendre.cardinals(shares, self.counts[piece])
        return rows_of(entries, self._columns(piece, entries.shape[1]), self.size)

    def own_entries(
        self, alpha: float, points: Points, piece: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, for `rows_of`, the part of each left integral that lies in the point's piece."""
        ahead, widths = np.maximum(points - self.edges[piece], 0.0), self.widths[piece]
        counts, most = self.counts[piece], int(self.counts.max())
        if float(alpha).is_integer():
            table = legendre.whole_integrals(int(alpha), most)
            values = legendre.cardinals(ahead / widths, counts)[:, None]
            entries = (values @ table[counts, : values.shape[2]])[:, 0] * (widths**alpha)[:, None]
            return entries * ((ahead / widths) ** alpha)[:, None], self._columns(piece, most)
        moments = legendre.integrals(alpha, most, widths, ahead, ahead - widths)
        for count in set(self.counts.tolist()):
            rows = counts == count
            moments[rows, :count] = moments[rows, :count] @ legendre.from_gauss_values(count)
        return moments, self._columns(piece, moments.shape[1])

    def _columns(self, piece: np.ndarray, width: int) -> np.ndarray:
        places = np.arange(width)
        return np.where(places < self.counts[piece, None], self.starts[piece, None] + places, -1)

    def integrals(self, alpha: float | Kernel, points: Points) -> np.ndarray:
        """Return the matrix to the left integrals at points, of an order or with a kernel."""
        past = Points(points.left[:, None], points.right[:, None]) - self.edges
        matrix = np.zeros((len(points), self.size))
        rows, pieces = np.nonzero(past[:, :-1] > 0)
        if not rows.size:
            return matrix
        order = np.argsort(self.counts[pieces], kind="stable")
        rows, pieces = rows[order], pieces[order]
        moments = piece_integrals(
            alpha,
            int(self.counts.max()),
            self.widths[pieces],
            past[rows, pieces],
            past[rows, pieces + 1],
        )
        counts, firsts = np.unique(self.counts[pieces], return_index=True)
        for count, first, last in zip(counts.tolist(), firsts, [*firsts[1:], None]):
            places = rows[first:last] * self.size + self.starts[pieces[first:last]]
            block = moments[first:last, :count] @ legendre.from_gauss_values(count)
            matrix.ravel()[places[:, None] + np.arange(count)] = block
        return matrix

    def adaptive_mean(self, f: Callable[[Points], np.ndarray]) -> float:
        """Return the integral of f, halving each piece until two rules agree on it."""
        starts, widths, total, slack = self.edges[:-1], self.widths, 0.0, None
        rules = _nearly_closed(_RULE_SIZES[0]), legendre.gauss(_RULE_SIZES[1])
        shares = np.concatenate([points for points, _ in rules])
        for _ in range(_MOST_HALVINGS):
            offsets = widths[:, None] * shares
            points = Points(starts.left[:, None], starts.right[:, None]).shifted(offsets)
            values = f(Points(points.left.ravel(), points.right.ravel())).reshape(offsets.shape)
            parts = zip(np.split(values, _RULE_SIZES[:1], axis=1), rules)
            rough, fine = (part @ rule[1] * widths for part, rule in parts)
            slack = slack or _SUM_ACCURACY * abs(fine).sum()
            doubtful = (abs(rough - fine) > slack) & (widths > _SUM_ACCURACY * starts.left)
            total += fine[~doubtful].sum()
            if not 0 < doubtful.sum() <= _MOST_DOUBTFUL:
                break
            starts, widths = starts[doubtful], np.tile(widths[doubtful] / 2, 2)
            starts = Points.join([starts, starts.shifted(widths[: len(starts)])])
        return float(total + fine[doubtful].sum())

    def split(self, cuts: dict[int, list[float]], counts: dict[int, list[int]]) -> Mesh:
        """Cut pieces at increasing shares of their width; a negative one counts from the right."""
        pieces, shares = [], []
        new_counts: list[int] = []
        for k, count in enumerate(self.counts.tolist()):
            own = [0.0, *cuts.get(k, [])]
            pieces += [k] * len(own)
            shares += own
            new_counts += counts.get(k, [count] * len(own))
        steps = np.array(shares) * self.widths[pieces]
        edges = self.edges[pieces + (steps < 0)].shifted(steps)
        return Mesh(Points.join([edges, self.edges[-1]]), np.array(new_counts))
