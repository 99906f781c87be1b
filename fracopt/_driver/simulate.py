"""The call that follows a problem's equations from its initial values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from .._binding.bind import bind
from .._binding.parameters import given_parameters, read_parameters
from .._diagnosis.breakdown import breakdown, simulation_doubt
from .._errors import AccuracyWarning, ModelError, SolveError, SolveInterrupted, warn
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import by_name, read_inputs, replaying, variable_values
from .._marching.sampled import Sampling
from .._modelling.problem import Problem, statement_of
from .._modelling.statement import Statement
from .._results.answer import Answer
from .._results.marched import marched_answer
from .._results.solution import Solution, answer_of, solution_of
from .._solving.monitor import Monitor
from .._transcription.lowering import lower
from .computing import Method, check_method, computing
from .marched_sensitivity import MarchedSensitivity
from .responding import respond


def simulate(
    p: Problem,
    inputs: Mapping[Any, Any] | Solution | None = None,
    method: Method | None = None,
    *,
    parameters: Mapping[Any, Any] | None = None,
    time_limit: float | None = None,
    t: Any = None,
    join: str = "linear",
) -> Solution:
    """March a problem's equations from its initial values.

    No objective is needed. Bounds, inequalities and final or point conditions are not imposed;
    `Solution.violations` shows how far they are missed.

    Parameters
    ----------
    p : Problem
        The problem.
    inputs : dict or Solution, optional
        For each control, a number, a function of time, an expression or samples; for each
        variable and each free initial value, a number. Keys are the unknowns or their names. A
        Solution has its own replayed.
    method : Spectral, Trapezoidal or GrunwaldLetnikov, optional
        ``Spectral(tol)``, the default, bounds each state's error relative to its largest size.
        A grid method gives its own recursion.
    parameters : dict, optional
        Values for this call. A replay starts from those of its Solution.
    time_limit : float, optional
        Seconds for the whole call.
    t : array, optional
        The times of the samples that are a bare array or column, and not ``(times, values)``.
    join : {"linear", "previous", "cubic"}
        How samples are joined: by straight lines, by holding each value, or by a spline.
        ``(times, values, join)`` chooses for one input.

    Returns
    -------
    Solution
        With the status "simulated". `objective` is the objective's value, or None.

    Raises
    ------
    ModelError
        If an equation, an input or an initial value is missing, or an equation needs the future.
    SolveError
        At a blow-up, a pole or the time limit. Its `solution` is the part that was computed.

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
    written, inputs = statement_of(p), {} if inputs is None else inputs
    answer, doubt, inputs = None, None, Sampling(t, join).joined(written, inputs)
    with computing(time_limit=time_limit) as monitor:
        with monitor.insisting():
            dynamics = prepare(written, inputs, parameters)
            response = respond(dynamics, method, monitor)
            answer = marched_answer(response, monitor.seconds)
            if response.obstacle in ("singular", "endless"):
                raise SolveError(breakdown(dynamics, response), solution_of(answer))
            if not response.obstacle:
                doubt = simulation_doubt(dynamics, response, answer, getattr(method, "tol", None))
                answer = replace(answer, status="simulated" if doubt is None else "inexact")
                inputs = inputs if isinstance(inputs, Solution) else dict(inputs)
                dynamics_at = partial(prepare, written, inputs)
                derivative = MarchedSensitivity(answer, dynamics_at, method, response.level)
                answer = replace(answer, derivative=derivative)
        if answer is None or answer.derivative is None or monitor.interrupted:
            raise _halted(answer, monitor)
    if doubt is not None:
        warn(doubt, AccuracyWarning)
    return solution_of(answer)


def _halted(part: Answer | None, monitor: Monitor) -> BaseException:
    solution = part and solution_of(replace(part, status=monitor.halt or "failed"))
    if monitor.interrupted:
        return SolveInterrupted(solution)
    text = f"time_limit={monitor.time_limit:g} was reached"
    if part is None:
        return SolveError(f"{text} before the march began. Raise it.")
    trajectory = part.trajectory
    time = trajectory.t0 + trajectory.reached * trajectory.length
    when = f"at t = {time:.6g}" if trajectory.reached < 1 else "before the result was checked"
    return SolveError(f"{text} {when}. What was computed is this error's .solution.", solution)


def prepare(written: Statement, inputs: Any, parameters: Any) -> Dynamics:
    """Return the initial-value problem for a dict of inputs, or for those of a Solution."""
    if not isinstance(inputs, Solution):
        return dynamics_for(written, by_name(written, inputs), read_parameters(written, parameters))
    answer = answer_of(inputs)
    earlier = answer.trajectory.layout.model.statement
    inherited = {
        name: v
        for name, v in earlier.values.items()
        if name in {**written.parameters, **written.named}
    }
    values = read_parameters(written, inherited) | given_parameters(written, parameters)
    numbers = {u.name: inputs.value(u.name) for u in earlier.shown if u.kind == "variable"}
    model = lower(bind(written, values, numbers), needs_objective=False)
    return dynamics_of(model, replaying(answer.trajectory, answer.obeys_limits))


def dynamics_for(
    written: Statement, inputs: Mapping[str, Any], values: Mapping[str, float]
) -> Dynamics:
    """Return the initial-value problem for inputs and parameters that are given by name."""
    numbers = variable_values(written, inputs)
    for u in written.unknowns:
        if u.kind == "variable" and u.name not in {**numbers, **values} and u.lower < u.upper:
            raise ModelError(f"{u} has no value. Give it in inputs={{{u.name!r}: ...}}.")
    statement = bind(written, values, numbers)
    return dynamics_of(lower(statement, needs_objective=False), read_inputs(statement, inputs))
