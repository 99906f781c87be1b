"""One transcription, solved from each of its starts in turn until one succeeds."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._caching import cached_property
from .._marching.substitution import Causal, determined
from .._newton.condensed import Condensed
from .._results.answer import Answer
from .._results.stats import Stats
from .._transcription.assembly import assembly_of
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Iterate, Program
from .._transcription.scaling import Scaling, scale
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .active_set import ActiveSet
from .request import Request
from .rounds import Launch, solve_in_rounds
from .run import Run, run_newton, run_solver
from .starting_points import StartingPoint

# Condensing squares the states' response in the Hessian, so this much costs half of the digits.
SAFE_AMPLIFICATION = 1e4


class UnsafeToCondense(Exception):
    """The states are too sensitive to the controls, or cannot be found from them."""


def solve_on_mesh(
    transcription: Transcription, request: Request, starts: Iterable[StartingPoint]
) -> Answer:
    """Return the first answer that is final, or else the failure that says most."""
    runner, failures = Runner(transcription, request), []
    for start in starts:
        launch = Launch(start.at.c, scale(start.at, start.magnitudes), start.warm, start.duals)
        run, scaling = solve_in_rounds(transcription, launch, runner)
        answer = package(transcription, run.iterate, run.status, request.stats(run.facts), scaling)
        is_final = run.status == "unbounded" or request.solver == "newton"
        if is_final or not request.is_worth_retrying(run.status):
            return answer
        failures.append(answer)
    return max(failures, key=lambda failure: failure.status == "infeasible")


class Runner:
    """Runs launches on one program, whose structure is worked out once.

    `program` may be the transcription's own with further columns, which then keep their bounds.
    """

    def __init__(
        self, transcription: Transcription, request: Request, program: Program | None = None
    ) -> None:
        self.transcription, self.request = transcription, request
        self.program = program or transcription.program
        self.assembly = assembly_of(self.program)

    @cached_property
    def causal(self) -> Causal:
        return Causal(self.transcription, determined(self.transcription.model), self.program)

    def _nlp(self, program: Program, scaling: Scaling, c: np.ndarray) -> Nlp:
        if self.request.form != "condensed":
            return Nlp(program, scaling, c, self.assembly if program is self.program else None)
        nlp = Condensed(self.causal, scaling, c, program)
        if self.request.has_fallback and not nlp.amplification() < SAFE_AMPLIFICATION:
            raise UnsafeToCondense
        return nlp

    def __call__(self, launch: Launch) -> Run:
        duals = launch.duals if launch.duals and launch.duals.y is not None else None
        run = self.follow(duals, launch.scaling) if duals and self.request.may_follow else None
        if run is not None:
            return run
        nlp = self._nlp(self.program, launch.scaling, launch.c)
        return run_solver(nlp, self.request, launch.warm, duals)

    def follow(self, start: Iterate, scaling: Scaling) -> Run | None:
        """Go on from a nearby optimum by Newton steps. Return None if they fail."""
        run = None
        if self.transcription.model.has_inequalities:
            active = ActiveSet(self.transcription, self.program, scaling, start)
            run = active.solve(partial(self.newton, scaling, is_pinned=True))
        return run or self.newton(scaling, self.program, start)

    def newton(
        self, scaling: Scaling, program: Program, start: Iterate, is_pinned: bool = False
    ) -> Run | None:
        nlp = self._nlp(program, scaling, start.c)
        return run_newton(nlp, start, self.request, is_pinned) if nlp.start.size else None


def package(
    transcription: Transcription, iterate: Iterate, status: str, stats: Stats, scaling: Scaling
) -> Answer:
    """Return the answer at an iterate."""
    with np.errstate(all="ignore"):
        at = Evaluation(transcription.program, iterate.c)
    stats["constraint_violation"] = float(at.violations[1:].max(initial=0.0))
    objective = transcription.model.statement.sense * float(at.values[0])
    trajectory = Trajectory(transcription, iterate.c)
    return Answer(objective, status, None, stats, trajectory, iterate, scaling)
