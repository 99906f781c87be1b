"""One iteration's quadratic program, with the limits on states between the nodes added."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._solvers.hinges import Reduced, norms_of, solve_with_hinges
from .path_limits import PathLimits

# The crossings of a soft limit are placed to this share of the tolerance.
_RESOLUTION = 0.25
# A limit counts as kept while no peak passes it by this share of that resolution.
_KEPT = 1e-3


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
        found = solve_with_hinges(reduced, hinges, limits.prices(cells, self.prices / unit))
        if found is None:
            return None
        step, on_rows, on_hinges = found
        np.add.at(forces, cells.pieces, reading * on_hinges[:, None])
        self._cells = limits.refined(cells, samples @ np.r_[step, 1.0], resolution, self.tol)
        return Softened(step, on_rows, forces, self._cells is cells or abs(step).max() < self.tol)
