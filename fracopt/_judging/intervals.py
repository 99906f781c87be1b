"""Formulas evaluated on narrow intervals, to see what a small error in their terms could explain.

An interval is an array of three rows: its lower end, its value and its upper end. Across a narrow
interval an operation takes its extremes at those three, so each is simply applied to all of them.
Only a size, such as abs, may be least in between.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._modelling.instructions import NUMPY, Rules

_ROUNDING = 4 * np.finfo(float).eps
_OUTWARD = np.array([[-1.0], [0.0], [1.0]])


def around(values: np.ndarray, radius: Any) -> np.ndarray:
    return values + _OUTWARD * radius


def margin(interval: np.ndarray) -> np.ndarray:
    """Return how far the value may be off."""
    return np.maximum(interval[2] - interval[1], interval[1] - interval[0])


def _on_intervals(operation: Callable[..., Any]) -> Callable[..., np.ndarray]:
    def rule(*operands: Any) -> np.ndarray:
        if len(operands) == 2 and all(np.ndim(operand) for operand in operands):
            corners = operation(operands[0][:, None], operands[1]).reshape(9, -1)
        else:
            corners = operation(*operands)
        low, high = np.fmin.reduce(corners), np.fmax.reduce(corners)
        value = corners[len(corners) // 2]
        # A state that has come to rest on the edge of a domain lies outside it half the time.
        value = np.where(value == value, value, low)
        rounding = _ROUNDING * abs(value)
        return np.array([low - rounding, value, high + rounding])

    return rule


def _least_at_0(rule: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def size(operand: np.ndarray) -> np.ndarray:
        found = rule(operand)
        found[0] *= (operand[0] > 0) | (operand[2] < 0)
        return found

    return size


INTERVALS: Rules = {name: _on_intervals(operation) for name, operation in NUMPY.items()}
INTERVALS = {**INTERVALS, **{name: _least_at_0(INTERVALS[name]) for name in ("fabs", "sq")}}
