"""The residuals of a fit and their Jacobian, as functions of the numbers that it seeks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._diagnosis.breakdown import breakdown
from .._driver.trial import Setting, Sought
from .._errors import ModelError, SolveError
from .._results.marched import marched_answer
from .._results.solution import solution_of
from .._solving.monitor import Overdue
from .experiments import Experiment
from .prediction import Prediction


class Squares:
    def __init__(self, setting: Setting, experiments: list[Experiment], sought: list[Sought]):
        self.setting, self.experiments, self.sought = setting, experiments, sought
        self.size = sum(own.rows.size for each in experiments for own in each.observations)
        self.bounds = np.array([(number.lower, number.upper) for number in sought]).T
        measured = [own.values / own.sigma for each in experiments for own in each.observations]
        self.magnitude = float(np.linalg.norm(np.concatenate(measured)))
        self.marches = 0
        #: The best point so far, for a search that is cut short. Its Jacobian may be missing.
        self.best: Minimum | None = None
        self._last: tuple[object, list[Prediction]] | None = None
        #: The trials of the last point that the search accepted.
        self._accepted: tuple[object, list[Prediction]] | None = None

    def columns(self, experiment: int) -> list[int]:
        return [j for j, own in enumerate(self.sought) if own.experiment in (None, experiment)]

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.array([number.size_at(value) for number, value in zip(self.sought, x)])

    def _key(self, x: np.ndarray) -> object:
        return x.tobytes(), self.setting.tolerance, self.setting.level, tuple(self.sought)

    def trials(self, x: np.ndarray) -> list[Prediction]:
        key = self._key(x)
        for known in (self._last, self._accepted):
            if known is not None and known[0] == key:
                return known[1]
        trials = []
        for k, experiment in enumerate(self.experiments):
            before = self._accepted[1][k].march if self._accepted else None
            values = {self.sought[j]: float(x[j]) for j in self.columns(k)}
            trials.append(
                Prediction(self.setting, experiment, values, before.path if before else None)
            )
            if self.setting.monitor.halt:
                raise Overdue
        self._last, self.marches = (key, trials), self.marches + 1
        return trials

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """They are NaN where the model breaks down, which makes the search shorten its step."""
        try:
            trials = self.trials(x)
            if not any(trial.response.obstacle for trial in trials):
                found = np.concatenate([_residuals(trial) for trial in trials])
                if found @ found < (self.best.ssr if self.best else np.inf):
                    self.best = Minimum(x, found, np.zeros((self.size, x.size)), False, trials)
                return found
        except ModelError:
            if self._accepted is None:
                raise
        return np.full(self.size, np.nan)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        trials, blocks = self.trials(x), []
        self._accepted = self._key(x), trials
        for k, trial in enumerate(trials):
            observations = trial.experiment.observations
            slopes = trial.derivatives([own.formula for own in observations], trial.points)
            for own, found in zip(observations, slopes):
                blocks.append(np.zeros((own.rows.size, len(self.sought))))
                blocks[-1][:, self.columns(k)] = -found[own.rows] / own.sigma[:, None]
        jacobian = np.vstack(blocks)
        for j in np.flatnonzero(~np.isfinite(jacobian).all(axis=0)):
            raise SolveError(
                f"the model has no derivative in {self.sought[j].label} at {x[j]:.6g}. Keep it "
                "inside the model's domain with lower= or upper=."
            )
        if self.best is not None and self.best.trials is trials:
            self.best = replace(self.best, jacobian=jacobian)
        return jacobian

    def breakdown(self, x: np.ndarray) -> SolveError:
        """Explain why there are no residuals at the guesses."""
        for trial in (trial for trial in self.trials(x) if trial.response.obstacle):
            cause, part = (
                breakdown(trial.dynamics, trial.response),
                marched_answer(trial.response, 0),
            )
            return SolveError(f"at the guesses, {cause} Give other guesses.", solution_of(part))
        return SolveError("at the guesses, an observed expression is NaN or infinite. Give others.")


def _residuals(trial: Prediction) -> np.ndarray:
    experiment = trial.experiment
    return experiment.residuals(
        [trial.sample(o.formula, trial.points) for o in experiment.observations]
    )


@dataclass(frozen=True, eq=False)
class Minimum:
    x: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    has_converged: bool
    trials: list[Prediction]
    #: Trials at another level of strides, whose difference from its own lies within the noise.
    witnesses: list[Prediction] | None = None

    @property
    def ssr(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def variance(self) -> float:
        """A move by one standard error changes the squares by this much."""
        return self.ssr / self.residuals.size
