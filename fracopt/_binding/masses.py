"""A past as a few point masses, and its integrals as functions of the time since t0.

The ages are cut at powers of two. On each stretch, any smooth kernel is a polynomial to rounding,
so twenty masses act like all that happened there, however many samples that was.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._discretisation import legendre
from .._modelling.trace import Trace

#: The order of an integral, or a smooth kernel as a function of age.
Weight = float | Callable[[np.ndarray], np.ndarray]

_MASSES = 20
# The youngest stretch is this many halvings of the horizon. A free one may double this often.
_HALVINGS, _DOUBLINGS = 44, 20
# Over a piece that is narrower than this share of its age, the kernel is nearly a line.
_NARROW = 1e-3
# So many points at a time keep their polynomials in the cache.
_AT_ONCE = 4000
_POINTS = chebyshev.chebpts1(_MASSES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _MASSES - 1))
#: The ages of a stretch's masses, in units of its youngest age.
_AGES = (3 + _POINTS) / 2


@dataclass(frozen=True, eq=False)
class Masses:
    """`sizes` has a row for each stretch from the age `least` on. Below it lies `youngest`."""

    least: float
    youngest: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, trace: Trace, of_changes: bool, length: float) -> Masses:
        """Return those of a function, or of its changes without its jumps."""
        key = of_changes, (least := 2.0 ** (round(math.log2(length)) - _HALVINGS))
        if key not in trace.derived:
            count = max(1, math.ceil(math.log2(trace.extent / least) + 1e-9))
            edges = np.r_[0, least * 2.0 ** np.arange(count + 1)]
            parts = _point_masses(trace.slope if of_changes else trace, edges)
            if of_changes:
                is_felt = ~np.isin(trace.ages[1:-1], trace.jumps)
                is_felt &= trace.steps.reshape(is_felt.size, trace.series[0, 0].size).any(axis=1)
                parts.append((trace.ages[1:-1][is_felt], trace.steps[is_felt]))
            moments = sum(_moments(edges, *part) for part in parts)
            sizes = np.einsum("dm,sd...->sm...", _TO_SERIES, moments[1:])  # type: ignore[index]
            trace.derived[key] = cls(least, moments[0, 0], sizes)  # type: ignore[index]
        return trace.derived[key]

    @property
    def _scales(self) -> np.ndarray:
        return self.least * 2.0 ** np.arange(len(self.sizes))

    def integral(self, weight: Weight, since: np.ndarray) -> np.ndarray:
        """Return the integral with the weight, this long after t0."""
        return self._of_older(weight, since) + self._of_youngest(weight, since)

    def _of_older(self, weight: Weight, since: np.ndarray) -> np.ndarray:
        ages = since[:, None] + np.outer(self._scales, _AGES).ravel()
        seen = weight(ages) if callable(weight) else ages ** (weight - 1) * special.rgamma(weight)
        return seen @ self.sizes.reshape(-1, *self.sizes.shape[2:])

    def _of_youngest(self, weight: Weight, since: np.ndarray) -> np.ndarray:
        """That mass is spread evenly, which keeps a singular kernel finite at t0."""
        if callable(weight):
            return np.multiply.outer(weight(since + self.least / 2), self.youngest)
        reach = since + self.least
        with np.errstate(divide="ignore"):
            share = -np.expm1(weight * np.log1p(-self.least / reach))
        mean = share * reach**weight * special.rgamma(weight + 1) / self.least
        return np.multiply.outer(mean, self.youngest)

    def tabulated(self, weight: Weight) -> Callable[[np.ndarray], np.ndarray]:
        """Return `integral` as a function that is quick at many points."""
        count = _HALVINGS + (1 if callable(weight) else _DOUBLINGS)
        starts = np.r_[0, self.least * 2.0 ** np.arange(count)]
        widths = np.maximum(starts, self.least)
        times = starts[:, None] + widths[:, None] * (_AGES - 1)
        if callable(weight):
            values = np.array([self._of_older(weight, own) for own in times])
        else:
            values = np.vstack([self._of_older(weight, times[0]), self._by_likeness(weight, count)])
        series = _TO_SERIES @ values.T

        def memory(since: np.ndarray) -> np.ndarray:
            k = starts[1:].searchsorted(since := np.maximum(since, 0))
            shares = np.minimum((since - starts[k]) / widths[k], 1)
            older = chebyshev.chebval(2 * shares - 1, series[:, k], tensor=False)
            return older + self._of_youngest(weight, since)

        return memory

    def _by_likeness(self, order: float, count: int) -> np.ndarray:
        """A power looks the same from every stretch, so few of its values are needed."""
        stretches = len(self.sizes)
        ratios = 2.0 ** np.arange(1 - stretches, count)
        seen = (np.outer(ratios, _AGES)[:, :, None] + _AGES) ** (order - 1) * special.rgamma(order)
        felt = seen @ (self.sizes.T * self._scales ** (order - 1))
        own = np.arange(stretches)
        return felt[np.arange(count)[:, None] - own + stretches - 1, :, own].sum(axis=1)


def _point_masses(trace: Trace, edges: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The ages and masses of Gauss rules on the pieces, which are cut at the edges."""
    cuts = edges[(edges > 0) & (edges < trace.extent)]
    places = trace.ages.searchsorted(cuts)
    ages = np.insert(trace.ages, places, cuts)
    pieces = np.insert(np.arange(trace.ages.size - 1), places, places - 1)
    widths, count, found = np.diff(ages), trace.series.shape[1], []
    is_narrow = widths < _NARROW * ages[:-1]
    for own, size in ((is_narrow, (count + 3) // 2), (~is_narrow, (count + _MASSES) // 2)):
        shares, weights = legendre.gauss(size)
        points = ages[:-1][own, None] + widths[own, None] * shares
        masses = trace(points, pieces[own, None]) * trace.widened(widths[own, None] * weights)
        found.append((points.ravel(), masses.reshape(-1, *masses.shape[2:])))
    return found


def _moments(edges: np.ndarray, ages: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """For each stretch, the sums of the masses times Chebyshev's polynomials."""
    found = np.zeros((edges.size - 1, _MASSES, *masses.shape[1:]))
    bounds = ages.searchsorted(edges)
    for k in np.flatnonzero(np.diff(bounds)):
        for first in range(bounds[k], bounds[k + 1], _AT_ONCE):
            own = slice(first, min(first + _AT_ONCE, bounds[k + 1]))
            shares = (ages[own] - edges[k]) / (edges[k + 1] - edges[k])
            found[k] += chebyshev.chebvander(2 * shares - 1, _MASSES - 1).T @ masses[own]
    return found
