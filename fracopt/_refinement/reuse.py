"""Solves a problem again, for nearby parameters, on the mesh that it was refined on.

The estimate of that refinement is carried over, plus any growth of the pieces' own errors.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._diagnosis.evidence import Candidate, Stop
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._judging.judge import judge
from .._results.answer import Answer
from .._solving.first_response import mesh_of
from .junctions import Junction
from .level import Level
from .mesh_solver import MeshSolver, Start
from .next_mesh import Refiner

# A piece's roughness is about the relative error that it causes. It counts this many times.
_MARGIN = 3.0
# The edges at the junctions may be moved this many times.
_MOST_MOVES = 2
# Their places are predicted for up to this many times the last change of the parameters.
_FURTHEST = 3.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """A refined mesh, with the relative error that went with its signs of error."""

    mesh: Mesh
    anchors: Points
    needs: float
    error: float
    #: The parameters and the junctions of the last solves, since the edges first had to move.
    trail: tuple[tuple[np.ndarray, list[Junction]], ...] = ()

    def around(self, junctions: list[Junction]) -> Mesh:
        """Return its mesh with edges at these junctions, in place of its own."""
        refiner = Refiner()
        mesh = refiner.without_cells(self.mesh, [], self.anchors)
        return refiner.with_junctions(mesh, junctions, self.anchors)

    def predicted(self, values: np.ndarray) -> Mesh | None:
        """Return the mesh for bends that go on moving as they did, which saves a solve."""
        if len(self.trail) < 2:
            return None
        (first, before), (last, now) = self.trail
        if len(before) != len(now) or not (step := last - first).any():
            return None
        ratio, moved = (values - last) @ step / (step @ step), []
        for old, new in zip(before, now):
            if old.bend is None or new.bend is None or abs(ratio) > _FURTHEST:
                return None
            bend = new.bend.shifted(ratio * (new.bend - old.bend))
            moved += [replace(new, bend=bend)] if 0 < bend.left[0] < 1 else []
        return self.around(moved)

    @classmethod
    def of(cls, level: Level, anchors: Points) -> Calibration:
        error = (level.error - level.own_error) / level.size
        return cls(level.audit.mesh, anchors, _roughness(level), error)


def _roughness(level: Level) -> float:
    """The sum of the pieces' errors, but for those at bends, whose cost is counted by itself."""
    audit, size = level.audit, max(abs(level.answer.objective), 1e-300)
    needs = np.maximum(audit.roughness.tail, audit.costate_errors / size)
    for junction in (junction for junction in level.junctions if junction.bend is not None):
        needs[level.pieces_of(junction)] = 0
    return float(needs.sum())


class Reuse:
    """The plan for a warm start. It gives up if that mesh no longer meets the tolerance."""

    def __init__(self, solver: MeshSolver, guess: Answer, known: Calibration) -> None:
        self.solver, self.guess, self.known = solver, guess, known
        statement = solver.model.statement
        self.values = np.array([statement.values[name] for name in statement.written.parameters])
        self.best: Candidate | None = None
        self._moves = 0

    @classmethod
    def of(cls, solver: MeshSolver, guess: Answer) -> Reuse | None:
        known: Calibration | None = guess.calibration
        if known is None or known.error > solver.method.tol:
            return None
        return cls(solver, guess, known) if _is_same_problem(solver, guess, known) else None

    def first_start(self) -> Start:
        self.solver.take_over(self.guess)
        mesh = self.known.predicted(self.values) or mesh_of(self.guess.trajectory)
        return Start(mesh, [self.guess])

    def after(self, answer: Answer) -> list[Start] | Stop | None:
        known, tol = self.known, self.solver.method.tol
        level = Level(answer, self.solver.anchors, tol, [])
        growth = _MARGIN * max(0.0, _roughness(level) - known.needs)
        error = float(level.own_error + (known.error + growth) * abs(answer.objective))
        if error <= tol * abs(answer.objective) and not level.faults:
            if self._moves or known.trail:
                known = replace(known, trail=(*known.trail[-1:], (self.values, level.junctions)))
            answer = replace(answer, error_estimate=error, calibration=known)
            self.best = None if judge(answer, tol).findings else Candidate(answer)
            return None
        self._moves += 1
        if not level.junctions or self._moves > _MOST_MOVES:
            return Stop.NO_PROGRESS
        return [Start(known.around(level.junctions), [answer])]

    def may_recover(self, failed: Answer) -> bool:
        return False


def _is_same_problem(solver: MeshSolver, guess: Answer, known: Calibration) -> bool:
    new, old = (model.statement.written for model in (solver.model, guess.transcription.model))
    return (
        (new.unknowns, new.constraints, new.objective)
        == (old.unknowns, old.constraints, old.objective)
        and (new.sense, new.parameters) == (old.sense, old.parameters)
        and solver.model.statement.named.keys() == guess.transcription.model.statement.named.keys()
        and solver.model.sides == guess.transcription.model.sides
        and np.array_equal(solver.anchors.left, known.anchors.left)
        and not solver.limit(known.mesh)
        and _sees_the_data(solver, known.mesh)
    )


def _sees_the_data(solver: MeshSolver, mesh: Mesh) -> bool:
    """A parameter may have moved a pulse to where the mesh has no points."""
    horizon = solver.model.horizon
    return horizon.is_free or len(solver.model.scan(horizon.tf).covering(mesh)) == len(mesh)
