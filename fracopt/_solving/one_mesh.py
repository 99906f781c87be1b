"""One solve on one mesh: scale, run the solver, polish, and check what came back."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._newton.polish import polish
from .._outcome import Outcome, Settings, Status, violation
from .._results.answer import SOLVED, Answer
from .._results.stats import Stats
from .._solvers.registry import find_solver
from .._transcription.floor import CurvatureFloor
from .._transcription.guess import nudged
from .._transcription.lifting import Lifted, lift
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import Scaling, scale, update
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .monitor import Monitor
from .starting_points import Start, starts

# Beyond this many rows, a sparse polish costs more than it gains, and rescaling serves instead.
# A solver that is in doubt is worth three times as many.
_LARGEST_SPARSE_POLISH = 20_000


@dataclass(frozen=True)
class Request:
    """The arguments of `solve`, with the solver and the compression decided."""

    backend: str
    solver: str
    options: Mapping[str, Any]
    verbose: bool
    polish: bool
    monitor: Monitor
    compress: bool = False
    #: How small the last scaled step in x must be.
    precision: float = 1e-10


def is_worth_retrying(status: str, request: Request) -> bool:
    """Whether another start might end better. A limit that the user may have set is final."""
    limited = status.endswith("limit") and bool(request.options)
    return status not in (*SOLVED, "interrupted", "unbounded") and not limited


class Attempt:
    """Solves one transcription. `solution` has any status; `scaling` is the last one used."""

    def __init__(
        self, transcription: Transcription, request: Request, previous: Answer | None
    ) -> None:
        self.transcription, self.request = transcription, request
        self.stats = Stats(solver=request.solver, backend=request.backend)
        self.stats.update(iterations=0, polish_steps=0, solve_seconds=0.0, levels=1, rescued=False)
        first_failure = None
        for start in starts(transcription, previous):
            status, iterate = self._solve_from(start)
            self.solution = package(transcription, iterate, status, Stats(self.stats), self.scaling)
            if not is_worth_retrying(status, request) or request.solver == "newton":
                return
            first_failure = first_failure or self.solution
        self.solution = first_failure or self.solution

    def _solve_from(self, start: Start) -> tuple[Status, Iterate]:
        transcription, program = self.transcription, self.transcription.program
        at, magnitudes, warm, best = start.at, start.magnitudes, start.warm, None
        self.scaling, restarted = scale(at, magnitudes), False
        for _ in range(4):
            status, iterate, settled = self._run(Nlp(program, self.scaling, at.c), warm)
            at = Evaluation(program, iterate.c)
            if status == "saddle_point":
                at, warm = Evaluation(program, nudged(transcription, at.c, magnitudes)), False
                continue
            if status == "failed" and best is None and not restarted and self._is_feasible(at):
                # A stalled line search often recovers with fresh scales and an empty filter.
                restarted, warm, magnitudes = True, True, update(magnitudes, at)
                self.scaling = scale(at, magnitudes)
                continue
            if status not in SOLVED:
                break
            best = status, iterate, self.stats.message
            # The sizes were guessed. If the solution's are far off, so were the tolerances.
            used, magnitudes, warm = self.scaling, update(magnitudes, at), True
            self.scaling = scale(at, magnitudes)
            if settled and not transcription.model.has_inequalities:
                used = replace(used, objective=self.scaling.objective)
            if not self.scaling.differs_from(used):
                break
        else:
            # A cost such as -log(u) flattens out, so each solve seems to end, ever further out.
            if status in SOLVED and any(
                v > 300 * used.magnitudes[k] for k, v in magnitudes.items()
            ):
                status = "unbounded"
                self.stats["message"] += ", but the unknowns grow with every solve"
        if status not in (*SOLVED, "interrupted", "unbounded") and best is not None:
            _, iterate, self.stats["message"] = best
            status = "optimal" if self._residual(iterate) < 1e-5 else "inexact"
        return status, iterate

    def _is_feasible(self, at: Evaluation) -> bool:
        return bool((at.violations * self.scaling.rows).max() < 1e-6)

    def _run(self, nlp: Nlp, warm: bool) -> tuple[Status, Iterate, bool]:
        """Return the status, the iterate, and whether its steps were seen to vanish."""
        request, lifted = self.request, self._lift(nlp)
        seen = lifted.nlp if lifted else nlp
        nlp.floor, seen.floor = CurvatureFloor(), CurvatureFloor()
        settings = Settings(
            request.options, request.verbose, warm, max(1e-9, nlp.noise), request.monitor.proceed
        )
        adapter = find_solver(request.backend, request.solver)
        began = time.perf_counter()
        outcome = adapter(seen, settings)
        status, settled = outcome.status, request.solver == "newton"
        iterate = seen.unscale(outcome.x, outcome.y, outcome.z)
        if request.compress and lifted:
            status, iterate, settled = self._polish(seen, iterate, status)
        iterate = lifted.restrict(iterate) if lifted else iterate
        if not request.compress and not settled:
            status, iterate, settled = self._polish(nlp, iterate, status)
        self.stats["solve_seconds"] += time.perf_counter() - began - outcome.build_seconds
        self._record(outcome, seen, lifted)
        if request.monitor.interrupted:
            status = "interrupted"
        elif not settled:
            status = self._verify(nlp, status, iterate)
        return status, iterate, settled

    def _lift(self, nlp: Nlp) -> Lifted | None:
        request = self.request
        # Squaring a steep difference operator in the Hessian would square its rounding error.
        steep = nlp.growth > 500 and request.solver != "newton"
        # Its conjugate gradients have no preconditioner, but it factorises constraints.
        steep |= request.solver == "trust-constr" and nlp.growth > 1
        needed = request.compress or request.backend == "pyomo" or steep
        return lift(nlp, request.compress) if needed else None

    def _polish(self, nlp: Nlp, iterate: Iterate, status: Status) -> tuple[Status, Iterate, bool]:
        size = nlp.start.size + nlp.row_scale.size
        largest = _LARGEST_SPARSE_POLISH * (1 if status == "optimal" else 3)
        affordable = nlp.program.is_dense or size <= largest
        wanted = self.request.polish and status in (*SOLVED, "failed") and iterate.y is not None
        if not (wanted and affordable):
            return status, iterate, False
        proceed = self.request.monitor.proceed
        result = polish(nlp, nlp.rescale(iterate), self.request.precision, proceed)
        if result.verdict == "unsettled":
            return status, iterate, False
        self.stats["polish_steps"] += result.steps
        self.stats["rescued"] |= status == "failed" or self._residual(iterate, nlp) > 1e-3
        verdict: Status = "saddle_point" if result.verdict == "saddle" else "optimal"
        return verdict, nlp.unscale(result.x, result.y, result.z), result.verdict != "flat"

    def _residual(self, iterate: Iterate, seen: Nlp | None = None) -> float:
        """The scaled violation of the optimality conditions, as far as the multipliers show it."""
        nlp = seen or Nlp(self.transcription.program, self.scaling, iterate.c)
        x, limits = nlp.variables(iterate.c), nlp.limits
        g = nlp.constraints(x)
        # Rounding, magnified by a steep operator, is no fault of the solver.
        allowance = max(1.0, 1e6 * nlp.noise)
        misses = [violation(g, limits.row_lower, limits.row_upper) / allowance]
        if iterate.y is not None:
            _, y, z = nlp.rescale(iterate)
            size = max(
                1.0, min(abs(y).mean(), 1e4) if y.size else 0.0, 1e6 * nlp.noise * nlp.growth
            )
            misses.append(abs(nlp.lagrangian_gradient(x, y) + z).max() / size)
            for values, dual, lower, upper in (
                (x, z, limits.lower, limits.upper),
                (g, y, limits.row_lower, limits.row_upper),
            ):
                slack = np.minimum(np.where(dual < 0, values - lower, upper - values), 1.0)
                misses.append(abs(slack * dual).max(initial=0.0) / size)
        return float(np.max(misses))

    def _verify(self, nlp: Nlp, status: Status, iterate: Iterate) -> Status:
        """Believe a solver's success only if the optimality conditions bear it out."""
        if status in SOLVED:
            residual = self._residual(iterate)
            if residual < 1e-3:
                is_sure = residual < (1e-5 if status == "optimal" else 1e-7)
                return "optimal" if is_sure else "inexact"
            self.stats["message"] += f", but the optimality conditions miss by {residual:.1e}"
            status = "failed"
        if status == "unbounded" and iterate.y is None:
            return status  # Some solvers give this verdict with no iterate to check it on.
        x = nlp.variables(iterate.c)
        if status == "unbounded" or abs(x).max() > 1e10:
            # Diverging iterates show an unbounded objective only if it has fallen as well.
            fall = (nlp.objective(nlp.start) - nlp.objective(x)) * nlp.scaling.unit
            if fall > (1 if status == "unbounded" else 1e8):
                return "unbounded"
        return "failed" if status == "unbounded" else status

    def _record(self, outcome: Outcome, seen: Nlp, lifted: Lifted | None) -> None:
        stats, count = self.stats, outcome.iterations
        stats.update(outcome.details, route=outcome.route, message=outcome.message)
        stats["iterations"] = (
            None if None in (count, stats.iterations) else stats.iterations + count
        )
        stats.update(variables=seen.start.size, constraints=seen.row_scale.size)
        stats["kernel_error"] = lifted.kernel_error if lifted else None


def package(
    transcription: Transcription, iterate: Iterate, status: str, stats: Stats, scaling: Scaling
) -> Answer:
    """Return the Answer for an iterate."""
    with np.errstate(all="ignore"):
        at = Evaluation(transcription.program, iterate.c)
    stats["constraint_violation"] = float(at.violations[1:].max(initial=0.0))
    stats.setdefault("build_seconds", 0.0)
    sizes = {
        unknown.name: scaling.magnitudes[transcription.columns[unknown].entries.start]
        for unknown in transcription.model.declared
    }
    objective = transcription.model.sense * float(at.values[0])
    trajectory = Trajectory(transcription, iterate.c)
    return Answer(objective, status, None, stats, trajectory, iterate, sizes)
