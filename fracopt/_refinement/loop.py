"""The whole of a default solve.

    start  ->  solve on a mesh  ->  judge  ->  refine, or accept, or recover, or stop

It only gathers evidence. `_diagnosis.verdict` turns that into an answer, a warning or an error.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Protocol

from .._diagnosis.evidence import Candidate, Evidence, Stop
from .._discretisation.spectral import Spectral
from .._results.answer import SOLVED, Answer
from .._solving.first_response import mesh_of
from .._solving.request import Request
from .._transcription.model import Model
from .adaptive import Adaptive
from .mesh_solver import MeshSolver, Start
from .no_choice import marched_optimum
from .recoveries import RECOVERIES, Trouble
from .reuse import Reuse
from .starts import coarse_start, from_guesses, from_swinging_guesses


class Plan(Protocol):
    """A way from one mesh to the next."""

    @property
    def best(self) -> Candidate | None:
        """The answer that it would give now, with its estimate and the judge's findings."""

    def after(self, answer: Answer) -> Iterable[Start] | Stop | None:
        """Judge an answer. Return the starts to go on from, or why not; None if it is done."""

    def may_recover(self, failed: Answer) -> bool:
        """Whether a failure is worth the recoveries."""


class Refinement:
    def __init__(
        self, model: Model, method: Spectral, request: Request, evidence: Evidence
    ) -> None:
        self.solver = MeshSolver(model, method, request)
        self.request, self.evidence = self.solver.request, evidence

    def run(self, guess: Answer | None, may_march: bool = True) -> None:
        """Try the routes in turn, the cheapest first, until one of them settles the matter."""
        solver, evidence = self.solver, self.evidence
        solver.place_marks(guess)
        if may_march and self.request.is_automatic and marched_optimum(solver, evidence):
            return
        if guess is not None and (reuse := Reuse.of(solver, guess)):
            self._follow(reuse, [reuse.first_start()], guess)
            if self._is_over():
                return
            evidence.forget()
        if coarse := coarse_start(solver, guess):
            plan = Adaptive(solver, evidence, is_tentative=True)
            self._follow(plan, [coarse], guess)
            if self._is_over() or not plan.is_tentative:
                return
            evidence.forget()
            solver.forget()
            solver.place_marks(guess)
        self._follow(Adaptive(solver, evidence), [from_guesses(solver, guess)], guess)

    def scout(self) -> Answer | None:
        """Follow the guesses alone, and give up at the first trouble: there are other starts."""
        self.solver.place_marks(None)
        plan = Adaptive(self.solver, self.evidence, is_tentative=True)
        self._follow(plan, [from_swinging_guesses(self.solver)], None)
        return None if plan.is_tentative or plan.best is None else plan.best.answer

    def _follow(self, plan: Plan, starts: Iterable[Start], guess: Answer | None) -> None:
        evidence, last = self.evidence, None
        try:
            while True:
                answer = self._first_success(starts)
                if answer is None and evidence.failures and plan.may_recover(evidence.failures[-1]):
                    mesh = mesh_of(evidence.failures[-1].trajectory)
                    trouble = Trouble(self.solver, mesh, last, guess, evidence)
                    answer = self._first_success(self._recoveries(trouble), are_recoveries=True)
                if answer is None:
                    evidence.stop = evidence.stop or Stop.SOLVER_FAILED
                    break
                following, last = plan.after(answer), answer
                if following is None or isinstance(following, Stop):
                    evidence.stop = following
                    break
                starts = following
        finally:  # Also when the time limit cuts a step short.
            evidence.candidates += [plan.best] if plan.best else []

    def _first_success(
        self, starts: Iterable[Start], are_recoveries: bool = False
    ) -> Answer | None:
        """Return the first answer that the starts lead to, and record the failures."""
        failures = self.evidence.failures
        for start in starts:
            if (answer := self.solver.solve(start)) is None:
                continue
            if answer.status in SOLVED:
                failures.clear()
                return answer
            if not are_recoveries:
                failures[:] = [answer]
            elif start.is_finer:
                failures.append(answer)
            if answer.status == "infeasible" and self.solver.response.is_feasible:
                self.evidence.witness = "a simulation from the guesses obeys every constraint"
            self.evidence.is_users_limit = self.request.is_users_limit(answer.status)
            if self._is_over():
                break
        return None

    def _recoveries(self, trouble: Trouble) -> Iterator[Start]:
        for recovery in RECOVERIES:
            if not self._is_over() and recovery.symptom(trouble):
                yield from filter(None, recovery.starts(trouble))

    def _is_over(self) -> bool:
        evidence = self.evidence
        has_optimum = any(not candidate.shortfalls for candidate in evidence.candidates)
        is_limited = evidence.is_users_limit or self.request.monitor.halt is not None
        return has_optimum or is_limited or evidence.is_proved
