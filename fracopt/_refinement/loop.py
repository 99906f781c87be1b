"""The spectral method's loop: solve, judge, refine."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._diagnosis.failure import failure
from .._discretisation.mesh import Mesh
from .._discretisation.spectral import Spectral
from .._errors import ModelError
from .._lock import SOLVER_LOCK
from .._results.answer import SOLVED, Answer
from .._solving.first_response import mesh_of
from .._solving.request import Request
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory
from .contacts import crowded
from .estimate import grows_without_limit, makes_no_progress
from .first_mesh import following
from .goals import Schedule, next_mesh
from .junctions import find_burst
from .level import Level
from .mesh_solver import MeshSolver
from .no_choice import marched_optimum
from .reuse import Calibration, solved_on_same_mesh
from .shooting.resort import Resort

_MOST_LEVELS = 18
_LIMIT = "the next mesh would pass"
# The objective settles before the states do. While the mesh is this small and has no switch, up
# to this many more meshes are spent on bringing their change below this many tolerances.
_CHEAP_SIZE, _EXTRA_LEVELS, _SETTLED_STATES = 500, 3, 300
# So many answers may be replaced by the true response to their controls.
_MOST_REPLAYS = 3
# Each crowding gains over a digit at a touch.
_MOST_CROWDINGS = 7


class Refinement:
    """Refines until the objective meets the tolerance and the states have settled."""

    def __init__(self, model: Model, method: Spectral, request: Request) -> None:
        self.model, self.tol = model, method.tol
        self.solver = MeshSolver(model, method, request)
        self.request = self.solver.request
        self.anchors = self.solver.anchors
        self.resort = Resort(self.solver)
        self.levels: list[Level] = []
        self.goal, self.replays = Schedule().first, 0
        #: Whether a replay has succeeded where an answer, moved to the next mesh, had failed.
        self.needs_replays = False

    def run(self, guess: Answer | None) -> tuple[Answer, str | None]:
        """Return the last answer, and what to warn of if the tolerance was not reached."""
        is_ours = self.request.may_continue
        if is_ours and (marched := marched_optimum(self.model, self.tol, self.request.monitor)):
            return replace(marched[0], with_multipliers=self._optimised), marched[1]
        if guess is not None and (again := solved_on_same_mesh(self.solver, guess)):
            return again, None
        return self.resort.better(*self._refined(guess))

    def _optimised(self) -> Answer:
        self.request.monitor.time_limit = math.inf
        with SOLVER_LOCK:
            answer = self._refined(None)[0]
        if answer.status not in SOLVED:
            raise failure(answer)
        return answer

    def _refined(self, guess: Answer | None) -> tuple[Answer, str | None]:
        answer = self._first_answer(guess)
        while answer.status in SOLVED:
            level = self._judge(answer)
            if level.jump and level.jump.is_certain:
                return self._finished(level), level.jump.message
            if self._is_enough():
                return self._best(None)
            if self._diverges(2):
                return self._diverging(), None
            mesh = self._next_mesh(level)
            if obstacle := self._obstacle(mesh):
                return self._best(obstacle)
            answer = self._next_answer(level, mesh)
        return self._after_failure(answer)

    def _first_answer(self, guess: Answer | None) -> Answer:
        solver, mesh = self.solver, self.solver.base
        if limit := solver.limit(mesh):
            raise ModelError(
                f"the coarsest mesh already has {solver.size(mesh)} unknowns, which is beyond "
                f"{limit}. Raise that, or use GrunwaldLetnikov(n)."
            )
        if response := solver.response.trajectory:
            needed = following(mesh_of(response), mesh, self.anchors)
            is_guide = not solver.limit(needed) and not solver.response.is_wild
            mesh = needed if is_guide else mesh
        answer = solver.solve(mesh, solver.response.origins(guess))
        if answer.status in SOLVED:
            return answer
        shot = self._by_shooting(answer, guess.trajectory if guess else response)
        return shot or solver.recover(mesh, answer)

    def _by_shooting(self, failed: Answer, source: Trajectory | None) -> Answer | None:
        """Return the answer to go on from, or None if the other resorts are still needed.

        It is the failure itself if nothing can be added to what shooting found.
        """
        if (found := self.resort.shoot(failed, source)) is None:
            return None
        mesh = following(mesh_of(found), self.solver.base, self.anchors)
        if not (self.resort.has_met_tol or self.request.monitor.halt or self.solver.limit(mesh)):
            answer = self.solver.solve(mesh, [found])
            if answer.status in SOLVED:
                return answer
        return failed if self.resort.is_usable else None

    def _judge(self, answer: Answer) -> Level:
        level = self._within_limits(Level(answer, self.anchors, self.tol, self.levels))
        self.levels.append(level)
        if self.request.verbose:
            print(
                f"{self.request.monitor.stage}: objective {answer.objective:.14g}, estimated "
                f"error {level.error:.1e}, change of the states {level.change.mean:.1e}"
            )
        return level

    def _within_limits(self, level: Level) -> Level:
        """Crowd the points of the limits around their peaks, on the same mesh."""
        for _ in range(_MOST_CROWDINGS if level.is_supported else 0):
            watched, audit = self.solver.watched, level.audit
            added = {
                row.name: crowded(watched, row.name, audit.transcription.row_rules[row].points, own)
                for row in audit.peaks
                if len(own := Schedule().peaks_to_lower(level, row))
            }
            if not added or self.request.monitor.halt:
                break
            answer = self.solver.solve_watching(level.answer, watched | added)
            if answer.status not in SOLVED:
                break
            level = Level(answer, self.anchors, self.tol, self.levels)
        return level

    def _is_enough(self) -> bool:
        level, accepted = self.levels[-1], sum(not level.shortfalls for level in self.levels)
        is_cheap = self.solver.size(level.audit.mesh) < _CHEAP_SIZE and not level.has_switches
        may_go_on = is_cheap and accepted <= _EXTRA_LEVELS
        has_settled = level.change.peak < _SETTLED_STATES * self.tol
        return not level.shortfalls and (has_settled or not may_go_on)

    def _diverges(self, changes: int) -> bool:
        levels = [level for level in self.levels if level.is_supported]
        costs = [self.model.statement.sense * level.answer.objective for level in levels]
        return grows_without_limit(costs, [level.needs.max() for level in levels], changes)

    def _next_mesh(self, level: Level) -> Mesh:
        self.goal = Schedule().next_goal(self.goal, level)
        return next_mesh(level, self.anchors, self.goal)

    def _obstacle(self, mesh: Mesh) -> str | None:
        if limit := self.solver.limit(mesh):
            return f"{_LIMIT} {limit}"
        if self.request.monitor.halt == "time_limit":
            return self._out_of_time()
        if self.levels[-1].is_rounded:
            return "the data are so singular that the last digit of t decides the rest"
        if makes_no_progress([level.distance for level in self.levels], self.solver.size(mesh)):
            return "finer meshes no longer brought it nearer"
        if len(self.levels) > 1 and all(level.is_loose for level in self.levels[-2:]):
            return f"{self.request.solver} cannot solve the finer meshes accurately"
        return (
            f"{_MOST_LEVELS} meshes did not suffice" if len(self.levels) == _MOST_LEVELS else None
        )

    def _out_of_time(self) -> str:
        return f"{_LIMIT} time_limit={self.request.monitor.time_limit:g}"

    def _next_answer(self, level: Level, mesh: Mesh) -> Answer:
        """Go on from the level's answer, unless that is false or leads nowhere."""
        solver = self.solver
        is_fragile = self.needs_replays or not level.is_supported
        replayed = self._from_replay(level, mesh) if is_fragile else None
        if replayed is not None and (replayed.status in SOLVED or self.needs_replays):
            return replayed
        answer = solver.solve(mesh, [level.as_start()])
        if not self.request.is_worth_retrying(answer.status) or self._is_over(level, answer):
            return answer
        if shot := self._by_shooting(answer, level.answer.trajectory):
            return shot
        replayed = self._from_replay(level, mesh)
        if replayed is not None and replayed.status in SOLVED:
            self.needs_replays = True
            return replayed
        return solver.recover(mesh, answer, has_answered=True)

    def _is_over(self, level: Level, failed: Answer) -> bool:
        """Whether the resorts would cost far more than they could gain."""
        is_sound = level.is_supported and math.isfinite(level.error)
        has_met_tol = any(not each.shortfalls for each in self.levels)
        return has_met_tol or self._diverges(1) or (is_sound and failed.status != "infeasible")

    def _from_replay(self, level: Level, mesh: Mesh) -> Answer | None:
        """Start from the true response to a level's controls, on a mesh that follows it."""
        self.replays += 1
        replay = self.solver.replay(level.answer) if self.replays <= _MOST_REPLAYS else None
        if replay is None or self.solver.limit(
            needed := following(mesh_of(replay), mesh, self.anchors)
        ):
            return None
        return self.solver.solve(needed, [replay])

    def _after_failure(self, failed: Answer) -> tuple[Answer, str | None]:
        if self.levels and self.request.monitor.halt == "time_limit":
            return self._best(self._out_of_time())
        if self._diverges(1) and self.request.is_worth_retrying(failed.status):
            return self._diverging(), None
        is_final = failed.status in ("infeasible", "unbounded")
        is_final &= all(level.shortfalls for level in self.levels)
        if not self.levels or is_final or not self.request.is_worth_retrying(failed.status):
            failed.stats.update(vars(self.request.tally))
            return failed, None
        return self._best(
            f"{failed.stats.solver} failed on the next mesh ('{failed.stats.message}')"
        )

    def _diverging(self) -> Answer:
        answer = self._finished(self.levels[-1])
        answer.stats["objectives"] = [level.answer.objective for level in self.levels]
        return replace(answer, status="diverging", error_estimate=None)

    def _best(self, obstacle: str | None) -> tuple[Answer, str | None]:
        if accepted := [level for level in self.levels if not level.shortfalls]:
            calibration = Calibration.of(accepted[-1], self.anchors)
            return replace(self._finished(accepted[-1]), calibration=calibration), None
        # Finer is better, unless the solver could no longer keep up with the mesh.
        level = next((v for v in reversed(self.levels) if not v.is_loose), self.levels[0])
        if level.jump and not str(obstacle).startswith(_LIMIT):
            return self._finished(level), level.jump.message
        return self._finished(level), self._warning(level, obstacle)

    def _finished(self, level: Level) -> Answer:
        level.answer.stats.update(vars(self.request.tally))
        error = level.rough_error(self.levels[: self.levels.index(level)])
        return replace(level.answer, error_estimate=error)

    def _warning(self, level: Level, obstacle: str | None) -> str:
        text = f"tol={self.tol:g} was not reached: {'; '.join(level.shortfalls)}. "
        text += f"Refinement stopped because {obstacle}."
        # On one mesh, a burst may be the ripple beside a single switch.
        bursts = [b for each in self.levels[-2:] if (b := find_burst(each.audit)) is not None]
        if len(bursts) == 2:
            return (
                f"{text} A control chatters {_near(level, bursts[-1])}, and the true optimum may "
                "switch infinitely often. Add a small cost on the control's square, give it a "
                "hold=, or loosen tol."
            )
        audit = level.audit
        worst = audit.violations if audit.violations.max() > self.tol else level.needs
        place = _near(level, float(audit.mesh.middles.left[np.argmax(worst)]))
        if str(obstacle).startswith(_LIMIT):
            return f"{text} The largest error lies {place}. Raise the limit, or loosen tol."
        return (
            f"{text} The trouble lies {place}. Look for a singularity or a lack of smoothness "
            "there, or loosen tol."
        )


def _near(level: Level, share: float) -> str:
    trajectory = level.answer.trajectory
    return f"near t = {trajectory.t0 + trajectory.length * round(share, 6):.6g}"
