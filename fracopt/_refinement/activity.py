"""At which of its points each inequality acts, by its slacks and its multipliers."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._discretisation.points import BESIDE, Points
from .._modelling.formula import Term
from .._transcription.program import Span
from .audit import Audit

# So many changes within this share of the horizon are a burst, if they are this share of them all.
_BURST, _BURST_SPAN, _BURST_SHARE = 5, 0.02, 1 / 3
# Next to a contact a state's slack is tiny too, so its force must exceed it by this factor.
_STATE_FORCE = 1e4
# Along a boundary arc, a slack of up to this many times the violation nearby is only error.
_RIPPLE = 30.0
# With no multipliers, a scaled slack below this counts as active.
_TOUCHING = 1e-6


@dataclass(frozen=True, eq=False)
class ActingLimit:
    """One side of one inequality at its points: its slack, and its multiplier as a density."""

    #: Those of the controls in it.
    names: frozenset[str]
    points: Points
    weights: np.ndarray
    slack: np.ndarray
    force: np.ndarray
    #: The usual size of what is limited.
    unit: np.ndarray
    is_active: np.ndarray
    is_on_states: bool
    #: Whether all that may jump in it enters the model linearly, and so does jump.
    is_linear: bool
    #: For one side of a kink in which nothing may jump, the slack of the other side.
    opposite: np.ndarray | None = None


def find_burst(audit: Audit) -> float | None:
    """Return a share of the horizon at which a control meets and leaves a limit again and again."""
    for limit in (limit for limit in acting_limits(audit) if not limit.is_on_states):
        places = limit.points.left[np.flatnonzero(np.diff(limit.is_active))]
        for first, last in enumerate(np.searchsorted(places, places + _BURST_SPAN).tolist()):
            if last - first >= max(_BURST, _BURST_SHARE * places.size):
                return float(places[first:last].mean())
    return None


def pieces_on_a_limit(audit: Audit) -> np.ndarray:
    """Return on which pieces a limit on states acts throughout, and some control holds it there."""
    found, pinned = np.zeros(len(audit.mesh), dtype=bool), np.zeros(len(audit.mesh))
    for limit in acting_limits(audit):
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
    for limit in (limit for limit in acting_limits(audit) if limit.is_on_states):
        k = limit.points.interval_of(points)
        found |= limit.is_active[k] & limit.is_active[k + 1]
    return found


@lru_cache(maxsize=2)
def acting_limits(audit: Audit) -> list[ActingLimit]:
    return list(_each_acting(audit))


def _each_acting(audit: Audit) -> Iterator[ActingLimit]:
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
        has_own_points = row in audit.peaks or row.source in transcription.cells
        if not (row.is_equality or has_own_points or row.is_stepped):
            arrays = audit.at.values, program.row_lower, program.row_upper, scaling.rows
            span, violations = transcription.rows[row], audit.violations_of.get(row)
            sources.append((span, rule.points, arrays, iterate.y, violations))  # type: ignore[arg-type]
            terms[span] = list(row.path.terms) if row.path else []
    opposites = dict(_opposite_slacks(audit))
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
                yield ActingLimit(
                    frozenset(str(t) for t in terms[span] if audit.trajectory.may_jump(t)),
                    points[kept],
                    weights[kept],
                    slack[kept],
                    (masses / weights)[kept],
                    (root / factors)[kept],
                    is_active[kept],
                    violations is not None,
                    curved.isdisjoint(terms[span] if violations is None else curved),
                    opposites[span][kept] if span in opposites else None,
                )


def _opposite_slacks(audit: Audit) -> Iterator[tuple[Span, np.ndarray]]:
    for top in audit.transcription.model.smooth_kinks:
        sides = audit.transcription.sides_of(top).values()
        yield from zip(sides, (audit.at.values[span.entries] for span in reversed(sides)))


def _without_ripples(is_active: np.ndarray, slack: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """Join the contacts that are parted by no more than the error of the state."""
    contacts, joined = np.flatnonzero(is_active), is_active.copy()
    for first, last in itertools.pairwise(contacts):
        if slack[first:last].max() < _RIPPLE * violation[first : last + 1].max() + 1e-10:
            joined[first:last] = True
    return joined
