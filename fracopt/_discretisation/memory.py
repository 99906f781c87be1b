"""The weights of a fractional integral as a short sum of geometric sequences."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from .._errors import FracoptError
from .grunwald import binomial_weights

KERNEL_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Modes:
    """c_k is about the sum of weights * exp(-rates * (k - 1)), for k >= 1.

    `error` is the sum of the errors of c_1..c_(n-1) over the sum of c_0..c_(n-1), which bounds
    the relative error of the operator in the maximum norm.
    """

    rates: np.ndarray
    weights: np.ndarray
    error: float


@lru_cache(maxsize=32)
def compress_kernel(alpha: float, n: int) -> Modes:
    """Return few modes for the first n Grunwald-Letnikov weights of order -alpha, 0 < alpha < 1."""
    rates, weights = _quadrature(alpha, n)
    root = np.sqrt(weights)
    # Balanced truncation over n steps. The system is symmetric, so one Gramian serves.
    total = rates[:, None] + rates
    gramian = np.outer(root, root) * np.expm1(-n * total) / np.expm1(-total)
    directions = linalg.eigh(gramian)[1][:, ::-1]
    loss = np.sqrt(-np.expm1(-rates))
    exact = binomial_weights(-alpha, n)
    # Each sampled k stands for those up to the next, which finds the rank cheaply.
    sampled, share = _sampled(n)
    error = np.inf
    for rank in range(1, min(60, rates.size) + 1):
        # An SVD keeps the digits of the slow rates, which an eigendecomposition would lose.
        _, singular, turn = linalg.svd(loss[:, None] * directions[:, :rank], full_matrices=False)
        reduced = -np.log1p(-np.minimum(singular**2, 1 - 1e-16))
        amounts = (turn @ (root @ directions[:, :rank])) ** 2
        misses = abs(np.exp(-np.outer(sampled - 1, reduced)) @ amounts - exact[sampled])
        if misses @ share < 0.8 * KERNEL_TOLERANCE * exact.sum():
            lags = np.arange(n - 1)
            kernel = sum(a * np.exp(-rate * lags) for a, rate in zip(amounts, reduced))
            error = float(abs(kernel - exact[1:]).sum() / exact.sum())
            if error <= KERNEL_TOLERANCE:
                return Modes(reduced, amounts, error)
    raise FracoptError(
        f"the memory of order {alpha:g} on {n} intervals cannot be compressed to "
        f"{KERNEL_TOLERANCE:g} (reached {error:.1e}). Pass compress=False, or use fewer intervals."
    )


def _sampled(n: int) -> tuple[np.ndarray, np.ndarray]:
    lags = np.unique(np.geomspace(1, n - 1, 400).astype(int))
    return lags, np.diff(np.r_[lags, n])


def _quadrature(alpha: float, n: int) -> tuple[np.ndarray, np.ndarray]:
    """c_k = sin(pi a) / pi times the integral over r > 0 of exp(-r (k + a)) (1 - exp(-r))^-a.

    The trapezoidal rule in log r converges geometrically.
    """
    step = 0.25
    rates = np.exp(np.arange(np.log(1e-14 / n), np.log(40), step))
    weights = step * rates * np.exp(-rates * (1 + alpha)) * (-np.expm1(-rates)) ** -alpha
    # The slower rates are constant over n steps, and their weights a geometric series.
    weights[0] /= -np.expm1(-step * (1 - alpha))
    return rates, weights * np.sin(np.pi * min(alpha, 1 - alpha)) / np.pi
