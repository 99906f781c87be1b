"""The suppliers of starts. Each gives a mesh and points on it, and none an answer of its own."""

from __future__ import annotations

from .._discretisation.mesh import Mesh
from .._errors import ModelError
from .._results.answer import Answer
from .._solving.first_response import mesh_of
from .._transcription.data_scan import MOST_PIECES
from .._transcription.trajectory import Trajectory
from .first_mesh import enriched, every_other, following, thinned
from .mesh_solver import SHORT_PATIENCE, MeshSolver, Start
from .stiffness import stiff_pieces


def coarse_start(solver: MeshSolver, guess: Answer | None) -> Start | None:
    """The long walk from rough guesses is made on the smallest mesh, where a step costs least."""
    if guess is not None or solver.limit(solver.base) or _is_filled(solver):
        return None
    response, mesh = solver.response, thinned(solver.base, solver.anchors)
    if response.is_beside_the_point:
        return Start(mesh, [None], patience=SHORT_PATIENCE)
    if response.is_linear and not solver.model.has_inequalities:  # One step will do.
        return None
    if response.trajectory is None or response.is_wild:
        return Start(mesh, [None], patience=SHORT_PATIENCE)
    if (rates := solver.schemes.decay_rates) and stiff_pieces(
        mesh, rates, response.trajectory
    ).any():
        return None  # Every layer counts.
    mesh = following(every_other(mesh_of(response.trajectory)), mesh, solver.anchors)
    start = Start(thinned(mesh, solver.anchors), [response.trajectory], patience=SHORT_PATIENCE)
    return None if solver.limit(start.mesh) else start


def _is_filled(solver: MeshSolver) -> bool:
    return len(solver.base) - len(solver.anchors) > MOST_PIECES / 4


def from_guesses(solver: MeshSolver, guess: Answer | None) -> Start:
    """Start from the user's guesses, or from the response to them, on a mesh that follows it."""
    mesh, response = solver.base, solver.response
    if limit := solver.limit(mesh):
        raise ModelError(_too_large(solver, limit))
    # The guesses alone may make a response endless, so the data must have filled the mesh too.
    if _is_filled(solver) and solver.model.equations:
        response.refuse_if_endless()
    if response.trajectory is not None and not response.is_wild:
        followed = along(solver, response.trajectory, mesh)
        mesh = followed.mesh if followed else mesh
    return Start(mesh, response.origins(guess))


def from_swinging_guesses(solver: MeshSolver) -> Start:
    """Those of a further start swing more often than the first mesh can show."""
    mesh, response = enriched(solver.base), solver.response
    mesh = solver.base if solver.limit(mesh) else mesh
    is_drawn = any(unknown.kind == "state" for unknown in solver.model.guesses)
    if is_drawn or response.trajectory is None or response.is_wild:
        return Start(mesh, [None])
    return along(solver, response.trajectory, mesh) or Start(mesh, [response.trajectory])


def one_degree_more(earlier: Answer) -> Start:
    mesh = mesh_of(earlier.trajectory)
    return Start(Mesh(mesh.edges, mesh.counts + (mesh.counts > 1)), [earlier])


def _too_large(solver: MeshSolver, limit: str) -> str:
    mesh, breaks = solver.base, len(solver.anchors) - 2
    text = f"the coarsest mesh already has {solver.size(mesh)} unknowns, which is beyond {limit}."
    if 2 * breaks > len(mesh):
        return (
            f"{text} Each of the {breaks:,} knots, jumps and holds ends a piece. Thin or smooth "
            "them, or use a fixed grid such as GrunwaldLetnikov(n)."
        )
    cure = "Raise that" if solver.method.max_unknowns else "Make the model smaller"
    return f"{text} {cure}, or use GrunwaldLetnikov(n)."


def along(solver: MeshSolver, marched: Trajectory, mesh: Mesh) -> Start | None:
    """Start from a march, on a mesh with its edges added, if that is not too large."""
    needed = following(mesh_of(marched), mesh, solver.anchors)
    return None if solver.limit(needed) else Start(needed, [marched])
