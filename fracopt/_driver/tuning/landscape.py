"""The cost and the constraints as functions of the numbers. Each point of it is a march."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._binding.bind import bind
from ..._caching import cached_property
from ..._errors import FracoptError
from ..._modelling.statement import Statement
from ..._solving.monitor import Monitor, Overdue
from ..._transcription.trajectory import Trajectory
from ..trial import Setting, Sought, Trial
from .measures import Measures, demands_of


class Spot:
    """`values` has the cost and then each demand. They are NaN if the model breaks down."""

    def __init__(self, landscape: Landscape, x: np.ndarray, trial: Trial | None) -> None:
        self.landscape, self.x, self.trial = landscape, x, trial
        self.values = np.full(1 + landscape.is_equality.size, np.nan)
        if trial is not None and not trial.response.obstacle:
            self.values = landscape.measure(trial.response.trajectory)

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.values).all())

    @cached_property
    def slopes(self) -> np.ndarray:
        """A row for each value, and a column for each number."""
        assert self.trial is not None
        found = np.zeros((self.values.size, self.x.size))
        for j, weight, path, _ in self.trial.neighbours(self.landscape.formulas):
            is_own = path is self.trial.response.trajectory
            found[:, j] += weight * (self.values if is_own else self.landscape.measure(path))
        return found

    @property
    def misses(self) -> np.ndarray:
        """How far each demand is from being met."""
        demands = self.values[1:]
        return np.where(self.landscape.is_equality, abs(demands), np.maximum(demands, 0))


class Landscape:
    def __init__(self, statement: Statement, sought: list[Sought], setting: Setting) -> None:
        self.sought, self.setting = sought, setting
        assert statement.written.objective is not None
        self.parameters: Mapping[str, float] = statement.values
        demands = list(demands_of(statement))
        self.formulas = [statement.sense * statement.written.objective]
        self.formulas += [demand.formula for demand in demands]
        self.is_equality = np.repeat(
            np.array([own.is_equality for own in demands], bool), [own.count for own in demands]
        )
        self.lower, self.upper = np.array([(own.lower, own.upper) for own in sought]).T
        self.marches = 0
        self._last: tuple[float, Spot] | None = None
        self._sound: Trial | None = None

    def for_parameters(self, values: Mapping[str, float], monitor: Monitor) -> Landscape:
        statement = bind(self.setting.written, values)
        return Landscape(statement, self.sought, replace(self.setting, monitor=monitor))

    def measure(self, trajectory: Trajectory) -> np.ndarray:
        return np.concatenate(list(map(Measures(trajectory).of, self.formulas)))

    def at(self, x: np.ndarray, tolerance: float) -> Spot:
        """March with this local tolerance."""
        x = np.clip(x, self.lower, self.upper)
        if self._last and self._last[0] == tolerance and np.array_equal(self._last[1].x, x):
            return self._last[1]
        setting, values = (
            replace(self.setting, tolerance=tolerance),
            dict(zip(self.sought, x.tolist())),
        )
        earlier = self._sound.march.path if self._sound and self._sound.march else None
        try:
            trial = Trial(setting, {}, self.parameters, values, earlier)
        except FracoptError:  # These numbers leave the model's domain.
            trial = None
        if setting.monitor.halt:
            raise Overdue
        self._last, self.marches = (tolerance, spot := Spot(self, x, trial)), self.marches + 1
        self._sound = trial if spot.is_defined else self._sound
        return spot
