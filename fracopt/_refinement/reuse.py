"""Solves a problem again, for nearby parameters, on the mesh that it was refined on.

The estimate of that refinement is carried over, scaled by the change in the mesh's signs of error.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._results.answer import SOLVED, Answer
from .level import Level
from .mesh_solver import MeshSolver
from .next_mesh import Refiner

# If the pieces' errors grow by more than this, the mesh no longer suits the solution. Below the
# tolerance's square root times this share, they are too small to compare.
_MOST_GROWTH, _NEGLIGIBLE = 100.0, 1e-8
# The edges at the junctions may be moved this many times.
_MOST_MOVES = 2


@dataclass(frozen=True, eq=False)
class Calibration:
    """A refined mesh, with the relative error that went with its signs of error."""

    mesh: Mesh
    anchors: Points
    needs: float
    error: float

    @classmethod
    def of(cls, level: Level, anchors: Points) -> Calibration:
        error = (level.error - level.own_error) / level.size
        return cls(level.audit.mesh, anchors, float(level.needs.sum()), error)


def solved_on_same_mesh(solver: MeshSolver, guess: Answer) -> Answer | None:
    """Return the optimum, or None unless the guess's mesh is seen to meet the tolerance."""
    known: Calibration | None = guess.calibration
    if known is None or not _is_same_problem(solver, guess, known):
        return None
    tol, anchors, answer = solver.method.tol, solver.anchors, guess
    mesh = guess.transcription.scheme.mesh  # type: ignore[attr-defined]
    for _ in range(1 + _MOST_MOVES):
        answer = solver.solve_like(answer, mesh)
        if answer.status not in SOLVED:
            return None
        level = Level(answer, anchors, tol, [])
        growth = max(1.0, level.needs.sum() / max(known.needs, _NEGLIGIBLE * np.sqrt(tol)))
        error = level.own_error + known.error * growth * abs(answer.objective)
        if growth < _MOST_GROWTH and error <= tol * abs(answer.objective) and not level.faults:
            answer.stats.update(vars(solver.request.tally))
            return replace(answer, error_estimate=float(error), calibration=known)
        if not level.junctions:
            return None
        refiner = Refiner()
        mesh = refiner.without_cells(known.mesh, [], anchors)
        mesh = refiner.with_junctions(mesh, level.junctions, anchors)
    return None


def _is_same_problem(solver: MeshSolver, guess: Answer, known: Calibration) -> bool:
    new, old = (model.statement.written for model in (solver.model, guess.transcription.model))
    return (
        (new.unknowns, new.constraints, new.objective)
        == (old.unknowns, old.constraints, old.objective)
        and new.sense == old.sense
        and solver.model.sides == guess.transcription.model.sides
        and np.array_equal(solver.anchors.left, known.anchors.left)
        and not solver.limit(known.mesh)
    )
