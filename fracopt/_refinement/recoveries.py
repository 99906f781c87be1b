"""What is tried when a mesh gives no answer, in order.

Each has the symptom that calls for it, and supplies starts. `benchmarks/ablation.py` shows what
fails without it, and `tests/refinement/test_recoveries.py` has a model that needs it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._diagnosis.evidence import Evidence
from .._discretisation.mesh import Mesh
from .._results.answer import Answer
from .._solving.first_response import CLOSE, FirstResponse, mesh_of
from .first_mesh import enriched, following
from .mesh_solver import PATIENCE, MeshSolver, Start
from .shooting.loop import Shooting
from .shooting.shot import can_shoot
from .starts import along, one_degree_more


@dataclass(frozen=True, eq=False)
class Trouble:
    """The solver failed on `mesh`. `last` is the answer of a coarser mesh, if there is one."""

    solver: MeshSolver
    mesh: Mesh
    last: Answer | None
    guess: Answer | None
    evidence: Evidence


@dataclass(frozen=True)
class Recovery:
    name: str
    symptom: Callable[[Trouble], bool]
    starts: Callable[[Trouble], Iterator[Start | None]]


def _may_have_a_front(trouble: Trouble) -> bool:
    """A mesh has no trouble with linear dynamics, and finds its way to end conditions better."""
    solver = trouble.solver
    has_shot = any(own.answer.stats.form == "shooting" for own in trouble.evidence.candidates)
    is_suited = not (solver.response.is_linear or solver.is_aimed) and can_shoot(solver.model)
    return is_suited and solver.request.is_automatic and not has_shot


def _by_shooting(trouble: Trouble) -> Iterator[Start | None]:
    """Optimise by marches, which follow a front wherever it moves. That may meet the tolerance."""
    solver, earlier = trouble.solver, trouble.last or trouble.guess
    if source := earlier.trajectory if earlier else solver.response.trajectory:
        found = Shooting(solver.model, solver.method.tol, solver.request).run(source)
        if found is not None:
            trouble.evidence.candidates.append(found)
            yield along(solver, found.answer.trajectory, solver.base) if found.shortfalls else None


def _on_a_finer_mesh(trouble: Trouble) -> Iterator[Start | None]:
    """A coarse mesh may have no solution near the true one. It also gives a second opinion."""
    solver, mesh = trouble.solver, enriched(trouble.mesh)
    response = FirstResponse(solver.model, solver.request.monitor, [CLOSE])
    if response.trajectory is not None:
        mesh = following(mesh_of(response.trajectory), mesh, solver.anchors)
    patience = PATIENCE if trouble.last else solver.request.patience
    start = Start(mesh, response.origins(), is_finer=True, patience=patience)
    yield None if solver.limit(mesh) else start


def _has_lost_its_way(trouble: Trouble) -> bool:
    """A claim that there is no optimum needs a second opinion instead, and so does a relapse."""
    is_claim = trouble.evidence.failures[-1].status in ("infeasible", "unbounded")
    return trouble.last is not None and not (is_claim or trouble.solver.has_crept)


def _by_a_smaller_step(trouble: Trouble) -> Iterator[Start | None]:
    """The optimum may move far from mesh to mesh. With one more degree, the solver can follow."""
    assert trouble.last is not None
    trouble.solver.has_crept = True
    yield one_degree_more(trouble.last)


RECOVERIES = [
    Recovery("shooting", _may_have_a_front, _by_shooting),
    Recovery("a smaller step", _has_lost_its_way, _by_a_smaller_step),
    Recovery("a finer mesh", lambda _: True, _on_a_finer_mesh),
]
