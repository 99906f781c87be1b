"""A solver's verdict is believed only as far as its last point bears it out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._outcome import Status, violation
from .._results.answer import SOLVED
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import measure, scale


@dataclass(frozen=True)
class Thresholds:
    """What each verdict needs, in the scaled program's units."""

    #: Residuals of the optimality conditions: enough if the solver claims success, enough even if
    #: it does not, and too large for any answer.
    confirms: float = 1e-5
    proves: float = 1e-7
    refutes: float = 1e-3
    #: A violation below this is feasible, relative to the terms of the relation.
    feasible: float = 1e-6
    #: Iterates beyond this size have diverged, whatever the solver says, and the objective must
    #: then have fallen by this much.
    diverged: float = 1e10
    endless_fall: float = 1e8
    #: A slower fall has no end if it keeps this share of the pace that it had so far back.
    undiminished: float = 0.9
    looking_back: float = 1e-3

    def of_success(self, claimed: Status, residual: float) -> Status:
        if not residual < self.refutes:
            return "failed"
        is_sure = residual < (self.confirms if claimed == "optimal" else self.proves)
        return "optimal" if is_sure else "inexact"

    def is_feasible(self, at: Evaluation) -> bool:
        """Whether the relations hold, on the scale of the point itself."""
        with np.errstate(all="ignore"):
            rows = scale(at, {key: size or 1.0 for key, size in measure(at).items()}).rows
            return bool((at.violations * rows)[1:].max(initial=0.0) < self.feasible)


THRESHOLDS = Thresholds()


def optimality_residual(nlp: Nlp, iterate: Iterate) -> float:
    """Return the violation of the optimality conditions, as far as the multipliers show it."""
    x, limits = nlp.variables(iterate.c), nlp.limits
    g = nlp.constraints(x)
    # Rounding, magnified by a steep operator, is no fault of the solver.
    rounding = nlp.noise / THRESHOLDS.feasible
    misses = [violation(g, limits.row_lower, limits.row_upper) / max(1.0, rounding)]
    if iterate.y is not None:
        _, y, z = nlp.rescale(iterate)
        size = max(1.0, min(abs(y).mean(), 1e4) if y.size else 0.0, rounding * nlp.growth)
        misses.append(abs(nlp.lagrangian_gradient(x, y) + z).max() / size)
        for values, dual, lower, upper in (
            (x, z, limits.lower, limits.upper),
            (g, y, limits.row_lower, limits.row_upper),
        ):
            slack = np.minimum(np.where(dual < 0, values - lower, upper - values), 1.0)
            misses.append(abs(slack * dual).max(initial=0.0) / size)
    return float(np.max(misses))


def verified(nlp: Nlp, claimed: Status, iterate: Iterate) -> tuple[Status, str]:
    """Return the status that the iterate supports, and what to add to the solver's message."""
    status, remark = claimed, ""
    if claimed in SOLVED:
        residual = optimality_residual(nlp, iterate)
        if (status := THRESHOLDS.of_success(claimed, residual)) in SOLVED:
            return status, ""
        remark = f", but the optimality conditions miss by {residual:.1e}"
    if claimed == "unbounded" and iterate.y is None:
        return claimed, ""  # Some solvers give this verdict with no iterate to check it on.
    x = nlp.variables(iterate.c)
    if claimed == "unbounded" or abs(x).max() > THRESHOLDS.diverged:
        fall = (nlp.objective(nlp.start) - nlp.objective(x)) * nlp.scaling.unit
        has_fallen = fall > (1 if claimed == "unbounded" else THRESHOLDS.endless_fall)
        has_fallen |= fall > 0 and _keeps_falling(nlp, x)
        if has_fallen and THRESHOLDS.is_feasible(Evaluation(nlp.program, iterate.c)):
            return "unbounded", ""
        return "failed" if claimed == "unbounded" else status, ", away from the feasible set"
    return status, remark


def _keeps_falling(nlp: Nlp, x: np.ndarray) -> bool:
    """Whether each decade on the way from the start gains as much as the last, as with a log."""
    ways = [share * (x - nlp.start) for share in (1.0, THRESHOLDS.looking_back)]
    last, earlier = (-nlp.gradient(nlp.start + way) @ way for way in ways)
    return bool(last > THRESHOLDS.undiminished * earlier > 0)
