"""Python functions of time under a free final time, where the nodes move across them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi as ca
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

    def __init__(self, model: Model, tf: ca.SX, tf_index: int) -> None:
        self.model, self.tf, self.tf_index = model, tf, tf_index
        self.symbols = [ca.SX.sym("centre")]
        self.terms: list[tuple[Term, Points]] = []
        self._last: tuple[float, list[Any]] | None = None

    def add(self, term: Term, points: Points) -> ca.SX:
        value, slope, bend = taylor = [ca.SX.sym("taylor") for _ in _RULES]
        self.symbols += taylor
        self.terms.append((term, points))
        shift = self.tf - self.symbols[0]
        return value + shift * (slope + shift * bend / 2)

    def values(self, z: Sequence[Any]) -> list[Any]:
        """Return the values of `symbols` for these inputs."""
        tf = float(z[self.tf_index][0])
        if self._last is None or self._last[0] != tf:
            step, found = 1e-4 * (tf - self.model.horizon.t0), [tf]
            for term, at in self.terms:
                ends = tf + step * _OFFSETS
                samples = [self.model.times(at, end).value(term) for end in ends]
                found += [rule @ samples / step**k for k, rule in enumerate(_RULES)]
            self._last = tf, found
        return self._last[1]
