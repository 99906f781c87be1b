"""The terms of the equations on the next piece: what the past gives, and what the piece adds."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from .._discretisation import legendre
from .._discretisation.history import History
from .._discretisation.kernel import piece_integrals
from .._discretisation.ritz import taylor_degrees
from .system import MarchedSystem


@lru_cache
def to_legendre(count: int) -> np.ndarray:
    """Return the matrix from values at Radau's nodes to Legendre coefficients."""
    return np.linalg.inv(legendre.polynomials(legendre.radau(count)[0], count))


@lru_cache
def _local_integral(alpha: float, count: int) -> np.ndarray:
    """From values at the nodes of [0, 1] to their integral there."""
    shares = legendre.radau(count)[0]
    if not alpha:
        return np.eye(count)
    return legendre.integrals(alpha, count, 1.0, shares, shares - 1) @ to_legendre(count)


class Trail:
    """The leading derivatives v so far, with `columns` functions side by side for each unknown.

    A whole integral goes on from its value at the last edge, so a state that decays keeps its own
    digits. Without `starts`, the initial values count as 0.
    """

    def __init__(
        self, system: MarchedSystem, count: int, columns: int = 1, starts: bool = True
    ) -> None:
        self.system, self.count, self.columns = system, count, columns
        dynamics, terms, self.depths = system.dynamics, system.terms, system.depths
        is_plain = (system.lags == 0) & [term.operator.kernel is None for term in terms]
        depths = set(self.depths[is_plain].tolist()) - {0}
        self._groups = {d: np.flatnonzero(is_plain & (self.depths == d)) for d in depths}
        self._others = np.flatnonzero(~is_plain).tolist()
        self._local = np.array([_local_integral(depth, count) for depth in self.depths.tolist()])
        #: Row m - 1 has the m-fold integrals at the last edge.
        most = int(max((depth for depth in depths if depth.is_integer()), default=0))
        self._sums = np.zeros((most, len(dynamics.unknowns), columns))
        self._taylor: list[tuple[int, float, float]] = []
        for k, (j, term) in enumerate(zip(system.owners, terms) if starts else ()):
            order = dynamics.orders[j]
            for degree in taylor_degrees(order, term.operator):
                start = dynamics.starts[term.unknown][degree]
                if is_plain[k] and order.is_integer() and term.operator.order.is_integer():
                    self._sums[int(order) - degree - 1, j] = start
                else:
                    self._taylor.append((k, degree - term.operator.order, start))
        self.edges = [0.0]
        self._has_memory = bool(self._others) or not all(d.is_integer() for d in depths)
        self._pieces: list[np.ndarray] = []
        #: The history at each edge. Only a delay needs any but the last.
        self._histories = [History(len(dynamics.unknowns) * columns)]

    def extend(self, end: float, v: np.ndarray) -> None:
        """Add a piece, given v at its nodes as (count, unknowns, columns)."""
        flat, width = v.reshape(self.count, -1), end - self.edges[-1]
        for m in range(len(self._sums), 0, -1):
            own = width**m * _local_integral(float(m), self.count)[-1] @ flat
            self._sums[m - 1] = self._continued(m, width) + own.reshape(-1, self.columns)
        if self._has_memory:
            self._pieces.append(to_legendre(self.count) @ flat)
            history = self._histories[-1].extended(width, self._pieces[-1])
            self._histories = [*self._histories, history] if self.system.lags.any() else [history]
        self.edges.append(end)

    def _continued(self, depth: int, ahead: Any) -> np.ndarray:
        """The past's part of the whole integrals of this depth: a Taylor polynomial."""
        total = self._sums[depth - 1]
        for k in range(1, depth):
            total = total + self._sums[depth - 1 - k] * (ahead**k / math.factorial(k))
        return total

    def terms(self, width: float, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the past's part as (nodes, terms, columns), and a matrix on v for each term.

        `inside` has the nodes, moved off any break, so that a delay reads the right side of it.
        """
        ahead, owners = width * legendre.radau(self.count)[0], self.system.owners
        past = np.zeros((self.count, self.depths.size, self.columns))
        for depth, terms in self._groups.items():
            if depth.is_integer():
                found = self._continued(int(depth), ahead[:, None, None])
            else:
                found = self._split(self._histories[-1].integral(depth, ahead))
            past[:, terms] = found[..., owners[terms], :]
        local = self._local * (width**self.depths)[:, None, None]
        for k in self._others:
            earlier, local[k] = self._general(k, width, ahead, inside)
            past[:, k] = self._split(earlier)[:, owners[k]]
        for k, power, start in self._taylor:
            at = np.maximum(self.edges[-1] + ahead - self.system.lags[k], 0) if power else 1.0
            past[:, k, 0] += start * at**power * special.rgamma(power + 1)
        return past, local

    def _split(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(len(flat), -1, self.columns)

    def _general(
        self, k: int, width: float, ahead: np.ndarray, inside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for one term with a lag or a kernel, whose times may lie in any piece."""
        lag, depth, kernel = (
            self.system.lags[k],
            self.depths[k],
            self.system.terms[k].operator.kernel,
        )
        last, edges = len(self._pieces), self.edges
        pieces = np.full(self.count, last)
        if lag:
            times = np.maximum(inside - lag, 0)
            pieces = np.searchsorted(edges, times, side="right") - 1
            ahead = times - [edges[piece] for piece in pieces]
        past = np.zeros((self.count, self._histories[0].functions))
        local = np.zeros((self.count, self.count))
        for piece in set(pieces.tolist()):
            rows = pieces == piece
            own, reach = ahead[rows], width if piece == last else edges[piece + 1] - edges[piece]
            if depth:
                moments = piece_integrals(kernel or depth, self.count, reach, own, own - reach)
                past[rows] = self._before(piece, k, own)
            else:
                moments = legendre.polynomials(own / reach, self.count)
            if piece == last:
                local[rows] = moments @ to_legendre(self.count)
            else:
                past[rows] += moments @ self._pieces[piece]
        return past, local

    def _before(self, piece: int, k: int, ahead: np.ndarray) -> np.ndarray | float:
        """What the pieces before one add to a term. A rough kernel needs each of them."""
        kernel = self.system.terms[k].operator.kernel
        history = self._histories[piece if self.system.lags[k] else -1]
        if kernel is None or kernel.is_smooth:
            return history.integral(kernel or float(self.depths[k]), ahead)
        if not piece:
            return 0.0
        edges = np.array(self.edges[: piece + 1])
        ages, widths = ahead[:, None] + (edges[-1] - edges), np.tile(np.diff(edges), ahead.size)
        moments = kernel.integrals(self.count, widths, ages[:, :-1].ravel(), ages[:, 1:].ravel())
        return moments.reshape(ahead.size, -1) @ np.vstack(self._pieces[:piece])
