"""Signs that refinement tends to a jump, so that no continuous state is optimal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation.points import Points
from .._discretisation.spectral import Mesh
from .._modelling.terms import Applied, Unknown
from .._operator import VALUE, Operator
from .._results.answer import Answer
from .._transcription.lowering import Model, Probe


@dataclass(frozen=True)
class Jump:
    """A state that moves as much over the last tiny stretch before a time as over longer ones."""

    piece: int
    is_certain: bool
    message: str


def find_jump(solution: Answer, mesh: Mesh) -> Jump | None:
    """Look on both sides of each time at which the model takes a state's value."""
    trajectory = solution.trajectory
    model = trajectory.transcription.model
    for (state, share), label in _conditions(model).items():
        edge = int(np.argmin(abs(mesh.edges - Points.of(share))))
        if abs(mesh.edges[edge] - Points.of(share))[0] > 1e-13:
            continue
        for piece, direction in ((edge - 1, -1), (edge, 1)):
            if not 0 <= piece < mesh.counts.size or (width := mesh.widths[piece]) > 1e-5:
                continue
            distances = np.r_[0, np.geomspace(30 * width, width**0.4, 3)]
            points = mesh.edges[edge].shifted(direction * distances)
            steepest = max(model.operators(state), key=lambda operator: operator.order)
            leading = Operator("caputo", steepest.alpha, steepest.side)
            rates = abs(trajectory.sample(state, leading, points[[1, 3]]))
            if rates[0] < 2 * rates[1]:
                continue  # With a bounded derivative it is continuous, however steep.
            x = trajectory.sample(state, VALUE, points)
            inner, outer, gap = abs(x[1] - x[2]), abs(x[2] - x[3]), abs(x[0] - x[3])
            # Toward a continuous state, the changes over these stretches shrink geometrically.
            if gap > 1e-5 * solution.magnitudes[state.name] and inner >= 0.9 * outer:
                time = trajectory.t0 + share * trajectory.length
                extremum = "minimiser" if model.sense > 0 else "maximiser"
                message = (
                    f"no {extremum} exists, as far as refinement shows: {state} tends to a jump "
                    f"at t = {time:g} to meet the end condition or point term in {label}. A "
                    f"derivative of order {leading.alpha:g} does not feel the value at one time. "
                    "Drop that condition, raise the order above 1/2, or bound the derivative."
                )
                return Jump(piece, width < (1e-18 if share in (0, 1) else 1e-10), message)
    return None


def _conditions(model: Model) -> dict[tuple[Unknown, float], str]:
    differentiated = {term.unknown for term in model.applied if term.operator.order > 0}
    return {
        (term.term.unknown, term.share): row.label
        for row in model.rows
        for part in row.parts
        for term in part.terms
        if isinstance(term, Probe) and isinstance(term.term, Applied)
        if term.term.operator == VALUE and term.term.unknown in differentiated
    }
