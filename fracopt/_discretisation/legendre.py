"""Fractional integrals of Legendre polynomials that live on one piece, and Gauss rules."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import special

# Closer than this to the piece (in half-widths), the recurrence loses at most two digits.
_NEAR = 0.03
# Further off, each of these zones has its own Gauss rule, with fewer points than the one before.
_ZONES = np.array([_NEAR, 0.25, 2.0, 30.0, 3000.0])


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Legendre points and weights of [0, 1]."""
    points, weights = special.roots_legendre(count)
    return (points + 1) / 2, weights / 2


@cache
def radau(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gauss-Radau points of [0, 1] that end at 1, and their weights."""
    inner = special.roots_jacobi(count - 1, 1, 0)[0] if count > 1 else np.zeros(0)
    points = np.r_[(inner + 1) / 2, 1.0]
    return points, np.linalg.inv(polynomials(points, count))[0]


def polynomials(shares: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` Legendre polynomials of [0, 1], one in each column."""
    return legendre.legvander(2 * shares - 1, count - 1)


@cache
def weighted_polynomials(size: int, count: int) -> np.ndarray:
    """Return the polynomials at `size` Gauss points, times the weights."""
    points, weights = gauss(size)
    return polynomials(points, count) * weights[:, None]


@cache
def from_gauss_values(count: int) -> np.ndarray:
    """Return the matrix from values at the Gauss points to Legendre coefficients."""
    return (2 * np.arange(count) + 1)[:, None] * weighted_polynomials(count, count).T


@cache
def _barycentric(most: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss points of each count and their barycentric weights, padded with weightless ones."""
    nodes, weights = np.full((most + 1, most), np.inf), np.zeros((most + 1, most))
    for count in range(1, most + 1):
        own, masses = gauss(count)
        nodes[count, :count] = own
        weights[count, :count] = (-1.0) ** np.arange(count) * np.sqrt(own * own[::-1] * masses)
    return nodes, weights


def cardinals(shares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return, in a row for each share, the Lagrange polynomials of its count of Gauss points."""
    nodes, weights = _barycentric(int(counts.max(initial=1)))
    gaps = shares[:, None] - nodes[counts]
    gaps[gaps == 0] = 1e-100
    terms = weights[counts] / gaps
    return terms / terms.sum(axis=1)[:, None]


@cache
def whole_integrals(order: int, most: int) -> np.ndarray:
    """Return, for each count, the matrix from a function's Gauss values to those of I^m v / s^m.

    That quotient is a polynomial of the same degree, so `cardinals` gives it anywhere.
    """
    table = np.zeros((most + 1, most, most))
    for count in range(1, most + 1):
        shares, (inner, masses) = gauss(count)[0], special.roots_sh_jacobi(count, order, 1)
        values = polynomials(shares[:, None] * inner, count) @ from_gauss_values(count)
        table[count, :count, :count] = masses @ values * special.rgamma(order)
    return table


def integrals(
    alpha: float, count: int, width: Any, after_start: np.ndarray, after_end: np.ndarray
) -> np.ndarray:
    """Return the left integrals of order alpha of a piece's first `count` polynomials.

    Each target lies `after_start` >= 0 past the start of the piece and `after_end` past its end
    (negative inside it). With an array of widths, each target has a piece of its own.
    """
    result = np.empty((after_start.size, count))
    half = np.broadcast_to(width / 2, after_start.shape)
    gap = after_end / half
    zone = np.searchsorted(_ZONES, gap, side="right")
    for k in np.flatnonzero(np.bincount(zone)).tolist():
        chosen = np.flatnonzero(zone == k)
        own, gaps = half[chosen], gap[chosen]
        if k == 0:
            moments = _recurrence(alpha, count, after_start[chosen] / own, gaps)
            result[chosen] = moments * (own**alpha)[:, None]
        else:
            # Gauss converges at the rate of the ellipse through the kernel's singularity.
            size = int(18.5 / np.arccosh(1 + _ZONES[k - 1]) + count / 2 + alpha / 2) + 1
            kernel = (gaps[:, None] + 2 * gauss(size)[0][::-1]) ** (alpha - 1)
            result[chosen] = kernel @ weighted_polynomials(size, count) * (2 * own**alpha)[:, None]
    return result * special.rgamma(alpha)


def _recurrence(alpha: float, count: int, above: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """K_j(y), the integral of (y - s)^(alpha - 1) P_j(s) from -1 to min(y, 1).

    Here above = y + 1 and gap = y - 1. Integration by parts gives
    (j + 1 + alpha) K_(j+1) = (2j + 1) y K_j - (j - alpha) K_(j-1).
    """
    y, beyond = above - 1, np.maximum(gap, 0)
    moments, j = np.empty((max(count, 2), y.size)), np.arange(count)
    moments[0] = (above**alpha - beyond**alpha) / alpha
    moments[1] = y * moments[0] - (above ** (alpha + 1) - beyond ** (alpha + 1)) / (alpha + 1)
    rising, falling = np.outer((2 * j + 1) / (j + 1 + alpha), y), (j - alpha) / (j + 1 + alpha)
    for k in range(1, count - 1):
        moments[k + 1] = rising[k] * moments[k] - falling[k] * moments[k - 1]
    return moments[:count].T
