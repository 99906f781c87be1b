"""The call that follows a problem's equations from its initial values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._diagnosis.breakdown import breakdown, simulation_doubt
from .._discretisation.spectral import Spectral
from .._errors import AccuracyWarning, ModelError, SolveError, SolveInterrupted, warn
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import Inputs, read_inputs, replaying
from .._marching.recursion import grid_response
from .._marching.response import Response, adaptive_response
from .._modelling.problem import Problem
from .._results.marched import marched_answer
from .._results.solution import Solution, answer_of, solution_of
from .._solving.capacity import check_recursion
from .._solving.monitor import Monitor
from .._transcription.lowering import lower_problem
from .._transcription.model import Model
from .computing import Method, check_method, computing


def simulate(
    p: Problem, inputs: Mapping[Any, Any] | Solution | None = None, method: Method | None = None
) -> Solution:
    """March a problem's equations from its initial values.

    No objective is needed. Bounds, inequalities and final or point conditions are not imposed;
    `Solution.violations` shows how far they are missed.

    Parameters
    ----------
    p : Problem
        The problem.
    inputs : dict or Solution, optional
        For each control, a number, a function of time or an expression; for each variable and
        each free initial value, a number. Keys are the unknowns or their names. A Solution has
        its own replayed.
    method : Spectral, Trapezoidal or GrunwaldLetnikov, optional
        ``Spectral(tol)``, the default, bounds each state's error relative to its largest size.
        A grid method gives its own recursion.

    Returns
    -------
    Solution
        With the status "simulated". `objective` is the objective's value, or None.

    Raises
    ------
    ModelError
        If an equation, an input or an initial value is missing, or an equation needs the future.
    SolveError
        At a blow-up or a pole. Its `solution` is the part that was computed.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 1)
    >>> x, u = p.state("x", initial=1), p.control("u")
    >>> _ = p.subject_to(fo.caputo(x, 0.5) == -x + u)
    >>> round(fo.simulate(p, {u: 0}).value(x, 1), 7)
    0.4275836
    """
    method = check_method(method)
    with computing() as monitor:
        model = lower_problem(p, needs_objective=False)
        dynamics = dynamics_of(model, _inputs(model, inputs))
        response = respond(dynamics, method, monitor)
        answer = marched_answer(response, monitor.seconds)
        if monitor.interrupted:
            raise SolveInterrupted(solution_of(replace(answer, status="interrupted")))
        if response.obstacle:
            raise SolveError(breakdown(dynamics, response), solution_of(answer))
        doubt = simulation_doubt(dynamics, response, getattr(method, "tol", None))
    if doubt is not None:
        warn(doubt, AccuracyWarning)
    return solution_of(answer if doubt is None else replace(answer, status="inexact"))


def respond(dynamics: Dynamics, method: Method, monitor: Monitor) -> Response:
    if isinstance(method, Spectral):
        return adaptive_response(dynamics, method.tol, monitor.marching)
    check_recursion(dynamics.model, method)
    return grid_response(method, dynamics, monitor.marching)


def _inputs(model: Model, inputs: Any) -> Inputs:
    if isinstance(inputs, Solution):
        answer = answer_of(inputs)
        return replaying(answer.trajectory, answer.obeys_limits)
    if inputs is not None and not isinstance(inputs, Mapping):
        raise ModelError(
            f"inputs must be a dict such as {{u: 0}}, or a Solution; got {inputs!r:.80}. The "
            "method is the third argument."
        )
    return read_inputs(model.statement, inputs or {})
