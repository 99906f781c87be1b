"""Newton's method for a program whose only free functions are the tops of kinks.

Those and the states are eliminated. A step is then a small quadratic program in the held controls
and the variables, however many cells there are. It has no safeguards, so it starts from an optimum.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._marching.substitution import Causal, determined
from .._newton.condensed import Condensed
from .._results.answer import Answer
from .._solvers.hinges import Reduced, convex, norms_of, solve_with_hinges
from .._transcription.program import Evaluation, Iterate, objective_weights
from .._transcription.scaling import scale
from .._transcription.transcribe import Transcription
from .one_mesh import SAFE_AMPLIFICATION, package
from .request import Request
from .starting_points import StartingPoint

_MOST_STEPS = 25
# It has settled when a step changes the cost, and leaves the limits, by no more than this share.
# The unknowns need not settle: a limit's own top is free while the limit is idle.
_SETTLED = 1e-12


def solve_hinged(
    transcription: Transcription, request: Request, start: StartingPoint
) -> Answer | None:
    """Return None if the steps do not settle."""
    if start.duals is None:
        return None
    began, hinged = time.perf_counter(), _Hinged(transcription, start)
    nlp = hinged.nlp
    x, y, _ = nlp.rescale(start.duals)
    for _ in range(_MOST_STEPS if nlp.amplification() < SAFE_AMPLIFICATION and x.size else 0):
        if request.monitor.halt or (found := hinged.step(x, y)) is None:
            break
        request.tally.polish_steps += 1
        before = hinged.cost(x)
        x, y = np.clip(x + found[0], nlp.limits.lower, nlp.limits.upper), found[1]
        has_settled = abs(hinged.cost(x) - before) <= _SETTLED * hinged.cost(x, abs)
        if has_settled and hinged.miss(x) < _SETTLED and (iterate := hinged.iterate(x, y)):
            request.tally.solve_seconds += time.perf_counter() - began
            facts = {"variables": x.size, "constraints": y.size}
            facts |= {"message": "Newton steps from an earlier optimum converged"}
            return package(transcription, iterate, "optimal", request.stats(facts), nlp.scaling)
    return None


class _Hinged:
    """If its two rows are a and b with a top fixed at 0, it costs its price times max(-a, -b)."""

    def __init__(self, transcription: Transcription, start: StartingPoint) -> None:
        program, scaling = transcription.program, scale(start.at, start.magnitudes)
        tops = [transcription.columns[top].entries for top in transcription.cells]
        self.tops = np.r_[tuple(tops)]
        sides = (transcription.sides_of(top).values() for top in transcription.cells)
        self.sides = np.array([np.r_[tuple(span.entries for span in own)] for own in zip(*sides)])
        lower, upper, c = program.lower.copy(), program.upper.copy(), start.at.c.copy()
        lower[self.tops] = upper[self.tops] = c[self.tops] = 0.0
        causal = Causal(transcription, determined(transcription.model), program)
        without = program.within(lower, upper, program.row_lower, program.row_upper)
        self.nlp = nlp = Condensed(causal, scaling, c, without)
        slopes = start.at.gradient(objective_weights(program))[self.tops]
        self.signs, self.prices = np.sign(slopes), abs(slopes) * scaling.rows[0]
        #: The places of the tops' rows, and of the others, among those that are imposed.
        self.first, self.second = (np.cumsum(nlp.imposed) - 1)[self.sides]
        self.hard = np.setdiff1d(np.arange(nlp.row_scale.size), [self.first, self.second])
        self.sizes = np.sqrt(nlp.weights[0])

    def cost(self, x: np.ndarray, of_each: Callable[[Any], Any] = np.positive) -> float:
        rows = self.nlp.constraints(x) / self.nlp.row_scale
        tops = -np.minimum(rows[self.first], rows[self.second])
        return float(of_each(self.nlp.objective(x)) + self.prices @ of_each(tops))

    def miss(self, x: np.ndarray) -> float:
        values, limits = self.nlp.constraints(x), self.nlp.limits
        misses = abs(values - np.clip(values, limits.row_lower, limits.row_upper))
        return float(misses[self.hard].max(initial=0.0))

    def step(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the step, and the multipliers after it."""
        nlp, limits, hard = self.nlp, self.nlp.limits, self.hard
        values, jacobian = nlp.constraints(x), nlp.jacobian_array(x) * self.sizes
        affine = np.column_stack([jacobian, values]) / nlp.row_scale[:, None]
        g = nlp.gradient(x) * self.sizes - self.prices @ affine[self.second, :-1]
        h = nlp.hessian_array(x, y, 1.0) * np.outer(self.sizes, self.sizes)
        if not np.isfinite(affine.sum() + g.sum() + h.sum()):
            return None
        h, norms = convex(h, g)[0], norms_of(jacobian[hard])
        lower, upper = (
            np.r_[(own - x) / self.sizes, (theirs - values)[hard] / norms]
            for own, theirs in ((limits.lower, limits.row_lower), (limits.upper, limits.row_upper))
        )
        unit = h.diagonal().max()
        reduced = Reduced(h / unit, g / unit, jacobian[hard] / norms[:, None], lower, upper)
        hinges = affine[self.second] - affine[self.first]
        if (found := solve_with_hinges(reduced, hinges, self.prices / unit)) is None:
            return None
        y = np.zeros(y.size)
        y[hard], forces = found[1] * unit / norms, np.clip(found[2] * unit, 0, self.prices)
        y[self.first] = -forces / nlp.row_scale[self.first]
        y[self.second] = (forces - self.prices) / nlp.row_scale[self.second]
        return found[0] * self.sizes, y

    def iterate(self, x: np.ndarray, y: np.ndarray) -> Iterate | None:
        """Return the point of the whole program, with each top on the higher of its sides."""
        nlp = self.nlp
        iterate = nlp.unscale(x, y, nlp.bound_multipliers(x, y))
        rows = Evaluation(nlp.program, iterate.c).values[self.sides]
        iterate.c[self.tops] = -self.signs * rows.min(axis=0)
        return iterate if iterate.y is not None else None
