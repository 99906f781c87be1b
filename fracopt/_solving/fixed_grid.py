"""Solving on a fixed grid: the choice of solver and of the memory's form."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from .._diagnosis.evidence import Candidate, Evidence
from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.memory import KERNEL_TOLERANCE
from .._discretisation.trapezoidal import TrapezoidalScheme
from .._errors import ModelError
from .._judging.judge import judge
from .._marching.recursion import grid_response
from .._newton import matrix_free
from .._results.answer import SOLVED, Answer
from .._transcription.model import Model
from .._transcription.transcribe import Transcription
from .capacity import Grid, check_capacity
from .first_response import CLOSE, ROUGH, FirstResponse
from .one_mesh import solve_on_mesh
from .request import Form, Request
from .starting_points import NoFiniteStart, Origin, starts

Result = TypeVar("Result")

# The grid sizes above which the structured paths are the faster ones.
_NEWTON_ABOVE, _COMPRESS_ABOVE, _CARRY_ABOVE = 400, 256, 400
# A grid of more intervals than this is not blamed for a failure, nor doubled to find out.
_FINE = 1000


def on_grid(
    model: Model, method: Grid, form: Form, backend: str, use: Callable[[Transcription], Result]
) -> Result:
    """Transcribe the model, if it fits in memory, and return what `use` makes of it.

    If `use` finds the model infinite at an end node, the trapezoidal nodes there move inside.
    """
    check_capacity(model, method, form, backend)
    if isinstance(method, GrunwaldLetnikov):
        return use(Transcription(model, GrunwaldScheme(method, form == "matrix-free")))
    try:
        return use(
            Transcription(model, TrapezoidalScheme(method, model.weak_ends, form == "banded"))
        )
    except NoFiniteStart as problem:
        if not problem.fault.only_at_ends:
            raise
    return use(Transcription(model, TrapezoidalScheme(method, ("left", "right"), form == "banded")))


def assembled_form(method: Grid, compress: bool | None) -> Form:
    """Return the form for a solver that needs matrices."""
    if isinstance(method, GrunwaldLetnikov):
        return (
            "compressed"
            if (method.n > _COMPRESS_ABOVE if compress is None else compress)
            else "dense"
        )
    return "banded" if (method.n > _CARRY_ABOVE if compress is None else compress) else "dense"


def newton_obstacle(model: Model, method: object) -> str | None:
    """Return why the matrix-free solver does not apply, or None if it does."""
    if not isinstance(method, Grid) or getattr(method, "grading", 1) != 1:
        return "an even grid, such as GrunwaldLetnikov(n)"
    if model.has_inequalities:
        return "a problem without bounds or inequalities"
    if any(unknown.hold for unknown in model.declared):
        return "a problem without held controls"
    return None


class GridSolve:
    """A model on one fixed grid."""

    def __init__(
        self,
        model: Model,
        method: Grid,
        request: Request,
        compress: bool | None,
        evidence: Evidence,
    ) -> None:
        self.model, self.method, self.request, self.compress = model, method, request, compress
        # Next to a pole, only the grid's own recursion is near the branch that the grid needs.
        own = (
            [partial(grid_response, method)]
            if model.may_have_poles and method.n <= _FINE * 4
            else []
        )
        self.response = FirstResponse(model, request.monitor, [*own, ROUGH, CLOSE])
        request.tally.levels, self.evidence = 1, evidence

    def run(self, guess: Answer | None) -> None:
        answer, abandoned = self._matrix_free(guess)
        if answer is None:
            answer = self._assembled(self.method, partial(self.response.origins, guess))
            if answer.status == "infeasible":
                answer = self._second_opinion(answer)
        if abandoned:
            answer.stats["fallback_from"] = abandoned
        if answer.status in SOLVED:
            findings = judge(answer, None).findings if answer.status == "optimal" else []
            self.evidence.candidates.append(Candidate(answer, list(map(str, findings))))
        else:
            self.evidence.failures.append(answer)
            # A grid has no recoveries, so more iterations are the one cure there is.
            self.evidence.is_users_limit = True

    def _attempt(
        self, method: Grid, form: Form, solver: str, origins: Callable[[], Iterable[Origin]]
    ) -> Answer:
        request = replace(self.request, solver=solver, form=form)

        def solve(transcription: Transcription) -> Answer:
            return solve_on_mesh(transcription, request, starts(transcription, origins()))

        return on_grid(self.model, method, form, request.backend, solve)

    def _assembled(self, method: Grid, origins: Callable[[], Iterable[Origin]]) -> Answer:
        solver = "ipopt" if self.request.solver == "auto" else self.request.solver
        answer = self._attempt(method, assembled_form(method, self.compress), solver, origins)
        if answer.stats.form == "banded" and self.model.sides:
            answer.stats["kernel_error"] = KERNEL_TOLERANCE
        return answer

    def _matrix_free(self, guess: Answer | None) -> tuple[Answer | None, str | None]:
        """Return that solver's answer if it is final, and otherwise why it was given up."""
        request, origins = self.request, partial(self.response.origins, guess)
        if request.solver == "newton":
            return self._attempt(self.method, "matrix-free", "newton", origins), None
        if request.solver != "auto" or not self._suits_newton():
            return None, None
        try:
            answer = self._attempt(self.method, "matrix-free", "newton", origins)
        except NoFiniteStart:
            return None, None
        limited = answer.status == "iteration_limit" and "max_iter" in request.options
        if limited or answer.status in ("optimal", "interrupted", "unbounded", "time_limit"):
            return answer, None
        try:
            form = assembled_form(self.method, self.compress)
            check_capacity(self.model, self.method, form, request.backend)
        except ModelError as too_large:
            answer.stats["message"] += f"; IPOPT cannot take over, as {too_large}"
            return answer, None
        return None, f"newton: {answer.stats.message}"

    def _suits_newton(self) -> bool:
        return (
            self.method.n > _NEWTON_ABOVE
            and self.request.backend == "casadi"
            and not self.compress
            and self.request.options.keys() <= set(matrix_free.OPTIONS)
            and newton_obstacle(self.model, self.method) is None
        )

    def _second_opinion(self, failure: Answer) -> Answer:
        """Infeasibility may be the grid's own. A finer grid tells, and may give a better start."""
        for factor in (2, 4) if self.method.n <= _FINE else ():
            method = replace(self.method, n=factor * self.method.n)
            finer = self._assembled(method, self.response.origins)
            if finer.status in SOLVED:
                again = self._assembled(self.method, partial(list, [finer]))
                self.evidence.witness = f"n = {method.n} solves"
                return again if again.status in SOLVED else failure
            if finer.status == "infeasible" or self.request.monitor.halt:
                break
        if self.response.is_feasible:
            self.evidence.witness = "a simulation obeys every constraint"
        return failure
