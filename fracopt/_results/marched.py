"""A march as an answer."""

from __future__ import annotations

import numpy as np

from .._marching.response import Response
from .._transcription.program import Iterate
from .answer import Answer
from .stats import Stats


def marched_answer(response: Response, seconds: float, objective: float | None = None) -> Answer:
    """Return the answer, with the objective's value if there is one and the march reached tf."""
    trajectory = response.trajectory
    formula = trajectory.layout.model.statement.objective
    if objective is None and formula is not None and not response.obstacle:
        with np.errstate(all="ignore"):
            objective = trajectory.scalar(formula)
    is_grid = trajectory.layout.scheme.is_grid
    route = "the grid's recursion" if is_grid else "adaptive Radau collocation"
    stats = Stats(solver="march", backend="casadi", form="marched", route=route, message="")
    stats.update(iterations=response.steps, polish_steps=0, levels=1, rescued=False)
    stats.update(variables=trajectory.c.size, constraints=trajectory.c.size, kernel_error=None)
    stats.update(solve_seconds=seconds, build_seconds=0.0, constraint_violation=0.0)
    status = "failed" if response.obstacle else "simulated"
    return Answer(objective, status, response.error, stats, trajectory, Iterate(trajectory.c))  # type: ignore[arg-type]
