"""One step's plan: on which mesh, by which solver, and as a Solution when it is asked for."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._caching import cached_property
from .._diagnosis.failure import describe_failure
from .._discretisation import legendre
from .._discretisation.spectral import SpectralScheme
from .._errors import SolveError
from .._newton.polish import Goal
from .._refinement.contacts import sides_of_jumps
from .._results.answer import SOLVED, Answer
from .._results.solution import solution_of
from .._solving.first_response import FirstResponse
from .._solving.monitor import Monitor
from .._solving.one_mesh import package, solve_on_mesh
from .._solving.request import Request
from .._solving.starting_points import starts
from .._transcription.guess import starting_point
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import Scaling, infer, measure, scale
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .handover import Handover
from .live import Live, spare_the_present
from .meshes import RUNGS, Forecast, mesh_for
from .present import Holder, Present
from .replanning import Replanner
from .window import Setup, window_model

# A mesh will do if the next changes the first move by this share of the tolerance, and no later one
# by more than the second.
_FIRST_MOVE, _LATER_MOVES = 0.5, 10.0
# No mesh is tried beyond this many nodes of states: its dense factors would take seconds.
_MOST_NODES = 4000
# Meshes for the breaks of other windows are kept up to this many.
_MOST_MESHES = 4
# IPOPT's iterations from one start.
_PATIENCE = 200
# States are steady while a step changes none by more than this share.
_STEADY = 0.01


@dataclass(frozen=True, eq=False)
class Plan:
    setup: Setup
    present: Present
    live: Live
    iterate: Iterate
    solver: str
    iterations: int = 0

    @property
    def levels(self) -> dict[str, np.ndarray]:
        """The values of each control on its intervals, and that of each variable."""
        transcription, shown = (
            self.live.transcription,
            self.live.transcription.model.statement.shown,
        )
        own = (unknown for unknown in shown if unknown.kind != "state")
        return {
            u.name: np.clip(self.iterate.c[transcription.columns[u].entries], u.lower, u.upper)
            for u in own
        }

    @cached_property
    def answer(self) -> Answer:
        """The same point, in a model of its own that no later step changes."""
        transcription, (c, y) = (
            frozen(self.setup, self.present, self.live),
            (self.iterate.c, self.iterate.y),
        )
        assert y is not None
        at, program = Evaluation(transcription.program, c), transcription.program
        is_bound = np.minimum(c - program.lower, program.upper - c) <= 1e-8 * abs(c)
        facts = {
            "route": "a receding horizon",
            "message": "",
            "variables": c.size,
            "constraints": y.size - 1,
        }
        stats = _request(Monitor(False)).stats(facts)
        stats.update(solver=self.solver, iterations=self.iterations, levels=1)
        iterate = Iterate(c, y, np.where(is_bound, -at.gradient(y), 0.0))
        return package(transcription, iterate, "optimal", stats, _scaling(at))


def frozen(setup: Setup, present: Present, live: Live) -> Transcription:
    if not live.holder.is_reused:
        return live.transcription
    holder = Holder(present, setup.time(present.count), setup.end(present.count), False)
    return Transcription(window_model(setup, holder), live.transcription.scheme)


def _request(monitor: Monitor) -> Request:
    return Request(
        "casadi",
        "ipopt",
        {},
        False,
        True,
        monitor,
        goal=Goal(1e-6, 1e-12, 1e-9, is_adaptive=True),
        patience=_PATIENCE,
    )


def _scaling(at: Evaluation) -> Scaling:
    return scale(at, infer(at, measure(at)))


class Planner:
    """The window's model for one set of the parameters that shape it, with its programs."""

    def __init__(self, setup: Setup, present: Present, tol: float, is_reused: bool) -> None:
        self.setup, self.tol = setup, tol
        self.holder = Holder(
            present, setup.time(present.count), setup.end(present.count), is_reused
        )
        self.model = window_model(setup, self.holder)
        self.forecast = Forecast(self.model, setup.step)
        self._programs: dict[tuple[int, tuple[float, ...]], tuple[Live, Replanner | None]] = {}
        self._handover: tuple[object, Handover] | None = None

    def live(self, level: int, breaks: tuple[float, ...]) -> Live:
        if (level, breaks) not in self._programs:
            mesh, anchors = mesh_for(self.model, level, self._share, breaks)
            scheme = SpectralScheme(
                mesh, self.model.sides, watched=sides_of_jumps(self.model, anchors)
            )
            for key in [key for key in self._programs if key[1] or key[0] < level - 1][
                :-_MOST_MESHES
            ]:
                del self._programs[key]
            self._programs[level, breaks] = (
                Live(Transcription(self.model, scheme), self.holder),
                None,
            )
        return self._programs[level, breaks][0]

    @property
    def _share(self) -> float:
        return min(1.0, self.setup.step / self.model.horizon.length)

    def plan(self, present: Present, level: int, earlier: Plan | None, monitor: Monitor) -> Plan:
        """Return the optimum on one mesh, or raise SolveError."""
        holder = self.holder
        if present.values != holder.present.values:
            self.forecast.forget()
        holder.present, holder.t0, holder.tf = (
            present,
            self.setup.time(present.count),
            self.setup.end(present.count),
        )
        live = self.live(*(key := (level, self.forecast.within(holder.t0, holder.tf))))
        start = self._start(live, earlier)
        spare_the_present(live.transcription, start.c, self._share)
        if earlier is not None:
            replanner = self._programs[key][1] or Replanner(
                live, self._sizes(live, start.c), self.tol
            )
            self._programs[key] = live, replanner
            if found := replanner.solve(start, lambda: monitor.halt is None):
                return Plan(self.setup, present, live, found[0], "newton", found[1])
        return self._by_ipopt(present, live, start.c, earlier is not None, monitor)

    def _start(self, live: Live, earlier: Plan | None) -> Iterate:
        """The last plan, moved on in time. Near a steady state it is better as it stands."""
        present = self.holder.present
        if earlier is None:
            return Iterate(live.refreshed(starting_point(live.transcription)))
        source, old = earlier.live, earlier.iterate
        if source is live:
            start = replace(old, c=live.refreshed(old.c))
            starts = earlier.present.starts.items()
            if all(abs(present.starts[key] - own) <= _STEADY * abs(own) for key, own in starts):
                return start
        else:
            before = Trajectory(source.transcription, old.c)
            start = Iterate(live.refreshed(starting_point(live.transcription, before)))
        t0, tf = (f(earlier.present.count) for f in (self.setup.time, self.setup.end))
        lead, stretch = (
            (self.holder.t0 - t0) / (tf - t0),
            (self.holder.tf - self.holder.t0) / (tf - t0),
        )
        key = source, live, round(lead, 9)
        if self._handover is None or self._handover[0] != key:
            self._handover = key, Handover(source, live, max(lead, 0.0), stretch)
        return replace(start, c=self._handover[1](old.c, start.c))

    def _sizes(self, live: Live, c: np.ndarray) -> np.ndarray:
        program, magnitudes = live.program, _scaling(Evaluation(live.program, c)).magnitudes
        usual = np.hstack(
            [np.full(span.weights.size, magnitudes[span.entries.start]) for span in program.columns]
        )
        ranges = program.upper - program.lower
        return np.where(
            np.isfinite(ranges), ranges, np.where(usual > 1e-9 * usual.max(), usual, usual.max())
        )

    def _by_ipopt(
        self, present: Present, live: Live, c: np.ndarray, is_near: bool, monitor: Monitor
    ) -> Plan:
        if monitor.halt:
            raise SolveError(f"time_limit={monitor.time_limit:g} was reached.")
        transcription = frozen(self.setup, present, live)
        spare_the_present(transcription, c, self._share)
        request, response = _request(monitor), FirstResponse(transcription.model, monitor)
        origins = [Trajectory(transcription, c), None] if is_near else response.origins()
        answer = solve_on_mesh(transcription, request, starts(transcription, origins))
        if answer.status not in SOLVED:
            cause = (
                f"time_limit={monitor.time_limit:g} was reached."
                if monitor.halt
                else describe_failure(answer, None, False)
            )
            raise SolveError(cause, solution_of(answer))
        return Plan(
            self.setup, present, live, answer.iterate, "ipopt", request.tally.iterations or 0
        )

    def confirmed(self, plan: Plan, level: int, monitor: Monitor) -> tuple[Plan, int, float]:
        """Climb until the next mesh changes the moves no more. The last change comes with it.

        It is infinite if the next mesh is too large to try. A change that two rungs have not
        lessened shows an optimum that no mesh settles, such as one of many.
        """
        changes = [np.inf]
        while level + 1 < RUNGS and 2 * plan.live.following.size < _MOST_NODES:
            finer = self.plan(plan.present, level + 1, plan, monitor)
            changes.append(_change(plan, finer))
            if self.agree(plan, finer) or (len(changes) > 3 and changes[-1] > min(changes[:-2])):
                break
            plan, level = finer, level + 1
        return plan, level, changes[-1] if level + 1 < RUNGS or len(changes) > 1 else 0.0

    def agree(self, plan: Plan, finer: Plan) -> bool:
        return _change(plan, finer) <= _FIRST_MOVE * self.tol


def _change(plan: Plan, finer: Plan) -> float:
    """The largest change of a move, as a share of its control's range."""
    worst, named = 0.0, plan.live.transcription.model.statement.named
    for (name, old), new in zip(plan.levels.items(), finer.levels.values()):
        if named[name].kind == "control":
            span = named[name].upper - named[name].lower
            changes = abs(new - old) / (
                span if 0 < span < np.inf else max(np.ptp(new), abs(new).max(), 1e-9)
            )
            worst = max(worst, changes[0], changes.max() / _LATER_MOVES)
    return worst


def roughness(plan: Plan) -> float:
    """Return about how far its states are from polynomials of a lower degree, as a share."""
    live, worst = plan.live, 0.0
    mesh, model = live.transcription.scheme.mesh, live.transcription.model  # type: ignore[attr-defined]
    top = legendre.from_gauss_values(int(mesh.counts[0]))[-1]
    for state, columns in zip(live.pairs, live.following.reshape(len(live.pairs), -1)):
        if order := model.leading_order(state):
            tails = abs(plan.iterate.c[columns].reshape(len(mesh), -1) @ top)
            size = abs(plan.iterate.c[columns]) @ live.transcription.scheme.nodes.weights + abs(
                plan.iterate.c[columns[-1] + 1]
            )
            worst = max(worst, tails @ mesh.widths ** (1 + order) / max(size, 1e-300))
    return worst
