"""A small dense quadratic program with many rows that may be broken at a price.

A general solver would need an unknown for each such row. Here they are eliminated, so an iteration
of Mehrotra's interior method costs one product with the rows.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

_MOST_ITERATIONS = 60
# It ends when the mean product of a force and its gap is this small. The unknowns are of order one.
_GAP = 1e-15
# An end short of that will do with this gap, if the forces balance to the second share.
_POOR_GAP, _BALANCE = 1e-12, 1e-6
# A step goes this share of the way to the boundary.
_TO_BOUNDARY = 0.995


def solve_priced(
    h: np.ndarray, g: np.ndarray, a: np.ndarray, b: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Minimise x'Hx / 2 + g'x + prices' max(Ax - b, 0). Return x and the rows' forces, or None."""
    x, mean = np.zeros(g.size), max((1 + abs(g).max()) / b.size, (-b * prices).max())
    # The start is on the central path: room times force, and excess times the rest of the price.
    reach = mean / prices
    excess, room = (
        reach + np.maximum(own, 0) + 2 * reach**2 / (np.hypot(b, 2 * reach) + abs(b))
        for own in (-b, b)
    )
    gaps = np.array([room, excess])
    forces = mean / gaps
    for _ in range(_MOST_ITERATIONS):
        weights = 1 / (gaps / forces).sum(axis=0)
        factor, fault = lapack.dpotrf(h + (a.T * weights) @ a)
        if fault or mean < _GAP:
            break
        slope, aim = h @ x + g + forces[0] @ a, -gaps * forces
        for is_corrector in (False, True):
            shift = weights * (aim[1] / forces[1] - aim[0] / forces[0])
            dx = lapack.dpotrs(factor, shift @ a - slope)[0]
            change = weights * (a @ dx) - shift
            d_forces = np.array([change, -change])
            d_gaps = (aim - gaps * d_forces) / forces
            worst = -min((d_gaps / gaps).min(), (d_forces / forces).min())
            length = _TO_BOUNDARY / max(worst, _TO_BOUNDARY)
            reached = ((gaps + length * d_gaps) * (forces + length * d_forces)).mean()
            if not is_corrector:
                aim = aim + mean * (reached / mean) ** 3 - d_gaps * d_forces * length**2
        x, gaps, forces, mean = (
            x + length * dx,
            gaps + length * d_gaps,
            forces + length * d_forces,
            reached,
        )
    # Close to the end, rounding may spoil the factor. The point is then as good as it will get.
    is_balanced = abs(h @ x + g + forces[0] @ a).max() < _BALANCE * (1 + forces[0].max())
    return (x, forces[0]) if mean < _POOR_GAP and is_balanced else None
