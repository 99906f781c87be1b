"""The terms of the equations on the next piece: what the past gives, and what the piece adds."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from .._discretisation import legendre
from .._discretisation.history import History
from .._discretisation.kernel import piece_integrals
from .._discretisation.ritz import taylor_degrees
from .step import StepSolver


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


class Past:
    """The leading derivatives v so far, with `columns` functions side by side for each unknown."""

    def __init__(self, solver: StepSolver, count: int, columns: int = 1) -> None:
        self.solver, self.count, self.columns = solver, count, columns
        dynamics, terms = solver.dynamics, solver.terms
        #: The order of the integral of v that each term is.
        self.depths = dynamics.orders[solver.owners] - [term.operator.order for term in terms]
        is_plain = (solver.lags == 0) & [term.operator.kernel is None for term in terms]
        depths = set(self.depths[is_plain].tolist()) - {0}
        self._groups = {d: np.flatnonzero(is_plain & (self.depths == d)) for d in depths}
        self._others = np.flatnonzero(~is_plain).tolist()
        self._local = np.array([_local_integral(depth, count) for depth in self.depths.tolist()])
        self._taylor = [
            (k, degree - term.operator.order, dynamics.starts[term.unknown][degree])
            for k, (j, term) in enumerate(zip(solver.owners, terms))
            for degree in taylor_degrees(dynamics.orders[j], term.operator)
        ]
        self.edges = [0.0]
        self._pieces: list[np.ndarray] = []
        #: The history at each edge. Only a delay needs any but the last.
        self._histories = [History(len(dynamics.unknowns) * columns)]

    def extend(self, end: float, coefficients: np.ndarray) -> None:
        """Add a piece, given its Legendre coefficients as (count, unknowns, columns)."""
        flat = coefficients.reshape(self.count, -1)
        history = self._histories[-1].extended(end - self.edges[-1], flat)
        self._histories = [*self._histories, history] if self.solver.lags.any() else [history]
        self._pieces.append(flat)
        self.edges.append(end)

    def taylor(self, shares: np.ndarray) -> np.ndarray:
        """Return what the initial values add to each term, at these shares of the horizon."""
        total = np.zeros((shares.size, self.depths.size))
        for k, power, coefficient in self._taylor:
            lag = self.solver.lags[k]
            at = np.maximum(shares - lag, 0) if lag else shares
            total[:, k] += coefficient * (at**power * special.rgamma(power + 1) if power else 1)
        return total

    def terms(self, width: float, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the past's part as (nodes, terms, columns), and a matrix on v for each term.

        `inside` has the nodes, moved off any break, so that a delay reads the right side of it.
        """
        ahead, owners = width * legendre.radau(self.count)[0], self.solver.owners
        past = np.zeros((self.count, self.depths.size, self.columns))
        for depth, terms in self._groups.items():
            past[:, terms] = self._split(self._histories[-1].integral(depth, ahead))[
                :, owners[terms]
            ]
        local = self._local * (width**self.depths)[:, None, None]
        for k in self._others:
            earlier, local[k] = self._general(k, width, ahead, inside)
            past[:, k] = self._split(earlier)[:, owners[k]]
        return past, local

    def _split(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(len(flat), -1, self.columns)

    def _general(
        self, k: int, width: float, ahead: np.ndarray, inside: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for one term with a lag or a kernel, whose times may lie in any piece."""
        lag, depth, kernel = (
            self.solver.lags[k],
            self.depths[k],
            self.solver.terms[k].operator.kernel,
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
        """What the pieces before one add to a term. A kernel of any shape needs each of them."""
        kernel = self.solver.terms[k].operator.kernel
        if kernel is None:
            return self._histories[piece].integral(float(self.depths[k]), ahead)
        if not piece:
            return 0.0
        edges = np.array(self.edges[: piece + 1])
        ages, widths = ahead[:, None] + (edges[-1] - edges), np.tile(np.diff(edges), ahead.size)
        moments = kernel.integrals(self.count, widths, ages[:, :-1].ravel(), ages[:, 1:].ravel())
        return moments.reshape(ahead.size, -1) @ np.vstack(self._pieces[:piece])
