"""One run on one scaled program: the solver, then the polish, then the check."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._newton.polish import Polished, polish
from .._outcome import Settings, Status
from .._results.answer import SOLVED
from .._solvers.registry import find_solver
from .._transcription.floor import CurvatureFloor
from .._transcription.lifting import Lifted, lift
from .._transcription.nlp import Nlp
from .._transcription.poles import guards_of
from .._transcription.program import Evaluation, Iterate
from .request import Request
from .verify import THRESHOLDS, optimality_residual, verified

# On a long grid, a sparse polish of more rows than this costs more than it gains, and rescaling
# serves instead. A solver that is in doubt is worth three times as many.
_LARGEST_GRID_POLISH, _GRID_POLISH_STEPS = 20_000, 12
# Squaring a difference operator steeper than this in the Hessian would square its rounding error.
_STEEP = 500
# From the optimum of another mesh: the gap at which to start, and the steps that it is worth.
_WARM_GAP, _WARM_STEPS = 1e-6, 40


@dataclass(frozen=True, eq=False)
class Run:
    """Where it ended. It is `settled` if its steps were seen to vanish; `facts` go to the stats."""

    status: Status
    iterate: Iterate
    settled: bool
    facts: dict[str, Any]

    def remarking(self, status: Status, remark: str) -> Run:
        return replace(
            self, status=status, facts=self.facts | {"message": self.facts["message"] + remark}
        )


def run_solver(nlp: Nlp, request: Request, warm: bool, duals: Iterate | None = None) -> Run:
    """Solve from the program's start. A `warm` one is near the optimum."""
    lifted, monitor = _lifted(nlp, request), request.monitor
    seen = lifted.nlp if lifted else nlp
    for each in {nlp, seen}:
        _steady(each)
    tolerance = max(Settings.tolerance, nlp.noise)
    settings = Settings(
        request.options,
        request.verbose,
        warm,
        tolerance,
        monitor.proceed,
        duals=nlp.rescale(duals)[1:] if duals and warm and seen is nlp else None,
        patience=request.patience,
        seconds=monitor.seconds_left,
    )
    adapter, began = find_solver(request.backend, request.solver), time.perf_counter()
    outcome = adapter(seen, settings)
    request.tally.count(outcome.iterations)
    facts = {**outcome.details, **_sizes(seen), "route": outcome.route, "message": outcome.message}
    facts["kernel_error"] = lifted.kernel_error if lifted else None
    iterate = seen.unscale(outcome.x, outcome.y, outcome.z)
    run = Run(outcome.status, iterate, request.solver == "newton", facts)
    if request.form == "compressed":
        run = _polished(seen, run, request)
    run = replace(run, iterate=lifted.restrict(run.iterate)) if lifted else run
    if request.form != "compressed" and not run.settled:
        run = _polished(nlp, run, request)
    request.tally.solve_seconds += time.perf_counter() - began - outcome.build_seconds
    if monitor.halt and (monitor.interrupted or run.status not in SOLVED):
        return replace(run, status=monitor.halt)
    return run if run.settled else run.remarking(*verified(nlp, run.status, run.iterate))


def run_newton(nlp: Nlp, start: Iterate, request: Request, is_pinned: bool = False) -> Run | None:
    """Follow the optimum from another mesh by Newton steps alone. Return None if they fail.

    If the limits are pinned, there is no gap to decide, and the steps themselves must vanish.
    """
    began, goal = time.perf_counter(), replace(request.goal, most_steps=_WARM_STEPS, descends=True)
    if is_pinned:
        goal = replace(request.goal, step=goal.residual / 10, must_shrink=True)
    _steady(nlp, not is_pinned)
    gap = 0.0 if is_pinned else _WARM_GAP
    result = polish(nlp, nlp.rescale(start), goal, request.monitor.proceed, gap)
    request.tally.solve_seconds += time.perf_counter() - began
    if result.verdict == "unsettled":
        halt = request.monitor.halt
        return halt and Run(halt, start, False, {**_sizes(nlp), "message": "stopped"})
    request.tally.polish_steps += result.steps
    facts = {**_sizes(nlp), "message": "Newton steps from an earlier optimum converged"}
    return _from_polish(result, nlp, facts)


def _steady(nlp: Nlp, has_floor: bool = True) -> None:
    with np.errstate(all="ignore"):
        nlp.guards = guards_of(Evaluation(nlp.program, nlp.c))
    nlp.floor = CurvatureFloor() if has_floor else None


def _sizes(nlp: Nlp) -> dict[str, int]:
    return {"variables": nlp.start.size, "constraints": nlp.row_scale.size}


def _lifted(nlp: Nlp, request: Request) -> Lifted | None:
    steep = nlp.growth > _STEEP and request.solver != "newton"
    # Its conjugate gradients have no preconditioner, but it factorises constraints.
    steep |= request.solver == "trust-constr" and nlp.growth > 1
    compress = request.form == "compressed"
    return lift(nlp, compress) if compress or steep or request.backend == "pyomo" else None


def _polished(nlp: Nlp, run: Run, request: Request) -> Run:
    goal = request.goal
    if not (request.polish and run.status in (*SOLVED, "failed") and run.iterate.y is not None):
        return run
    if not nlp.is_dense and not goal.is_adaptive:
        if sum(_sizes(nlp).values()) > _LARGEST_GRID_POLISH * (1 if run.status == "optimal" else 3):
            return run
        goal = replace(goal, most_steps=_GRID_POLISH_STEPS)
    fell_short = (
        run.status == "failed" or optimality_residual(nlp, run.iterate) > THRESHOLDS.refutes
    )
    result = polish(nlp, nlp.rescale(run.iterate), goal, request.monitor.proceed)
    if result.verdict == "unsettled":
        return run
    request.tally.polish_steps += result.steps
    request.tally.rescued |= fell_short
    return _from_polish(result, nlp, run.facts)


def _from_polish(result: Polished, nlp: Nlp, facts: dict[str, Any]) -> Run:
    status: Status = "saddle_point" if result.verdict == "saddle" else "optimal"
    return Run(status, nlp.unscale(result.x, result.y, result.z), result.verdict != "flat", facts)
