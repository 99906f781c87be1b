"""The call that joins a problem, a method and a solver."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._diagnosis.doubts import collapsed_horizon, omitted_end
from .._diagnosis.failure import failure
from .._diagnosis.hidden_jump import hidden_jump
from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.spectral import Spectral
from .._discretisation.trapezoidal import Trapezoidal
from .._errors import AccuracyWarning, ModelError, SolveInterrupted, warn
from .._lock import SOLVER_LOCK
from .._modelling.problem import Problem
from .._refinement.loop import Refinement
from .._results.answer import SOLVED
from .._results.solution import Solution, answer_of, solution_of
from .._solvers.registry import check_options, find_solver
from .._solving.capacity import explaining_memory
from .._solving.fixed_grid import newton_obstacle, solve_on_grid
from .._solving.monitor import Monitor
from .._solving.one_mesh import Request
from .._solving.starting_points import NoFiniteStart
from .._transcription.lowering import lower_problem

Method = GrunwaldLetnikov | Trapezoidal | Spectral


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
        "auto" takes "newton" on large even grids without inequalities, and otherwise "ipopt".
        `solvers` lists the others.
    options : dict, optional
        Go to the solver, such as ``{"max_iter": 50}``. They hold for each mesh.
    guess : Solution, optional
        An earlier solution, on any mesh and of any problem. Unknowns are matched by name.
    verbose : bool
        Print the solver's log and the progress of the refinement.
    compress : bool, optional
        Whether to compress the memory of `GrunwaldLetnikov`, which makes the program sparse.
        By default it is compressed above 256 intervals.
    polish : bool
        Follow the solver with Newton steps until x stops moving. Turn this off to see a solver's
        own accuracy.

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
    method = check_method(method, compress)
    _check_arguments(backend, solver, options, guess)
    earlier = None if guess is None else answer_of(guess)
    with SOLVER_LOCK, explaining_memory(), Monitor(show=not verbose).watching() as monitor:
        check_options(backend, solver, options or {})
        began, model = time.perf_counter(), lower_problem(p)
        if solver == "newton" and (obstacle := newton_obstacle(model, method)):
            raise ModelError(f"solver='newton' needs {obstacle}. Use solver='auto' or 'ipopt'.")
        request = Request(backend, solver, dict(options or {}), verbose, polish, monitor)
        try:
            if isinstance(method, Spectral):
                solution, doubt = Refinement(model, method, request).run(earlier)
            else:
                solution, doubt = solve_on_grid(model, method, request, compress, earlier), None
        except NoFiniteStart as problem:
            raise problem.fault.error() from None
    solution.stats["build_seconds"] = time.perf_counter() - began - solution.stats.solve_seconds
    if monitor.interrupted:
        raise SolveInterrupted(solution_of(replace(solution, status="interrupted")))
    if solution.status not in SOLVED:
        raise failure(solution)
    if solution.status == "inexact" and doubt is None:
        doubt = (
            f"{solution.stats.solver} met the optimality conditions only loosely "
            f"('{solution.stats.message}'). The problem may be degenerate or badly scaled; try a "
            "better guess or another solver."
        )
    doubt = hidden_jump(solution) or collapsed_horizon(solution) or doubt or omitted_end(solution)
    if doubt is None:
        return solution_of(solution)
    warn(doubt, AccuracyWarning)
    return solution_of(replace(solution, status="inexact"))


def check_method(method: Any, compress: bool | None = None) -> Method:
    """Return the method, or the default for None."""
    if method is not None and not isinstance(method, Method):
        raise ModelError(
            "method must be fo.Spectral(tol), fo.Trapezoidal(n) or fo.GrunwaldLetnikov(n), got "
            f"{method!r:.80}."
        )
    if compress and not isinstance(method, GrunwaldLetnikov):
        raise ModelError("compress=True applies to GrunwaldLetnikov only. Leave it out.")
    return method or Spectral()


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
