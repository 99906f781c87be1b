"""One mesh, solved together with the places of its moving edges.

While they move, each control is pinned on the arcs that the mesh before has shown. Otherwise it
would smear its switch instead. If that order of arcs proves wrong, the edges stay where they have
come to, and a plain solve has the last word.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .._discretisation.points import Points
from .._results.answer import Answer
from .._transcription.program import Evaluation
from .._transcription.scaling import Scaling, scale, update
from .._transcription.transcribe import Transcription
from .._transcription.warped import Warped, warp_of
from .active_set import ActiveSet, Pinned
from .one_mesh import Runner, package
from .request import Request
from .starting_points import StartingPoint

# Each solve squares the error of the edges, so more than this many show a wrong order of arcs.
_MOST_SOLVES = 7
# What a linearised map leaves out is below this share of the residual that a solve may keep.
_NEGLECTED = 0.01
# That much may be left if a plain solve follows.
_ROUGH = 1e-3
# An edge that still goes as far as it can after this many solves is closing an arc.
_MOST_STOPS = 2


def solve_with_edges(
    transcription: Transcription, anchors: Points, start: StartingPoint, request: Request
) -> Answer | None:
    """Return the optimum on the mesh where its edges end up, or None if they do not rest."""
    if (iterate := start.duals) is None:
        return None
    scaling, arcs = scale(start.at, start.magnitudes), None
    for count in range(_MOST_SOLVES):
        if not (warp := warp_of(transcription, anchors)).groups:
            return None
        warped = Warped(transcription, warp, iterate)
        trial, arcs = _on_arcs(warped, warped.scaling(scaling), arcs, request)
        if trial is None or (warped.is_stopped(trial.run.iterate) and count >= _MOST_STOPS):
            return None
        run, neglected = trial.run, warped.neglected(trial.run.iterate)
        transcription, iterate = warped.restated(run.iterate)
        at = Evaluation(transcription.program, iterate.c)
        scaling = scale(at, update(scaling.magnitudes, at))
        if neglected < (_NEGLECTED * request.goal.residual if trial.is_optimum else _ROUGH):
            found = (
                run if trial.is_optimum else Runner(transcription, request).follow(iterate, scaling)
            )
            if found is None or found.status != "optimal":
                return None
            iterate = iterate if trial.is_optimum else found.iterate
            return package(transcription, iterate, "optimal", request.stats(found.facts), scaling)
    return None


def _on_arcs(
    warped: Warped, scaling: Scaling, arcs: np.ndarray | None, request: Request
) -> tuple[Pinned | None, np.ndarray]:
    """Solve with the controls pinned, and return their arcs too."""
    newton = partial(Runner(warped.plain, request, warped.program).newton, scaling)
    active = ActiveSet(warped.plain, warped.program, scaling, warped.start)
    arcs = active.arcs if arcs is None else arcs
    active.keep(arcs)
    trial = active.attempt(partial(newton, is_pinned=True))
    if trial is None or trial.enters.any() or trial.leaves[arcs == 0].any():
        active.keep(arcs, only=True)
        trial = active.attempt(newton)
    return trial, arcs
