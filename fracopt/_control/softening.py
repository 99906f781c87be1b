"""One iteration's quadratic program, with the limits on states between the nodes added."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._solvers.priced import solve_priced
from .._solvers.quadratic import FEASIBLE
from .path_limits import PathLimits

# The crossings of a soft limit are placed to this share of the tolerance.
_RESOLUTION = 0.25
# A limit counts as kept while no peak passes it by this share of that resolution.
_KEPT = 1e-3
# Beside soft limits, a hard one has this many times all other forces as its price.
_HARD = 1e3


class Reduced(NamedTuple):
    """One iteration's quadratic program, in the chosen unknowns over their sizes."""

    h: np.ndarray
    g: np.ndarray
    #: The limits are those of the unknowns, and then those of the rows.
    rows: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Softened(NamedTuple):
    step: np.ndarray
    #: The forces on the hard rows, and on the samples.
    hard: np.ndarray
    soft: np.ndarray
    #: Whether the cells were fine enough where the step leads.
    is_resolved: bool


class Softener:
    """It serves one search. Its cells are only ever cut, so that the search settles."""

    def __init__(self, limits: PathLimits, prices: np.ndarray, tol: float) -> None:
        self.limits, self.prices, self.tol, self._cells = limits, prices, tol, limits.first_cells

    def __call__(
        self,
        reduced: Reduced,
        free: tuple[np.ndarray, np.ndarray],
        samples: np.ndarray,
        unit: float,
    ) -> Softened | None:
        """`free` is the solution without them. `samples` are excesses, affine in the step."""
        limits, forces = self.limits, np.zeros(samples.shape[:2])
        is_lifted = np.isinf(samples[:, 0, -1])
        samples[is_lifted] = 0.0
        resolution = _RESOLUTION * self.tol * norms_of(samples[:, -1, :-1])
        if (limits.peaks(samples @ np.r_[free[0], 1.0]) <= _KEPT * resolution).all():
            return Softened(*free, forces, True)
        samples[is_lifted, :, -1] = -resolution.max()
        cells = limits.refined(self._cells, samples[..., -1], resolution, self.tol)
        reading = limits.means(cells)
        hinges = (reading[:, None] @ samples[cells.pieces])[:, 0]
        found = _solve_with_hinges(reduced, hinges, limits.prices(cells, self.prices / unit))
        if found is None:
            return None
        step, on_rows, on_hinges = found
        np.add.at(forces, cells.pieces, reading * on_hinges[:, None])
        self._cells = limits.refined(cells, samples @ np.r_[step, 1.0], resolution, self.tol)
        return Softened(step, on_rows, forces, self._cells is cells or abs(step).max() < self.tol)


def norms_of(rows: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(rows, axis=1)
    return np.maximum(norms, 1e-6 * norms.max(initial=0.0) + 1e-300)


def _solve_with_hinges(
    reduced: Reduced, hinges: np.ndarray, prices: np.ndarray
) -> tuple[np.ndarray, ...] | None:
    """Return the unknowns, and the forces on the hard rows and on the hinges."""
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
