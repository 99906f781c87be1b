"""The derivatives of a marched answer in its parameters. One march serves them all."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._discretisation.spectral import Spectral
from .._errors import FracoptError, ModelError
from .._marching.dynamics import Dynamics
from .._marching.frame import Frame
from .._marching.levels import strided_response
from .._marching.march import March
from .._marching.response import Response, close_tolerance, nodes_for, response_of
from .._marching.stops import stops_of
from .._marching.system import MarchedSystem
from .._marching.variation import Variant, varied
from .._results.answer import Answer
from .._solving.monitor import Monitor
from .._transcription.trajectory import Trajectory
from .computing import Method, computing
from .responding import respond

# The relative change of the parameter. It balances the errors of truncation and of rounding.
_STEP = 1e-5


class MarchedSensitivity:
    """`dynamics_at` takes the values of all the parameters. `level` is that of strides."""

    def __init__(
        self,
        answer: Answer,
        dynamics_at: Callable[[Mapping[str, float]], Dynamics],
        method: Method,
        level: int | None = None,
    ) -> None:
        self.dynamics_at, self.method, self.level = dynamics_at, method, level
        self.values = answer.trajectory.layout.model.statement.values
        self._marched: tuple[March, Frame] | None = None

    def __call__(self, name: str, measure: Callable[[Trajectory], Any] | None) -> Any:
        with computing() as monitor, np.errstate(all="ignore"):
            with monitor.insisting():
                step, sides = self._sides(name, monitor)
                above, below = map(measure or _objective, sides)
            if monitor.interrupted:
                raise KeyboardInterrupt
        found = np.subtract(above, below) / (2 * step)
        return found if measure else float(found)

    def _sides(self, name: str, monitor: Monitor) -> tuple[float, list[Trajectory]]:
        size = abs(self.values[name]) or 1.0
        if self.level is not None:  # A level's mesh is fixed, like a grid.
            pairs = (
                (MarchedSystem(own), stops_of(own)) for own in self._models(name, size * _STEP)
            )
            found = [strided_response(*pair, self.level, monitor.marching) for pair in pairs]
            return size * _STEP, _trajectories(name, found, monitor)
        marched = self._march(monitor)
        if marched is None or not marched[0].is_smooth:
            # A grid's recursion is smooth in its numbers. A march's errors call for a longer step.
            method = self.method if marched is None else Spectral(marched[0].tolerance)
            step = size * (_STEP if marched is None else np.cbrt(marched[0].tolerance))
            responses = [respond(own, method, monitor) for own in self._models(name, step)]
            return step, _trajectories(name, responses, monitor)
        (march, frame), step, variants = marched, size * _STEP, []
        for sign, dynamics in zip((1, -1), self._models(name, step)):
            if (breaks := stops_of(dynamics).breaks).size != frame.breaks.size:
                raise _undefined(name, "the jumps and kinks of the data appear or merge")
            variants.append(
                Variant(0, sign * step, sign / (2 * step), dynamics, frame.moved(breaks))
            )
        return step, varied(march, frame, variants)

    def _models(self, name: str, step: float) -> list[Dynamics]:
        try:
            value = self.values[name]
            return [self.dynamics_at(self.values | {name: value + own}) for own in (step, -step)]
        except ModelError as error:
            raise _undefined(name, f"the problem is not valid on one side: {error}") from None

    def _march(self, monitor: Monitor) -> tuple[March, Frame] | None:
        if self._marched is None and isinstance(self.method, Spectral):
            dynamics, tolerance = self.dynamics_at(self.values), close_tolerance(self.method.tol)
            if not dynamics.unknowns:
                return None
            march, stops = (
                March(MarchedSystem(dynamics), nodes_for(tolerance), tolerance),
                stops_of(dynamics),
            )
            march.steps = []
            response = response_of(dynamics, march.run(stops, monitor.marching))
            if response.obstacle:
                raise (
                    KeyboardInterrupt if monitor.interrupted else FracoptError("the march failed.")
                )
            self._marched = march, Frame.of(response.trajectory, stops.breaks, tolerance)
        return self._marched


def _trajectories(name: str, responses: list[Response], monitor: Monitor) -> list[Trajectory]:
    if any(response.obstacle for response in responses) and not monitor.halt:
        raise _undefined(name, "the equations break down on one side")
    return [response.trajectory for response in responses]


def _objective(trajectory: Trajectory) -> float:
    objective = trajectory.layout.model.statement.objective
    if objective is None:
        raise ModelError("the problem has no objective. Give the expression to differentiate.")
    return trajectory.scalar(objective)


def _undefined(name: str, cause: str) -> FracoptError:
    return FracoptError(
        f"there is no derivative with respect to {name!r} at this value, where "
        f"{cause.rstrip('.')}. Take a value on one side of it."
    )
