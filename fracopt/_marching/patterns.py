"""Meshes for data with many knots: the same few pieces after each, at several levels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .stops import Stops
from .system import MarchedSystem


class Pattern(NamedTuple):
    """The nodes of a piece, and the pieces between two knots."""

    nodes: int
    pieces: int


# With a memory the pieces shrink toward each knot, and without one they are even.
_WITH_MEMORY = (2, 1), (3, 1), (4, 2), (5, 3), (7, 4), (8, 6), (10, 8), (12, 12), (13, 18)
_WITHOUT = (2, 1), (3, 1), (5, 1), (8, 1), (10, 2), (12, 4), (12, 12), (12, 36)
_GRADING = 0.25
# A knot at which the data change by this many times the usual amount is graded like t0. Up to this
# many are.
_LARGE_CHANGE, _MOST_LARGE = 20.0, 30
# Toward those, pieces are these shares of their distance: above a thousandth of a step, and below.
_NEAR_SHARE, _DEEP_SHARE, _DEEP = 0.25, 1.0, 1e-3
# A gap of more than this many usual steps is cut into pieces, which grow by the second factor up to
# the third share of the horizon.
_GAP, _GROWTH, _LONGEST = 2.5, 1.5, 1 / 48
# Inside the horizon, no piece is shorter than this.
_SHORTEST = 1e-11


def patterns_for(system: MarchedSystem) -> list[Pattern]:
    return [Pattern(*own) for own in (_WITH_MEMORY if system.dynamics.model.sides else _WITHOUT)]


def mesh_at(system: MarchedSystem, stops: Stops, level: int) -> Mesh:
    """Return a level's mesh. It moves smoothly with the model's numbers."""
    pattern, breaks = patterns_for(system)[level], stops.breaks
    widths, k = np.diff(breaks), np.arange(1, pattern.pieces)
    step = float(np.median(widths))
    shares = _GRADING**k if system.dynamics.model.sides else k / pattern.pieces
    edges = [breaks[:-1, None] + np.minimum(widths, _GAP * step)[:, None] * shares]
    longest = _LONGEST / max(1, level - 2)
    for start, width in zip(breaks[:-1][widths > _GAP * step], widths[widths > _GAP * step]):
        growing = step * _GROWTH ** np.arange(np.log(max(longest / step, 1)) / np.log(_GROWTH))
        ahead = np.cumsum(np.r_[growing, np.full(int(width / longest), longest)])
        edges.append(start + ahead[ahead < width - step / 2])
    layers = _layers(step, 10.0 ** -(8 + 3 * level))
    edges += [start + layers[layers > _SHORTEST] for start in _large_changes(system, breaks)]
    added = np.unique(np.concatenate([own.ravel() for own in edges]))
    added = added[np.diff(added, prepend=0.0) > _SHORTEST]
    added = np.r_[added, layers]
    after = stops.edges.searchsorted(added).clip(1, stops.edges.size - 1)
    gaps = np.minimum(added - stops.edges[after - 1], stops.edges[after] - added)
    kept = np.union1d(stops.edges, added[gaps > _SHORTEST * (after > 1)])
    return Mesh(Points.of(kept), np.full(kept.size - 1, pattern.nodes))


def _layers(step: float, depth: float) -> np.ndarray:
    """Distances from a singular place, from the first share of a step to where pieces are steps."""
    deep = np.geomspace(depth, _DEEP, round(np.log(_DEEP / depth) / np.log1p(_DEEP_SHARE)))
    near = np.exp(np.arange(np.log(_DEEP), -np.log(_NEAR_SHARE), np.log1p(_NEAR_SHARE)))
    return step * np.r_[deep[:-1], near]


def _large_changes(system: MarchedSystem, breaks: np.ndarray) -> np.ndarray:
    """The knots at which a step in the data stands out from their noise."""
    data = system.data_at(Points.of((breaks[:-1] + breaks[1:]) / 2))
    changes = np.nan_to_num(abs(np.diff(data, axis=0)), posinf=0)
    is_large = (changes > _LARGE_CHANGE * np.median(changes, axis=0)).any(axis=1)
    return breaks[1:-1][is_large] if is_large.sum() <= _MOST_LARGE else np.zeros(0)
