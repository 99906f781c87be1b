"""Finds states that have all but died out, and would now grow again.

A march lets a state that is far below its peak keep few digits, and its long steps damp whatever
they do not resolve. That is harmless unless the remainder is a seed, as an epidemic's is.
"""

from __future__ import annotations

import numpy as np

from .step import Step
from .system import MarchedSystem

# The rates of growth are looked at on every so many nodes.
_STRIDE = 3


class Regrowth:
    """It watches the states of orders up to 1."""

    def __init__(self, system: MarchedSystem) -> None:
        self.system, equations = system, system.equations
        self._is_watched = (system.dynamics.orders > 0) & (system.dynamics.orders <= 1)
        terms, owners = equations.columns, system.owners[equations.columns]
        is_value = np.isin(terms, system.value_terms) & self._is_watched[owners]
        is_rate = (system.depths[terms] == 0) & (system.lags[terms] == 0)
        self._parts = [(own, (equations.rows[own], owners[own])) for own in (is_rate, is_value)]

    def growth(self, step: Step, faint: np.ndarray, width: float) -> float:
        """Return the logarithm of the factor by which the `faint` states may grow in a step."""
        faint, count, slopes = faint & self._is_watched, faint.size, step.slopes[::_STRIDE]
        if not (faint.any() and slopes.size):
            return 0.0
        in_rates, in_values = matrices = np.zeros((2, len(slopes), count, count))
        for matrix, (own, (rows, columns)) in zip(matrices, self._parts):
            matrix[:, rows, columns] = slopes[:, own]
        try:
            rates = -np.linalg.solve(in_rates, in_values[:, :, faint])[:, faint]
            orders = self.system.dynamics.orders[faint]
            largest = np.linalg.eigvals(rates * width ** orders[:, None]).real.max()
            return float(max(largest, 0.0) ** (1 / orders.min()))
        except np.linalg.LinAlgError:  # An equation of a higher index has no explicit rates.
            return 0.0
