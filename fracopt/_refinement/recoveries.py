"""What is tried when a mesh gives no answer, in order.

Each has the symptom that calls for it, and supplies starts. `benchmarks/ablation.py` shows what
fails without it, and `tests/refinement/test_recoveries.py` has a model that needs it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._diagnosis.evidence import Evidence
from .._discretisation.mesh import Mesh
from .._marching.inputs import replaying
from .._results.answer import Answer
from .._solving.first_response import CLOSE, FirstResponse, mesh_of, response_to
from .first_mesh import enriched, following
from .mesh_solver import MeshSolver, Start
from .shooting.loop import Shooting
from .shooting.shot import can_shoot
from .starts import along


@dataclass(frozen=True, eq=False)
class Trouble:
    """The solver failed on `mesh`. `last` is the answer of a coarser mesh, if there is one."""

    solver: MeshSolver
    mesh: Mesh
    last: Answer | None
    guess: Answer | None
    evidence: Evidence

    @property
    def is_nonlinear(self) -> bool:
        return not self.solver.response.is_linear


@dataclass(frozen=True)
class Recovery:
    name: str
    symptom: Callable[[Trouble], bool]
    starts: Callable[[Trouble], Iterator[Start | None]]


def _may_have_a_front(trouble: Trouble) -> bool:
    """A mesh has no trouble with linear dynamics, and finds its way to end conditions better."""
    solver = trouble.solver
    has_shot = any(own.answer.stats.form == "shooting" for own in trouble.evidence.candidates)
    is_suited = trouble.is_nonlinear and not solver.is_aimed and can_shoot(solver.model)
    return is_suited and solver.request.is_automatic and not has_shot


def _by_shooting(trouble: Trouble) -> Iterator[Start | None]:
    """Optimise by marches, which follow a front wherever it moves. That may meet the tolerance."""
    solver, earlier = trouble.solver, trouble.last or trouble.guess
    if source := earlier.trajectory if earlier else solver.response.trajectory:
        found = Shooting(solver.model, solver.method.tol, solver.request).run(source)
        if found is not None:
            trouble.evidence.candidates.append(found)
            yield along(solver, found.answer.trajectory, solver.base) if found.shortfalls else None


def replay_of(solver: MeshSolver, answer: Answer, mesh: Mesh) -> Start | None:
    """Start from the true response to an answer's controls."""
    inputs = replace(replaying(answer.trajectory, feasible=True), breaks=())
    return along(solver, response_to(solver.model, inputs, solver.request.monitor), mesh)


def _from_a_replay(trouble: Trouble) -> Iterator[Start | None]:
    assert trouble.last is not None
    yield replay_of(trouble.solver, trouble.last, trouble.mesh)


def _on_a_finer_mesh(trouble: Trouble) -> Iterator[Start | None]:
    """A coarse mesh may have no solution near the true one. It also gives a second opinion."""
    solver, mesh = trouble.solver, enriched(trouble.mesh)
    response = FirstResponse(solver.model, solver.request.monitor, [CLOSE])
    if response.trajectory is not None:
        mesh = following(mesh_of(response.trajectory), mesh, solver.anchors)
    yield None if solver.limit(mesh) else Start(mesh, response.origins(), is_finer=True)


def _has_bounded_controls(trouble: Trouble) -> bool:
    controls = (u for u in trouble.solver.model.declared if u.kind == "control")
    return trouble.last is None and trouble.is_nonlinear and any(u.is_bounded for u in controls)


def _from_the_bounds(trouble: Trouble) -> Iterator[Start | None]:
    """Start from the responses to the controls' bounds, the better one first."""
    solver, statement = trouble.solver, trouble.solver.model.statement
    objective, monitor = statement.objective, solver.request.monitor
    assert objective is not None
    held = (FirstResponse(solver.model, monitor, held_at=side) for side in ("lower", "upper"))
    responses = [each.trajectory for each in held if each.trajectory is not None]
    with np.errstate(all="ignore"):
        responses.sort(key=lambda response: statement.sense * response.scalar(objective))
    return (along(solver, response, solver.base) for response in responses)


def _by_continuation(trouble: Trouble) -> Iterator[Start | None]:
    solver = trouble.solver
    yield solver.continued(Start(enriched(trouble.mesh), solver.response.origins()))


def _with_patience(trouble: Trouble) -> Iterator[Start | None]:
    solver, mesh = trouble.solver, enriched(enriched(trouble.mesh))
    start = Start(mesh, solver.response.origins(), is_finer=True, is_patient=True)
    yield None if solver.limit(mesh) else start


def _has_no_answer(trouble: Trouble) -> bool:
    return trouble.last is None


RECOVERIES = [
    Recovery("shooting", _may_have_a_front, _by_shooting),
    Recovery("a replay", lambda trouble: trouble.last is not None, _from_a_replay),
    Recovery("a finer mesh", lambda _: True, _on_a_finer_mesh),
    Recovery("the bounds", _has_bounded_controls, _from_the_bounds),
    Recovery("continuation", _has_no_answer, _by_continuation),
    Recovery("patience", _has_no_answer, _with_patience),
]
