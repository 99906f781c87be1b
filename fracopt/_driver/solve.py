"""The call that joins a problem, a method and a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from .._diagnosis.doubts import first_doubt
from .._diagnosis.failure import failure
from .._discretisation.spectral import Spectral
from .._errors import AccuracyWarning, ModelError, SolveInterrupted, warn
from .._modelling.problem import Problem
from .._refinement.loop import Refinement
from .._refinement.sensitivity import sensitivity
from .._results.answer import SOLVED
from .._results.solution import Solution, answer_of, solution_of
from .._solvers.registry import check_options, find_solver
from .._solving.fixed_grid import GridSolve, newton_obstacle
from .._solving.request import Request
from .._transcription.lowering import lower_problem
from .computing import Method, check_compress, check_method, computing


def solve(
    p: Problem,
    method: Method | None = None,
    *,
    backend: str = "casadi",
    solver: str = "auto",
    options: Mapping[str, Any] | None = None,
    guess: Solution | None = None,
    verbose: bool = False,
    compress: bool | None = None,
    polish: bool = True,
    time_limit: float | None = None,
    parameters: Mapping[Any, Any] | None = None,
) -> Solution:
    """Find a local optimum of a problem, which is left unchanged.

    Parameters
    ----------
    p : Problem
        The problem.
    method : Spectral, Trapezoidal or GrunwaldLetnikov, optional
        How to discretise it. The default is ``Spectral()``.
    backend : {"casadi", "pyomo"}
        The library that holds the discrete problem.
    solver : str
        "auto" takes "newton" on large even grids without inequalities, and otherwise "ipopt",
        whose answer Newton steps then follow from one spectral mesh to the next.
        `solvers` lists the others.
    options : dict, optional
        Go to the solver, such as ``{"max_iter": 50}``. They hold for each mesh.
    guess : Solution, optional
        An earlier solution, on any mesh and of any problem. Unknowns are matched by name. One
        of the same problem also lends its mesh, if that still meets the tolerance.
    verbose : bool
        Print the solver's log and the progress of the refinement.
    compress : bool, optional
        Whether to compress the memory of a grid method, which makes the program sparse. By
        default it is compressed above a few hundred intervals.
    polish : bool
        Follow the solver with Newton steps until x stops moving. Turn this off to see a solver's
        own accuracy.
    time_limit : float, optional
        Seconds for the whole call. The best answer so far then comes back with an
        `AccuracyWarning` and its estimate. If there is none yet, `SolveError` is raised.
    parameters : dict, optional
        Values for this call, such as ``{"k": 2}``. A variable that is named here is fixed.

    Raises
    ------
    ModelError
        If the problem or an argument is not valid, or the solver is missing.
    SolveError
        If no optimum was found. Its `solution` is the last iterate.

    Warns
    -----
    AccuracyWarning
        If the answer is less accurate than was asked.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 1)
    >>> x, u = p.state("x", initial=1), p.control("u")
    >>> _ = p.subject_to(fo.caputo(x, 0.5) == -x + u)
    >>> p.minimize(fo.integral(x**2 + u**2) / 2)
    >>> round(fo.solve(p).objective, 8)
    0.13534366
    """
    method = check_method(method)
    check_compress(method, compress)
    _check_arguments(backend, solver, options, guess)
    earlier = None if guess is None else answer_of(guess)
    with computing(not verbose, time_limit) as monitor:
        check_options(backend, solver, options or {})
        model = lower_problem(p, parameters)
        if solver == "newton" and (obstacle := newton_obstacle(model, method)):
            raise ModelError(f"solver='newton' needs {obstacle}. Use solver='auto' or 'ipopt'.")
        request = Request(backend, solver, dict(options or {}), verbose, polish, monitor)
        if isinstance(method, Spectral):
            answer, shortfall = Refinement(model, method, request).run(earlier)
        else:
            answer, shortfall = GridSolve(model, method, request, compress).run(earlier), None
        answer.stats["build_seconds"] = monitor.seconds - answer.stats.solve_seconds
        if monitor.halt == "time_limit":
            answer.stats["time_limit"] = time_limit
        if monitor.interrupted:
            raise SolveInterrupted(solution_of(replace(answer, status="interrupted")))
        if answer.status not in SOLVED:
            raise failure(answer)
        doubt = first_doubt(answer, shortfall)
    if doubt is not None:
        warn(doubt, AccuracyWarning)
    answer = replace(answer, derivative=partial(sensitivity, answer))
    return solution_of(answer if doubt is None else replace(answer, status="inexact"))


def _check_arguments(backend: str, solver: str, options: Any, guess: Any) -> None:
    find_solver(backend, solver)
    is_mapping = isinstance(options, Mapping) and all(isinstance(key, str) for key in options)
    if options is not None and not is_mapping:
        raise ModelError(f"options must be a dict such as {{'max_iter': 50}}, got {options!r:.80}.")
    if guess is not None and not isinstance(guess, Solution):
        raise ModelError(
            f"guess must be an earlier Solution, got {guess!r:.80}. For a number or a function, "
            "declare the unknown with guess=."
        )
