"""Where a limit on states needs more points than the mesh gives it: at jumps, and at touches.

A continuous state must obey both sides of a limit that jumps. And a state that no control can
steer at each instant stays smooth as it touches a limit. Only the limit's points must then crowd
around the touch, and not the pieces.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from .._discretisation.points import BESIDE, Points
from .._marching.matching import match
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, Unknown, undelayed
from .._transcription.model import Model
from .._transcription.row import Row
from .._transcription.trajectory import Trajectory

# A change across a point is a jump if it is this many times those on its two sides, and this share
# of the value.
_ABRUPT, _CLEAR_OF_ROUNDING = 1e3, 1e-10
# The search for a peak samples its bracket so many times, and narrows it fourfold this often.
_SAMPLES, _ZOOMS = 9, 6
# The gaps around a peak are each cut into this many, which leaves the square's share of it.
_PARTS = 5


def unsteered_limits(model: Model, rows: Iterable[Row]) -> list[Row]:
    """Return the smooth limits that no free control reaches through the equations."""
    limits = [row for row in rows if row.is_smooth_limit]
    functions = [u for u in model.unknowns if u.kind != "variable" and not u.hold]
    pairs = match(model, model.equations, functions) if limits else {}
    steered = set(functions) - pairs.keys()
    while reached := {u for u in pairs.keys() - steered if steered & _functions_in(pairs[u])}:
        steered |= reached
    return [row for row in limits if not steered & _functions_in(row)]


def _functions_in(row: Row) -> set[Unknown]:
    inner = (undelayed(term)[0] for term in (row.path.terms if row.path else ()))
    return {term.unknown for term in inner if isinstance(term, Applied)}


def sides_of_jumps(model: Model, anchors: Points) -> dict[str, Points]:
    """Return, for each limit on states that jumps at some anchors, points on both their sides."""
    found = {}
    for row in (row for row in model.rows if row.is_smooth_limit):
        is_jump = _data_jump(model, row, anchors[1:-1])
        if row.holds:
            is_jump[
                [abs(anchors.left[1:-1] - share).argmin() for share in map(model.place, row.holds)]
            ] = True
        if len(jumps := anchors[1:-1][is_jump]):
            found[row.name] = Points.join([jumps.shifted(-BESIDE), jumps.shifted(BESIDE)])
    return found


def free_ends_and_jumps(model: Model, anchors: Points) -> Points:
    """Return each end at which a state is free, and the anchors at which an equation jumps."""
    states, inner = [u for u in model.declared if model.is_differentiated(u)], anchors[1:-1]
    ends = (("initial", anchors[0]), ("final", anchors[-1]))
    free = [end for key, end in ends if any(key not in state.ends for state in states)]
    jumps = (inner[_data_jump(model, row, inner)] for row in model.equations)
    return Points.join([anchors[:0], *free, *jumps])


def _data_jump(model: Model, row: Row, points: Points) -> np.ndarray:
    if not len(points):
        return np.zeros(len(points), dtype=bool)
    with np.errstate(all="ignore"):
        values = [_at_any_state(model, row, points.shifted(k * BESIDE)) for k in (-3, -1, 1, 3)]
        before, across, after = abs(np.diff(values, axis=0))
    return across > _ABRUPT * (before + after) + _CLEAR_OF_ROUNDING * abs(values[1])


def _at_any_state(model: Model, row: Row, points: Points) -> np.ndarray:
    assert row.path is not None
    times, terms = model.times(points), row.path.terms
    numbers = dict(zip(terms, np.random.default_rng(0).uniform(0.2, 0.8, len(terms))))
    return evaluate(row.path, lambda t: times.value(t) if t.is_data else numbers[t], len(points))


@dataclass(frozen=True, eq=False)
class Peaks:
    """The places at which a limit is passed furthest, and by how much."""

    points: Points
    excesses: np.ndarray


def peaks_of(trajectory: Trajectory, row: Row, points: Points, values: np.ndarray) -> Peaks:
    """Search around each of these samples that comes near to passing the limit."""

    def excess(found: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.maximum(row.lower - found, found - row.upper), nan=-np.inf)

    assert row.path is not None
    e, points = np.pad(excess(values), 1, "reflect"), Points.join([points[0], points, points[-1]])
    before, middle, after = e[:-2], e[1:-1], e[2:]
    is_top = (middle > before) & (middle >= after)
    near = np.flatnonzero(is_top & (3 * middle - before - after > 0))
    best, heights = points[near + 1], middle[near]
    low, width = points[near], points[near + 2] - points[near]
    for _ in range(_ZOOMS if near.size else 0):
        steps = (width[:, None] * np.linspace(0, 1, _SAMPLES)).ravel()
        tried = low[np.repeat(np.arange(near.size), _SAMPLES)].shifted(steps)
        found = excess(trajectory.evaluate(row.path, tried)).reshape(-1, _SAMPLES)
        k, first = found.argmax(axis=1), _SAMPLES * np.arange(near.size)
        best, heights = tried[first + k], found.max(axis=1)
        low, width = tried[first + np.clip(k - 1, 0, _SAMPLES - 3)], 2 * width / (_SAMPLES - 1)
    return Peaks(best[heights > 0], heights[heights > 0])


def crowded(watched: Mapping[str, Points], name: str, nodes: Points, peaks: Points) -> Points:
    """Return a limit's further points, with more in the gap of each peak and in those beside it."""
    gaps = np.unique(np.clip(nodes.interval_of(peaks)[:, None] + (-1, 0, 1), 0, len(nodes) - 2))
    gaps = gaps[nodes[gaps + 1] - nodes[gaps] > 10 * _PARTS * BESIDE]
    widths = nodes[gaps + 1] - nodes[gaps]
    added = [nodes[gaps].shifted(widths * part / _PARTS) for part in range(1, _PARTS)]
    return Points.join([*added, *([watched[name]] if name in watched else [])])
