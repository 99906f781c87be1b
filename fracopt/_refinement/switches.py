"""Which switches get an edge that moves. The others are bracketed by cells."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._discretisation.points import BESIDE, Points
from .goals import Schedule
from .junctions import Junction
from .level import Level

# After this many meshes on which moving edges missed their switches, cells alone go on.
_MOST_SETBACKS = 2
# Every edge that moves reaches every later point, so their cost grows like the cube of their count.
_MOST_EDGES = 40


class Switches:
    """Remembers the edges that were asked to move, and how often that came to nothing."""

    def __init__(self) -> None:
        self._asked, self._setbacks = Points.of([]), 0

    def to_move(self, level: Level, goal: float) -> list[Junction]:
        """Return the junctions whose edges are to move on the next mesh.

        Where an edge has just missed its switch, cells get a turn: they show the order of the arcs.
        """
        # With a memory, a singular control is infinite after a jump, so that more switches follow.
        has_memory = bool(level.audit.scheme.sides)
        switches = [j for j in level.junctions if j.switch and (j.is_handover or not has_memory)]
        found = [j for j in switches if j.is_located and Schedule().is_settled(j, level, goal)]
        tried = level.audit.mesh.edges.interval_of(level.audit.scheme.moving or self._asked)
        fresh = []
        for junction in (junction for junction in switches if junction not in found):
            pieces = level.pieces_of(junction)
            if not ((tried >= pieces.start - 1) & (tried <= pieces.stop)).any():
                fresh.append(junction)
        self._setbacks += len(found) + len(fresh) < len(switches)
        if self._setbacks >= _MOST_SETBACKS or len(switches) > _MOST_EDGES:
            fresh = []
        self._asked = places_of(found + fresh)
        return found + fresh


def places_of(switches: Sequence[Junction]) -> Points:
    return Points.join([Points.of([]), *(j.switch for j in switches if j.switch is not None)])


def sharpening(junctions: Sequence[Junction], edges: Points) -> Callable[[Points], Points] | None:
    """Return what moves the points in each bracket to the end that is on their side.

    The sides part at the nearest of the next mesh's edges, if the bracket has one.
    """
    placed = []
    for junction in junctions:
        if place := junction.place:
            edge = edges[edges.nearest(place)]
            is_inside = min((edge - junction.low)[0], (junction.high - edge)[0]) > -BESIDE
            placed.append((junction, edge if is_inside else place))

    def moved(points: Points) -> Points:
        for junction, place in placed:
            is_before = points - place < (-BESIDE if junction.is_entry else BESIDE)
            ends = np.where(is_before, junction.low - points, junction.high - points)
            points = points.shifted(np.where(is_before, np.minimum(ends, 0), np.maximum(ends, 0)))
        return points

    return moved if placed else None
