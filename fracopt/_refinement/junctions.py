"""Where an inequality starts or stops acting: switches, contact points, ends of singular arcs."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .._modelling.formula import Term
from .._transcription.program import Span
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
# A state that is on its limit at fewer points in a row may only touch it.
_SHORTEST_ARC = 3
# Two controls switch at once if their estimates differ by less than this share of a bracket.
_AT_ONCE = 0.1
# No more brackets than this overlap.
_MOST_AT_ONCE = 8
# An edge finds the end of a singular arc only from inside that arc, so each estimate leans toward
# its free side, by this share of a node's weight. Between two bounds the leanings cancel.
_LEAN = 0.4
#: A junction's cost is a bound from its two ends. About this share of it is really paid.
PAID_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Junction:
    """It lies between `low` and `high`, and not knowing where may cost this much of the objective.

    The best estimate of its place is `bend` if a control only bends, and `contact` if a state meets
    its limit smoothly. Elsewhere a control `jumps`. If that control enters linearly, the estimate
    is `switch`, which may be a moving edge at which it `is_located`.
    """

    low: Points
    high: Points
    cost: float
    bend: Points | None = None
    jumps: bool = False
    switch: Points | None = None
    is_located: bool = False
    #: At a moving edge, for each control: how far off its own switch is, and the cost per square.
    offsets: tuple[tuple[str, float, float], ...] = ()
    contact: Points | None = None
    #: The names of the controls whose limits change in it.
    names: frozenset[str] = frozenset()
    #: Whether a state's arc begins here. A point on the place itself belongs to that arc.
    is_entry: bool = False
    #: Whether one limit ends here and another begins, so that no singular arc does.
    is_handover: bool = False

    @property
    def place(self) -> Points | None:
        return self.switch or self.bend or self.contact


@dataclass(frozen=True, eq=False)
class _Limit:
    """One side of one inequality at its points: its slack, and its multiplier as a density."""

    #: Those of the controls in it.
    names: frozenset[str]
    points: Points
    weights: np.ndarray
    slack: np.ndarray
    force: np.ndarray
    is_active: np.ndarray
    is_on_states: bool
    #: Whether all that may jump in it enters the model linearly, and so does jump.
    is_linear: bool


def find_junctions(audit: Audit, anchors: Points) -> tuple[list[Junction], bool]:
    """Return the junctions, with those that overlap merged, and whether the mesh has to find any.

    It has not if every change of activity lies on a moving edge.
    """
    found, any_change, is_plain = [], False, True
    for limit in _limits(audit):
        changes = np.flatnonzero(np.diff(limit.is_active))
        any_change |= bool(changes.size)
        for chain in np.split(changes, np.flatnonzero(np.diff(changes) > _NEAR) + 1):
            if chain.size and chain[-1] - chain[0] >= _CHATTER:
                is_plain = False
            elif chain.size:
                own = _junction(limit, int(chain[0]), int(chain[-1]) + 1, audit, anchors)
                found += [_pursued(replace(j, names=limit.names), limit, audit.mesh) for j in own]
    merged = [_with_shared_cost(junction) for junction in _merged(found)]
    return merged, any_change and not (merged and all(j.is_located for j in merged) and is_plain)


def find_burst(audit: Audit) -> float | None:
    """Return a share of the horizon at which a control meets and leaves a limit again and again."""
    for limit in (limit for limit in _limits(audit) if not limit.is_on_states):
        places = limit.points.left[np.flatnonzero(np.diff(limit.is_active))]
        for first, last in enumerate(np.searchsorted(places, places + _BURST_SPAN).tolist()):
            if last - first >= max(_BURST, _BURST_SHARE * places.size):
                return float(places[first:last].mean())
    return None


def pieces_on_a_limit(audit: Audit) -> np.ndarray:
    """Return on which pieces a limit on states acts throughout, and some control holds it there."""
    found, pinned = np.zeros(len(audit.mesh), dtype=bool), np.zeros(len(audit.mesh))
    for limit in _limits(audit):
        free = audit.mesh.edges.interval_of(limit.points[~limit.is_active].shifted(-BESIDE))
        is_throughout = np.bincount(free, minlength=found.size) == 0
        if limit.is_on_states:
            found |= is_throughout
        else:
            pinned += is_throughout
    model = audit.transcription.model
    return found & (pinned < max(1, sum(map(model.is_steering, model.unknowns))))


def on_arcs(audit: Audit, points: Points) -> np.ndarray:
    """Return at which points a limit on states acts."""
    found = np.zeros(len(points), dtype=bool)
    for limit in (limit for limit in _limits(audit) if limit.is_on_states):
        k = limit.points.interval_of(points)
        found |= limit.is_active[k] & limit.is_active[k + 1]
    return found


@lru_cache(maxsize=2)
def _limits(audit: Audit) -> list[_Limit]:
    return list(_acting_limits(audit))


def _acting_limits(audit: Audit) -> Iterator[_Limit]:
    transcription, iterate, scaling = audit.transcription, audit.iterate, audit.scaling
    program, sources, terms = transcription.program, [], dict[Span, list[Term]]()
    curved = {term for term in transcription.model.curved_terms if audit.trajectory.may_jump(term)}
    for unknown, space in transcription.spaces.items():
        if unknown.is_bounded and space.value_points is not None and not unknown.hold:
            span = transcription.columns[unknown]
            arrays = audit.at.c, program.lower, program.upper, 1 / scaling.columns
            sources.append((span, space.value_points, arrays, iterate.bound_multipliers, None))
            terms[span] = [unknown.term()]
    for row, rule in transcription.row_rules.items():
        if not row.is_equality and row not in audit.peaks:
            arrays = audit.at.values, program.row_lower, program.row_upper, scaling.rows
            span, violations = transcription.rows[row], audit.violations_of.get(row)
            sources.append((span, rule.points, arrays, iterate.y, violations))  # type: ignore[arg-type]
            terms[span] = list(row.path.terms) if row.path else []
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
                    frozenset(str(t) for t in terms[span] if audit.trajectory.may_jump(t)),
                    points[kept],
                    weights[kept],
                    slack[kept],
                    (masses / weights)[kept],
                    is_active[kept],
                    violations is not None,
                    curved.isdisjoint(terms[span] if violations is None else curved),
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
        return [_contact(limit, low, high, audit, anchors)]
    held, free = (low, high) if limit.is_active[low] else (high, low)
    is_crossing = limit.is_linear and limit.is_active[low] != limit.is_active[high]
    switch = _switch(limit, held, free) if is_crossing else None
    if high > low + 1:
        cost = gap * limit.force[inside].max() * limit.slack[inside].max()
        return [Junction(*ends, cost, jumps=True, switch=switch)]
    if edge := _between(audit.scheme.moving, *ends)[:1]:
        offsets = (_offset(limit, held, free, edge, audit.mesh),)
        return [Junction(*ends, 0.0, jumps=True, switch=edge, is_located=True, offsets=offsets)]
    release, force_slope = _reach(limit.force, limit.points, held, free, limit.is_active)
    contact, slack_slope = _reach(limit.slack, limit.points, free, held, ~limit.is_active)
    if abs(release + contact - gap) < gap / 2 and not switch:
        # Both fall to 0 at about one place. The estimate that reaches less far is the better one.
        share = np.clip(
            (release * contact + (gap - contact) * release) / (release + contact + 1e-300), 0, gap
        )
        bend = limit.points[held].shifted((free - held) * share)
        offset = min(float(abs(audit.mesh.edges - bend).min()), gap / 2)
        return [Junction(*ends, force_slope * slack_slope * offset**3, bend)]
    if _between(anchors, *ends):
        if release > gap:
            return []
        switch = None  # An edge could not move across the anchor.
    force = min(limit.force[held], gap * force_slope) if force_slope else limit.force[held]
    return [Junction(*ends, gap * force * limit.slack[free], jumps=True, switch=switch)]


def _contact(limit: _Limit, low: int, high: int, audit: Audit, anchors: Points) -> Junction:
    """The roughness and the violations show what it costs.

    On the way to an arc, the slack falls like the distance to the power 1 + alpha, unless the controls
    enter linearly.
    """
    junction = Junction(limit.points[low], limit.points[high], 0.0, is_entry=limit.is_active[high])
    held, free = (low, high) if limit.is_active[low] else (high, low)
    step = 1 if free > held else -1
    arc = held - step * np.arange(_SHORTEST_ARC)
    is_arc = arc.min() >= 0 and arc.max() < len(limit.points) and limit.is_active[arc].all()
    if limit.is_active[free] or not is_arc:
        return junction
    before, after = (limit.points[k].shifted(s * BESIDE) for k, s in ((low, -1), (high, 1)))
    if (edge := _between(audit.scheme.moving, before, after)[:1]) and high == low + 1:
        return replace(junction, switch=edge, is_located=True)
    if limit.is_linear:
        return junction
    model = audit.transcription.model
    power = 1 + min(1.0, *(model.leading_order(u) or 1.0 for u in model.declared))
    roots = limit.slack ** (1 / power)
    reach = _reach(roots, limit.points, free, free - step, ~limit.is_active)[0]
    if not model.sides:
        reach = _vertex(limit, held, free, audit.mesh) or reach
    if not abs(reach) < abs(limit.points[arc[1]] - limit.points[free])[0]:
        return junction
    place = limit.points[free].shifted(-step * reach)
    if reach > (junction.high - junction.low)[0]:
        junction = replace(junction, **{"low" if step > 0 else "high": limit.points[arc[1]]})
    elif reach < 0:
        junction = replace(junction, **{"high" if step > 0 else "low": limit.points[free + step]})
    return replace(junction, contact=place)


def _vertex(limit: _Limit, held: int, free: int, mesh: Mesh) -> float | None:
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


def _between(places: Points, low: Points, high: Points) -> Points:
    return places[(places - low > 0) & (high - places > 0)]


def _switch(limit: _Limit, held: int, free: int) -> Points:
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


def _offset(
    limit: _Limit, held: int, free: int, edge: Points, mesh: Mesh
) -> tuple[str, float, float]:
    """How far beyond an edge the force would vanish, by its polynomial on the piece that is held."""
    pieces = mesh.edges.interval_of(limit.points)
    own = limit.force[pieces == pieces[held]]
    at_edge = np.full(own.size, free - held) ** np.arange(own.size)
    force = float(at_edge @ legendre.from_gauss_values(own.size) @ own)
    slope = (limit.force[held] - force) / float((limit.points[held] - edge)[0]) or 1e-300
    return min(limit.names, default=""), -force / slope, abs(slope) * limit.slack[free]


def _with_shared_cost(junction: Junction) -> Junction:
    """An edge that several controls share rests between their switches, which may not coincide."""
    by_name = {name: (offset, price) for name, offset, price in junction.offsets}
    if len(by_name) < 2:
        return junction
    offsets, prices = np.array(list(by_name.values())).T
    misses = offsets - offsets @ prices / max(prices.sum(), 1e-300)
    return replace(junction, cost=junction.cost + float(prices @ misses**2) / PAID_SHARE)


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


def _are_apart(one: Junction, other: Junction) -> bool:
    """Whether two junctions in order each have a place of their own."""
    gap = float((other.low - one.high)[0])
    if (one.bend and other.bend) or (one.contact and other.contact):
        return True
    width = min((own.high - own.low)[0] for own in (one, other))
    if not (one.switch and other.switch):
        # A state's arc begins where the control changes, and its nodes are not the control's.
        return gap > width * any(a.switch and not b.names for a, b in ((one, other), (other, one)))
    distance = abs(other.switch - one.switch)[0]
    if one.is_located and other.is_located:
        return bool(distance)
    is_shared = one.names & other.names or not (one.names and other.names)
    return gap > 0 if is_shared else distance > _AT_ONCE * width


def _merged(junctions: list[Junction]) -> list[Junction]:
    merged: list[Junction] = []
    for new in sorted(junctions, key=lambda j: (j.low.left[0], -j.low.right[0])):
        recent = range(max(len(merged) - _MOST_AT_ONCE, 0), len(merged))
        k = next((k for k in reversed(recent) if not _are_apart(merged[k], new)), None)
        if k is None:
            merged.append(new)
        else:
            merged[k] = _joined(merged[k], new)
    return merged


def _joined(old: Junction, new: Junction) -> Junction:
    """Switches share one edge. Where a state's contact goes with them, the controls decide."""
    high = new.high if (new.high - old.high)[0] > 0 else old.high
    both = Junction(old.low, high, old.cost + new.cost, None, old.jumps or new.jumps)
    both = replace(both, names=old.names | new.names, is_entry=old.is_entry or new.is_entry)
    both = replace(both, is_handover=True)
    parts = [own for own in (old, new) if own.jumps] or [old, new]
    first, last = parts[0].switch, parts[-1].switch
    if first is None or last is None:
        return both
    return replace(
        both,
        switch=first.shifted((last - first) / 2),
        is_located=all(part.is_located for part in parts),
        offsets=old.offsets + new.offsets,
    )
