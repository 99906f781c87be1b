"""What the grid methods accept: the largest grid, and plain arrays of values on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import real
from .._errors import ModelError

MAX_INTERVALS = 10_000_000


def check_samples(values: Any, n: int, t0: Any, tf: Any) -> tuple[np.ndarray, float]:
    """Return the values at the n + 1 nodes, and the length of the horizon."""
    span = real(tf, "tf") - real(t0, "t0")
    if span <= 0:
        raise ModelError(f"tf={tf:g} must be later than t0={t0:g}.")
    x = np.asarray(values)
    if x.shape != (n + 1,) or x.dtype.kind not in "iuf" or not np.isfinite(x).all():
        raise ModelError(
            f"expected {n + 1} finite real values, one for each node of {n} intervals; got an "
            f"array of shape {x.shape} and type {x.dtype}. Check its length, and look for NaN."
        )
    return x.astype(float), span
