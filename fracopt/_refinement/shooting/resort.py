"""When a solve turns to shooting, and which of the two answers it then gives."""

from __future__ import annotations

import numpy as np

from ..._results.answer import SOLVED, Answer
from ..._transcription.trajectory import Trajectory
from ..mesh_solver import MeshSolver
from .loop import Judged, Shooting
from .shot import can_shoot

# With a larger relative error or violation, an answer by shooting is only a start.
_USABLE = 0.01


class Resort:
    """It shoots at most once, after a mesh has failed."""

    def __init__(self, solver: MeshSolver) -> None:
        self.solver, self._is_spent = solver, False
        self.found: Judged | None = None

    def shoot(self, failed: Answer, source: Trajectory | None) -> Trajectory | None:
        """Return the trajectory that it reaches from the source's controls, if it applies."""
        solver, request = self.solver, self.solver.request
        # A mesh has no trouble with linear dynamics, and finds its way to end conditions better.
        is_suited = not (solver.response.is_linear or solver.is_aimed) and can_shoot(solver.model)
        is_wanted = request.may_continue and request.is_worth_retrying(failed.status)
        if self._is_spent or source is None or not (is_suited and is_wanted):
            return None
        self._is_spent, request.monitor.stage = True, "shooting"
        with np.errstate(all="ignore"):
            self.found = Shooting(solver.model, solver.method.tol, request).run(source)
        return self.found.answer.trajectory if self.found else None

    @property
    def has_met_tol(self) -> bool:
        return self.found is not None and not self.found.shortfalls

    @property
    def is_usable(self) -> bool:
        return self.found is not None and max(self.found.error, self.found.violation) < _USABLE

    def better(self, answer: Answer, warning: str | None) -> tuple[Answer, str | None]:
        """Return a mesh's answer with its warning, unless shooting did better."""
        if self.found is None or not self.is_usable:
            return answer, warning
        own, faults = self.found.answer, "; ".join(self.found.shortfalls)
        if answer.status in SOLVED:
            is_closer = (answer.error_estimate or 0.0) < (own.error_estimate or 0.0)
            if warning is None or (faults and is_closer):
                return answer, warning
        own.stats.update(vars(self.solver.request.tally))
        monitor = self.solver.request.monitor
        cause = (
            f"time_limit={monitor.time_limit:g} was reached"
            if monitor.halt == "time_limit"
            else "the solver failed on a mesh, and shooting came no nearer. Loosen tol"
        )
        text = f"tol={self.solver.method.tol:g} was not reached: {faults}. It stopped because"
        return own, f"{text} {cause}." if faults else None
