"""One mesh, solved together with the times that the user left unknown.

Each of those is an edge, whose motion is tied to the user's variable. A solve moves it across a
part of the segment beside it, so a time that must go far takes several.
"""

from __future__ import annotations

import numpy as np

from .._discretisation.points import Points
from .._discretisation.warp import Warp
from .._results.answer import SOLVED, Answer
from .._transcription.program import Evaluation, Iterate, objective_weights
from .._transcription.scaling import scale, update
from .._transcription.transcribe import Transcription
from .._transcription.warped import Warped, warp_of
from .one_mesh import Runner, package, solve_on_mesh
from .request import Request
from .rounds import Launch
from .starting_points import StartingPoint

_MOST_SOLVES = 60
# The share of a segment that an edge may cross, and the factor on it after each turn.
_REACH, _AFTER_A_TURN = 0.45, 0.4
# What a linearised map leaves out is below this share of the residual that a solve may keep.
_NEGLECTED = 0.01


def solve_with_times(
    transcription: Transcription,
    anchors: Points,
    start: StartingPoint,
    request: Request,
    shortest: float,
) -> tuple[Answer, np.ndarray]:
    """Return the answer where the times rest, or where segments shrink below the shortest length.

    The middles of those segments come with it.
    """
    if not (count := len(warp_of(transcription, anchors).groups)):
        return solve_on_mesh(transcription, request, [start]), np.zeros(0)
    scaling, is_warm = scale(start.at, start.magnitudes), start.duals is not None
    iterate = start.duals or _without_duals(transcription, start.at.c)
    reach, last = np.full(count, _REACH), np.zeros(count)
    for _ in range(_MOST_SOLVES):
        warped = Warped(transcription, warp := warp_of(transcription, anchors), iterate, reach)
        launch = Launch(
            warped.start.c, warped.scaling(scaling), is_warm, warped.start if is_warm else None
        )
        run, is_warm = Runner(transcription, request, warped.program)(launch), False
        stops, status = warped.stops(run.iterate), run.status
        # Times that are still far off may leave a solve infeasible within its reach.
        if status not in SOLVED and not (status == "infeasible" and (stops * (stops + last)).any()):
            iterate = Iterate(run.iterate.c[: transcription.size])
            break
        neglected, motions = warped.neglected(run.iterate), run.iterate.c[warped.motions]
        transcription, iterate = warped.restated(run.iterate)
        at, used = Evaluation(transcription.program, iterate.c), scaling
        scaling, is_warm = scale(at, update(used.magnitudes, at)), status in SOLVED
        if neglected < _NEGLECTED * request.goal.residual and not scaling.differs_from(used):
            break
        if (closing := _closing(warp, motions, stops, shortest)).size:
            answer = package(transcription, iterate, status, request.stats(run.facts), scaling)
            return answer, closing
        if not is_warm:
            iterate = _without_duals(transcription, iterate.c)
        if not warped.is_exact:
            reach = np.where(stops * last < 0, _AFTER_A_TURN * reach, reach)
        last = stops
    else:
        status = "iteration_limit" if status in SOLVED else status
    return package(transcription, iterate, status, request.stats(run.facts), scaling), np.zeros(0)


def _without_duals(transcription: Transcription, c: np.ndarray) -> Iterate:
    return Iterate(c, objective_weights(transcription.program), np.zeros(c.size))


def _closing(warp: Warp, motions: np.ndarray, stops: np.ndarray, shortest: float) -> np.ndarray:
    joints = warp.joints.left + warp.carried @ motions
    pressed = np.unique(np.where(stops < 0, *warp.beside)[stops != 0])
    pressed = pressed[
        (np.diff(joints)[pressed] < shortest) & ((warp.growth @ motions)[pressed] < 0)
    ]
    return (joints[pressed] + joints[pressed + 1]) / 2


def forces_on_marks(answer: Answer, anchors: Points) -> np.ndarray:
    """Return the derivative of the cost in the share of each mark, if that alone were moved."""
    transcription, model = answer.transcription, answer.transcription.model
    joints = warp_of(transcription, anchors).joints
    marks = joints.left.searchsorted([model.place(share) for share in model.marks])
    warped = Warped(transcription, Warp(joints, list(marks[:, None])), answer.iterate)
    assert answer.iterate.y is not None
    return Evaluation(warped.program, warped.start.c).gradient(answer.iterate.y)[warped.motions]
