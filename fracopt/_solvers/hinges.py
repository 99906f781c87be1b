"""One Newton step in a few unknowns, whose cost has many hinges: max(a x + b, 0), at a price."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .priced import solve_priced
from .quadratic import FEASIBLE

# Beside soft limits, a hard one has this many times all other forces as its price.
_HARD = 1e3
# An unknown that enters linearly gets this share of its slope as a curvature, and each gets the
# second share of the largest curvature. Neither changes where the steps vanish.
_FOR_LINEAR, _FLOOR = 1e-3, 1e-11


class Reduced(NamedTuple):
    """One iteration's quadratic program, in the chosen unknowns over their sizes."""

    h: np.ndarray
    g: np.ndarray
    #: The limits are those of the unknowns, and then those of the rows.
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def convex(h: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, bool]:
    """A positive definite matrix near the Hessian, and whether it is that nearly."""
    diagonal = abs(h.diagonal())
    added = np.where(diagonal, 0.0, _FOR_LINEAR * np.maximum(abs(g), 1e-3 * abs(g).max()))
    h = h + np.diag(added + _FLOOR * (max(diagonal.max(), abs(g).max()) or 1.0))
    if not lapack.dpotrf(h)[1]:
        return h, True
    values, vectors = np.linalg.eigh(h)
    return vectors * np.maximum(abs(values), 1e3 * _FLOOR * abs(values).max()) @ vectors.T, False


def norms_of(rows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(rows, axis=1)
    return np.maximum(norms, 1e-6 * norms.max(initial=0.0) + 1e-300)


def solve_with_hinges(
    reduced: Reduced, hinges: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, ...] | None:
    """Return the unknowns, and the forces on the hard rows and on the hinges.

    An interior method finds no room inside an equation, so it moves only along them.
    """
    n = reduced.g.size
    is_equation = (reduced.lower == reduced.upper)[n:]
    if not is_equation.any():
        return _within_limits(reduced, hinges, prices)
    equations, targets = reduced.rows[is_equation], reduced.upper[n:][is_equation]
    inverse, along = linalg.pinv(equations), linalg.null_space(equations)
    base, is_kept = inverse @ targets, np.r_[np.ones(n, bool), ~is_equation]
    if not along.size or abs(equations @ base - targets).max() > FEASIBLE:
        return _within_limits(reduced, hinges, prices)
    rows, free = np.vstack([np.eye(n), reduced.rows])[is_kept], np.full(along.shape[1], np.inf)
    smaller = Reduced(
        along.T @ reduced.h @ along,
        (reduced.g + reduced.h @ base) @ along,
        rows @ along,
        np.r_[-free, reduced.lower[is_kept] - rows @ base],
        np.r_[free, reduced.upper[is_kept] - rows @ base],
    )
    moved = np.column_stack([hinges[:, :n] @ along, hinges @ np.r_[base, 1.0]])
    if (found := _within_limits(smaller, moved, prices)) is None:
        return None
    x, forces = base + along @ found[0], np.zeros(is_equation.size)
    slope = reduced.h @ x + reduced.g + found[1] @ rows + found[2] @ hinges[:, :n]
    forces[~is_equation], forces[is_equation] = found[1][n:], -slope @ inverse
    return x, forces, found[2]


def _within_limits(
    reduced: Reduced, hinges: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, ...] | None:
    n, norms = reduced.g.size, norms_of(hinges[:, :-1])
    hard = np.vstack([np.eye(n), reduced.rows])
    limits = np.r_[reduced.upper, -reduced.lower]
    is_finite = np.isfinite(limits)
    hard, limits = np.vstack([hard, -hard])[is_finite], limits[is_finite]
    prices, is_soft = prices * norms, np.isfinite(prices)
    dear = _HARD * (1 + abs(reduced.g).max() + prices[is_soft].sum())
    # A breach between nodes that the moves can hardly help must not distort them.
    prices = np.where(is_soft, prices, dear * norms / norms.max())
    rows = np.vstack([hard, hinges[:, :n] / norms[:, None]])
    found = solve_priced(
        reduced.h,
        reduced.g,
        rows,
        np.r_[limits, -hinges[:, n] / norms],
        np.r_[np.full(limits.size, dear), prices],
    )
    if found is None or (hard @ found[0] - limits).max(initial=0.0) > FEASIBLE:
        return None
    both = np.zeros(is_finite.size)
    both[is_finite] = found[1][: limits.size]
    return found[0], np.subtract(*np.split(both, 2))[n:], found[1][limits.size :] / norms
