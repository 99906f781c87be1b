"""Damped Newton's method for square systems. The caller brings the linear algebra."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Singular(Exception):
    """The equations do not determine their unknowns here."""


class Correction(NamedTuple):
    """Newton's step, and the size below which each of its entries is negligible."""

    step: np.ndarray
    negligible: np.ndarray
    #: Whether it is known to be the last: exact, or only rounding.
    is_last: bool = False


def damped_newton(
    x: np.ndarray, correct: Callable[[np.ndarray], Correction | None], iterations: int
) -> np.ndarray | None:
    """Return the root, or None. `correct` gives None where the equations are undefined.

    A step is halved if it leads there, or overshoots so far that the next one must undo it.
    """
    taken: np.ndarray | None = None
    taken_size = np.inf
    for _ in range(iterations):
        try:
            found = correct(x)
        except Singular:
            return None
        if found is not None:
            if found.is_last:
                return x + found.step
            relative = found.step / found.negligible
            size = float(abs(relative).max())
            turns_back = taken is not None and (relative * taken / found.negligible).sum() < 0
            has_shrunk = taken is not None and size <= taken_size / 2
            # Where a slope is infinite, a step is small however far the root is. It then grows.
            if size <= 1 and (turns_back or has_shrunk):
                return x + found.step
            if has_shrunk or not turns_back:
                x, taken, taken_size = x + found.step, found.step, size
                continue
        if taken is None:
            return None
        taken = taken / 2
        x = x - taken
    return None
