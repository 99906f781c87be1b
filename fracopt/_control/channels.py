"""A controller's memory, in a fixed size.

Each operand that an operator remembers is a trace on a fixed mesh of ages. The last steps have the
pieces of a step, and are shifted exactly. Older stretches double in length, and take what moves
into them by least squares, which keeps all that a smooth kernel can feel of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from .._caching import cached_property
from .._discretisation import legendre
from .._discretisation.points import Points
from .._modelling.formula import Formula
from .._modelling.trace import Trace

# The old stretches reach back 2^30 times as far as the last steps.
_DOUBLINGS = 30


@dataclass(frozen=True)
class Shape:
    """`edges` are the ages of a step's pieces, in steps. Only a delay needs nothing `is_far`."""

    step: float
    edges: tuple[float, ...]
    count: int
    near: int
    is_far: bool

    @cached_property
    def ages(self) -> np.ndarray:
        near = (np.arange(self.near)[:, None] + self.edges[:-1]).ravel()
        return self.step * np.r_[near, self.near * 2.0 ** np.arange(1 + _DOUBLINGS * self.is_far)]

    @cached_property
    def points(self) -> Points:
        """Where a step is sampled: its start, and then Radau's points of each piece."""
        edges = np.array(self.edges)
        ages = np.r_[1, (edges[:-1, None] + np.diff(edges)[:, None] * self._shares).ravel()]
        return Points(1 - ages, ages)

    @property
    def _shares(self) -> np.ndarray:
        # The youngest lies just inside its piece, since a delayed control may step on the edge.
        return np.maximum(1 - legendre.radau(self.count)[0], 1e-11)

    @cached_property
    def to_series(self) -> np.ndarray:
        return np.linalg.inv(legendre.polynomials(self._shares, self.count)).T

    def trace(self, series: np.ndarray) -> Trace:
        return Trace(self.ages, series, np.zeros(0))

    @cached_property
    def basis(self) -> Trace:
        """A function for each coefficient."""
        size = (self.ages.size - 1) * self.count
        return self.trace(np.eye(size).reshape(-1, self.count, size))

    def projected(self, f: Callable[[np.ndarray], np.ndarray], breaks: np.ndarray) -> np.ndarray:
        """Return the series nearest to a function of age, which is smooth between its breaks."""
        cuts = np.union1d(self.ages, breaks[(breaks > 0) & (breaks < self.ages[-1])])
        shares, weights = legendre.gauss(self.count + 2)
        ages = (cuts[:-1, None] + np.diff(cuts)[:, None] * shares).ravel()
        pieces = np.repeat(self.ages.searchsorted(cuts[:-1], "right") - 1, shares.size)
        widths, values = np.diff(self.ages)[pieces], f(ages)
        tests = legendre.polynomials((ages - self.ages[pieces]) / widths, self.count)
        tests = (
            tests
            * (2 * np.arange(self.count) + 1)
            * (np.outer(np.diff(cuts), weights).ravel() / widths)[:, None]
        )
        bounds = pieces.searchsorted(np.arange(self.ages.size))
        return np.array([tests[a:b].T @ values[a:b] for a, b in pairwise(bounds)])

    def shifted(self, series: np.ndarray, latest: np.ndarray) -> np.ndarray:
        """Return the series a step later."""
        kept = (self.near - 1) * len(latest)
        far = _ageing(self) @ series[kept:].ravel() if self.is_far else np.zeros(0)
        return np.vstack([latest, series[:kept], far.reshape(-1, self.count)])


@lru_cache(maxsize=8)
def _ageing(shape: Shape) -> np.ndarray:
    """The matrix from the oldest of the last steps and the old stretches to those a step later."""
    pieces = len(shape.edges) - 1
    moved = shape.projected(lambda ages: shape.basis(ages - shape.step), shape.ages + shape.step)
    far = moved[shape.near * pieces :, :, (shape.near - 1) * pieces * shape.count :]
    return far.reshape(-1, far.shape[2])


@dataclass(frozen=True, eq=False)
class Channel:
    """What is remembered of a formula that the user wrote, and its series at t0."""

    operand: Formula
    shape: Shape
    #: Whether only its changes count, and whether it is the operand's slope.
    is_changing: bool
    is_slope: bool
    first: np.ndarray

    def advanced(self, series: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return the series after a step with these values at the shape's points."""
        if self.is_changing:  # A state that starts anew has jumped, which derivatives leave out.
            series = series.copy()
            series[:, 0] += samples[0] - youngest(series)
        latest = samples[1:].reshape(-1, self.shape.count) @ self.shape.to_series
        return self.shape.shifted(series, latest)


def youngest(series: np.ndarray) -> float:
    return float(series[0, ::2].sum() - series[0, 1::2].sum())


def first_series(shape: Shape, past: Trace | None, is_changing: bool) -> np.ndarray:
    """Return the series of a problem's own past."""
    if past is None:
        return np.zeros((shape.ages.size - 1, shape.count))
    if not is_changing:
        return shape.projected(lambda ages: past(ages) * (ages < past.extent), past.ages)
    whole, left_out = past.series.copy(), np.isin(past.ages[1:-1], past.jumps)
    whole[1:, 0] += np.cumsum(past.steps * left_out)
    series = shape.projected(Trace(past.ages, whole, past.jumps), past.ages)
    series[0, -1] += (youngest(whole) - youngest(series)) * math.cos(math.pi * (shape.count - 1))
    return series
