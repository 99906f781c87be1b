"""Where the unknown times lie among each other and among the anchors that stay.

Within one arrangement the cost is smooth in the times. Between solves, a time may meet its
neighbour, part from it again, or pass an anchor such as a knot of a table.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points, point_at
from .._discretisation.warp import MET
from .._modelling.terms import Applied, declaration
from .._operator import VALUE
from .._results.answer import SOLVED, Answer
from .._solving.first_response import mesh_of
from .._solving.moving_times import forces_on_marks
from .._transcription.guess import Guess
from .._transcription.model import Model
from .first_mesh import SHORT, fixed_anchors

#: From a model, a mesh, an earlier answer and the shortest segment, to what `solve_with_times`
#: gives.
Solve = Callable[[Model, Mesh, Answer | None, float], tuple[Answer, np.ndarray]]

# Times start this share of the horizon apart. A segment that shrinks below the second is closed.
_APART, _SHORTEST = 0.01, 0.004
# Times part by this share of the room that they have. If they had just met, the length at which
# they meet falls by the second factor, up to this many times.
_OPENING, _CAUTION, _MOST_OPENINGS = 0.25, 0.01, 2
_MOST_ARRANGEMENTS = 400


def at_first_places(model: Model, guess: Answer | None) -> Model:
    """Return the model with its marks where an earlier answer or the guesses have them."""
    if not model.marks:
        return model
    old = guess.trajectory.layout.model if guess else None
    earlier = old.statement.named if old else {}

    def number(term: Applied) -> float:
        if guess and (twin := earlier.get(term.unknown.name)) and twin.kind == "variable":
            return guess.trajectory.scalar(twin.formula())
        return float(Guess(term.unknown, model).sample(VALUE, point_at(0.0))[0])

    t0, marks = model.horizon.t0, model.statement.timetable.marks
    end = number(model.final_time.term()) if model.final_time else model.horizon.tf
    times = (marks[s].substitute({t: number(t) for t in marks[s].terms}) for s in model.marks)  # type: ignore[arg-type]
    wanted = np.sort([(float(time) - t0) / (end - t0) for time in times])
    return model.placed(_spread(model, wanted, 2 * MET if old and old.marks else _APART))


def _spread(model: Model, wanted: np.ndarray, gap: float) -> np.ndarray:
    """Places near those, in order, clear of the anchors and on their own side of each barrier."""
    anchors = fixed_anchors(model).left
    barriers = np.array(sorted({0.0, 1.0, *model.statement.timetable.barriers}))
    sides = barriers.searchsorted(model.marks)
    wanted = np.clip(wanted, barriers[sides - 1], np.nextafter(barriers[sides], 0))
    segments, places = anchors.searchsorted(wanted, "right") - 1, wanted.copy()
    for k in np.unique(segments):
        own = segments == k
        steps = min(gap, (anchors[k + 1] - anchors[k]) / (own.sum() + 2)) * np.arange(
            1, own.sum() + 1
        )
        slack = np.clip(wanted[own] - steps, anchors[k], anchors[k + 1] - steps[-1] - steps[0])
        places[own] = np.maximum.accumulate(slack) + steps
    return places.round(13)


class Arranger:
    """Remembers which anchors have been passed, since a time may be best right on one."""

    def __init__(self, model: Model, tol: float) -> None:
        self.anchors, self.tol = fixed_anchors(model), tol
        self.barriers = np.array(sorted({0.0, 1.0, *model.statement.timetable.barriers}))
        self._passed: set[tuple[float, float, float]] = set()

    def solve(self, solve: Solve, model: Model, mesh: Mesh) -> Answer:
        answer, shortest, closed = None, _SHORTEST, set[int]()
        for _ in range(_MOST_ARRANGEMENTS):
            answer, closing = solve(model, self._fitted(mesh, model), answer, shortest)
            model, mesh = answer.transcription.model, mesh_of(answer.trajectory)
            old, is_mark = self._joints(model)
            if closing.size:
                gaps = old.searchsorted(closing) - 1
                new, closed = _closed(old, is_mark, gaps), closed | set(gaps.tolist())
            elif answer.status not in SOLVED or not (found := self._released(answer)):
                return answer
            else:
                gap, new = found
                if gap in closed and (np.diff(new) > 0).all():
                    if shortest < _SHORTEST * _CAUTION ** (_MOST_OPENINGS - 0.5):
                        return answer
                    shortest *= _CAUTION
            model = model.placed(new[is_mark].round(13))
            if (np.diff(new) > 0).all():
                mesh = mesh.moved(Points.of(old), Points.of(self._joints(model)[0]))
            else:  # An anchor was passed, so each mark leaves its edge behind.
                mesh = mesh.with_edges(mesh.edges[~np.isin(mesh.edges.left, old[is_mark])])
                closed = set()
        assert answer is not None
        return replace(answer, status="iteration_limit")

    def _joints(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        joints = np.r_[self.anchors.left, [model.place(share) for share in model.marks]]
        return np.sort(joints), np.argsort(joints) >= len(self.anchors)

    def _fitted(self, mesh: Mesh, model: Model) -> Mesh:
        """The mesh with an edge on each joint, and one short piece between those that have met."""
        joints = Points.of(self._joints(model)[0])
        lengths, k = joints[1:] - joints[:-1], joints.interval_of(mesh.edges)
        distances = abs(mesh.edges - joints[joints.nearest(mesh.edges)])
        is_end = np.minimum(mesh.edges.left, mesh.edges.right) < MET
        is_kept = (lengths[k] > 3 * MET) & ((distances > 1e-14) | (is_end & (distances > 0)))
        mesh = mesh.with_edges(Points.join([joints, mesh.edges[is_kept]]))
        is_met = lengths[joints.interval_of(mesh.middles)] <= 3 * MET
        is_whole = np.isin(mesh.edges.left[:-1], joints.left) & np.isin(
            mesh.edges.left[1:], joints.left
        )
        counts = np.where(is_whole, np.maximum(mesh.counts, SHORT), mesh.counts)
        return Mesh(mesh.edges, np.where(is_met, 1, counts))

    def _released(self, answer: Answer) -> tuple[int, np.ndarray] | None:
        """A gap that has closed, and the joints after it is opened or passed, if that gains."""
        model = answer.transcription.model
        joints, is_mark = self._joints(model)
        if not (is_met := np.diff(joints) <= 2 * MET).any():
            return None
        assert answer.scaling is not None
        forces = np.zeros(joints.size)
        forces[is_mark] = forces_on_marks(answer, self.anchors) / answer.scaling.objective
        least, clusters = np.sqrt(self.tol) / 10, np.r_[0, np.cumsum(~is_met)]
        for gap in np.flatnonzero(is_met).tolist():
            own = np.flatnonzero(clusters == clusters[gap])
            for part, way, other in ((own[own > gap], 1, gap), (own[own <= gap], -1, gap + 1)):
                gain, new = -way * forces[part].sum(), joints.copy()
                if not is_mark[part].all() or abs(gain) < least:
                    continue
                way *= 1 if gain > 0 else -1
                key = model.marks[is_mark[: part[0]].sum()], joints[other], way
                may_pass = (
                    not is_mark[other] and own.size == part.size + 1 and key not in self._passed
                )
                if gain < 0 and not (may_pass and abs(self.barriers - joints[other]).min() > MET):
                    continue
                if self._is_at_a_bound(answer, is_mark.cumsum()[part] - 1, way):
                    continue
                self._passed.update([key] * int(gain < 0))
                room = (
                    joints[own[-1] + 1] - joints[own[-1]]
                    if way > 0
                    else joints[own[0]] - joints[own[0] - 1]
                )
                new[part] += way * _OPENING * room
                return gap, new
        return None

    def _is_at_a_bound(self, answer: Answer, marks: np.ndarray, way: int) -> bool:
        model, path = answer.transcription.model, answer.trajectory
        for time in (model.statement.timetable.marks[model.marks[k]] for k in marks):
            if (variable := declaration(time)) is not None:
                bound = variable.upper if way > 0 else variable.lower
                if abs(path.scalar(time) - bound) < 100 * MET * path.length:
                    return True
        return False


def _closed(joints: np.ndarray, is_mark: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The joints with these gaps shut. Marks go to an anchor, or else to their middle."""
    is_met = np.diff(joints) <= 2 * MET
    is_met[gaps], new = True, joints.copy()
    for own in np.split(np.arange(joints.size), np.flatnonzero(~is_met) + 1):
        if own.size > 1 and (~is_mark[own]).sum() < 2:
            pivot = own[np.argmin(is_mark[own])]
            centre = joints[own].mean() if is_mark[pivot] else joints[pivot]
            new[own] = centre + MET * (own - pivot)
    return new
