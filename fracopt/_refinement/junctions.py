"""Where an inequality starts or stops acting: switches, contact points, ends of singular arcs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .activity import ActingLimit, acting_limits
from .audit import Audit
from .places import force_offset, reach_to_vertex, reach_to_zero, sharp_switch

# Changes of activity that are at most this many nodes apart are one junction. More nodes than
# `_CHATTER` in such a chain mark no single place.
_NEAR, _CHATTER = 2, 9
# A state that is on its limit at fewer points in a row may only touch it.
_SHORTEST_ARC = 3
# Two controls switch at once if their estimates differ by less than this share of a bracket.
_AT_ONCE = 0.1
# A slack below this share of the largest is none.
_ON_IT = 1e-6
# A state has left a kink if it is this share as far from it as on the other side.
_CLEAR_OF_IT = 1e-2
# No more brackets than this overlap.
_MOST_AT_ONCE = 8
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


def find_junctions(audit: Audit, anchors: Points) -> tuple[list[Junction], bool]:
    """Return the junctions, with those that overlap merged, and whether the mesh has to find any.

    It has not if every change of activity lies on a moving edge.
    """
    found, any_change, is_plain = [], False, True
    for limit in acting_limits(audit):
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


def _junction(
    limit: ActingLimit, low: int, high: int, audit: Audit, anchors: Points
) -> list[Junction]:
    """The junction between two points, unless a jump in the data has settled it."""
    ends = limit.points[low], limit.points[high]
    gap, inside = float((ends[1] - ends[0])[0]), slice(low, high + 1)
    if limit.is_on_states:
        around = limit.points[max(low - 1, 0) : high + 2]
        if (abs(around[1:] - around[:-1] - 2 * BESIDE) < BESIDE / 100).any():
            return []  # The limit itself jumps here.
        return [_contact(limit, low, high, audit, anchors)]
    held, free = (low, high) if limit.is_active[low] else (high, low)
    if _is_passed_through(limit, held, free):
        slack = max(limit.slack[inside].max(), limit.opposite[inside].max())  # type: ignore[index]
        return [Junction(*ends, gap * limit.force[inside].max() * slack)]
    # A control that enters linearly may leave its limit all the way, even if no node has yet.
    height = limit.slack.max() * (
        limit.is_linear and limit.slack[inside].max() < _ON_IT * limit.slack.max()
    )
    is_crossing = limit.is_linear and limit.is_active[low] != limit.is_active[high]
    switch = sharp_switch(limit, held, free) if is_crossing else None
    if high > low + 1:
        cost = gap * limit.force[inside].max() * max(height, limit.slack[inside].max())
        return [Junction(*ends, cost, jumps=limit.is_linear, switch=switch)]
    if edge := _between(audit.scheme.moving, *ends)[:1]:
        offsets = (force_offset(limit, held, free, edge, audit.mesh),)
        return [Junction(*ends, 0.0, jumps=True, switch=edge, is_located=True, offsets=offsets)]
    release, force_slope = reach_to_zero(limit.force, limit.points, held, free, limit.is_active)
    contact, slack_slope = reach_to_zero(limit.slack, limit.points, free, held, ~limit.is_active)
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
    return [
        Junction(
            *ends,
            gap * force * max(height, limit.slack[free]),
            jumps=limit.is_linear,
            switch=switch,
        )
    ]


def _is_passed_through(limit: ActingLimit, held: int, free: int) -> bool:
    """Whether states cross a kink. Its top only bends, and a moving edge would flee the place."""
    if limit.opposite is None or limit.is_active[free]:
        return False
    behind = int(np.clip(held + np.sign(held - free), 0, len(limit.points) - 1))
    return bool(limit.opposite[[held, behind]].max() > _CLEAR_OF_IT * limit.slack[free])


def _contact(limit: ActingLimit, low: int, high: int, audit: Audit, anchors: Points) -> Junction:
    """The roughness and the violations show what it costs.

    On the way to an arc, the slack falls like the distance to the power 1 + alpha, unless the
    controls enter linearly.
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
    power = 1 + model.root
    roots = limit.slack ** (1 / power)
    reach = reach_to_zero(roots, limit.points, free, free - step, ~limit.is_active)[0]
    if not model.sides:
        reach = reach_to_vertex(limit, held, free, audit.mesh) or reach
    if not abs(reach) < abs(limit.points[arc[1]] - limit.points[free])[0]:
        return junction
    place = limit.points[free].shifted(-step * reach)
    ends = {held: limit.points[held], free: limit.points[free]}
    if reach > (junction.high - junction.low)[0]:
        ends[held] = limit.points[arc[1]]
    elif reach < 0:
        ends[free] = limit.points[free + step]
    return replace(junction, low=ends[low], high=ends[high], contact=place)


def _between(places: Points, low: Points, high: Points) -> Points:
    return places[(places - low > 0) & (high - places > 0)]


def _with_shared_cost(junction: Junction) -> Junction:
    """An edge that several controls share rests between their switches, which may not coincide."""
    by_name = {name: (offset, price) for name, offset, price in junction.offsets}
    if len(by_name) < 2:
        return junction
    offsets, prices = np.array(list(by_name.values())).T
    misses = offsets - offsets @ prices / max(prices.sum(), 1e-300)
    return replace(junction, cost=junction.cost + float(prices @ misses**2) / PAID_SHARE)


def _pursued(junction: Junction, limit: ActingLimit, mesh: Mesh) -> Junction:
    """Widen a jump that has run out of its cells: the nodes beside them may be holding it back."""
    in_cells = mesh.counts[mesh.edges.interval_of(Points.join([junction.low, junction.high]))] == 1
    if not junction.jumps or in_cells[0] == in_cells[1]:
        return junction
    if in_cells[0]:
        k = int(np.argmin(abs(limit.points - junction.high)))
        return replace(junction, high=limit.points[min(k + 1, len(limit.points) - 1)])
    k = int(np.argmin(abs(limit.points - junction.low)))
    return replace(junction, low=limit.points[max(k - 1, 0)])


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
