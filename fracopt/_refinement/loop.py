"""The spectral method's loop: solve, audit, estimate, refine."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._diagnosis.missing_minimiser import Jump, find_jump
from .._discretisation.spectral import Mesh, Spectral, SpectralScheme
from .._errors import ModelError
from .._results.answer import SOLVED, Answer
from .._solving.one_mesh import Attempt, Request, is_worth_retrying
from .._transcription.lowering import Model
from .._transcription.transcribe import Transcription
from .audit import Audit
from .estimate import objective_error, state_change
from .first_mesh import first_mesh
from .next_mesh import at_limit, enrich, refine

_MAX_LEVELS = 18


@dataclass(frozen=True, eq=False)
class _Level:
    """One mesh's solution, with what still keeps it from being accepted."""

    solution: Answer
    audit: Audit
    #: The absolute error that tol allows in the objective.
    allowed: float
    error: float
    #: The largest relative change of a state since the mesh before.
    peak: float
    shortfalls: list[str]
    jump: Jump | None
    cuts: dict[int, list[float]]
    has_switches: bool

    @property
    def is_loose(self) -> bool:
        """Whether the solver's own error is far above the tolerance, which no mesh can mend."""
        return self.audit.gap > max(1e3 * self.allowed, 1e-4 * abs(self.solution.objective))


class Refinement:
    """Refines until the objective meets the tolerance and the states have settled."""

    def __init__(self, model: Model, method: Spectral, request: Request) -> None:
        self.model, self.method, self.tol = model, method, method.tol
        solver = "ipopt" if request.solver == "auto" else request.solver
        precision = float(np.clip(0.1 * method.tol, 1e-12, 1e-9))
        self.request = replace(request, solver=solver, precision=precision)
        operators = (term.operator for term in model.applied)
        self.sides = frozenset(op.side for op in operators if not op.order.is_integer())
        self.objectives: list[float] = []
        self.totals: dict[str, float | None] = dict.fromkeys(
            ("iterations", "polish_steps", "solve_seconds", "levels", "rescued"), 0
        )

    def run(self, guess: Answer | None) -> tuple[Answer, str | None]:
        """Return the last solution, and what to warn of if the tolerance was not reached."""
        mesh, self.anchors = first_mesh(self.model)
        if self._size(mesh) > self.method.max_unknowns:
            raise ModelError(
                f"the coarsest mesh already has {self._size(mesh)} unknowns, above max_unknowns="
                f"{self.method.max_unknowns}. Raise it, or use GrunwaldLetnikov(n)."
            )
        attempt = self._attempt(mesh, guess)
        if is_worth_retrying(attempt.solution.status, self.request):
            attempt = self._attempt(mesh := enrich(mesh), None)  # It may have been too coarse.
        levels: list[_Level] = []
        goal, stop = 1e-4, None
        while attempt.solution.status in SOLVED:
            levels = [*levels, level := self._judge(attempt, levels[-1] if levels else None)]
            if level.jump and level.jump.is_certain:
                return self._finish(level), level.jump.message
            if self._is_enough(levels):
                break
            # There is no gain in taking most pieces far beyond the worst one.
            worst = 0.0 if level.has_switches else level.audit.roughness.tail.max()
            goal = float(
                np.clip(1e-3 * worst, goal / (50 if goal > self.tol / 10 else 20), goal / 3)
            )
            mesh = self._next_mesh(level, goal)
            if stop := self._obstacle(levels, mesh):
                break
            attempt = self._attempt(mesh, level.solution)
        else:
            failed = attempt.solution
            final = failed.status == "infeasible" or not is_worth_retrying(
                failed.status, self.request
            )
            if not levels or final:
                failed.stats.update(self.totals)
                return failed, None
            stop = f"{failed.stats.solver} failed on the next mesh ('{failed.stats.message}')"
        if accepted := [level for level in levels if not level.shortfalls]:
            return self._finish(accepted[-1]), None
        # Finer is better, unless the solver could no longer keep up with the mesh.
        level = next((v for v in reversed(levels) if not v.is_loose), levels[0])
        return self._finish(level), self._warning(level, stop)

    def _is_enough(self, levels: list[_Level]) -> bool:
        """The objective settles first. While it is cheap, go on until the states have too."""
        level, accepted = levels[-1], sum(not level.shortfalls for level in levels)
        cheap = self._size(level.audit.mesh) < 500 and accepted <= 3 and not level.has_switches
        return not level.shortfalls and (level.peak < 300 * self.tol or not cheap)

    def _obstacle(self, levels: list[_Level], mesh: Mesh) -> str | None:
        if self._size(mesh) > self.method.max_unknowns:
            return f"the next mesh would pass max_unknowns={self.method.max_unknowns}"
        if levels[-1].is_loose:
            return f"{self.request.solver} cannot solve the finer meshes accurately"
        return f"{_MAX_LEVELS} meshes did not suffice" if len(levels) == _MAX_LEVELS else None

    def _size(self, mesh: Mesh) -> int:
        return self.model.function_count * int(mesh.counts.sum())

    def _attempt(self, mesh: Mesh, previous: Answer | None) -> Attempt:
        self.request.monitor.stage = f"mesh {len(self.objectives) + 1}, {self._size(mesh)} unknowns"
        transcription = Transcription(self.model, SpectralScheme(mesh, self.sides))
        attempt = Attempt(transcription, self.request, previous)
        for key, total in self.totals.items():
            amount = attempt.stats[key]
            self.totals[key] = None if total is None or amount is None else total + amount
        self.totals["rescued"] = bool(self.totals["rescued"])
        return attempt

    def _judge(self, attempt: Attempt, before: _Level | None) -> _Level:
        solution, tol = attempt.solution, self.tol
        audit = Audit(solution, attempt.scaling)
        self.objectives.append(solution.objective)
        # A switch that is misplaced by d costs d^2 in the objective.
        closest = np.where(audit.violations > tol / 2, 0.0, 0.03 * math.sqrt(tol))
        cuts, has_switches = audit.switches(closest)
        rounding = 1e-15 * audit.mass
        error = objective_error(self.objectives, rounding, has_switches)
        error += 3 * float(abs(audit.quadrature_errors).sum()) + audit.gap
        # An optimum that cannot be told from 0 has no relative error.
        is_zero = abs(solution.objective) <= max(3 * error, 1e-15 * attempt.scaling.objective)
        if before is None:
            self.natural = attempt.scaling.objective
        allowed = tol * abs(solution.objective)
        if is_zero:
            allowed = max(allowed, tol * min(1.0, max(self.natural, attempt.scaling.objective)))
        change, peak, mover = state_change(solution, before.solution) if before else (0, np.inf, "")
        jump, violation = find_jump(solution, audit.mesh), audit.violations.max()
        faults = {
            "the error cannot be estimated yet": not np.isfinite(error),
            f"the objective's estimated error is {error:.1e}, above {allowed:.1e}": (
                allowed < error < np.inf
            ),
            f"{mover} still changes by {change:.1e}": change > math.sqrt(tol),
            f"a constraint is violated by {violation:.1e} between nodes": violation > tol,
            f"an equation misses by {audit.residual:.1e} between nodes": audit.residual > tol**0.25,
            "a state may tend to a jump": jump is not None,
            "the solution is too singular to resolve": (
                audit.roughness.tail[at_limit(audit.mesh)].sum() > tol
            ),
        }
        if self.request.verbose:
            print(
                f"{self.request.monitor.stage}: objective {solution.objective:.14g}, estimated "
                f"error {error:.1e}, change of the states {change:.1e}"
            )
        shortfalls = [text for text, holds in faults.items() if holds]
        return _Level(solution, audit, allowed, error, peak, shortfalls, jump, cuts, has_switches)

    def _tails(self, level: _Level, goal: float) -> np.ndarray:
        """Each piece's need of refinement, on the scale of the goal."""
        audit = level.audit
        quadrature = abs(audit.quadrature_errors) * self.tol / max(level.allowed, 1e-300)
        tails = np.maximum(audit.roughness.tail, np.minimum(quadrature, 1.0))
        limit = max(self.tol / 3, 0.02 * audit.violations.max())
        tails = np.maximum(tails, np.where(audit.violations > limit, 300 * goal, 0))
        if level.jump:
            tails[level.jump.piece] = 1e30 * goal
        return tails

    def _next_mesh(self, level: _Level, goal: float) -> Mesh:
        audit, excesses = level.audit, self._tails(level, goal) / goal
        return refine(audit.mesh, self.anchors, audit.roughness, excesses, level.cuts)

    def _finish(self, level: _Level) -> Answer:
        level.solution.stats.update(self.totals)
        return replace(level.solution, error_estimate=float(level.error))

    def _warning(self, level: _Level, stop: str | None) -> str:
        if level.jump:
            return level.jump.message
        audit = level.audit
        worst = self._tails(level, 0.0)
        if audit.violations.max() > self.tol:
            worst = audit.violations
        k = int(np.argmax(worst))
        middle = audit.mesh.edges[k].shifted(audit.mesh.widths[k] / 2)
        trajectory = level.solution.trajectory
        time = trajectory.t0 + trajectory.length * round(float(middle.left[0]), 6)
        return (
            f"tol={self.tol:g} was not reached: {'; '.join(level.shortfalls)}. Refinement stopped "
            f"because {stop}. The trouble lies near t = {time:.6g}. Look for a singularity or a "
            "lack of smoothness there, or loosen tol."
        )
