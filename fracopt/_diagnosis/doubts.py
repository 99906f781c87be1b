"""Answers that solve the discrete program, but not the problem that was meant."""

from __future__ import annotations

import numpy as np

from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.points import Points
from .._modelling.declarations import SHORTEST_SHARE
from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.bounded_kernels import is_bounded_convolution
from .hidden_jump import hidden_jump
from .left_table import left_table
from .no_effect import without_effect

# A miss above this share of the states' size is no rounding error.
_CLEAR_MISS = 1e-6


# A convolution has jumped if, on the first step, it reaches the first share of its peak and the
# second of its value three steps on. A continuous one would reach a third of that.
_SIZEABLE, _SUDDEN = 0.01, 0.7
# The range of that step, as a share of the horizon. A longer one cannot tell a jump from a rise.
_STEPS = 1e-5, 0.1


def first_doubt(answer: Answer, shortfall: str | None) -> str | None:
    """Return the gravest reason to distrust an answer. `shortfall` is that of the refinement."""
    plain = without_effect(answer.trajectory.layout.model) or left_table(answer.trajectory)
    if answer.trajectory.is_marched:  # A march steps through jumps, and has no end to overlook.
        return plain or shortfall
    return (
        plain
        or hidden_jump(answer)
        or _collapsed_horizon(answer)
        or _jump_at_start(answer)
        or shortfall
        or _loose_solver(answer)
        or _unfelt_end(answer)
        or _broken_relation(answer)
    )


def _jump_at_start(answer: Answer) -> str | None:
    """An optimiser can evade a bounded kernel's condition at t0 by an impulse."""
    trajectory = answer.trajectory
    for row in trajectory.layout.model.equations:
        path = row.path
        for term in filter(is_bounded_convolution, path.terms) if path else ():
            assert path is not None
            scheme, convolution = trajectory.layout.scheme, path.part(term.symbol)
            step = max(scheme.output.left[1] * scheme.is_grid, _STEPS[0])
            first, third = abs(
                trajectory.evaluate(convolution, Points.of([step, min(3 * step, 1)]))
            )
            peak = abs(trajectory.evaluate(convolution, trajectory.output)).max()
            if first > max(_SIZEABLE * peak, _SUDDEN * third) and step < _STEPS[1]:
                return (
                    f"{row.label} has a bounded kernel, so its other side must be 0 at t0. This "
                    "answer evades that by a jump there, so no continuous optimum exists. Use a "
                    "singular kernel, or bound the derivative."
                )
    return None


def _loose_solver(answer: Answer) -> str | None:
    if answer.status != "inexact":
        return None
    return (
        f"{answer.stats.solver} met the optimality conditions only loosely "
        f"('{answer.stats.message}'). The problem may be degenerate or badly scaled; try a "
        "better guess or another solver."
    )


def _broken_relation(answer: Answer) -> str | None:
    """Given end values may contradict a relation, unseen by the Grunwald-Letnikov nodes."""
    trajectory = answer.trajectory
    share = trajectory.layout.scheme.omitted_end
    end = "final" if share else "initial"
    for row in trajectory.layout.model.rows if share is not None else ():
        states = row.states_alone
        if row.path is not None and states and all(end in state.ends for state in states):
            value = trajectory.evaluate(row.path, Points.of(share))[0]
            size = max(abs(state.ends[end]) for state in states) or 1.0
            if max(row.lower - value, value - row.upper) > _CLEAR_MISS * size:
                return (
                    f"the {end} values of {', '.join(map(str, states))} contradict {row.label}. "
                    "This grid does not impose it at that end, so the solution jumps. Change them."
                )
    return None


def _unfelt_end(answer: Answer) -> str | None:
    """Describe an end value that the grid's sums do not reach, if the solution jumps to it."""
    trajectory = answer.trajectory
    scheme, model = trajectory.layout.scheme, trajectory.layout.model
    if not isinstance(scheme, GrunwaldScheme) or not scheme.first:
        return None
    for state in model.declared:
        sides = {operator.side for operator in model.operators(state) if operator.order > 0}
        if "initial" in state.ends and sides == {"right"}:
            steps = abs(np.diff(trajectory.sample(state, VALUE, scheme.output)))
            if steps[0] > 5 * steps[1:].max() + 1e-9 * abs(state.ends["initial"]):
                return (
                    f"{state} jumps to initial={state.ends['initial']:g}: right-sided sums at the "
                    "nodes 1..n never reach x_0, so this grid ignores that condition. Use "
                    "GrunwaldLetnikov(n, shifted=True), Trapezoidal or Spectral."
                )
    return None


def _collapsed_horizon(answer: Answer) -> str | None:
    """Describe a free final time that fell to the floor which keeps the horizon from vanishing."""
    trajectory = answer.trajectory
    horizon = trajectory.layout.model.horizon
    if trajectory.length > 1.01 * SHORTEST_SHARE * (horizon.tf - horizon.t0):
        return None
    return (
        f"the final time fell to {trajectory.tf:.6g}, the least that its guess allows. If the "
        "optimum is no horizon at all, add a condition; otherwise give fo.Free a smaller guess."
    )
