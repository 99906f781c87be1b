"""A function of the time before t0, as polynomials on stretches of age."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._caching import cached_property

# A copy of a function has this many coefficients to a piece. A piece is cut into this many parts
# until it adds less than this share of the function's size to any memory of it.
_COUNT, _PARTS, _ACCURACY = 14, 4, 1e-12
# These limits end the cutting at a jump, and on a function that is noise.
_MOST_CUTS, _MOST_PIECES = 20, 20_000


@cache
def series_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's shares of a piece, and the matrix from values there to its coefficients."""
    points = legendre.leggauss(count)[0]
    return (points + 1) / 2, np.linalg.inv(legendre.legvander(points, count - 1)).T


@dataclass(frozen=True, eq=False)
class Trace:
    """`series` has a row of Legendre coefficients for each piece, from the youngest on.

    Further axes of it hold several functions. `jumps` has the ages of the steps that derivatives
    leave out.
    """

    ages: np.ndarray
    series: np.ndarray
    jumps: np.ndarray

    @classmethod
    def through(cls, ages: np.ndarray, values: np.ndarray) -> Trace:
        """Return the broken line. An age that is repeated is a jump."""
        is_wide = np.diff(ages) > 0
        young, old = values[:-1][is_wide], values[1:][is_wide]
        series = np.column_stack([old + young, old - young]) / 2
        return cls(np.r_[ages[0], ages[1:][is_wide]], series, ages[1:][~is_wide])

    @classmethod
    def following(
        cls, f: Callable[[np.ndarray], np.ndarray], ages: np.ndarray, jumps: Any = ()
    ) -> Trace:
        """Return a copy of a function of age, starting from edges that include its jumps."""
        shares, to_series = series_rule(_COUNT)
        starts, widths, size = ages[:-1], np.diff(ages), 0.0
        found: list[tuple[np.ndarray, np.ndarray]] = []
        for cut in range(_MOST_CUTS + 1):
            values = f((starts[:, None] + widths[:, None] * shares).ravel()).reshape(-1, _COUNT)
            series, size = values @ to_series, max(size, float(abs(values).max()))
            felt = abs(series[:, -2:]).sum(axis=1) * widths / (starts + widths)
            is_rough = (felt > _ACCURACY * size) & (cut < _MOST_CUTS)
            is_rough &= _PARTS * is_rough.sum() < _MOST_PIECES
            found.append((starts[~is_rough], series[~is_rough]))
            if not is_rough.any():
                break
            widths = np.repeat(widths[is_rough] / _PARTS, _PARTS)
            starts = np.repeat(starts[is_rough], _PARTS) + widths * (
                np.arange(widths.size) % _PARTS
            )
        starts, series = map(np.concatenate, zip(*found))
        order = np.argsort(starts)
        ages, series = np.r_[starts[order], ages[-1]], series[order]
        # A state leaves its start and each jump like a root, which no polynomial follows to its
        # end.
        cusps = np.unique(np.r_[jumps, ages[-1]])
        later = ages.searchsorted(cusps) - 1
        series[later, :2] += (f(cusps) - series[later].sum(axis=1))[:, None] / 2
        return cls(ages, series, cusps[:-1])

    @property
    def extent(self) -> float:
        return float(self.ages[-1])

    def __call__(self, ages: np.ndarray, pieces: np.ndarray | None = None) -> np.ndarray:
        """On an edge the value is the later one. Beyond the extent it is the oldest."""
        k = self.ages[1:-1].searchsorted(ages) if pieces is None else pieces
        shares = np.clip((ages - self.ages[k]) / (self.ages[k + 1] - self.ages[k]), 0, 1)
        own = np.moveaxis(self.series[k], k.ndim, 0)
        return legendre.legval(self.widened(2 * shares - 1), own, tensor=False)

    def widened(self, values: np.ndarray) -> np.ndarray:
        """Return values with a further axis for each of those of the functions."""
        return values.reshape(values.shape + (1,) * (self.series.ndim - 2))

    @cached_property
    def slope(self) -> Trace:
        """The derivative in time, which runs against age."""
        series = legendre.legder(self.series, axis=1) / self.widened(
            -np.diff(self.ages)[:, None] / 2
        )
        return Trace(self.ages, series, self.jumps[:0])

    @cached_property
    def steps(self) -> np.ndarray:
        """How far it rises in time at each inner edge."""
        signs = self.widened((-1.0) ** np.arange(self.series.shape[1]))
        return self.series[:-1].sum(axis=1) - (self.series[1:] * signs).sum(axis=1)

    def after(self, older: Trace) -> Trace:
        """Return it with an older one behind it. A step between the two is a jump."""
        count, ages = max(self.series.shape[1], older.series.shape[1]), older.ages + self.extent
        parts = (self.series, older.series[is_wide := np.diff(ages) > 0])
        series = np.vstack([np.pad(own, ((0, 0), (0, count - own.shape[1]))) for own in parts])
        jumps = np.r_[self.jumps, self.extent, older.jumps + self.extent]
        return Trace(np.r_[self.ages, ages[1:][is_wide]], series, jumps)

    @cached_property
    def derived(self) -> dict[Any, Any]:
        """What has been computed from it, for the next call that needs the same."""
        return {}
