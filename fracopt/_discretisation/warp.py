"""A motion of some of a mesh's edges, and what it does to the integrals on that mesh.

Between two joints the mesh stretches evenly, and carries its functions along. Let segment j grow
by the factor 1 + e_j, and let Z_j(t) be the part of an integral of order b that comes from it.
At a point that lies d_j beyond that segment, the whole integral is then exactly

    sum over j of (1 + e_j)^b Z_j(t + g_j / (1 + e_j)),

where g_j is how much further than e_j d_j that distance has grown. So its derivatives need only
the integrals of the orders b - 1 and b - 2, away from their own segments.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._caching import cached_property
from .mesh import Mesh
from .points import Points

#: Two joints that have met stay this share of the horizon apart, so that a piece lies between them.
MET = 1e-9


@dataclass(frozen=True, eq=False)
class Warp:
    """The joints are the edges that move and those that must stay. Each group has one motion."""

    joints: Points
    groups: list[np.ndarray]

    @classmethod
    def of(cls, anchors: Points, edges: Points) -> Warp:
        """Edges that have met move together, and those that have met an anchor stay."""
        joints = Points.join([anchors, edges])
        order = np.lexsort((-joints.right, joints.left))
        joints, is_anchor = joints[order], order < len(anchors)
        gaps = np.flatnonzero(joints[1:] - joints[:-1] > 2 * MET)
        groups = np.split(np.arange(len(joints)), gaps + 1)
        return cls(joints, [group for group in groups if not is_anchor[group].any()])

    @cached_property
    def moving(self) -> np.ndarray:
        """The first joint of each group."""
        return np.array([group[0] for group in self.groups], dtype=int)

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.joints[1:] - self.joints[:-1]

    @cached_property
    def beside(self) -> np.ndarray:
        """The numbers of the segments before each group, and of those after it."""
        return np.array([self.moving - 1, [group[-1] for group in self.groups]], dtype=int)

    @cached_property
    def carried(self) -> np.ndarray:
        """The matrix from the motions to those of the joints."""
        return np.array([np.isin(np.arange(len(self.joints)), g) for g in self.groups], float).T

    @cached_property
    def growth(self) -> np.ndarray:
        """The matrix from the motions of the edges to the e_j."""
        return np.diff(self.carried, axis=0) / self.lengths[:, None]

    def stretch(self, points: Points) -> sparse.csr_array:
        """Return the matrix from the motions to the e_j of each point's segment."""
        return sparse.csr_array(self.growth[self.joints.interval_of(points)])

    def shift(self, points: Points) -> np.ndarray:
        """Return the matrix from the motions to those of some points."""
        k, hats = self.joints.interval_of(points), np.zeros((len(points), len(self.joints)))
        hats[np.arange(k.size), k] = (self.joints[k + 1] - points) / self.lengths[k]
        hats[np.arange(k.size), k + 1] = (points - self.joints[k]) / self.lengths[k]
        return hats @ self.carried

    def moved(self, points: Points, motions: np.ndarray) -> Points:
        return points.shifted(self.shift(points) @ motions)


@dataclass(frozen=True, eq=False)
class WarpResponse:
    """How z = A c answers the motions m, for one c and one weighted sum w . z."""

    #: dz/dm, the second derivatives of w . z in m and c, and those in m alone.
    slopes: np.ndarray
    mixed: np.ndarray
    curvature: np.ndarray


class MovingIntegral:
    """A left integral at some points. After the nodal columns come `powers` of the time."""

    def __init__(
        self, warp: Warp, mesh: Mesh, order: float, points: Points, powers: list[float]
    ) -> None:
        self.warp, self.order, self.powers, count = warp, order, np.array(powers), len(warp.lengths)
        #: Which segment each nodal column lies in.
        self.members = np.eye(count)[np.repeat(warp.joints.interval_of(mesh.middles), mesh.counts)]
        after = Points(points.left[:, None], points.right[:, None]) - warp.joints
        #: How much of each segment lies before each point, and how far the point is beyond it.
        self.passed, beyond = np.clip(after[:, :-1], 0, warp.lengths), np.maximum(after[:, 1:], 0)
        self.time = np.where(points.left > 0, points.left, np.inf)
        #: For each point, the derivative of g_j in e_i.
        self.gains = self.passed[:, None] * np.tri(count, k=-1).T - beyond[..., None] * np.eye(
            count
        )
        is_beyond = (beyond > 0) @ self.members.T > 0
        self.rates = [np.where(is_beyond, _derived(mesh, order - k, points), 0) for k in (1, 2)]

    def response(self, matrix: np.ndarray, c: np.ndarray, w: np.ndarray) -> WarpResponse:
        """`matrix` is A itself."""
        b, gains, n, growth = self.order, self.gains, len(self.members), self.warp.growth
        parts = self.members * c[:n, None]
        value, slope, bend = (own @ parts for own in (matrix[:, :n], *self.rates))
        carried = slope[:, :, None] * gains
        slopes, cross = b * value + carried.sum(axis=1), np.tensordot(w, carried, 1)
        flat = gains.reshape(-1, len(growth))
        curvature = np.diag(b * (b - 1) * (w @ value)) + (b - 1) * (cross + cross.T)
        curvature += flat.T @ (flat * (w[:, None] * bend).reshape(-1, 1))
        mixed = np.zeros((len(growth), c.size))
        for j, own in enumerate(self.members.T > 0):
            mixed[:, :n][:, own] = (w[:, None] * gains[:, j]).T @ self.rates[0][:, own]
            mixed[j, :n][own] += b * (w @ matrix[:, :n][:, own])
        shares = self.passed / self.time[:, None]
        for k, power in enumerate(self.powers, n):
            slopes += (power * c[k] * matrix[:, k])[:, None] * shares
            mixed[:, k] = (power * w * matrix[:, k]) @ shares
            curvature += shares.T * (power * (power - 1) * c[k] * w * matrix[:, k]) @ shares
        return WarpResponse(slopes @ growth, growth.T @ mixed, growth.T @ curvature @ growth)


def _derived(mesh: Mesh, order: float, points: Points) -> np.ndarray | float:
    """An integral of any order, beyond its pieces. A whole derivative vanishes there."""
    if order <= 0 and float(order).is_integer():
        return 0.0
    with np.errstate(all="ignore"):  # Inside a piece it is infinite, and is not used.
        return mesh.integrals(order, points)
