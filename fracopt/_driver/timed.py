"""What `solve` does about times that move across the mesh: unknown ones, or any with a free end."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._binding.bind import rebound
from .._binding.translation import Scope
from .._diagnosis.evidence import Evidence
from .._discretisation.spectral import Spectral
from .._discretisation.warp import MET
from .._errors import ModelError
from .._modelling.problem import Problem
from .._refinement.loop import Refinement
from .._refinement.sensitivity import sensitivity
from .._results.answer import Answer
from .._solving.request import Request
from .._transcription.lowering import lower, lower_problem
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory
from .._transcription.warped import can_move_edges
from .computing import Method, computing
from .multistart import concluded
from .tuning.route import can_tune

# A sensitivity is the difference of two optima this share of the parameter apart, or as far.
_STEP = 1e-3
# After the final time has passed a comparison's time, it is guessed this share further on.
_FURTHER = 0.05


def model_for(p: Problem, parameters: Any, method: Method, request: Request) -> Model:
    """Return the lowered problem. Where no edge can move, comparisons with t stay as they are."""
    if isinstance(method, Spectral) and request.backend == "casadi":
        model, cause = lower_problem(p, parameters), "a delay, a kernel or a right-sided operator"
        is_ours = request.solver == "auto" and not request.options
        if not model.marks or can_move_edges(model) or (is_ours and can_tune(model)):
            return model
        cure = "Make the time a parameter, and compare several with fo.sweep."
    else:
        cause = "backend='pyomo'" if isinstance(method, Spectral) else type(method).__name__
        cure = "Use the default method and back end."
    return without_marks(lower_problem(p, parameters, Scope(marks_steps=False)), cause, cure)


def without_marks(model: Model, cause: str, cure: str) -> Model:
    for time in model.statement.timetable.marks.values():
        what = (
            "an unknown time"
            if str(time) != "tf" and time.terms
            else "a fixed time with a free end"
        )
        raise ModelError(f"{time} is {what}, which cannot be combined with {cause}. {cure}")
    return model


def scope_beyond(model: Model, answer: Answer | None) -> Scope | None:
    """Return how to bind again, if a free end may have passed the time of a comparison."""
    table = model.statement.timetable
    if model.final_time is None:
        return None
    if answer is None:
        later = [float(time) for time in table.beyond if not time.terms]
        guess = min(later, default=np.inf) + _FURTHER * model.horizon.length
        return Scope(guesses={"tf": guess}) if guess < model.final_time.upper else None
    path, model = answer.trajectory, answer.trajectory.layout.model
    if any(path.scalar(time) < path.tf for time in table.beyond):
        return Scope(guesses={"tf": path.tf})
    fixed = (share for share in table.optional if not table.marks[share].terms)
    if any(model.place(share) > 1 - 10 * MET for share in fixed):
        return Scope(guesses={"tf": path.tf - _FURTHER * path.length})
    return None


def timed_sensitivity(
    answer: Answer,
    method: Spectral,
    request: Request,
    name: str,
    measure: Callable[[Trajectory], Any] | None,
) -> Any:
    """The times move with the parameter, so all but the objective's needs two more solves."""
    if measure is None:
        return sensitivity(answer, name, None)
    statement, sides = answer.trajectory.layout.model.statement, []
    step = _STEP * (abs(statement.values[name]) or 1.0)
    with computing() as monitor:
        for value in (statement.values[name] + step, statement.values[name] - step):
            model, evidence = (
                lower(rebound(statement, statement.values | {name: value})),
                Evidence(method.tol),
            )
            own = replace(request, monitor=monitor)
            Refinement(model, method, own, evidence).run(answer)
            sides.append(measure(concluded(evidence, own)[0].trajectory))
    return np.subtract(sides[0], sides[1]) / (2 * step)
