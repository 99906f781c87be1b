"""One mesh, solved together with the places of its moving edges."""

from __future__ import annotations

from .._discretisation.points import Points
from .._discretisation.spectral import SpectralScheme
from .._discretisation.warp import Warp
from .._results.answer import Answer
from .._transcription.program import Evaluation
from .._transcription.scaling import scale, update
from .._transcription.transcribe import Transcription
from .._transcription.warped import Warped
from .one_mesh import Runner, package
from .request import Request
from .starting_points import StartingPoint

# Each solve squares the error of the edges, so more than this many show a wrong order of arcs.
_MOST_SOLVES = 7
# What a linearised map leaves out is below this share of the residual that a solve may keep.
_NEGLECTED = 0.01


def solve_with_edges(
    transcription: Transcription, anchors: Points, start: StartingPoint, request: Request
) -> Answer | None:
    """Return the optimum as that of the mesh where its edges end up, or None if they do not rest."""
    if (iterate := start.duals) is None:
        return None
    scaling, stops = scale(start.at, start.magnitudes), 0
    for _ in range(_MOST_SOLVES):
        assert isinstance(transcription.scheme, SpectralScheme)
        warped = Warped(transcription, Warp.of(anchors, transcription.scheme.moving), iterate)
        runner = Runner(transcription, request, warped.program)
        run = runner.follow(warped.start, warped.scaling(scaling))
        if run is None or run.status != "optimal":
            return None
        transcription, iterate = warped.restated(run.iterate)
        at = Evaluation(transcription.program, iterate.c)
        scaling = scale(at, update(scaling.magnitudes, at))
        if warped.is_stopped(run.iterate):
            if (stops := stops + 1) > 1:  # An arc is about to vanish.
                return None
        elif warped.is_exact or warped.change(run.iterate) ** 2 < _NEGLECTED * request.goal.residual:
            return package(transcription, iterate, "optimal", request.stats(run.facts), scaling)
    return None
