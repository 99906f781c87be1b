"""The model on one spectral mesh: in its cheapest form, and with every resort if that fails."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._caching import cached_property
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.spectral import Spectral, SpectralScheme
from .._marching.inputs import replaying
from .._modelling.terms import Applied
from .._newton.polish import Goal
from .._results.answer import SOLVED, Answer
from .._solving.continuation import continued
from .._solving.first_response import CLOSE, FirstResponse, mesh_of, response_to
from .._solving.forms import Forms
from .._solving.free_memory import available_bytes
from .._solving.one_mesh import UnsafeToCondense, solve_on_mesh
from .._solving.request import Form, Request
from .._solving.starting_points import NoFiniteStart, Origin, starts
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .contacts import sides_of_jumps
from .first_mesh import enriched, first_mesh, following
from .stiffness import decay_rates, stiff_pieces

# The operations in one Newton step at which refinement stops: about ten seconds' worth.
_MOST_WORK = 6e11
# Below this many, the choice of form hardly matters.
_CHEAP_WORK = 2e9
# A run that will converge mostly does so within this many iterations, so the first resorts get no
# more. A condensed one gets fewer still, since the full space can take over.
_FIRST_PATIENCE, _CONDENSED_PATIENCE = 150, 60
# A response is busy if it needs this many times the pieces of the plain first mesh.
_MANY_PIECES = 4
# After a failure, this many finer meshes are tried.
_FINER_MESHES = 2


class MeshSolver:
    """Remembers what it learns from one mesh to the next."""

    def __init__(self, model: Model, method: Spectral, request: Request) -> None:
        self.model, self.method = model, method
        self.base, self.anchors = first_mesh(model)
        self.request = replace(
            request,
            solver="ipopt" if request.solver == "auto" else request.solver,
            goal=_goal(model, method.tol),
            may_continue=request.solver == "auto"
            and request.backend == "casadi"
            and request.polish
            and not request.options,
        )
        self.response, self.forms = (
            FirstResponse(model, request.monitor),
            Forms(model, self.request),
        )
        #: The further points of the limits on states.
        self.watched = sides_of_jumps(model, self.anchors)
        self._rates = decay_rates(model)
        #: The last optimum, on any mesh.
        self._latest: Trajectory | None = None
        # Options of the user's own make a limit final, so there is no resort to save time for.
        self._patience = request.patience if request.options else _FIRST_PATIENCE
        conditions = (row.scalar for row in model.rows if row.scalar and row.is_equality)
        #: Whether an equation must hold at some time after t0.
        self.is_aimed = any(getattr(t, "share", 0) for scalar in conditions for t in scalar.terms)
        self._scheme: Any = None
        self._route = "Newton steps from the guess"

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
            if cost.bytes < 1e8 or cost.bytes < available_bytes()
        ]

    def solve(self, mesh: Mesh, origins: Iterable[Origin]) -> Answer:
        """Return an answer of any status, from the first origin that leads to one."""
        tally = self.request.tally
        tally.levels += 1
        self.request.monitor.stage = f"mesh {tally.levels}, {self.size(mesh)} unknowns"
        first, second = itertools.tee(origins)
        forms = self._affordable_forms(mesh) or self._affordable_forms(mesh, np.inf)
        # From afar, a solver finds its way to conditions on the states better with them in view.
        is_cold = self._latest is None and self._scheme is None
        if is_cold and self.is_aimed and len(forms) > 1 and forms[0] == "condensed":
            forms = forms[1:] if self.forms.costs(mesh)[forms[1]].work < _CHEAP_WORK else forms
        answer = None
        if forms[0] == "condensed" and len(forms) > 1:
            answer = self._condensed(mesh, first)
        if answer is None:
            answer = self._in_form(
                mesh, next((f for f in forms if f != "condensed"), "condensed"), second
            )
        self._latest = answer.trajectory if answer.status in SOLVED else None
        self._route = answer.stats.setdefault("route", self._route)
        return answer

    def solve_like(self, earlier: Answer, mesh: Mesh) -> Answer:
        """Solve from an earlier optimum. On its own mesh, its maps serve again."""
        self._scheme = earlier.transcription.scheme
        self._latest = earlier.trajectory if earlier.transcription.model is self.model else None
        return self.solve(mesh, [earlier])

    def solve_watching(self, earlier: Answer, watched: dict[str, Points]) -> Answer:
        """Solve again on an answer's mesh, with other points for the limits on states."""
        self.watched, self._scheme = watched, None
        self.request.tally.levels -= 1
        return self.solve(mesh_of(earlier.trajectory), [earlier])

    def _condensed(self, mesh: Mesh, origins: Iterable[Origin]) -> Answer | None:
        """Return None if the full space must take over: it copes with more."""
        try:
            answer = self._in_form(mesh, "condensed", itertools.islice(origins, 1), strict=True)
        except UnsafeToCondense:
            return self._without_response(mesh)
        return None if self.request.is_worth_retrying(answer.status) else answer

    def _without_response(self, mesh: Mesh) -> Answer | None:
        """A response as sensitive as a chaotic one says nothing of the optimum or of its mesh."""
        forms = [form for form in self._affordable_forms(self.base) if form != "condensed"]
        is_first = self.request.tally.levels == 1 and self._scheme is None
        if not (is_first and forms and len(mesh) > _MANY_PIECES * len(self.base)):
            return None
        answer = self._in_form(enriched(self.base), forms[0], [None])
        return answer if answer.status in SOLVED else None

    def _in_form(
        self, mesh: Mesh, form: Form, origins: Iterable[Origin], strict: bool = False
    ) -> Answer:
        transcription = self._transcribed(mesh, form)
        # Later meshes follow the first one's optimum.
        goal = replace(self.request.goal, seeks_saddles=self.request.tally.levels == 1)
        patience = _CONDENSED_PATIENCE if strict and not self.request.options else self._patience
        request = replace(
            self.request, form=form, goal=goal, has_fallback=strict, patience=patience
        )
        return solve_on_mesh(transcription, request, starts(transcription, origins))

    def _transcribed(self, mesh: Mesh, form: Form) -> Transcription:
        accuracy = (
            float(np.clip(1e-3 * self.method.tol, 1e-14, 1e-10)) if form == "banded" else None
        )
        if self._scheme and (self._scheme.mesh, self._scheme.carry_tolerance) == (mesh, accuracy):
            return Transcription(self.model, self._scheme)
        damped = (
            stiff_pieces(mesh, self._rates, self._latest or self.response.trajectory)
            if self._rates
            else None
        )
        lower = Mesh(mesh.edges, np.maximum(mesh.counts - 1, 1)) if self._lowers_controls else None
        scheme = SpectralScheme(mesh, self.model.sides, accuracy, lower, damped, self.watched)
        return Transcription(self.model, scheme)

    @cached_property
    def _lowers_controls(self) -> bool:
        """Whether a control may have a singular arc, and no relation needs its top degree.

        Where a control enters linearly, the equations cannot see what its top degree does, and it
        would chatter along such an arc.
        """
        model = self.model
        controls = {u.term() for u in model.unknowns if model.is_steering(u)}
        if any(unknown.hold for unknown in model.declared):
            return False
        if controls <= model.curved_terms or len(model.equations) > model.function_count - len(
            controls
        ):
            return False
        for row in model.rows:
            terms = (
                [t for t in row.path.terms if isinstance(t, Applied) and t.varies]
                if row.path
                else []
            )
            rough = [t for t in terms if t.operator.order == model.leading_order(t.unknown)]
            has_others = any(term not in controls for term in rough)
            if controls.intersection(terms) and has_others != row.is_equality:
                return False
        return True

    def replay(self, answer: Answer) -> Trajectory | None:
        """Return the true response to an answer's controls, if there is one."""
        inputs = replace(replaying(answer.trajectory, feasible=True), breaks=())
        return response_to(self.model, inputs, self.request.monitor)

    def recover(self, mesh: Mesh, failure: Answer, has_answered: bool = False) -> Answer:
        """Try every resort. Return an answer, or the verdict that the failures support.

        Once a coarser mesh has answered, only whether finer ones agree is in question.
        """
        failures = [failure]
        if self.request.is_worth_retrying(failure.status):
            for answer, is_finer in itertools.islice(
                self._resorts(mesh), 1 if has_answered else None
            ):
                if not self.request.is_worth_retrying(answer.status):
                    return answer
                failures += [answer] * is_finer
        return self._verdict(failures) if self.request.monitor.halt is None else failure

    def _resorts(self, mesh: Mesh) -> Iterator[tuple[Answer, bool]]:
        """Yield further attempts, each with whether it is on a finer mesh than the one before."""
        for attempt in range(_FINER_MESHES):
            if self.limit(mesh := self._finer(mesh)):
                return
            if attempt == _FINER_MESHES - 1:
                self._patience = self.request.patience
            yield self.solve(mesh, self.response.origins()), True
            if not attempt:
                yield from ((answer, False) for answer in self._from_bounds())
                yield from ((answer, False) for answer in self._by_continuation(mesh))

    def _from_bounds(self) -> Iterator[Answer]:
        """Start from the responses to the controls' bounds, the better one first."""
        model, objective = self.model, self.model.statement.objective
        if self.response.is_linear or not any(
            u.kind == "control" and u.is_bounded for u in model.declared
        ):
            return
        assert objective is not None
        held = (
            FirstResponse(model, self.request.monitor, held_at=bound)
            for bound in ("lower", "upper")
        )
        responses = [each.trajectory for each in held if each.trajectory is not None]
        with np.errstate(all="ignore"):
            responses.sort(key=lambda response: model.statement.sense * response.scalar(objective))
        for response in responses:
            if not self.limit(mesh := following(mesh_of(response), self.base, self.anchors)):
                with contextlib.suppress(NoFiniteStart):
                    yield self.solve(mesh, [response])

    def _finer(self, mesh: Mesh) -> Mesh:
        """Return a finer mesh. The first time, the response is simulated more closely for it."""
        if self.response.marches == [CLOSE] or self.response.trajectory is None:
            return enriched(mesh)
        self.response = FirstResponse(self.model, self.request.monitor, [CLOSE])
        closer = self.response.trajectory
        return (
            following(mesh_of(closer), enriched(mesh), self.anchors) if closer else enriched(mesh)
        )

    def _by_continuation(self, mesh: Mesh) -> Iterator[Answer]:
        form = next((f for f in self._affordable_forms(mesh) if f != "condensed"), None)
        if form is not None:
            transcription, request = self._transcribed(mesh, form), replace(self.request, form=form)
            if start := continued(next(starts(transcription, self.response.origins())), request):
                yield solve_on_mesh(transcription, request, [start])

    def _verdict(self, failures: list[Answer]) -> Answer:
        """A claim about the problem must hold on the two finest meshes."""
        last = failures[-1]
        if last.status == "infeasible" and self.response.is_feasible:
            last.stats["advice"] = (
                "The problem is feasible, since a simulation from the guesses obeys every "
                "constraint. Give guesses nearer to the optimum, or tighter bounds."
            )
            return replace(last, status="failed")
        is_confirmed = len(failures) > 1 and failures[-2].status == last.status
        if last.status in ("infeasible", "unbounded") and not is_confirmed:
            last.stats["advice"] = "Another mesh did not confirm that verdict. Try another guess."
            return replace(last, status="failed")
        return last


def _goal(model: Model, tol: float) -> Goal:
    """With inequalities the gap decides: on a singular arc, x need not settle at all."""
    precision = float(np.clip(0.1 * tol, 1e-12, 1e-9))
    if not model.has_inequalities:
        return Goal(precision, precision, is_adaptive=True)
    return Goal(math.sqrt(precision), 1e-4 * precision, 10 * precision, is_adaptive=True)
