"""What one experiment would have measured at trial values, and the derivatives of that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._caching import cached_property
from .._discretisation.points import BESIDE, Points
from .._driver.trial import Setting, Sought, Trial
from .._marching.frame import Frame
from .._marching.march import Path
from .._modelling.formula import Formula
from .._transcription.trajectory import Trajectory
from .experiments import Experiment


class Prediction(Trial):
    def __init__(
        self,
        setting: Setting,
        experiment: Experiment,
        values: Mapping[Sought, float],
        earlier: Path | None = None,
    ) -> None:
        super().__init__(setting, experiment.inputs, experiment.parameters, values, earlier)
        self.experiment = experiment
        self._at_its_times: dict[Formula, np.ndarray] = {}

    @cached_property
    def points(self) -> Points:
        """The experiment's times."""
        return self.response.trajectory.points(self.experiment.t)

    def sample(self, written: Formula, points: Points) -> np.ndarray:
        known = self._at_its_times if points is self.points else {}
        if written not in known:
            known[written] = _sample(self.response.trajectory, self.frame, written, points)
        return known[written]

    def derivatives(self, formulas: Sequence[Formula], points: Points) -> np.ndarray:
        """Return those of formulas in each of its numbers, as (formulas, points, numbers)."""
        found = np.zeros((len(formulas), len(points), len(self.values)))
        for j, weight, trajectory, frame in self.neighbours(formulas):
            for own, formula in zip(found, formulas):
                if trajectory is self.response.trajectory:
                    own[:, j] += weight * self.sample(formula, points)
                else:
                    beside = _on_the_same_side(points, self.frame, frame)
                    own[:, j] += weight * _sample(trajectory, frame, formula, beside)
        return found


def _on_the_same_side(points: Points, old: Frame | None, new: Frame | None) -> Points:
    """A jump that passes a point would give it a derivative as large as the step is small."""
    if old is None or new is None or old.breaks.shape != new.breaks.shape:
        return points
    before, after = (own.breaks[1:-1].searchsorted(points.left + BESIDE / 2) for own in (old, new))
    if (before == after).all():
        return points
    inside = np.clip(points.left, new.breaks[before], new.breaks[before + 1] - BESIDE)
    return Points.of(np.where(before == after, points.left, inside))


def _sample(path: Trajectory, frame: Frame | None, written: Formula, points: Points) -> np.ndarray:
    formula = path.layout.model.statement.for_sampling(written)
    return frame.sample(path, formula, points) if frame else path.evaluate(formula, points)
