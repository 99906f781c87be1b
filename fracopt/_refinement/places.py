"""Estimates of where, between two points, a limit starts or stops acting."""

from __future__ import annotations

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .activity import ActingLimit

# An edge finds the end of a singular arc only from inside that arc, so each estimate leans toward
# its free side, by this share of a node's weight. Between two bounds the leanings cancel.
_LEAN = 0.4


def reach_to_vertex(limit: ActingLimit, held: int, free: int, mesh: Mesh) -> float | None:
    """How far from a free point the slack is least, if a whole free piece ends beside it.

    That piece's polynomial does not feel the contact, so its error is the square of the edge's.
    """
    pair, toward = limit.points[[held, free]], 1 if held > free else -1
    edges = np.flatnonzero(np.min([abs(mesh.edges - pair[k]) for k in (0, 1)], axis=0) < BESIDE)
    if not edges.size or not 0 <= (piece := int(edges[0]) - (toward > 0)) < len(mesh):
        return None
    shares = (limit.points - mesh.edges[piece]) / mesh.widths[piece]
    own = abs(shares - 0.5) < 0.5 + 1e-9
    if limit.is_active[own][1:-1].any() or own.sum() <= mesh.counts[piece]:
        return None
    slack = np.polynomial.Legendre.fit(shares[own], limit.slack[own], mesh.counts[piece], [0, 1])
    slope, bend, share = slack.deriv(), slack.deriv(2), float(toward > 0)
    for _ in range(2):
        share -= slope(share) / (bend(share) or 1e-300)
    return toward * (share - shares[free]) * mesh.widths[piece] if bend(share) > 0 else None


def sharp_switch(limit: ActingLimit, held: int, free: int) -> Points:
    """Where a sharp jump would leave as much slack as the nodes up to just past `free` have."""
    step = 1 if free > held else -1
    past = int(np.clip(free + step, 0, len(limit.points) - 1))
    nodes = np.arange(held + step, free + step, step)
    height = max(limit.slack[free], limit.slack[past], 1e-300)
    missing = limit.weights[nodes] @ np.maximum(1 - limit.slack[nodes] / height, 0)
    share = limit.weights[held] / limit.weights[[held, held + step]].sum()
    first, whole = (abs(limit.points[k] - limit.points[held])[0] for k in (held + step, free))
    reach = min(share * first + missing, whole + limit.weights[free] / 2)
    room = abs(limit.points[past] - limit.points[held])[0] + limit.weights[past] / 4
    return limit.points[held].shifted(step * min(reach + _LEAN * limit.weights[free], room))


def force_offset(
    limit: ActingLimit, held: int, free: int, edge: Points, mesh: Mesh
) -> tuple[str, float, float]:
    """How far beyond an edge the force would vanish, by its polynomial on the held piece."""
    pieces = mesh.edges.interval_of(limit.points)
    own = limit.force[pieces == pieces[held]]
    at_edge = np.full(own.size, free - held) ** np.arange(own.size)
    force = float(at_edge @ legendre.from_gauss_values(own.size) @ own)
    slope = (limit.force[held] - force) / float((limit.points[held] - edge)[0]) or 1e-300
    return min(limit.names, default=""), -force / slope, abs(slope) * limit.slack[free]


def reach_to_zero(
    values: np.ndarray, points: Points, start: int, toward: int, usable: np.ndarray
) -> tuple[float, float]:
    """How far from one point toward another the values fall to 0, and how steeply."""
    back = [start]
    while len(back) < 3 and 0 <= (k := back[-1] + start - toward) < values.size and usable[k]:
        back.append(k)
    if len(back) == 1:
        return np.inf, 0.0
    distances = abs(points[back] - points[start])
    slopes = np.diff(values[back]) / np.diff(distances)
    if slopes[0] <= 0:
        return np.inf, float(-slopes[0])
    reach = values[start] / slopes[0]
    # The slope halfway to the root, from the parabola through three points.
    bend = (slopes[-1] - slopes[0]) / distances[-1]
    slope = np.clip(slopes[0] - bend * (distances[1] + reach), slopes[0] / 2, 2 * slopes[0])
    return float(values[start] / slope), float(slope)
