"""Checks of the plain numbers and words that users pass."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import ModelError, suggestion


def real(value: Any, what: str, *, infinite: bool = False) -> float:
    """Return the value as a float, which is finite unless `infinite` allows otherwise."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{what} must be a real number, got {value!r:.80}.")
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise ModelError(f"{what} must be a finite number, got {value}. Check the data.")
    return float(value)


def whole(value: Any, what: str, smallest: int, largest: int) -> int:
    """Return the value as an int in [smallest, largest]; 1e6 counts as whole."""
    number = real(value, what)
    if not number.is_integer() or not smallest <= number <= largest:
        raise ModelError(
            f"{what} must be a whole number from {smallest} to {largest:,}, got {value}."
        )
    return int(number)


def choice(value: Any, what: str, choices: Sequence[str]) -> str:
    """Return the value, which must be one of the choices."""
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ModelError(
            f"{what} must be one of {listed}; got {value!r}.{suggestion(value, choices)}"
        )
    return value
