"""The call that joins a problem, a method and a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

from .._binding.bind import bind
from .._diagnosis.evidence import Evidence
from .._discretisation.spectral import Spectral
from .._errors import AccuracyWarning, ModelError, warn
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import Inputs
from .._modelling.problem import Problem
from .._refinement.loop import Refinement
from .._refinement.sensitivity import sensitivity
from .._results.answer import Answer
from .._results.solution import Solution, answer_of, solution_of
from .._solvers.registry import check_options, find_solver
from .._solving.fixed_grid import newton_obstacle
from .._solving.request import Request
from .._transcription.lowering import lower, lower_problem
from .._transcription.model import Model
from .._transcription.warped import can_move_edges
from .computing import Method, check_compress, check_method, check_starts, computing
from .marched_sensitivity import MarchedSensitivity
from .multistart import Multistart, concluded
from .timed import model_for, scope_beyond, timed_sensitivity, without_marks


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
    starts: int = 1,
    seed: int = 0,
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
    starts, seed : int
        How many starts to try, and the seed of those after the usual one. The best optimum is
        returned, and its `optima` lists the distinct ones.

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
    starts, seed = check_starts(starts, seed)
    earlier = None if guess is None else answer_of(guess)
    with computing(not verbose, time_limit) as monitor:
        request = Request(backend, solver, dict(options or {}), verbose, polish, monitor)
        search = Multistart(method, request, compress)
        with monitor.insisting():
            check_options(backend, solver, request.options)
            model = model_for(p, parameters, method, request)
            if solver == "newton" and (obstacle := newton_obstacle(model, method)):
                raise ModelError(f"solver='newton' needs {obstacle}. Use solver='auto' or 'ipopt'.")
            search.run(model, earlier, starts, seed)
            found = search.optima[0].answer if search.optima else None
            if not monitor.halt and (scope := scope_beyond(model, found)):
                search, model = (
                    Multistart(method, request, compress),
                    lower_problem(p, parameters, scope),
                )
                search.run(model, found, starts, seed)
        answer, warning = search.outcome(
            lambda found: _with_derivative(found, model, method, request)
        )
    if warning is not None:
        warn(warning, AccuracyWarning)
    return solution_of(answer)


def _with_derivative(answer: Answer, model: Model, method: Method, request: Request) -> Answer:
    if model.marks and not answer.trajectory.is_marched:
        assert isinstance(method, Spectral)
        return replace(answer, derivative=partial(timed_sensitivity, answer, method, request))
    if not answer.trajectory.is_marched:
        return replace(answer, derivative=partial(sensitivity, answer))
    assert isinstance(method, Spectral)
    tuned = answer if answer.stats.form == "tuned" else None
    again = cache(partial(_with_multipliers, model, method, request, tuned))
    derivative = (
        answer.derivative
        if tuned
        else MarchedSensitivity(answer, partial(_dynamics_at, model), method)
    )
    return replace(answer, with_multipliers=again, derivative=derivative)


def _with_multipliers(
    model: Model, method: Spectral, request: Request, guess: Answer | None
) -> Answer:
    """A march has no multipliers, so the problem is solved as a program when they are asked for."""
    if not can_move_edges(model):
        without_marks(
            model, "multipliers, where there is a delay or a kernel", "Fix it with parameters=."
        )
    with computing(not request.verbose) as monitor:
        request, evidence = replace(request, monitor=monitor), Evidence(method.tol)
        Refinement(model, method, request, evidence).run(guess, may_march=False)
        return concluded(evidence, request)[0]


def _dynamics_at(model: Model, values: Mapping[str, float]) -> Dynamics:
    return dynamics_of(lower(bind(model.statement.written, values)), Inputs())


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
