"""A problem with nothing to choose is an initial-value problem, which a march solves best."""

from __future__ import annotations

from dataclasses import replace

from .._diagnosis.breakdown import breakdown
from .._diagnosis.evidence import Candidate, Evidence, Stop
from .._errors import ModelError, SolveError
from .._judging.judge import judge
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import Inputs
from .._marching.levels import response_within
from .._results.marched import marched_answer
from .._results.solution import solution_of
from .._transcription.model import Model
from .mesh_solver import MeshSolver

# The states' tolerance, as a share of the objective's: first, and if that was not enough.
_MARGINS = (1.0, 1e-3)
_ROUNDING = 1e-14


def marched_optimum(solver: MeshSolver, evidence: Evidence) -> bool:
    """Record the only trajectory that there is. Return False if an optimiser must decide."""
    model, tol, monitor = solver.model, solver.method.tol, solver.request.monitor
    dynamics, objective = _initial_value_problem(model), model.statement.objective
    if dynamics is None or objective is None:
        return False
    first: float | None = None
    for margin in _MARGINS:
        response = response_within(dynamics, max(margin * tol, _ROUNDING), monitor.marching)
        answer = marched_answer(response, monitor.seconds)
        if response.obstacle in ("singular", "endless") and first is None:
            if not response.trajectory.reached:
                return False
            raise SolveError(breakdown(dynamics, response), solution_of(answer))
        if response.rougher is None:
            break
        first, states = answer.objective if first is None else first, response.error or 0.0
        size, other = abs(answer.objective), response.rougher.scalar(objective)
        error = abs(answer.objective - other) + _ROUNDING * size
        # An optimum that cannot be told from 0 has no relative error.
        reached = max(error / size if size > 3 * error else error, states**2)
        if reached > tol:
            error = max(error, abs(answer.objective - first))
        simulated, answer = answer, replace(answer, status="optimal", error_estimate=error)
        if findings := judge(answer, max(tol, states)).findings:
            if judge(simulated, max(tol, states)).findings:  # The march itself is at fault.
                evidence.candidates.clear()
                return False
            is_proof = _is_unique(dynamics) and all(own.kind != "objective" for own in findings)
            evidence.candidates[:] = [Candidate(answer, list(map(str, findings)))] * is_proof
            evidence.stop = Stop.ONLY_TRAJECTORY if is_proof else None
            return is_proof
        shortfalls = [f"the objective's estimated error is {error:.1e}"] * (reached > tol)
        evidence.candidates[:] = [Candidate(answer, shortfalls, max(reached, error / (size or 1)))]
        evidence.stop = Stop.SENSITIVE if shortfalls else None
        if not shortfalls:
            break
    return bool(evidence.candidates) or monitor.halt is not None


def _is_unique(dynamics: Dynamics) -> bool:
    """An algebraic equation, or a condition that gives an initial value, may have other roots."""
    states = zip(dynamics.unknowns, dynamics.orders)
    own = [(state, order) for state, order in states if not dynamics.is_added(state)]
    return all(order and "initial" in state.ends for state, order in own)


def _initial_value_problem(model: Model) -> Dynamics | None:
    """It has only states, and its equations and initial values determine them all."""
    sums = {event.control for event in model.statement.timetable.events}
    if model.marks or any(
        (u.kind != "state" and u not in sums) or u.free_slopes for u in model.declared
    ):
        return None
    try:
        dynamics = dynamics_of(model, Inputs())
    except ModelError:
        return None
    return dynamics if dynamics.orders.any() else None
