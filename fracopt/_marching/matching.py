"""Which equation determines which unknown function."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._modelling.terms import Applied, Unknown
from .._transcription.model import Model
from .._transcription.row import Row


def match(
    model: Model, equations: Sequence[Row], candidates: Sequence[Unknown]
) -> dict[Unknown, Row]:
    """Pair as many as can be paired. An equation prefers an unknown whose leading term it holds."""
    column = {unknown: j for j, unknown in enumerate(candidates)}
    # Any pair is worth more than all preferences together, which only break ties.
    pair = 4.0 * len(candidates) + 1
    worth = np.zeros((len(equations), len(candidates)))
    for i, row in enumerate(equations):
        assert row.path is not None
        for term in row.path.terms:
            if isinstance(term, Applied) and term.unknown in column:
                unknown, order = term.unknown, term.operator.order
                leads = order == model.leading_order(unknown)
                preference = leads * (1 + (order > 0) + (not model.is_steering(unknown)))
                worth[i, column[unknown]] = max(worth[i, column[unknown]], pair + preference)
    rows, columns = linear_sum_assignment(worth, maximize=True)
    found = {candidates[j]: equations[i] for i, j in zip(rows, columns) if worth[i, j]}
    return {unknown: found[unknown] for unknown in candidates if unknown in found}
