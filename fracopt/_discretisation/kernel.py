"""Any memory kernel on [0, 1], and its integrals against the polynomials of a piece."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import ModelError
from . import legendre

# The kernel is tabulated on panels that halve toward 0, with this many points on each. A power then
# errs by (3 + sqrt 8)^-20, which is rounding. Below the last panel it is taken to be a power.
_POINTS, _PANELS = 20, 200
# A panel is halved until its last coefficients add no more than this share of the kernel's mass.
_ACCURACY, _MOST_PANELS = 1e-13, 4000
# The mass near 0 must shrink like the first power of the distance. With the second, it is bounded.
_INTEGRABLE, _BOUNDED = 1e-3, 1 - 1e-6
_NODES, _WEIGHTS = legendre.gauss(_POINTS)
# Targets are taken this many at a time, which bounds the memory.
_BATCH = 4000


class Kernel:
    """A piecewise polynomial copy of a function, which may be singular at 0."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], name: str) -> None:
        self.edges = 0.5 ** np.arange(_PANELS, -1, -1)
        while True:
            widths = np.diff(self.edges)
            values = function((self.edges[:-1, None] + widths[:, None] * _NODES).ravel())
            if not np.isfinite(values).all():
                raise ModelError(f"{name} is NaN or infinite somewhere in the horizon's length.")
            values = values.reshape(-1, _POINTS)
            self._series = values @ legendre.from_gauss_values(_POINTS).T
            masses = abs(values) @ _WEIGHTS * widths
            is_rough = abs(self._series[:, -2:]).sum(axis=1) * widths > _ACCURACY * masses.sum()
            if not is_rough.any():
                break
            if self.edges.size > _MOST_PANELS:
                raise ModelError(f"{name} is too rough to integrate. Make it piecewise smooth.")
            self.edges = np.union1d(self.edges, (self.edges[:-1] + widths / 2)[is_rough])
        power = math.log2(masses[1] / masses[0]) if masses[:2].all() else 1.0
        if power < _INTEGRABLE:
            raise ModelError(f"{name} is not integrable at 0.")
        self.is_bounded = power > _BOUNDED
        #: Whether, like a power, it is one polynomial over any stretch that is shorter than old.
        self.is_smooth = self.edges.size == _PANELS + 1 and self._joins_smoothly(masses.sum())
        self._rules = self._rules_from_0(self._series[0, 0] * widths[0] / (2**power - 1))

    def _joins_smoothly(self, mass: float) -> bool:
        """A kink on a panel's edge shows on the panels that lie across the edges."""
        lows = 0.75 * self.edges[1:-1]
        values = self(lows[:, None] * (1 + _NODES))
        tails = abs(values @ legendre.from_gauss_values(_POINTS)[-2:].T).sum(axis=1)
        return bool((tails * lows <= 10 * _ACCURACY * mass).all())

    def __call__(self, ages: np.ndarray) -> np.ndarray:
        panel = np.clip(np.searchsorted(self.edges, ages) - 1, 0, self.edges.size - 2)
        shares = (ages - self.edges[panel]) / np.diff(self.edges)[panel]
        series = np.moveaxis(self._series[panel], -1, 0)
        return np.polynomial.legendre.legval(2 * shares - 1, series, False)

    def _rules_from_0(self, innermost: float) -> np.ndarray:
        """For each edge, weights at the Gauss points of [0, edge] that include the kernel."""
        to_series, rules = legendre.from_gauss_values(_POINTS), [innermost * _WEIGHTS]
        values = self._series @ legendre.polynomials(_NODES, _POINTS).T
        for low, high, own in zip(self.edges, self.edges[1:], values):
            shares = np.r_[low * _NODES, low + (high - low) * _NODES] / high
            masses = np.r_[rules[-1], own * _WEIGHTS * (high - low)]
            rules.append(masses @ legendre.polynomials(shares, _POINTS) @ to_series)
        return np.array(rules)

    def integrals(
        self, count: int, width: Any, after_start: np.ndarray, after_end: np.ndarray
    ) -> np.ndarray:
        """Return what `legendre.integrals` does, with this kernel."""
        arrays = np.broadcast_arrays(width, after_start, after_end)
        batches = (slice(k, k + _BATCH) for k in range(0, after_start.size, _BATCH))
        parts = [self._batch(count, *(array[own] for array in arrays)) for own in batches]
        return np.vstack([np.zeros((0, count)), *parts])

    def _batch(
        self, count: int, width: np.ndarray, after_start: np.ndarray, after_end: np.ndarray
    ) -> np.ndarray:
        """Ages are counted from the youngest, which keeps the digits of a short and old piece."""
        is_inside, edges = after_end < self.edges[0], self.edges
        youngest = np.where(is_inside, 0.0, after_end)
        reach = np.where(is_inside, after_start, width)
        last = np.clip(np.searchsorted(edges, youngest + reach) - 1, 0, edges.size - 2)
        first = np.where(
            is_inside, last, np.minimum(np.searchsorted(edges, youngest, "right") - 1, last)
        )
        target = np.repeat(np.arange(width.size), last - first + 1)
        panel = np.arange(target.size) - np.searchsorted(target, target) + first[target]
        low = np.clip(edges[panel] - youngest[target], 0, reach[target])
        high = np.where(panel == last[target], reach[target], edges[panel + 1] - youngest[target])
        ages = low[:, None] + (high - low)[:, None] * _NODES
        shares = (ages + (youngest[target] - edges[panel])[:, None]) / np.diff(edges)[panel, None]
        values = np.polynomial.legendre.legval(2 * shares.T - 1, self._series[panel].T, False).T
        masses = values * _WEIGHTS * (high - low)[:, None]
        own = np.flatnonzero(is_inside & (reach > edges[0]))
        target, ages = np.r_[target, own], np.vstack([ages, edges[last[own], None] * _NODES])
        masses = np.vstack([masses, self._rules[last[own]]])
        polynomials = legendre.polynomials(
            (reach[target, None] - ages) / width[target, None], count
        )
        moments = np.zeros((width.size, count))
        np.add.at(moments, target, np.einsum("pn,pnc->pc", masses, polynomials))
        return moments


def piece_integrals(weight: float | Kernel, *arguments: Any) -> np.ndarray:
    """Return `legendre.integrals` for an order, or for a kernel."""
    if isinstance(weight, Kernel):
        return weight.integrals(*arguments)
    return legendre.integrals(weight, *arguments)
