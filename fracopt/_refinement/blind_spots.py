"""Where a state may leave its limit for a moment, between a piece's edge and its nearest node.

At a free end, or at a jump in the data, the costate must often change in a way that the limit
forbids. The state then lets go. With no node in that moment every mesh gives the same answer, so
no change shows the error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._discretisation.points import BESIDE, Points
from .activity import pieces_on_a_limit
from .audit import Audit
from .contacts import free_ends_and_jumps

# A piece's outermost node lies about this share of its width inside.
_UNSEEN = 1 / 30


@dataclass(frozen=True, eq=False)
class BlindSpot:
    """The piece reaches from `place` by `reach`, which is negative if it lies before it."""

    place: Points
    reach: float

    @property
    def cost(self) -> float:
        """Relative to the objective, an unseen moment costs about its length squared."""
        return (_UNSEEN * self.reach) ** 2

    def edges(self, allowed: float, grading: float) -> Points:
        """Return the layers toward the place that bring the cost to what is allowed."""
        layers = math.ceil(math.log(allowed / self.cost, grading**2))
        return self.place.shifted(self.reach * grading ** np.arange(1, layers + 1))


def find_blind_spots(audit: Audit, anchors: Points) -> list[BlindSpot]:
    mesh, pieces = audit.mesh, np.flatnonzero(pieces_on_a_limit(audit))
    if not pieces.size:
        return []
    places = free_ends_and_jumps(audit.transcription.model, anchors)
    return [
        BlindSpot(mesh.edges[k + side], sign * float(mesh.widths[k]))
        for k in pieces.tolist()
        for side, sign in ((0, 1), (1, -1))
        if abs(places - mesh.edges[k + side]).min(initial=1.0) < BESIDE
    ]
