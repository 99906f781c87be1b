"""Carries multipliers from one mesh to another, so that Newton's steps can go on from them."""

from __future__ import annotations

import numpy as np

from .._discretisation.points import Points
from .._operator import VALUE
from .guess import ReadAt
from .program import Iterate, Span
from .transcribe import Transcription


def transferred(
    old: Transcription,
    iterate: Iterate,
    new: Transcription,
    c: np.ndarray,
    read_at: ReadAt | None = None,
) -> Iterate:
    """Return the point c with the iterate's multipliers. Those without a namesake are 0."""
    assert iterate.y is not None and iterate.bound_multipliers is not None
    y, z = np.zeros(new.program.row_lower.size), np.zeros(c.size)
    moved = read_at or (lambda points, _: points)
    rows = {row.name: (row, span) for row, span in old.rows.items()}
    for row, span in new.rows.items():
        twin, before = rows.get(row.name, (None, None))
        if twin is None or before is None or span.carried:
            continue
        masses = iterate.y[before.entries]
        if row.path is None and twin.path is None:
            y[span.entries] = masses * span.weights / before.weights
        elif row.path is None or twin.path is None:
            y[span.entries] = masses.sum() / span.weights.size
        elif row.is_equality and twin.is_equality:
            points = new.row_rules[row].points
            y[span.entries] = (
                old.scheme.nodal.sample(masses / before.weights, VALUE, points) * span.weights
            )
        else:
            y[span.entries] = _poured(
                masses,
                before,
                span,
                old.row_rules[twin].points,
                moved(new.row_rules[row].points, None),
            )
    columns = {unknown.name: (unknown, span) for unknown, span in old.columns.items()}
    for unknown, span in new.columns.items():
        owner, before = columns.get(unknown.name, (None, None))
        if owner is None or before is None or not unknown.is_bounded or owner.kind != unknown.kind:
            continue
        masses, start = iterate.bound_multipliers[before.entries], span.entries.start
        if unknown.kind == "variable":
            z[start] = masses[0]
        elif (source := old.spaces[owner].value_points) and (
            target := new.spaces[unknown].value_points
        ):
            z[start : start + span.values] = _poured(
                masses, before, span, source, moved(target, unknown.name)
            )
    return Iterate(c, y, z)


def _poured(masses: np.ndarray, old: Span, new: Span, source: Points, target: Points) -> np.ndarray:
    """Take an inequality's density from the nearest point, which keeps it idle where it was."""
    density = masses[: old.values] / old.weights[: old.values]
    return density[source.nearest(target)] * new.weights[: new.values]
