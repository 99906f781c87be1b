"""Signs that refinement tends to a jump, so that no continuous state is optimal."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._modelling.formula import Term
from .._modelling.terms import Applied, Unknown
from .._operator import VALUE, Operator
from .._results.answer import Answer
from .._transcription.model import Model
from .._transcription.row import Probe

_ON_AN_EDGE = 1e-13
# The width of the nearest piece at which a jump is first suspected, and at which it is certain:
# inside the horizon, and at an end, where pieces can be far shorter.
_JUDGED_BELOW, _CERTAIN_BELOW = 1e-5, (1e-10, 1e-18)
# A jump needs a derivative that grows toward it, and from each mesh to the next.
_RATE_GROWTH, _PEAK_GROWTH = 2.0, 1.2
_SIZEABLE, _UNDIMINISHED = 1e-5, 0.9


@dataclass(frozen=True)
class Leap:
    """A state that moves as much over the last tiny stretch before a time as over longer ones."""

    piece: int
    is_certain: bool
    message: str


def find_jump(answer: Answer, mesh: Mesh, coarser: Answer | None) -> Leap | None:
    """Look on both sides of each time at which the model takes a state's value."""
    model = answer.transcription.model
    for (state, share), label in _conditions(model).items():
        distances = abs(mesh.edges - Points.of(share))
        edge = int(np.argmin(distances))
        for piece, direction in ((edge - 1, -1), (edge, 1)):
            if distances[edge] > _ON_AN_EDGE or not 0 <= piece < len(mesh):
                continue
            width, origin = mesh.widths[piece], mesh.edges[edge]
            if width > _JUDGED_BELOW or _rate_is_bounded(model, state):
                continue
            # The edge, the end of its nearest layers, and two more stretches of the same ratio.
            points = origin.shifted(direction * np.r_[0, np.geomspace(30 * width, width**0.4, 3)])
            if _rate_grows(answer, coarser, state, points) and _moves_evenly(answer, state, points):
                is_certain = width < _CERTAIN_BELOW[share in (0, 1)]
                return Leap(piece, is_certain, _message(answer, state, share, label))
    return None


def _leading(model: Model, state: Unknown) -> Operator:
    steepest = max(model.operators(state), key=lambda operator: operator.order)
    return Operator("caputo", steepest.alpha, steepest.side)


def _rate_is_bounded(model: Model, state: Unknown) -> bool:
    """Whether an equation gives its derivative from values of states and from bounded controls."""

    def is_tame(term: Term) -> bool:
        if not isinstance(term, Applied) or not term.varies:
            return True
        unknown = term.unknown
        is_smoothed = term.operator.order < model.leading_order(unknown)
        return is_smoothed or math.isfinite(unknown.upper - unknown.lower)

    rate = state.term(_leading(model, state))
    equations = (row.path.terms for row in model.equations if row.path is not None)
    return any(
        rate in terms and all(is_tame(t) for t in terms if t is not rate) for terms in equations
    )


def _rate_grows(answer: Answer, coarser: Answer | None, state: Unknown, points: Points) -> bool:
    """With a derivative that stays bounded, a state is continuous however steep it is."""
    leading = _leading(answer.transcription.model, state)
    peaks = [
        abs(each.trajectory.sample(state, leading, each.transcription.scheme.nodes.points)).max()
        for each in (answer, coarser)
        if each is not None
    ]
    if not peaks[0] >= _PEAK_GROWTH * peaks[-1]:
        return False
    near, far = abs(answer.trajectory.sample(state, leading, points[[1, 3]]))
    return bool(near >= _RATE_GROWTH * far)


def _moves_evenly(answer: Answer, state: Unknown, points: Points) -> bool:
    """Toward a continuous state, the changes over these stretches would shrink geometrically."""
    x = answer.trajectory.sample(state, VALUE, points)
    inner, outer, whole = abs(x[1] - x[2]), abs(x[2] - x[3]), abs(x[0] - x[3])
    return bool(
        whole > _SIZEABLE * answer.magnitudes[state.name] and inner >= _UNDIMINISHED * outer
    )


def _message(answer: Answer, state: Unknown, share: float, label: str) -> str:
    trajectory, model = answer.trajectory, answer.transcription.model
    extremum = "minimiser" if model.statement.sense > 0 else "maximiser"
    return (
        f"no {extremum} exists, as far as refinement shows: {state} tends to a jump at "
        f"t = {trajectory.t0 + share * trajectory.length:g} to meet the end condition or point "
        f"term in {label}. A derivative of order {_leading(model, state).alpha:g} does not feel "
        "the value at one time. Drop that condition, raise the order above 1/2, or bound the "
        "derivative."
    )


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
