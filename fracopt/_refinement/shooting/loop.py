"""The loop of shooting: descend on a partition, judge, refine."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._diagnosis.evidence import Candidate
from ..._judging.judge import judge
from ..._results.answer import Answer
from ..._solving.one_mesh import package
from ..._solving.request import Request
from ..._transcription.model import Model
from ..._transcription.program import Iterate
from ..._transcription.trajectory import Trajectory
from ..audit import Audit
from ..estimate import state_change
from .descent import Descent
from .partition import Splitter, forgone_gains
from .quadratic import Proposal
from .shot import Shot, shoot

# Along a path constraint each step is slow, and a mesh does better. A few partitions give a start.
_MOST_PARTITIONS, _MOST_ALONG_A_LIMIT = 12, 3
# The relative error that is assumed before there is an estimate.
_FIRST_ERROR = 1e-3
# As shares of the last error: the gain that is worth a step, and the tolerance of the marches.
_STEP_SHARE, _MARCH_SHARE = 3e-3, 0.1
# A rougher march than this may step over a front.
_ROUGHEST = 1e-6
# Two partitions in a row must bring the error below this share.
_PROGRESS = 0.5
# The march that shows the error of the last one is this much rougher.
_ROUGHER = 30.0


class Shooting:
    """Refines the controls' partition. The states' mesh is whatever each march needs."""

    def __init__(self, model: Model, tol: float, request: Request) -> None:
        self.model, self.tol, self.request = model, tol, request
        self.descent, self.splitter = Descent(request), Splitter()
        self.history: list[Candidate] = []
        #: For each of them, the relative error of the objective and the worst violation.
        self._errors: list[tuple[float, float]] = []

    def run(self, source: Trajectory) -> Candidate | None:
        """Return the last partition's answer, or None if the first has none."""
        self.request.monitor.stage = "shooting"
        with np.errstate(all="ignore"):
            return self._refined(source)

    def _refined(self, source: Trajectory) -> Candidate | None:
        partition, monitor = self.splitter.even(), self.request.monitor
        while not self._is_over() and len(partition) <= self.splitter.most:
            self.request.tally.levels += 1
            error = max(min([_FIRST_ERROR, *(own[0] for own in self._errors[-1:])]), self.tol)
            tolerance = min(_MARCH_SHARE * error, _ROUGHEST)
            first = shoot(self.model, partition, source, tolerance, monitor)
            found = first and self.descent.run(first, tolerance, _STEP_SHARE * error)
            if not found or (monitor.halt and self.history):
                break
            shot, step = found
            assert step.iterate.y is not None
            gains = forgone_gains(shot, step.iterate.y)
            self.history.append(self._judged(shot, step, float(gains.sum()), tolerance))
            partition, source = self.splitter.refined(shot, gains), shot.trajectory
        return self.history[-1] if self.history else None

    def _is_over(self) -> bool:
        errors = [max(*own, self.tol / 100) for own in self._errors]
        if not errors:
            return False
        is_stalled = len(errors) > 2 and min(errors[-2:]) > _PROGRESS * min(errors[:-2])
        is_limited = self.descent.watches_a_path
        most = _MOST_ALONG_A_LIMIT if is_limited else _MOST_PARTITIONS
        return not self.history[-1].shortfalls or is_stalled or len(errors) >= most

    def _judged(self, shot: Shot, step: Proposal, forgone: float, tolerance: float) -> Candidate:
        answer, error = self._answer(shot, step), forgone + abs(step.gain)
        rougher = shoot(
            self.model, shot.partition, shot.trajectory, _ROUGHER * tolerance, self.request.monitor
        )
        error += abs(rougher.cost - shot.cost) if rougher else math.inf
        change = state_change(answer, self.history[-1].answer).mean if self.history else math.inf
        violation = max(Audit(answer).worst_violation, shot.violation)
        if self.request.verbose:
            print(
                f"shooting on {len(shot.partition)} pieces: objective {answer.objective:.14g}, "
                f"estimated error {error:.1e}, change of the states {change:.1e}"
            )
        faults = {
            f"the objective's estimated error is {error:.1e}": error > self.tol * abs(shot.cost),
            "the states have not settled": change**2 > self.tol,
            f"a constraint is violated by {violation:.1e}": violation > self.tol,
        }
        answer, relative = replace(answer, error_estimate=error), error / (abs(shot.cost) or 1.0)
        self._errors.append((relative, violation))
        shortfalls = [text for text, holds in faults.items() if holds]
        reached = max(relative, change**2, violation, self.tol)
        findings = judge(answer, reached).findings if reached < 1 else []
        shortfalls += map(str, findings)
        reached = math.inf if findings else reached
        return Candidate(answer, shortfalls, reached)

    def _answer(self, shot: Shot, step: Proposal) -> Answer:
        facts = {
            "form": "shooting",
            "route": "marches, with CasADi's ipopt for each step",
            "message": "trust-region steps on the controls",
            "variables": shot.nlp.start.size,
            "constraints": shot.nlp.row_scale.size,
        }
        iterate = Iterate(shot.at.c, step.iterate.y, step.iterate.bound_multipliers)
        stats = self.request.stats(facts)
        return package(shot.transcription, iterate, "optimal", stats, shot.nlp.scaling)
