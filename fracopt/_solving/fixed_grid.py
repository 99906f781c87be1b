"""Solving on a fixed grid: the choice of solver and of the memory's form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.trapezoidal import TrapezoidalScheme
from .._errors import ModelError
from .._newton import matrix_free
from .._results.answer import Answer
from .._transcription.lowering import Model
from .._transcription.transcribe import Transcription
from .capacity import Grid, Route, check_capacity
from .one_mesh import Attempt, Request
from .starting_points import NoFiniteStart

Result = TypeVar("Result")

# The grid sizes above which the structured paths are the faster ones.
_NEWTON_ABOVE, _COMPRESS_ABOVE = 400, 256


def on_grid(
    model: Model, method: Grid, route: Route, backend: str, use: Callable[[Transcription], Result]
) -> Result:
    """Transcribe the model, if it fits in memory, and return what `use` makes of it.

    If `use` finds the model infinite at an end node, the trapezoidal nodes there move inside.
    """
    check_capacity(model, method, route, backend)
    if isinstance(method, GrunwaldLetnikov):
        return use(Transcription(model, GrunwaldScheme(method, route == "matrix-free")))
    try:
        return use(Transcription(model, TrapezoidalScheme(method)))
    except NoFiniteStart as problem:
        if not problem.fault.only_at_ends:
            raise
    return use(Transcription(model, TrapezoidalScheme(method, inset=True)))


def ipopt_route(method: Grid, compress: bool | None) -> Route:
    if compress is None:
        compress = isinstance(method, GrunwaldLetnikov) and method.n > _COMPRESS_ABOVE
    return "compressed" if compress else "dense"


def newton_obstacle(model: Model, method: object) -> str | None:
    """Return why the matrix-free solver does not apply, or None if it does."""
    if not isinstance(method, Grid) or getattr(method, "grading", 1) != 1:
        return "an even grid, such as GrunwaldLetnikov(n)"
    if model.has_inequalities:
        return "a problem without bounds or inequalities"
    return None


def solve_on_grid(
    model: Model, method: Grid, request: Request, compress: bool | None, guess: Answer | None
) -> Answer:
    """Return the last iterate, with any status."""
    route, automatic, abandoned = ipopt_route(method, compress), request.solver == "auto", None
    suits_newton = (
        method.n > _NEWTON_ABOVE
        and request.backend == "casadi"
        and not compress
        and request.options.keys() <= set(matrix_free.OPTIONS)
        and newton_obstacle(model, method) is None
    )

    def attempt(path: Route, solver: str) -> Answer:
        decided = replace(request, solver=solver, compress=path == "compressed")
        return on_grid(
            model, method, path, request.backend, lambda t: Attempt(t, decided, guess).solution
        )

    if request.solver == "newton" or (automatic and suits_newton):
        try:
            solution = attempt("matrix-free", "newton")
        except NoFiniteStart:
            if not automatic:
                raise
        else:
            final = ("optimal", "interrupted", "unbounded", "time_limit")
            limited = solution.status == "iteration_limit" and "max_iter" in request.options
            if not automatic or solution.status in final or limited:
                return solution
            abandoned = f"newton: {solution.stats.message}"
            try:
                check_capacity(model, method, route, request.backend)
            except ModelError as too_large:
                solution.stats["message"] += f"; IPOPT cannot take over, as {too_large}"
                return solution
    solution = attempt(route, "ipopt" if automatic else request.solver)
    if abandoned:
        solution.stats["fallback_from"] = abandoned
    return solution
