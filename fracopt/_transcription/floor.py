"""A floor under a degenerate Hessian, which vanishes as the iterates converge.

The curvature of a quartic is 0 wherever its argument changes sign. A Newton step is huge at those
few nodes, so a line search cuts it at all the others, and the count of iterations grows with n.
"""

from __future__ import annotations

import numpy as np

from .pointwise import Entries
from .program import Block


class CurvatureFloor:
    """Lifts each convex pointwise curvature to a share of its mean.

    The share follows how much the curvature changed since the last call. So a constant curvature
    is never lifted, and near an optimum the Hessian is the exact one.
    """

    def __init__(self) -> None:
        self._last: dict[tuple[Block, int], tuple[np.ndarray, float]] = {}

    def __call__(self, second: dict[Block, Entries]) -> dict[Block, Entries]:
        for block, entries in second.items():
            for (k, j), values in entries.items():
                if k == j and np.ndim(values) and values.min() >= 0 and values.any():
                    before, share = self._last.get((block, k), (values, 0.0))
                    change = abs(values - before).sum() / values.sum()
                    share = max(min(0.1, change / 4), share / 4)
                    self._last[block, k] = values, share
                    entries[k, j] = np.maximum(values, share * values.sum() * block.weights)
        return second
