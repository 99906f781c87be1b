"""The model on one spectral mesh: in its cheapest form."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.spectral import Spectral, SpectralScheme
from .._newton.polish import Goal
from .._results.answer import SOLVED, Answer
from .._solving.first_response import FirstResponse
from .._solving.forms import Forms
from .._solving.free_memory import available_bytes
from .._solving.hinged import solve_hinged
from .._solving.moving_edges import solve_with_edges
from .._solving.moving_times import solve_with_times
from .._solving.one_mesh import UnsafeToCondense, solve_on_mesh
from .._solving.request import Form, Request
from .._solving.starting_points import NoFiniteStart, Origin, starts
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .._transcription.warped import can_move_edges, has_moving_maps
from .arrangement import Arranger, at_first_places
from .first_mesh import enriched, first_mesh
from .schemes import Schemes

# The operations in one Newton step at which refinement stops: about ten seconds' worth.
_MOST_WORK = 6e11
# About how many of them one second holds.
_WORK_IN_A_SECOND = 6e10
# A run that will converge mostly does so within this many iterations, so only the last try at a
# first answer gets more. One gets fewer still if a sounder form or start can take over.
PATIENCE, SHORT_PATIENCE = 150, 60
# A response is busy if it needs this many times the pieces of the plain first mesh.
_MANY_PIECES = 4
# Moving edges save so many steps, meshes and unknowns that a form of this many times the work pays.
_WORTH_OF_MOVING = 20


@dataclass(frozen=True, eq=False)
class Start:
    """A mesh, and the origins of points on it, the most promising first."""

    mesh: Mesh
    origins: Iterable[Origin]
    #: Whether it gives a second opinion on a failure.
    is_finer: bool = False
    #: The iterations that a run from it is worth.
    patience: int = PATIENCE
    #: The edges that lie on switches, whose places are then solved for.
    moving: Points | None = None
    #: Whether it is of no use if they cannot be, since another start stands ready.
    must_move: bool = False
    #: The pieces on which a state is expected to be on its limit.
    on_arcs: np.ndarray | None = None


def again(answer: Answer) -> Start:
    """Return the start from an answer, on its own mesh."""
    scheme = answer.trajectory.layout.scheme
    assert isinstance(scheme, SpectralScheme) and scheme.control_nodes.starts is not None
    arcs = np.equal(np.diff(scheme.control_nodes.starts), scheme.mesh.counts)
    return Start(scheme.mesh, [answer], moving=scheme.moving, on_arcs=arcs)


class MeshSolver:
    """Remembers what it learns from one mesh to the next."""

    def __init__(self, model: Model, method: Spectral, request: Request) -> None:
        self.model, self.method = model, method
        self.base, self.anchors = first_mesh(model)
        self.request = replace(
            request,
            solver="ipopt" if request.solver == "auto" else request.solver,
            goal=_goal(model, method.tol),
            is_automatic=request.solver == "auto" and request.backend == "casadi",
        )
        self.response, self.forms = (
            FirstResponse(model, request.monitor),
            Forms(model, self.request),
        )
        self.schemes = Schemes(model, self.anchors, method.tol, self.request.may_follow)
        #: The last optimum, on any mesh.
        self._latest: Trajectory | None = None
        #: Whether any mesh has given an optimum, or the user one of the same problem.
        self._has_optimum = False
        self._is_first = True
        #: Whether the optimum has moved so far from mesh to mesh that a smaller step was needed.
        self.has_crept = False
        conditions = (row.scalar for row in model.rows if row.scalar and row.is_equality)
        #: Whether an equation must hold at some time after t0.
        self.is_aimed = any(getattr(t, "share", 0) for scalar in conditions for t in scalar.terms)
        self._route = "Newton steps from the guess"
        self.arranger = Arranger(model, method.tol) if model.marks else None

    def place_marks(self, guess: Answer | None) -> None:
        """Put the unknown times where a search begins."""
        if self.arranger is not None:
            self._adopt(at_first_places(self.model, guess))
            self.response = FirstResponse(self.model, self.request.monitor)

    def _adopt(self, model: Model) -> None:
        """Go on with the same model, whose marks have moved."""
        old, self.model = self.anchors, model
        self.base, self.anchors = first_mesh(model)
        self.schemes.follow(model, old, self.anchors)

    def size(self, mesh: Mesh) -> int:
        return self.model.function_count * mesh.size

    def limit(self, mesh: Mesh) -> str | None:
        """Return the limit on size that a mesh would pass, if there is one."""
        most = self.method.max_unknowns
        if most is not None and self.size(mesh) > most:
            return f"max_unknowns={most}"
        if self._affordable_forms(mesh):
            return None
        if most is None and self._affordable_forms(mesh, np.inf):
            return "the default limit on the work in one step (max_unknowns overrides it)"
        return "the free memory"

    def _affordable_forms(self, mesh: Mesh, work: float | None = None) -> list[Form]:
        work = work or (_MOST_WORK if self.method.max_unknowns is None else np.inf)
        return [
            form
            for form, cost in self.forms.costs(mesh).items()
            if cost.work < work
            if not (form == "banded" and self.model.marks and has_moving_maps(self.model))
            if cost.bytes < 1e8 or cost.bytes < available_bytes()
        ]

    def has_time_for(self, mesh: Mesh) -> bool:
        work = min(cost.work for cost in self.forms.costs(mesh).values())
        return self.request.monitor.has_time_for(work / _WORK_IN_A_SECOND)

    def solve(self, start: Start) -> Answer | None:
        """Return an answer of any status, from the first origin that leads to one.

        If the model is not finite at any of them, that is an error only on the first mesh.
        """
        self.request.tally.levels += 1
        size = self.size(start.mesh)
        self.request.monitor.stage = f"mesh {self.request.tally.levels}, {size} unknowns"
        try:
            if start.must_move:
                answer = self._with_edges(start, start.origins)
                return self._noted(answer) if answer else None
            return self._solve(start)
        except NoFiniteStart as problem:
            if self._is_first or problem.fault.data is not None:
                raise
            return None
        finally:
            self._is_first = False

    def solve_watching(
        self, earlier: Answer, watched: dict[str, Points], cuts: dict[str, Points]
    ) -> Answer:
        """Solve again on an answer's mesh, with other points for its limits and its kinks."""
        self.schemes.watched, self.schemes.cuts, self.schemes.known = watched, cuts, None
        return self._solve(again(earlier))

    def forget(self) -> None:
        """Begin again, as if no mesh had been solved."""
        self._latest, self._has_optimum, self._is_first = None, False, True
        self.schemes = Schemes(self.model, self.anchors, self.method.tol, self.request.may_follow)

    def take_over(self, earlier: Answer) -> None:
        """Go on from an optimum of the same problem. On its own mesh, its maps serve again."""
        scheme = earlier.transcription.scheme
        assert isinstance(scheme, SpectralScheme)
        self.schemes.known, self._has_optimum, self._is_first = scheme, True, False

    def _solve(self, start: Start) -> Answer:
        mesh = start.mesh
        leading, first, second = itertools.tee(start.origins, 3)
        forms = self._affordable_forms(mesh) or self._affordable_forms(mesh, np.inf)
        answer = self._with_edges(start, leading) if start.moving else None
        if self.schemes.cuts and self._has_optimum and "condensed" in forms:
            point = next(starts(hinged := self._transcribed(start, "condensed"), leading))
            answer = solve_hinged(hinged, replace(self.request, form="condensed"), point)
        if any(map(len, self.schemes.cuts.values())) and "banded" in forms:
            forms = ["banded"]  # The others would be dense in the cells.
        if answer is None and self.arranger is not None:
            answer = self._with_times(start, first)
        if answer is None and forms[0] == "condensed" and len(forms) > 1:
            answer = self._condensed(start, first)
        if answer is None:
            form = next((form for form in forms if form != "condensed"), forms[0])
            answer = self._in_form(start, form, second, start.patience)
        return self._noted(answer)

    def _noted(self, answer: Answer) -> Answer:
        if self.arranger is not None and answer.status in SOLVED:
            self._adopt(answer.transcription.model)
        self._latest = answer.trajectory if answer.status in SOLVED else None
        self._has_optimum |= answer.status in SOLVED
        self._route = answer.stats.setdefault("route", self._route)
        return answer

    def moving_forms(self, mesh: Mesh) -> list[Form]:
        """Return the forms in which a mesh's edges can move, unless they cost far more."""
        if self.schemes.cuts or not (self.request.may_follow and can_move_edges(self.model)):
            return []
        costs, forms = self.forms.costs(mesh), self._affordable_forms(mesh)
        least = min(cost.work for cost in costs.values())
        return [
            form
            for form in forms
            if form != "banded" or not has_moving_maps(self.model)
            if costs[form].work < _WORTH_OF_MOVING * least
        ]

    def _with_edges(self, start: Start, origins: Iterable[Origin]) -> Answer | None:
        """Return None if the edges must stay where they are."""
        origins = list(itertools.islice(origins, 1))
        for form in self.moving_forms(start.mesh):
            transcription = self._transcribed(start, form, start.moving)
            request = replace(self.request, form=form, has_fallback=True)
            with contextlib.suppress(UnsafeToCondense):
                point = next(starts(transcription, origins))
                anchors = self.arranger.anchors if self.arranger else self.anchors
                return solve_with_edges(transcription, anchors, point, request)
        return None

    def _with_times(self, start: Start, origins: Iterable[Origin]) -> Answer:
        arranger, first = self.arranger, self.model
        assert arranger is not None
        goal = replace(self.request.goal, seeks_saddles=False)
        origins = list(itertools.islice(origins, 2))

        def solve(model: Model, mesh: Mesh, earlier: Answer | None, shortest: float) -> Any:
            self._adopt(model)
            forms = self._affordable_forms(mesh) or self._affordable_forms(mesh, np.inf)
            own = replace(
                start,
                mesh=mesh,
                on_arcs=start.on_arcs if len(mesh) == len(start.mesh) and not earlier else None,
            )
            for form in forms:
                transcription = self._transcribed(own, form)
                request = replace(self.request, form=form, goal=goal, patience=start.patience)
                request = replace(request, has_fallback=form != forms[-1])
                with contextlib.suppress(UnsafeToCondense):
                    point = next(starts(transcription, [earlier] if earlier else origins))
                    found = solve_with_times(
                        transcription, arranger.anchors, point, request, shortest
                    )
                    if (
                        found[1].size
                        or form != "condensed"
                        or form == forms[-1]
                        or not request.is_worth_retrying(found[0].status)
                    ):
                        return found
            raise AssertionError("the last form has no fallback")

        answer = arranger.solve(solve, first, start.mesh)
        self._adopt(first)
        return answer

    def _condensed(self, start: Start, origins: Iterable[Origin]) -> Answer | None:
        """Return None if the full space must take over: it copes with more."""
        try:
            first = itertools.islice(origins, 1)
            answer = self._in_form(start, "condensed", first, SHORT_PATIENCE, has_fallback=True)
        except UnsafeToCondense:
            return self._without_response(start.mesh)
        return None if self.request.is_worth_retrying(answer.status) else answer

    def _without_response(self, mesh: Mesh) -> Answer | None:
        """A response as sensitive as a chaotic one says nothing of the optimum or of its mesh."""
        forms = [form for form in self._affordable_forms(self.base) if form != "condensed"]
        if self._has_optimum or not (forms and len(mesh) > _MANY_PIECES * len(self.base)):
            return None
        answer = self._in_form(Start(enriched(self.base), []), forms[0], [None], PATIENCE)
        return answer if answer.status in SOLVED else None

    def _in_form(
        self,
        start: Start,
        form: Form,
        origins: Iterable[Origin],
        patience: int,
        has_fallback: bool = False,
    ) -> Answer:
        transcription = self._transcribed(start, form)
        # Later meshes follow the first optimum.
        goal = replace(self.request.goal, seeks_saddles=self._latest is None)
        request = replace(
            self.request, form=form, goal=goal, has_fallback=has_fallback, patience=patience
        )
        return solve_on_mesh(transcription, request, starts(transcription, origins))

    def _transcribed(self, start: Start, form: Form, moving: Points | None = None) -> Transcription:
        along = self._latest or self.response.known_trajectory
        return Transcription(
            self.model, self.schemes.on(start.mesh, form, along, moving, start.on_arcs)
        )


def _goal(model: Model, tol: float) -> Goal:
    """With inequalities the gap decides: on a singular arc, x need not settle at all."""
    precision = float(np.clip(0.1 * tol, 1e-12, 1e-9))
    if not model.has_inequalities:
        return Goal(precision, precision, is_adaptive=True)
    return Goal(math.sqrt(precision), 1e-4 * precision, 10 * precision, is_adaptive=True)
