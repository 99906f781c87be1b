"""Where a limit may stop acting for a moment, between a piece's edge and its nearest node.

At a free end, or at a jump in the data, the costate must often change in a way that a state's limit
forbids. At a free end it also falls to 0, and then no longer holds a cheap control on its limit.
With no node in that moment every mesh gives the same answer, so no change shows the error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .activity import ActingLimit, acting_limits, pieces_on_a_limit
from .audit import Audit
from .contacts import free_ends_and_jumps

# A piece's outermost node lies about this share of its width inside.
_UNSEEN = 1 / 30
# A new layer keeps this share of its reach from the edges that are there.
_APART = 0.5
# A force is extrapolated from so many nodes. With a memory, a polynomial stands for a root, so the
# fall that is found may be short by this share.
_NODES, _ROOT_ERROR = 3, 0.25


@dataclass(frozen=True, eq=False)
class BlindSpot:
    """The piece reaches from `place` by `reach`, which is negative if it lies before it.

    Costs are relative to the objective. `most` is that of a moment that fills the gap to the first
    node, and it falls like the reach to this `power`.
    """

    place: Points
    reach: float
    cost: float
    most: float
    power: float

    def graded(self, mesh: Mesh, allowed: float, grading: float) -> Mesh:
        """Add the layers toward the place that bring the cost to what is allowed.

        One that the mesh has already, or nearly, would leave a sliver.
        """
        if self.cost <= allowed:
            return mesh
        count = math.ceil(math.log(allowed / self.most, grading**self.power))
        reaches = self.reach * grading ** np.arange(1, count + 1)
        layers = self.place.shifted(reaches)
        gaps = abs(layers - mesh.edges[mesh.edges.nearest(layers)])
        return mesh.with_edges(Points.join([mesh.edges, layers[gaps > _APART * abs(reaches)]]))


def find_blind_spots(audit: Audit, anchors: Points, size: float) -> list[BlindSpot]:
    """`size` is that of the objective."""
    spots = list(_of_states(audit, anchors))
    if size:
        for limit in (limit for limit in acting_limits(audit) if not limit.is_on_states):
            spots += _of_a_control(limit, audit, anchors, size)
    return spots


def _of_states(audit: Audit, anchors: Points) -> Iterator[BlindSpot]:
    """Relative to the objective, such a moment costs about its length squared."""
    mesh, pieces = audit.mesh, np.flatnonzero(pieces_on_a_limit(audit))
    if not pieces.size:
        return
    places = free_ends_and_jumps(audit.transcription.model, anchors)
    for k in pieces.tolist():
        width = float(mesh.widths[k])
        cost = (_UNSEEN * width) ** 2
        for side, sign in ((0, 1), (1, -1)):
            if abs(places - mesh.edges[k + side]).min(initial=1.0) < BESIDE:
                yield BlindSpot(mesh.edges[k + side], sign * width, cost, cost, 2)


def _of_a_control(
    limit: ActingLimit, audit: Audit, anchors: Points, size: float
) -> Iterator[BlindSpot]:
    """Where the force that holds it would have changed its sign by the time of an anchor."""
    model, mesh = audit.transcription.model, audit.mesh
    root = model.root
    following = np.searchsorted(limit.points.left, anchors.left)
    following[-1] = len(limit.points)
    for sign, nearest in ((1, following), (-1, following - 1)):
        nodes = nearest[:, None] + sign * np.arange(_NODES)
        (inside,) = np.nonzero(((nodes >= 0) & (nodes < len(limit.points))).all(axis=1))
        held = inside[limit.is_active[nodes[inside]].all(axis=1)]
        for k in held[limit.force[nodes[held, 0]] < limit.force[nodes[held, 1]]].tolist():
            gaps, forces = sign * (limit.points[nodes[k]] - anchors[k]), limit.force[nodes[k]]
            if not (np.diff(gaps, prepend=0) > 0).all():
                continue
            fall = _largest_fall(gaps**root, forces) * (1 + _ROOT_ERROR * bool(model.sides))
            if fall > forces[0]:
                most = fall * gaps[0] * limit.unit[nodes[k, 0]] / (2 * size)
                cost = most * (1 - forces[0] / fall) ** (1 + 1 / root)
                piece = mesh.edges.interval_of(limit.points[nodes[k, 0]])[0]
                yield BlindSpot(anchors[k], sign * float(mesh.widths[piece]), cost, most, 1 + root)


def _largest_fall(x: np.ndarray, y: np.ndarray) -> float:
    """How far y may fall from x[0] to 0: by a parabola, plus its distance from a straight line."""
    slopes = np.diff(y) / np.diff(x)
    bend = x[0] * x[1] * (slopes[1] - slopes[0]) / (x[2] - x[0])
    return float(x[0] * slopes[0] - bend + abs(bend))
