"""The route for a problem with no controls and a few variables: marches at trial values."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._diagnosis.evidence import Candidate, Evidence, Stop
from ..._discretisation.points import point_at
from ..._discretisation.spectral import Spectral
from ..._errors import FracoptError
from ..._judging.judge import judge
from ..._marching.response import Response, checked_response, close_tolerance
from ..._modelling.terms import Applied
from ..._operator import VALUE
from ..._results.answer import Answer
from ..._results.marched import marched_answer
from ..._solving.request import Request
from ..._transcription.guess import Guess
from ..._transcription.model import Model
from ..._transcription.trajectory import Trajectory
from ..computing import computing
from ..trial import ROUGH, Setting, Sought
from .descent import Tuner
from .landscape import Landscape
from .measures import KINKS

# Each variable adds a column to every march, and a march to the Hessian.
_MOST_NUMBERS = 40
# The search may leave this share of the tolerance, and the marches the rest.
_SEARCH_SHARE = 0.1
# If the marches leave more, they are made this much stricter.
_MARGINS = (1.0, 1e-2, 1e-4)
# A sensitivity is the difference of two optima this far apart, each settled to this share.
_PARAMETER_STEP, _SETTLED = 1e-3, 1e-8


def can_tune(model: Model) -> bool:
    shown = model.statement.shown
    count = sum(u.kind == "variable" and u.lower < u.upper for u in shown)
    is_steered = any(u.kind == "control" or u.free_slopes or "final_slope" in u.ends for u in shown)
    is_marched = bool(model.equations) and not (is_steered or model.horizon.is_free)
    return is_marched and 0 < count <= _MOST_NUMBERS


def is_hard_on_a_mesh(model: Model) -> bool:
    """Whether an integrand has a kink in a state, or a delay meets an unknown order.

    A mesh needs cells at each such kink, and a dense map for each order of a delayed blend.
    """
    binding = model.statement.binding
    integrands = [row.integrand for row in model.rows if row.integrand is not None]
    has_kink = any(step.operation in KINKS for e in integrands for step in e.tape.steps)
    has_kink |= bool(model.tops)
    orders = {t.operator for t in model.applied if isinstance(t, Applied) and t.operator.has_memory}
    return has_kink or (
        bool(model.lags) and binding is not None and len(orders) > len(model.unknowns)
    )


class Tuning:
    """It records only an optimum, or the best point when the time is up. A mesh gives verdicts."""

    def __init__(self, model: Model, method: Spectral, request: Request, guess: Answer | None):
        self.model, self.tol, self.request = model, method.tol, request
        numbers = [u for u in model.statement.shown if u.kind == "variable" and u.lower < u.upper]
        self.sought = [
            Sought(u.name, u.name, self._start(u, guess), u.lower, u.upper) for u in numbers
        ]
        setting = Setting(model.statement.written, method, ROUGH, request.monitor)
        self.landscape = Landscape(model.statement, self.sought, setting)
        self.tuner: Tuner | None = None

    def _start(self, variable: Any, guess: Answer | None) -> float:
        known = guess.trajectory.layout.model.statement.named if guess else {}
        if guess and (twin := known.get(variable.name)) and twin.kind == "variable":
            value = guess.trajectory.scalar(twin.formula())
        else:
            value = float(Guess(variable, self.model).sample(VALUE, point_at(0.0))[0])
        return min(max(value, variable.lower), variable.upper)

    def scout(self) -> Answer | None:
        """Return a rough optimum."""
        with np.errstate(all="ignore"):
            self.tuner = Tuner(self.landscape, np.array([own.start for own in self.sought]))
            return self._rough() if self.tuner.explore() else None

    def _rough(self) -> Answer | None:
        if self.tuner is None or not (spot := self.tuner.spot).is_defined or spot.trial is None:
            return None
        objective = self.model.statement.sense * float(spot.values[0])
        answer = self._answer(spot.trial.response, objective)
        return replace(answer, error_estimate=ROUGH * abs(objective))

    def _answer(self, response: Response, objective: float | None = None) -> Answer:
        answer = marched_answer(response, self.request.monitor.seconds, objective)
        route = "SLSQP and Newton's method, on adaptive Radau collocation"
        answer.stats.update(form="tuned", route=route, iterations=self.landscape.marches)
        answer.stats.update(variables=len(self.sought), constraints=self.landscape.is_equality.size)
        return replace(answer, status="optimal")

    def run(self, evidence: Evidence) -> bool:
        """Return whether the matter is settled."""
        found = None
        try:
            with np.errstate(all="ignore"):
                for margin in _MARGINS if self.scout() else ():
                    found = self._optimum(close_tolerance(margin * self.tol)) or found
                    if found is None or not found.shortfalls:
                        break
        except FracoptError:  # The model has no derivative somewhere on the way.
            pass
        finally:
            if found is None and self.request.monitor.halt and (rough := self._rough()):
                found = Candidate(replace(rough, error_estimate=None), ["the search had not ended"])
            if found is not None:
                evidence.candidates.append(found)
                evidence.stop = (
                    Stop.SENSITIVE if found.shortfalls and not self.request.monitor.halt else None
                )
        return found is not None

    def _optimum(self, tolerance: float) -> Candidate | None:
        tuner, tol = self.tuner, self.tol
        assert tuner is not None
        move = tuner.settle(tolerance, _SEARCH_SHARE * tol, math.sqrt(tol) / 10)
        if move is None or (trial := tuner.spot.trial) is None or trial.march is None:
            return None
        spot, response = tuner.spot, checked_response(trial.march, self.request.monitor.marching)
        if response.rougher is None:
            return None
        answer = self._answer(response)
        changes = abs(self.landscape.measure(response.rougher) - spot.values)
        error = abs(move.gain) + changes[0] + abs(move.y) @ (changes[1:] + spot.misses)
        error += abs(self.model.statement.sense * answer.objective - spot.values[0])
        # An optimum that cannot be told from 0 has no relative error.
        size = abs(answer.objective)
        size = size if size > max(3 * error, tol * tuner.first_cost) else min(1.0, tuner.first_cost)
        reached = max(error / (size or 1.0), (response.error or 0.0) ** 2)
        answer = replace(answer, error_estimate=float(error), derivative=self._sensitivity)
        if judge(answer, max(tol, reached, response.error or 0.0)).findings:
            return None
        shortfalls = [f"the objective's estimated error is {error:.1e}"] * bool(reached > tol)
        return Candidate(answer, shortfalls, reached)

    def _sensitivity(self, name: str, measure: Callable[[Trajectory], Any] | None) -> Any:
        """Tune again on both sides of a parameter's value."""
        values, sides = self.landscape.parameters, []
        step = _PARAMETER_STEP * (abs(values[name]) or 1.0)
        with computing() as monitor, np.errstate(all="ignore"):
            for value in (values[name] + step, values[name] - step):
                tuner = copy.copy(self.tuner)
                assert tuner is not None
                tuner.landscape = self.landscape.for_parameters({**values, name: value}, monitor)
                if not tuner.settle(close_tolerance(self.tol), self.tol, _SETTLED):
                    raise FracoptError(f"the optimum does not move smoothly with {name!r} here.")
                assert tuner.spot.trial is not None
                cost, path = float(tuner.spot.values[0]), tuner.spot.trial.response.trajectory
                sides.append(measure(path) if measure else self.model.statement.sense * cost)
        found = np.subtract(sides[0], sides[1]) / (2 * step)
        return found if measure else float(found)
