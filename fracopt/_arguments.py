"""Checks of the plain numbers and words that users pass."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._errors import ModelError, suggestion

_TIMES = datetime.timedelta, datetime.date


def array_of(values: Any, what: str) -> np.ndarray:
    """Return a copy as floats. Durations count in seconds, and a masked value is NaN.

    A date is refused, since two calls could not agree on where its count starts.
    """
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values
        array = np.asarray(array)
        if array.dtype.kind == "m":
            return np.array(array / np.timedelta64(1, "s"))
        if array.dtype.kind != "M" and array.dtype != object:
            return np.array(array, dtype=float)
        if array.dtype == object and not any(isinstance(v, datetime.date) for v in array.flat):
            return np.array([_in_seconds(v) for v in array.flat], dtype=float).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{what} must be numbers: {error}.") from None
    raise ModelError(
        f"{what} holds time stamps. Subtract the one that stands for t = 0, as in t - t.min(). "
        "Durations count in seconds."
    )


def _in_seconds(value: Any) -> Any:
    if isinstance(value, np.timedelta64):
        return value / np.timedelta64(1, "s")
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def rounding_of(low: float, high: float) -> float:
    """Return how far a time may lie outside a range, if it was rounded to single precision."""
    single = 2 * float(np.finfo(np.float32).eps) * max(abs(low), abs(high))
    return max(1e-9 * (high - low), min(single, 1e-4 * (high - low)))


def real(value: Any, what: str, *, infinite: bool = False) -> float:
    """Return the value as a float, which is finite unless `infinite` allows otherwise."""
    if isinstance(value, _TIMES) or getattr(getattr(value, "dtype", None), "kind", "f") in "mM":
        value = array_of(value, what)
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
