"""Python functions of time under a free final time, where the nodes move across them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._discretisation.points import Points
from .._modelling.formula import Term
from .model import Model

# Five-point rules for the value and the first two derivatives.
_OFFSETS = np.arange(-2, 3)
_RULES = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


class MovingData:
    """Stands for each function by its Taylor polynomial in tf, renewed at every evaluation.

    The value is then exact, and its derivatives with respect to tf are finite differences.
    """

    def __init__(self, model: Model, tf_index: int, terms: list[tuple[Term, Points]]) -> None:
        self.model, self.tf_index, self.terms = model, tf_index, terms
        self._last: tuple[float, list[Any]] | None = None

    def values(self, z: Sequence[Any]) -> list[Any]:
        """Return tf, and then each function with its two derivatives, for these inputs."""
        tf = float(z[self.tf_index][0])
        if self._last is None or self._last[0] != tf:
            step, found = 1e-4 * (tf - self.model.horizon.t0), [tf]
            for term, at in self.terms:
                ends = tf + step * _OFFSETS
                samples = [self.model.times(at, end).value(term) for end in ends]
                found += [rule @ samples / step**k for k, rule in enumerate(_RULES)]
            self._last = tf, found
        return self._last[1]
