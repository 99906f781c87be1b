"""The usual plan: finer meshes, until the objective meets the tolerance and the states settle."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._diagnosis.evidence import Candidate, Evidence, Stop
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._results.answer import SOLVED, Answer
from .activity import on_arcs
from .chatter import find_chatter, spreads
from .contacts import crowded
from .estimate import SIZEABLE, grows_without_limit, is_closing_in, makes_no_progress
from .first_mesh import with_layers
from .goals import Schedule, next_mesh
from .junctions import Junction
from .level import Level
from .mesh_solver import SHORT_PATIENCE, MeshSolver, Start
from .reuse import Calibration
from .starts import one_degree_more
from .stiffness import with_costate_layers
from .switches import Switches, places_of, sharpening

_MOST_LEVELS = 18
# The objective settles before the states do. While the mesh is this small and has no switch, up
# to this many more meshes are spent on bringing their change below this many tolerances.
_CHEAP_SIZE, _EXTRA_LEVELS, _SETTLED_STATES = 500, 3, 300
# Each crowding gains over a digit at a touch.
_MOST_CROWDINGS = 7


class Adaptive:
    """A tentative one gives way at the first trouble, until two meshes bear each other out."""

    def __init__(self, solver: MeshSolver, evidence: Evidence, is_tentative: bool = False) -> None:
        self.is_tentative, self.switches = is_tentative, Switches()
        self.solver, self.evidence, self.tol = solver, evidence, solver.method.tol
        self.levels: list[Level] = []
        self.goal = Schedule().first

    def after(self, answer: Answer) -> Iterable[Start] | Stop | None:
        level = self._within_limits(self._level(answer))
        self.levels.append(level)
        if self.is_tentative and len(self.levels) > 1:
            if not level.is_supported:
                return Stop.NO_PROGRESS
            self.is_tentative = False
        self.evidence.objectives.append(level.answer.objective)
        self.evidence.is_improving = is_closing_in([each.distance for each in self.levels])
        if self.solver.request.verbose:
            print(
                f"{self.solver.request.monitor.stage}: objective {answer.objective:.14g}, "
                f"estimated error {level.error:.1e}, change of the states {level.change.mean:.1e}"
            )
        if self._is_enough(level):
            return None
        if self.solver.has_crept and self._is_on_the_move():
            return self._obstacle(level, level.audit.mesh) or [one_degree_more(level.answer)]
        self.goal = Schedule().next_goal(self.goal, level)
        may_move = bool(self.solver.moving_forms(level.audit.mesh))
        choices = self.switches.choices(level, self.goal) if may_move else [[]]
        first = self._start(level, choices[0], must_move=len(choices) > 1)
        others = (self._start(level, switches) for switches in choices[1:])
        affordable = (start for start in others if not self.solver.limit(start.mesh))
        return self._obstacle(level, first.mesh) or itertools.chain([first], affordable)

    def _start(self, level: Level, switches: list[Junction], must_move: bool = False) -> Start:
        solver = self.solver
        mesh = next_mesh(level, solver.anchors, self.goal, switches)
        if self.is_tentative:
            mesh = with_layers(mesh, solver.base)
        if rates := solver.schemes.decay_rates:
            mesh = with_costate_layers(mesh, solver.anchors, rates, level.answer.trajectory)
        read_at = sharpening(level.junctions, mesh.edges)
        arcs = on_arcs(level.audit, read_at(mesh.middles, None) if read_at else mesh.middles)
        origin = replace(level.answer, sharpened=read_at)
        start = Start(mesh, [origin], moving=places_of(switches), must_move=must_move, on_arcs=arcs)
        return replace(start, patience=SHORT_PATIENCE) if self.is_tentative else start

    def _level(self, answer: Answer) -> Level:
        return Level(answer, self.solver.anchors, self.tol, self.levels)

    def _within_limits(self, level: Level) -> Level:
        """Crowd the points of the limits around their peaks, on the same mesh."""
        for _ in range(_MOST_CROWDINGS if level.is_supported else 0):
            watched, audit = self.solver.schemes.watched, level.audit
            added = {
                row.name: crowded(watched, row.name, audit.transcription.row_rules[row].points, own)
                for row in audit.peaks
                if len(own := Schedule().peaks_to_lower(level, row))
            }
            cuts = self.solver.schemes.cuts
            finer = {
                top.name: Points.join([cuts[top.name], new])
                for top, own in audit.crossings.items()
                if len(new := own.cuts(Schedule().allowed_for_kinks(level) / len(cuts)))
            }
            if not (added or finer) or self.solver.request.monitor.halt:
                break
            answer = self.solver.solve_watching(level.answer, watched | added, cuts | finer)
            if answer.status not in SOLVED:
                break
            level = self._level(answer)
        return level

    def _is_enough(self, level: Level) -> bool:
        accepted = sum(each.is_accurate for each in self.levels)
        is_cheap = self.solver.size(level.audit.mesh) < _CHEAP_SIZE and not level.has_switches
        may_go_on = is_cheap and accepted <= _EXTRA_LEVELS
        has_settled = level.change.peak < _SETTLED_STATES * self.tol
        return (has_settled or not may_go_on) and not level.shortfalls

    def _obstacle(self, level: Level, mesh: Mesh) -> Stop | None:
        """Return why a finer mesh would not help, or cannot be had."""
        solver, levels = self.solver, self.levels
        if level.jump and level.jump.is_certain:
            return Stop.NO_MINIMISER
        if self._diverges(2):
            return Stop.DIVERGES
        if spreads([each.audit for each in levels]) and level.shortfalls:
            return Stop.CHATTER
        if limit := solver.limit(mesh):
            self.evidence.limit = limit
            is_ours = solver.method.max_unknowns is None
            return Stop.DIVERGES if is_ours and self._diverges(1) else Stop.SIZE
        if not solver.has_time_for(mesh):
            return Stop.TIME
        if level.is_rounded:
            return Stop.SINGULAR_DATA
        if len(levels) > 1 and all(each.is_loose for each in levels[-2:]):
            return Stop.LOOSE_SOLVER
        distances = [each.distance for each in levels[-self.switches.meshes :]]
        if makes_no_progress(distances, solver.size(mesh)) or len(levels) == _MOST_LEVELS:
            return Stop.NO_PROGRESS
        return None

    def _diverges(self, changes: int, rise: float = SIZEABLE) -> bool:
        levels = [level for level in self.levels if level.is_supported]
        if levels and abs(levels[-1].answer.objective) <= levels[-1].allowed:
            return False  # A cost of 0 changes by many times itself.
        costs = [self.solver.model.statement.sense * level.answer.objective for level in levels]
        return grows_without_limit(costs, [level.needs.max() for level in levels], changes, rise)

    def _is_on_the_move(self) -> bool:
        """Whether the cost has just risen by much, but not yet often enough to show a trend."""
        return self._diverges(1, SIZEABLE / 2) and not self._diverges(2, SIZEABLE / 2)

    def may_recover(self, failed: Answer) -> bool:
        """Not if that would cost far more than it could gain."""
        if self.is_tentative or not self.levels:
            return not self.is_tentative
        # A failure is evidence too, so less of a rise is enough: in one step, or in two halves.
        has_risen = self._diverges(1) or self._diverges(2, SIZEABLE / 2)
        if has_risen and self.solver.request.is_worth_retrying(failed.status):
            self.evidence.stop = Stop.DIVERGES
            return False
        last, is_claim = self.levels[-1], failed.status in ("infeasible", "unbounded")
        is_sound = last.is_supported and math.isfinite(last.error)
        return all(level.shortfalls for level in self.levels) and (is_claim or not is_sound)

    @property
    def best(self) -> Candidate | None:
        levels = self.levels
        if level := next((each for each in reversed(levels) if not each.shortfalls), None):
            calibration = Calibration.of(level, self.solver.anchors)
            return Candidate(
                replace(level.answer, error_estimate=level.error, calibration=calibration)
            )
        if not levels:
            return None
        # Finer is better, unless the solver could no longer keep up with the mesh.
        level = next((each for each in reversed(levels) if not each.is_loose), levels[0])
        earlier, audit = levels[: levels.index(level)], level.audit
        worst = audit.violations if audit.violations.max() > self.tol else level.needs
        chatter = find_chatter([each.audit for each in levels])
        error, reached = level.rough_error(earlier), level.reached
        if math.isinf(reached) and level.is_supported and not level.jump and earlier:
            reached = max(error / level.size, audit.worst_violation)
        if self.evidence.stop is Stop.CHATTER:  # Each mesh gains little, so far more may remain.
            error = max(error, 2 * float(np.ptp(self.evidence.objectives)))
            reached = max(reached, error / level.size)
        return Candidate(
            replace(level.answer, error_estimate=error),
            level.shortfalls,
            reached,
            level.time_at(float(audit.mesh.middles.left[np.argmax(worst)])),
            None if chatter is None else level.time_at(chatter),
            level.jump.message if level.jump else None,
        )
