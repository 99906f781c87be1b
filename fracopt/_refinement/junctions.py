"""Where an inequality starts or stops acting: switches, contact points, ends of singular arcs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .audit import Audit

# Changes of activity that are at most this many nodes apart are one junction. More nodes than
# `_CHATTER` in such a chain mark no single place.
_NEAR, _CHATTER = 2, 9
# So many changes within this share of the horizon are a burst, if they are this share of them all.
_BURST, _BURST_SPAN, _BURST_SHARE = 5, 0.02, 1 / 3
# Next to a contact a state's slack is tiny too, so its force must exceed it by this factor.
_STATE_FORCE = 1e4
# Along a boundary arc, a slack of up to this many times the violation nearby is only error.
_RIPPLE = 30.0
# With no multipliers, a scaled slack below this counts as active.
_TOUCHING = 1e-6


@dataclass(frozen=True, eq=False)
class Junction:
    """It lies between `low` and `high`, and not knowing where may cost this much of the objective.

    Where a control only bends, `bend` is the best estimate of the place; elsewhere it `jumps`, or
    a state makes contact.
    """

    low: Points
    high: Points
    cost: float
    bend: Points | None = None
    jumps: bool = False


@dataclass(frozen=True, eq=False)
class _Limit:
    """One side of one inequality at its points: its slack, and its multiplier as a density."""

    points: Points
    slack: np.ndarray
    force: np.ndarray
    is_active: np.ndarray
    is_on_states: bool


def find_junctions(audit: Audit, anchors: Points) -> tuple[list[Junction], bool]:
    """Return the junctions, with those that overlap merged, and whether any activity changes."""
    found, any_change = [], False
    for limit in _limits(audit):
        changes = np.flatnonzero(np.diff(limit.is_active))
        any_change |= bool(changes.size)
        for chain in np.split(changes, np.flatnonzero(np.diff(changes) > _NEAR) + 1):
            if chain.size and chain[-1] - chain[0] < _CHATTER:
                own = _junction(limit, int(chain[0]), int(chain[-1]) + 1, audit, anchors)
                found += [_pursued(junction, limit, audit.mesh) for junction in own]
    return _merged(found), any_change


def find_burst(audit: Audit) -> float | None:
    """Return a share of the horizon at which a control meets and leaves a limit again and again."""
    for limit in (limit for limit in _limits(audit) if not limit.is_on_states):
        places = limit.points.left[np.flatnonzero(np.diff(limit.is_active))]
        for first, last in enumerate(np.searchsorted(places, places + _BURST_SPAN).tolist()):
            if last - first >= max(_BURST, _BURST_SHARE * places.size):
                return float(places[first:last].mean())
    return None


def pieces_on_a_limit(audit: Audit) -> np.ndarray:
    """Return on which pieces a limit on states acts at every point."""
    found = np.zeros(len(audit.mesh), dtype=bool)
    for limit in (limit for limit in _limits(audit) if limit.is_on_states):
        free = audit.mesh.edges.interval_of(limit.points[~limit.is_active])
        found |= np.bincount(free, minlength=found.size) == 0
    return found


def _limits(audit: Audit) -> Iterator[_Limit]:
    transcription, iterate, scaling = audit.transcription, audit.iterate, audit.scaling
    program, sources = transcription.program, []
    for unknown, space in transcription.spaces.items():
        if unknown.is_bounded and space.value_points is not None and not unknown.hold:
            span = transcription.columns[unknown]
            arrays = audit.at.c, program.lower, program.upper, 1 / scaling.columns
            sources.append((span, space.value_points, arrays, iterate.bound_multipliers, None))
    for row, rule in transcription.row_rules.items():
        if not row.is_equality and row not in audit.peaks:
            arrays = audit.at.values, program.row_lower, program.row_upper, scaling.rows
            span, violations = transcription.rows[row], audit.violations_of.get(row)
            sources.append((span, rule.points, arrays, iterate.y, violations))  # type: ignore[arg-type]
    for span, points, arrays, duals, violations in sources:
        own = slice(span.entries.start, span.entries.start + span.values)
        values, lower, upper, factors = (array[own] for array in arrays)
        weights, root = (
            span.weights[: span.values],
            np.sqrt(span.weights[: span.values] / scaling.unit),
        )
        for sign, bound in ((-1, lower), (1, upper)):
            kept = np.isfinite(bound) & (lower < upper)
            slack = np.maximum(sign * (bound - values), 0)
            scaled = slack * factors / root
            masses = np.zeros(values.size) if duals is None else np.maximum(sign * duals[own], 0)
            threshold = _TOUCHING if duals is None else masses * scaling.rows[0] / factors / root
            is_active = scaled < threshold
            if violations is not None:
                nearby = violations[audit.mesh.edges.interval_of(points)]
                is_active = _without_ripples(scaled < threshold / _STATE_FORCE, scaled, nearby)
            if is_active[kept].any():
                yield _Limit(
                    points[kept],
                    slack[kept],
                    (masses / weights)[kept],
                    is_active[kept],
                    violations is not None,
                )


def _without_ripples(is_active: np.ndarray, slack: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Join the contacts that are parted by no more than the error of the state."""
    contacts, joined = np.flatnonzero(is_active), is_active.copy()
    for first, last in itertools.pairwise(contacts):
        if slack[first:last].max() < _RIPPLE * violation[first : last + 1].max() + 1e-10:
            joined[first:last] = True
    return joined


def _junction(limit: _Limit, low: int, high: int, audit: Audit, anchors: Points) -> list[Junction]:
    """The junction between two points, unless a jump in the data has settled it."""
    ends = limit.points[low], limit.points[high]
    gap, inside = float((ends[1] - ends[0])[0]), slice(low, high + 1)
    if limit.is_on_states:
        around = limit.points[max(low - 1, 0) : high + 2]
        if (abs(around[1:] - around[:-1] - 2 * BESIDE) < BESIDE / 100).any():
            return []  # The limit itself jumps here.
        return [Junction(*ends, 0.0)]  # The roughness and the violations show what it costs.
    if high > low + 1:
        return [
            Junction(*ends, gap * limit.force[inside].max() * limit.slack[inside].max(), jumps=True)
        ]
    held, free = (low, high) if limit.is_active[low] else (high, low)
    release, force_slope = _reach(limit.force, limit.points, held, free, limit.is_active)
    contact, slack_slope = _reach(limit.slack, limit.points, free, held, ~limit.is_active)
    if abs(release + contact - gap) < gap / 2:
        # Both fall to 0 at about one place. The estimate that reaches less far is the better one.
        share = np.clip(
            (release * contact + (gap - contact) * release) / (release + contact + 1e-300), 0, gap
        )
        bend = limit.points[held].shifted((free - held) * share)
        offset = min(float(abs(audit.mesh.edges - bend).min()), gap / 2)
        return [Junction(*ends, force_slope * slack_slope * offset**3, bend)]
    if release > gap and ((anchors - ends[0] > 0) & (ends[1] - anchors > 0)).any():
        return []
    force = min(limit.force[held], gap * force_slope) if force_slope else limit.force[held]
    return [Junction(*ends, gap * force * limit.slack[free], jumps=True)]


def _pursued(junction: Junction, limit: _Limit, mesh: Mesh) -> Junction:
    """Widen a jump that has run out of its cells: the nodes beside them may be holding it back."""
    in_cells = mesh.counts[mesh.edges.interval_of(Points.join([junction.low, junction.high]))] == 1
    if not junction.jumps or in_cells[0] == in_cells[1]:
        return junction
    if in_cells[0]:
        k = int(np.argmin(abs(limit.points - junction.high)))
        return replace(junction, high=limit.points[min(k + 1, len(limit.points) - 1)])
    k = int(np.argmin(abs(limit.points - junction.low)))
    return replace(junction, low=limit.points[max(k - 1, 0)])


def _reach(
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


def _merged(junctions: list[Junction]) -> list[Junction]:
    merged: list[Junction] = []
    for new in sorted(junctions, key=lambda j: (j.low.left[0], -j.low.right[0])):
        if not merged or (new.low - merged[-1].high)[0] > 0:
            merged.append(new)
            continue
        old = merged.pop()
        high = new.high if (new.high - old.high)[0] > 0 else old.high
        if old.bend and new.bend:  # Two controls may well leave their bounds at different times.
            merged += [old, new]
        else:
            merged.append(
                Junction(old.low, high, old.cost + new.cost, None, old.jumps or new.jumps)
            )
    return merged
