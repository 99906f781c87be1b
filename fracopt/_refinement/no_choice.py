"""A problem with nothing to choose is an initial-value problem, which a march solves best."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnosis.breakdown import breakdown, simulation_doubt
from .._errors import ModelError, SolveError
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import Inputs
from .._marching.response import adaptive_response
from .._modelling.declarations import Constraint
from .._results.answer import Answer
from .._results.marched import marched_answer
from .._results.solution import solution_of
from .._results.violations import violations
from .._solving.monitor import Monitor
from .._transcription.model import Model

# The states' tolerance, as a share of the objective's: first, and if that was not enough.
_MARGINS = (1.0, 1e-3)
_ROUNDING = 1e-14


def marched_optimum(model: Model, tol: float, monitor: Monitor) -> tuple[Answer, str | None] | None:
    """Return the only trajectory that there is, and what to warn of if it misses the tolerance.

    Return None if an optimiser must decide.
    """
    dynamics, objective = _initial_value_problem(model), model.statement.objective
    if dynamics is None or objective is None:
        return None
    answers: list[Answer] = []
    for margin in _MARGINS:
        response = adaptive_response(dynamics, max(margin * tol, 1e-14), monitor.marching)
        answer = marched_answer(response, monitor.seconds)
        if response.obstacle == "singular" and response.trajectory.reached and not answers:
            raise SolveError(breakdown(dynamics, response), solution_of(answer))
        if response.rougher is None:
            break
        if simulation_doubt(dynamics, response, None) or _breaks_a_limit(answer, dynamics):
            return None
        size = abs(answer.objective)
        error = abs(answer.objective - response.rougher.scalar(objective)) + _ROUNDING * size
        answers.append(replace(answer, status="optimal", error_estimate=error))
        if error <= tol * size and (response.error or 0.0) <= np.sqrt(tol):
            return answers[-1], None
        if size <= 3 * error:
            return None  # The refinement knows how to judge an optimum of 0.
    if not answers:
        return None
    error = max(answers[-1].error_estimate or 0, abs(answers[-1].objective - answers[0].objective))
    return replace(answers[-1], error_estimate=error), (
        f"tol={tol:g} was not reached: the objective's estimated error is {error:.1e}. The "
        "solution is so sensitive, by chaos or by a close pass of a pole, that rounding decides. "
        "Loosen tol."
    )


def _initial_value_problem(model: Model) -> Dynamics | None:
    """It has only states, each with its initial values, and no other equation or end value."""
    if any(u.kind != "state" or u.free_slopes or "final" in u.ends for u in model.declared):
        return None
    if any(
        isinstance(row.source, Constraint) and row.is_equality and not row.path
        for row in model.rows
    ):
        return None
    try:
        dynamics = dynamics_of(model, Inputs())
    except ModelError:
        return None
    return None if dynamics.surplus or not dynamics.orders.any() else dynamics


def _breaks_a_limit(answer: Answer, dynamics: Dynamics) -> bool:
    model = dynamics.model
    limits = [c.name for c in model.statement.constraints if c.relation.sense != "=="]
    limits += [unknown.name for unknown in model.declared if unknown.is_bounded]
    found = violations(answer.trajectory, project=False) if limits else {}
    return any(found[name] > 0 for name in limits)
