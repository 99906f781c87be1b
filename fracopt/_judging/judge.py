"""Reads the problem as the user wrote it, and says where an answer does not obey it.

It shares no program, multiplier or quadrature with the route that found the answer. A relation
passes if errors of the allowed size in its terms could explain what it misses by, so no scale or
unit has to be guessed. The manual's page on the mathematics has the conditions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._discretisation.mesh import Mesh, finer_rule, gauss_rule
from .._discretisation.points import Points
from .._discretisation.scheme import Rule
from .._discretisation.spectral import SpectralScheme
from .._modelling.formula import Formula
from .._results.answer import Answer
from .claims import Claim, claims_of
from .intervals import margin
from .reading import Reading, Slack

# Errors of this many tolerances pass: an estimate is tested to that factor, not proved.
_MARGIN = 10.0
# A march's residual is its error times the rate of its dynamics, which may be this much faster.
_MARCH_MARGIN = 1e3
# No sum of many terms is better than this.
_LEAST_SLACK = 1e-11
# On a grid, only the solver's error is in question. This is the tolerance that stands for it.
_GRID_TOL = 1e-6


@dataclass(frozen=True)
class Finding:
    """A relation that is missed by `miss`, in its own units, at this share of the horizon."""

    kind: Literal["equation", "limit", "condition", "objective"]
    label: str
    miss: float
    time: float | None = None

    def __str__(self) -> str:
        if self.kind == "objective":
            return f"the objective as written differs by {self.miss:.1e}"
        when = "" if self.time is None else f" near t = {self.time:.6g}"
        return f"{self.label} is missed by {self.miss:.1e}{when}"


@dataclass(frozen=True, eq=False)
class Judgement:
    """`needed` is a mesh that sees the data, if the answer's own does not."""

    findings: list[Finding] = field(default_factory=list)
    needed: Mesh | None = None


def judge(answer: Answer, tol: float | None) -> Judgement:
    """Judge an answer that is said to meet this tolerance, or with None, to solve its grid."""
    with np.errstate(all="ignore"):
        trial = _Hearing(answer, _GRID_TOL if tol is None else tol)
        findings = list(trial.findings())
    return Judgement(findings, trial.needed if findings else None)


def judge_samples(
    answer: Answer, tol: float | None, written: Formula, points: Points, used: np.ndarray
) -> Finding | None:
    """Judge values that are said to be those of a user's expression at some points."""
    formula = answer.trajectory.layout.model.statement.for_sampling(written)
    with np.errstate(all="ignore"):
        values = answer.trajectory.evaluate(formula, points)
        misses = np.nan_to_num(abs(values - used))
    if misses.max() <= math.sqrt(tol or _GRID_TOL) * np.nan_to_num(abs(values)).max():
        return None
    time = answer.trajectory.times(points[misses.argmax()]).t[0]
    return Finding("equation", str(written), float(misses.max()), float(time))


class _Hearing:
    def __init__(self, answer: Answer, tol: float) -> None:
        self.answer, trajectory = answer, answer.trajectory
        #: The objective is stationary at an optimum, so its functions have half of its digits.
        self.tight, self.half = max(_MARGIN * tol, _LEAST_SLACK), math.sqrt(tol)
        self.net = max(min(self.half, _MARCH_MARGIN * tol), self.tight)
        self.net = self.net if trajectory.is_marched else max(self.half, self.tight)
        self.needed: Mesh | None = None
        self.claims = claims_of(answer)
        rule = self._rule()
        self.reading = Reading(answer, rule, (claim.formula for claim in self.claims))
        scheme, points = trajectory.layout.scheme, self.reading.points
        #: The piece of the answer's mesh that each point is in. On a grid each stands alone.
        self.piece = np.arange(len(points)) if scheme.is_grid else scheme.breaks.interval_of(points)

    def _rule(self) -> Rule:
        trajectory, scheme = self.answer.trajectory, self.answer.trajectory.layout.scheme
        if not isinstance(scheme, SpectralScheme):
            return scheme.quadrature
        if trajectory.is_marched:  # This is exact for more than a collocated residual's first term.
            return scheme.mesh.rule(lambda count: gauss_rule(count // 2 + 2))
        covering = trajectory.layout.model.scan(trajectory.tf).covering(scheme.mesh)
        if len(covering) == len(scheme.mesh):
            return scheme.finer
        self.needed = covering
        return covering.rule(finer_rule)

    def findings(self) -> Iterator[Finding]:
        for claim in self.claims:
            if not claim.formula.varies:
                found = self._condition(claim)
            else:
                found = self._equation(claim) if claim.lower == claim.upper else self._limit(claim)
            if found is not None:
                yield found

    def _condition(self, claim: Claim) -> Finding | None:
        slack = Slack(self.tight, math.sqrt(self.half))
        low, value, high = self.reading.number(claim.formula, slack)[:, 0]
        if low <= claim.upper and high >= claim.lower:
            return None
        miss = float(abs(value - np.clip(value, claim.lower, claim.upper)))
        return Finding("objective" if claim.is_objective else "condition", claim.label, miss)

    def _equation(self, claim: Claim) -> Finding | None:
        """Its residual must cancel over each piece, and be small everywhere."""
        residual = self.reading.along(claim.formula, Slack(self.net, self.net))
        weights = self.reading.weights
        allowed = margin(residual) @ weights
        nets = abs(np.bincount(self.piece, residual[1] * weights)).astype(float)
        if self.needed is not None:  # What the solver never saw, it cannot have balanced.
            inner = self.answer.trajectory.layout.scheme.breaks.interval_of(self.needed.middles)
            nets[np.bincount(inner) > 1] *= self.net / self.tight
        everywhere = abs(residual[1]) @ weights * self.net / math.sqrt(self.half)
        if max(nets.sum(), everywhere) <= allowed:
            return None
        return self._worst("equation", claim, abs(residual[1]), weights)

    def _limit(self, claim: Claim) -> Finding | None:
        """A polynomial overshoots next to a jump, so a function that may jump obeys in the mean."""
        values = self.reading.along(claim.formula, Slack(self.tight, self.half))
        excess = np.maximum(np.maximum(claim.lower - values[1], values[1] - claim.upper), 0)
        if any(map(self.reading.may_jump, claim.formula.terms)):
            weights = self.reading.weights
            if excess @ weights <= _MARGIN * margin(values) @ weights:
                return None
            return self._worst("limit", claim, excess, weights)
        is_passed = ~((values[0] <= claim.upper) & (values[2] >= claim.lower))
        return self._worst("limit", claim, excess, is_passed) if is_passed.any() else None

    def _worst(
        self, kind: Literal["equation", "limit"], claim: Claim, misses: np.ndarray, by: np.ndarray
    ) -> Finding:
        k = int(np.argmax(misses * by))
        time = self.answer.trajectory.times(self.reading.points[k]).t[0]
        return Finding(kind, claim.label, float(misses[k]), float(time))
