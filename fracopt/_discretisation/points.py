"""Points of [0, 1] that keep their digits next to both ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

#: Data are taken this far to one side of a jump, whose place is known no better than that.
BESIDE = 2e-13


@dataclass(frozen=True, eq=False)
class Points:
    """Points held by their distances from 0 and from 1.

    Graded meshes come closer to 1 than the spacing of doubles there, so one distance is not enough.
    """

    left: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, shares: Any) -> Points:
        left = np.atleast_1d(np.asarray(shares, dtype=float))
        return cls(left, 1 - left)

    @classmethod
    def even(cls, n: int) -> Points:
        left = np.arange(n + 1) / n
        return cls(left, left[::-1])

    @classmethod
    def join(cls, parts: list[Points]) -> Points:
        return cls(np.hstack([p.left for p in parts]), np.hstack([p.right for p in parts]))

    def __len__(self) -> int:
        return self.left.size

    def __getitem__(self, index: Any) -> Points:
        left, right = self.left[index], self.right[index]
        return Points(left, right) if left.ndim else Points(left[None], right[None])

    def __sub__(self, other: Points) -> np.ndarray:
        return np.where(self.left < other.right, self.left - other.left, other.right - self.right)

    def shifted(self, distance: Any) -> Points:
        return Points(self.left + distance, self.right - distance)

    def mirrored(self) -> Points:
        return Points(self.right, self.left)

    def distance_from(self, side: str) -> np.ndarray:
        return self.left if side == "left" else self.right

    def interval_of(self, points: Points) -> np.ndarray:
        """Return the interval of these increasing points that each of the others lies in."""
        from_left = self.left[1:-1].searchsorted(points.left, "right")
        from_right = len(self) - 2 - self.right[-2:0:-1].searchsorted(points.right)
        return np.where(points.left < 0.75, from_left, from_right)

    def nearest(self, points: Points) -> np.ndarray:
        """Return the nearest of these increasing points to each of the others."""
        if len(self) == 1:
            return np.zeros(len(points), dtype=int)
        k = self.interval_of(points)
        return k + (points - self[k] > self[k + 1] - points)

    def stretched(self, old: Points, new: Points) -> Points:
        """Return the points moved evenly between anchors, so that the old ones become the new."""
        k = old.interval_of(self)
        stretch = (new[k + 1] - new[k]) / (old[k + 1] - old[k])
        left = new.left[k] + (self - old[k]) * stretch
        return Points(left, new.right[k + 1] + (old[k + 1] - self) * stretch)

    def interpolation(self, points: Points) -> sparse.csr_array:
        """Return the matrix of linear interpolation from these points, extended past the ends."""
        rows = np.arange(len(points))
        if len(self) == 1:
            return sparse.csr_array(np.ones((len(points), 1)))
        k = self.interval_of(points)
        share = (points - self[k]) / (self[k + 1] - self[k])
        share = np.where(abs(share - np.round(share)) < 1e-9, np.round(share), share)
        matrix = sparse.csr_array(
            (np.r_[1 - share, share], (np.r_[rows, rows], np.r_[k, k + 1])),
            shape=(len(points), len(self)),
        )
        matrix.eliminate_zeros()
        return matrix


def end_point(side: str) -> Points:
    """Return 0 for "left" and 1 for "right"."""
    return point_at(0.0 if side == "left" else 1.0)


@lru_cache(maxsize=256)
def point_at(share: float) -> Points:
    """Return one point, and the same object each time, so that maps to it can be reused."""
    return Points.of(share)
