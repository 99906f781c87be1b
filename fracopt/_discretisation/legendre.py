"""Fractional integrals of Legendre polynomials that live on one piece, and Gauss rules."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

# Closer than this to the piece (in half-widths), the recurrence loses at most two digits.
_NEAR = 0.03


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Legendre points and weights of [0, 1]."""
    points, weights = special.roots_legendre(count)
    return (points + 1) / 2, weights / 2


def polynomials(shares: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` Legendre polynomials of [0, 1], one in each column."""
    return legendre.legvander(2 * shares - 1, count - 1)


@cache
def from_gauss_values(count: int) -> np.ndarray:
    """Return the matrix from values at the Gauss points to Legendre coefficients."""
    points, weights = gauss(count)
    return (2 * np.arange(count) + 1)[:, None] * polynomials(points, count).T * weights


def integrals(
    alpha: float, count: int, width: float, after_start: np.ndarray, after_end: np.ndarray
) -> np.ndarray:
    """Return the left integrals of order alpha of a piece's first `count` polynomials.

    Each target lies `after_start` > 0 past the start of the piece and `after_end` past its end
    (negative inside it).
    """
    result = np.empty((after_start.size, count))
    gap = after_end * (2 / width)
    near = gap < _NEAR
    if near.any():
        moments = _recurrence(alpha, count, after_start[near] * (2 / width), gap[near])
        result[near] = moments * (width / 2) ** alpha
    for low, high in ((_NEAR, 1.0), (1.0, 100.0), (100.0, np.inf)):
        chosen = (gap >= low) & (gap < high)
        if chosen.any():
            # Gauss converges at the rate of the ellipse through the kernel's singularity.
            points, weights = gauss(int(18.5 / np.arccosh(1 + low) + count / 2 + alpha / 2) + 1)
            kernel = (after_end[chosen, None] + width * points[::-1]) ** (alpha - 1)
            result[chosen] = kernel @ (polynomials(points, count) * (width * weights)[:, None])
    return result * special.rgamma(alpha)


def _recurrence(alpha: float, count: int, above: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """K_j(y), the integral of (y - s)^(alpha - 1) P_j(s) from -1 to min(y, 1).

    Here above = y + 1 and gap = y - 1. Integration by parts gives
    (j + 1 + alpha) K_(j+1) = (2j + 1) y K_j - (j - alpha) K_(j-1).
    """
    y, beyond = above - 1, np.maximum(gap, 0)
    moments = np.empty((max(count, 2), y.size))
    moments[0] = (above**alpha - beyond**alpha) / alpha
    moments[1] = y * moments[0] - (above ** (alpha + 1) - beyond ** (alpha + 1)) / (alpha + 1)
    for j in range(1, count - 1):
        step = (2 * j + 1) * y * moments[j] - (j - alpha) * moments[j - 1]
        moments[j + 1] = step / (j + 1 + alpha)
    return moments[:count].T
