"""Which switches get an edge that moves. The others are bracketed by cells."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._discretisation.points import BESIDE, Points
from .._transcription.guess import ReadAt
from .goals import Schedule
from .junctions import Junction
from .level import Level

# After this many tries at which moving edges missed their switches, cells alone go on.
_MOST_SETBACKS = 3
# Every edge that moves reaches every later point, so their cost grows like the cube of their count.
_MOST_EDGES = 40


class Switches:
    """Counts how often moving edges came to nothing."""

    def __init__(self) -> None:
        self._asked, self._setbacks = 0, 0
        #: The meshes since the last setback. Only these show whether the cells make progress.
        self.meshes = 0

    def choices(self, level: Level, goal: float) -> list[list[Junction]]:
        """Return the sets of junctions whose edges might move on the next mesh, the boldest first.

        If an edge has just missed its switch, cells get a turn: they show the order of the arcs.
        """
        # With a memory, a singular control is infinite after a jump, so that more switches follow.
        has_memory, has_moved = bool(level.audit.scheme.sides), bool(level.audit.scheme.moving)
        switches = [j for j in level.junctions if j.switch and (j.is_handover or not has_memory)]
        if level.is_sharp:  # The next mesh only has to confirm it.
            self._asked, self.meshes = 0, self.meshes + 1
            return [[j for j in switches if j.is_located]]
        found = sum(j.is_located and Schedule().is_settled(j, level, goal) for j in switches)
        is_setback, self._asked = found < self._asked, 0
        self._setbacks += is_setback
        self.meshes = 1 if is_setback else self.meshes + 1
        if switches and found == len(switches):
            self._asked = found
            return [switches]
        is_tired = self._setbacks >= _MOST_SETBACKS or (is_setback and has_moved)
        if is_tired or not 0 < len(switches) <= _MOST_EDGES:
            return [[]]
        self._asked = len(switches)
        return [switches, []]


def places_of(switches: Sequence[Junction]) -> Points:
    return Points.join([Points.of([]), *(j.switch for j in switches if j.switch is not None)])


def sharpening(junctions: Sequence[Junction], edges: Points) -> ReadAt | None:
    """Return what moves the points in each bracket to the end that is on their side.

    The sides part at the nearest of the next mesh's edges, if the bracket has one. A control
    heeds only its own brackets, since those of another may overlap them.
    """
    placed = []
    for junction in junctions:
        if place := junction.place:
            edge = edges[edges.nearest(place)]
            is_inside = min((edge - junction.low)[0], (junction.high - edge)[0]) > -BESIDE
            placed.append((junction, edge if is_inside else place))

    def moved(points: Points, name: str | None = None) -> Points:
        own = [pair for pair in placed if name in pair[0].names or not pair[0].names]
        for junction, place in own if any(name in j.names for j, _ in own) else placed:
            is_before = points - place < (-BESIDE if junction.is_entry else BESIDE)
            ends = np.where(is_before, junction.low - points, junction.high - points)
            points = points.shifted(np.where(is_before, np.minimum(ends, 0), np.maximum(ends, 0)))
        return points

    return moved if placed else None
