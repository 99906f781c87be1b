"""One problem solved from several starts, and the distinct optima that they lead to."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._diagnosis.evidence import Evidence, Stop
from .._diagnosis.verdict import verdict
from .._discretisation.points import Points
from .._discretisation.spectral import Spectral
from .._errors import FracoptError, SolveError, SolveInterrupted
from .._operator import VALUE
from .._refinement.loop import Refinement
from .._results.answer import Answer
from .._results.solution import solution_of
from .._solving.fixed_grid import GridSolve
from .._solving.request import Request
from .._solving.scatter import other_guesses
from .._solving.starting_points import NoFiniteStart
from .._transcription.model import Model
from .._transcription.warped import can_move_edges
from .computing import Method
from .tuning.route import Tuning, can_tune, is_hard_on_a_mesh

# A further start is solved to this tolerance, and on to the user's only if its optimum is new.
_SCOUTING_TOL = 1e-3
# Two optima are the same if no unknown differs by this share of its size, in the mean, and the
# objectives differ by no more than this many times their errors, or by this share on a grid.
_SAME_PATH, _SAME_ERRORS, _SAME_ON_A_GRID = 0.02, 10, 1e-7
_COMPARED_AT = Points.of(np.linspace(0, 1, 101))


@dataclass(frozen=True, eq=False)
class Optimum:
    answer: Answer
    warning: str | None


class Multistart:
    """`run` may be cut short at any moment. `outcome` then gives what has been found."""

    def __init__(self, method: Method, request: Request, compress: bool | None) -> None:
        self.method, self.request, self.compress = method, request, compress
        self.optima: list[Optimum] = []
        #: Why the usual start gave no optimum, and how many starts have been tried.
        self._failure: SolveError | None = None
        self._tried, self._count = 0, 1
        self._pending: Evidence | None = Evidence(getattr(method, "tol", None))

    def run(self, model: Model, guess: Answer | None, count: int, seed: int) -> None:
        monitor, self._count = self.request.monitor, count
        monitor.count("start", 0, count)
        self._solve(model, guess)
        first = self._keep()
        if first is not None and first.stats.form == "marched":  # Nothing is free.
            self._count = 1
        for other in other_guesses(model, first.magnitudes if first else {}, self._count - 1, seed):
            if monitor.halt:
                break
            monitor.count("start", self._tried, count)
            with contextlib.suppress(FracoptError, NoFiniteStart):  # A draw may leave the domain.
                self._further(model, other)
            self._tried += not monitor.halt

    def _solve(self, model: Model, guess: Answer | None) -> None:
        self._pending = evidence = Evidence(getattr(self.method, "tol", None))
        if isinstance(self.method, Spectral):
            is_tuned = self._is_tuned(model)
            if not (is_tuned and Tuning(model, self.method, self.request, guess).run(evidence)):
                if _needs_marches(model):
                    raise SolveError(
                        "the search for the unknown times failed. With a delay or a kernel it can "
                        "only follow simulations. Give other guesses, or starts=."
                    )
                Refinement(model, self.method, self.request, evidence).run(guess)
        else:
            GridSolve(model, self.method, self.request, self.compress, evidence).run(guess)

    def _is_tuned(self, model: Model) -> bool:
        is_ours = (self.request.solver, self.request.backend) == ("auto", "casadi")
        is_possible = is_ours and not self.request.options and can_tune(model)
        return is_possible and (_needs_marches(model) or is_hard_on_a_mesh(model))

    def _further(self, model: Model, other: Model) -> None:
        if isinstance(self.method, Spectral):
            rough = replace(self.method, tol=max(self.method.tol, _SCOUTING_TOL))
            if self._is_tuned(model):
                found = Tuning(other, rough, self.request, None).scout()
            else:
                found = Refinement(other, rough, self.request, Evidence(rough.tol)).scout()
            if found is None or any(_are_same(found, own.answer) for own in self.optima):
                return
            self._solve(model, replace(found, calibration=None))
        else:
            self._solve(other, None)
        self._keep()

    def _keep(self) -> Answer | None:
        """Give the verdict on the last solve, and keep its optimum if that is new."""
        evidence, self._pending = self._pending, None
        if evidence is None:
            return None
        try:
            found = Optimum(*concluded(evidence, self.request))
        except SolveError as failure:
            self._failure = self._failure or failure
            return None
        except SolveInterrupted:
            if not self.optima:
                raise
            return None
        finally:
            self._tried = self._tried or 1
        twin = next((own for own in self.optima if _are_same(found.answer, own.answer)), None)
        if twin is None or (twin.warning and not found.warning):
            self.optima = [own for own in self.optima if own is not twin] + [found]
        return found.answer

    def outcome(self, finish: Callable[[Answer], Answer]) -> tuple[Answer, str | None]:
        """Return the best optimum, with the others and any warning, or raise SolveError."""
        self._keep()
        if not self.optima:
            assert self._failure is not None
            raise self._failure
        best, *others = sorted(self.optima, key=_worst_cost)
        answer, monitor, warning = best.answer, self.request.monitor, best.warning
        if self._count > 1:
            objectives = [own.answer.objective for own in (best, *others)]
            answer.stats.update(_facts(self.request), starts=self._tried, optima=objectives)
        if monitor.interrupted:
            raise SolveInterrupted(solution_of(replace(answer, status="interrupted")))
        if self._tried < self._count:
            answer, text = replace(answer, status="inexact"), f"{self._tried} of {self._count}"
            text = f"time_limit={monitor.time_limit:g} left time for only {text} starts."
            warning = (
                f"{warning} Also, {text}" if warning else f"{text} There may be better optima."
            )
        return replace(finish(answer), others=[finish(own.answer) for own in others]), warning


def _needs_marches(model: Model) -> bool:
    return bool(model.marks) and not can_move_edges(model)


def concluded(evidence: Evidence, request: Request) -> tuple[Answer, str | None]:
    """Add what the clock and the counts say to the evidence, and give the verdict."""
    monitor, facts = request.monitor, _facts(request)
    if monitor.interrupted:
        evidence.stop = Stop.INTERRUPT
    elif monitor.halt:
        facts["time_limit"] = monitor.time_limit
        if evidence.stop in (None, Stop.TIME, Stop.SOLVER_FAILED) and not evidence.is_proved:
            evidence.stop, evidence.limit = Stop.TIME, f"time_limit={monitor.time_limit:g}"
    for answer in (*(own.answer for own in evidence.candidates), *evidence.failures):
        if not answer.trajectory.is_marched:
            answer.stats.update(facts)
    return verdict(evidence)


def _facts(request: Request) -> dict[str, object]:
    tally = request.tally
    return vars(tally) | {"build_seconds": request.monitor.seconds - tally.solve_seconds}


def _worst_cost(optimum: Optimum) -> float:
    """An inexact answer wins only if it is better by more than its error."""
    answer = optimum.answer
    cost = answer.trajectory.layout.model.statement.sense * answer.objective
    return cost + _SAME_ERRORS * (answer.error_estimate or 0.0) * bool(optimum.warning)


def _are_same(one: Answer, other: Answer) -> bool:
    errors = (one.error_estimate or 0.0) + (other.error_estimate or 0.0)
    allowed = _SAME_ERRORS * errors + _SAME_ON_A_GRID * abs(one.objective)
    if abs(one.objective - other.objective) > allowed + np.finfo(float).eps:
        return False
    for unknown in one.trajectory.layout.model.statement.shown:
        first, second = (
            path.sample(path.layout.model.statement.named[unknown.name], VALUE, _COMPARED_AT)
            for path in (one.trajectory, other.trajectory)
        )
        size = max(abs(first).max(), one.magnitudes.get(unknown.name, 0.0))
        if abs(first - second).mean() > _SAME_PATH * size:
            return False
    return True
