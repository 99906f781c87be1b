"""One step's plan: on which mesh, from which start and by which solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._diagnosis.failure import describe_failure
from .._discretisation.spectral import SpectralScheme
from .._errors import SolveError
from .._results.answer import SOLVED
from .._results.solution import solution_of
from .._solving.first_response import FirstResponse
from .._solving.monitor import Monitor
from .._solving.one_mesh import solve_on_mesh
from .._solving.starting_points import starts
from .._transcription.guess import starting_point
from .._transcription.program import Evaluation, Iterate
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .handover import Handover
from .live import Live, spare_the_present
from .meshes import RUNGS, Forecast, mesh_for
from .path_limits import sampled_rows, samples_of
from .plan import WindowPlan, frozen, request_for, scaling_at
from .present import Holder, Present
from .replanning import Replanner
from .window import Setup, window_model, with_soft_rows

# A mesh will do if the next changes the moves by this share of the tolerance.
_AGREEMENT = 0.5
# No mesh is tried beyond this many nodes of states: its dense factors would take seconds.
_MOST_NODES = 4000
# Meshes for the breaks of other windows are kept up to this many.
_MOST_MESHES = 4
# States are steady while a step changes none by more than this share.
_STEADY = 0.01


class Planner:
    """The window's model for one set of the parameters that shape it, with its programs."""

    def __init__(self, setup: Setup, present: Present, tol: float, is_reused: bool) -> None:
        self.tol, self.holder = tol, Holder(present, *setup.window(present.count), is_reused)
        self.setup, self.model = with_soft_rows(setup, self.holder)
        self.forecast = Forecast(self.model, setup.step)
        self._share = min(1.0, setup.step / self.model.horizon.length)
        self._programs: dict[tuple[int, tuple[float, ...]], tuple[Live, Replanner | None]] = {}
        self._handover: tuple[object, Handover] | None = None

    def _live(self, level: int, breaks: tuple[float, ...]) -> Live:
        if (level, breaks) not in self._programs:
            mesh = mesh_for(self.model, level, self._share, breaks)
            watched = dict.fromkeys(sampled_rows(self.model), samples_of(mesh))
            transcription = Transcription(
                self.model, SpectralScheme(mesh, self.model.sides, watched=watched)
            )
            spare = [key for key in self._programs if key[1] or abs(key[0] - level) > 1]
            for key in spare[:-_MOST_MESHES]:
                del self._programs[key]
            self._programs[level, breaks] = (
                Live(transcription, self.holder, self.setup.priced),
                None,
            )
        return self._programs[level, breaks][0]

    def plan(
        self, present: Present, level: int, earlier: WindowPlan | None, monitor: Monitor
    ) -> WindowPlan:
        """Return the optimum on one mesh, or raise SolveError."""
        holder = self.holder
        if present.values != holder.present.values:
            self.forecast.forget()
        holder.present, (holder.t0, holder.tf) = present, self.setup.window(present.count)
        key = level, self.forecast.within(holder.t0, holder.tf)
        live = self._live(*key)
        start = self._start(live, earlier)
        if earlier is not None and (plan := self._by_newton(key, start, monitor)):
            return plan
        plan = self._by_ipopt(live, start.c, earlier is not None, monitor)
        if live.limits is not None:
            return self._by_newton(key, self._start(live, plan), monitor) or plan
        return plan

    def _start(self, live: Live, earlier: WindowPlan | None) -> Iterate:
        """The last plan, moved on in time. Near a steady state it is better as it stands."""
        holder = self.holder
        if earlier is None:
            return Iterate(live.refreshed(starting_point(live.transcription)))
        source, old = earlier.live, earlier.iterate
        if source is live:
            start, now = replace(old, c=live.refreshed(old.c)), holder.present.starts
            if all(abs(now[k] - x) <= _STEADY * abs(x) for k, x in earlier.present.starts.items()):
                return start
        else:
            before = Trajectory(source.transcription, old.c)
            start = Iterate(live.refreshed(starting_point(live.transcription, before)))
        t0, tf = self.setup.window(earlier.present.count)
        lead, stretch = (holder.t0 - t0) / (tf - t0), (holder.tf - holder.t0) / (tf - t0)
        key = source, live, round(lead, 9)
        if self._handover is None or self._handover[0] != key:
            self._handover = key, Handover(source, live, max(lead, 0.0), stretch)
        return replace(start, c=self._handover[1](old.c, start.c))

    def _by_newton(
        self, key: tuple[int, tuple[float, ...]], start: Iterate, monitor: Monitor
    ) -> WindowPlan | None:
        (live, replanner), present = self._programs[key], self.holder.present
        if replanner is None:
            replanner = Replanner(live, _sizes(live, start.c), self.tol)
            self._programs[key] = live, replanner
        spare_the_present(live.transcription, start.c, self._share, but=self.setup.priced)
        found = replanner.solve(start, self.setup.prices(present.values), lambda: not monitor.halt)
        return found and WindowPlan(self.setup, present, live, found[0], "newton", found[1])

    def _by_ipopt(self, live: Live, c: np.ndarray, is_near: bool, monitor: Monitor) -> WindowPlan:
        """It takes soft limits as `solve` does, with a slack at each node."""
        if monitor.halt:
            raise SolveError(f"time_limit={monitor.time_limit:g} was reached.")
        setup, present = replace(self.setup, priced=()), self.holder.present
        if self.setup.priced:
            holder, before = (
                Holder(present, *setup.window(present.count), False),
                Trajectory(live.transcription, c),
            )
            live = Live(
                Transcription(window_model(setup, holder), live.transcription.scheme), holder
            )
            c = starting_point(live.transcription, before)
        transcription = frozen(setup, present, live)
        spare_the_present(transcription, c, self._share)
        request, response = request_for(monitor), FirstResponse(transcription.model, monitor)
        origins = [Trajectory(transcription, c), None] if is_near else response.origins()
        answer = solve_on_mesh(transcription, request, starts(transcription, origins))
        if answer.status not in SOLVED:
            cause = f"time_limit={monitor.time_limit:g} was reached."
            raise SolveError(
                cause if monitor.halt else describe_failure(answer, None, False),
                solution_of(answer),
            )
        return WindowPlan(
            setup, present, live, answer.iterate, "ipopt", request.tally.iterations or 0
        )

    def confirmed(
        self, plan: WindowPlan, level: int, monitor: Monitor
    ) -> tuple[WindowPlan, int, float]:
        """Climb until the next mesh changes the moves no more. The last change comes with it.

        It is infinite if the next mesh is too large to try. A change that two rungs have not
        lessened shows an optimum that no mesh settles, such as one of many.
        """
        changes = [np.inf]
        while level + 1 < RUNGS and 2 * plan.live.following.size < _MOST_NODES:
            finer = self.plan(plan.present, level + 1, plan, monitor)
            changes.append(plan.distance(finer))
            if self.agree(plan, finer) or (len(changes) > 3 and changes[-1] > min(changes[:-2])):
                break
            plan, level = finer, level + 1
        return plan, level, changes[-1] if level + 1 < RUNGS or len(changes) > 1 else 0.0

    def agree(self, plan: WindowPlan, finer: WindowPlan) -> bool:
        return plan.distance(finer) <= _AGREEMENT * self.tol


def _sizes(live: Live, c: np.ndarray) -> np.ndarray:
    """The usual size of a change in each column."""
    program, magnitudes = live.program, scaling_at(Evaluation(live.program, c)).magnitudes
    usual = np.hstack(
        [np.full(s.weights.size, magnitudes[s.entries.start]) for s in program.columns]
    )
    usual, ranges = (
        np.where(usual > 1e-9 * usual.max(), usual, usual.max()),
        program.upper - program.lower,
    )
    return np.where(np.isfinite(ranges), ranges, usual)
