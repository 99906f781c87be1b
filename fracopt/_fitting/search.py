"""The search for the least squares: SciPy's trust region, on rough and then close marches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._diagnosis.breakdown import breakdown
from .._discretisation.spectral import Spectral
from .._driver.trial import Setting, Sought
from .._errors import FracoptError, ModelError, SolveError
from .._marching.response import close_tolerance
from .._results.marched import marched_answer
from .._results.solution import solution_of
from .._solving.monitor import Overdue
from .._solving.scatter import scattered
from .experiments import Experiment
from .prediction import Prediction

# The rough stage ends when the squares fall by less than the first share, or the numbers move by
# less than the second. In the close stage the first is per point: a step of 3e-4 standard errors.
_ROUGH_STOP, _CLOSE_STOP = (1e-4, 1e-4), (1e-7, 1e-8)
# A Jacobian serves on while no number has moved by more than this share of itself.
_UNMOVED = 1e-5
_TRIALS_PER_NUMBER = 60


class Squares:
    """The residuals of all experiments, and their Jacobian, as functions of the numbers."""

    def __init__(self, setting: Setting, experiments: list[Experiment], sought: list[Sought]):
        self.setting, self.experiments, self.sought = setting, experiments, sought
        self.size = sum(own.rows.size for each in experiments for own in each.observations)
        self.marches = 0
        #: The best point so far, for a search that is cut short. Its Jacobian may be missing.
        self.best: Minimum | None = None
        self._last: tuple[bytes, list[Prediction]] | None = None
        #: The trials of the last point that the search accepted.
        self._accepted: tuple[bytes, list[Prediction]] | None = None

    def columns(self, experiment: int) -> list[int]:
        return [j for j, own in enumerate(self.sought) if own.experiment in (None, experiment)]

    def trials(self, x: np.ndarray) -> list[Prediction]:
        key = x.tobytes() + np.float64(self.setting.tolerance).tobytes()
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
        self._accepted = x.tobytes() + np.float64(self.setting.tolerance).tobytes(), trials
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

    @property
    def ssr(self) -> float:
        return float(self.residuals @ self.residuals)


def search(squares: Squares, starts: int, seed: int) -> Minimum:
    """Return the best minimum from the guesses and from further seeded starts."""
    guess, found = np.array([number.start for number in squares.sought]), []
    if not np.isfinite(squares.residuals(guess)).all() and starts == 1:
        raise squares.breakdown(guess)
    ranges = [(number.lower, number.upper, number.start) for number in squares.sought]
    for done, start in enumerate((guess, *scattered(ranges, starts - 1, seed))):
        squares.setting.monitor.count("start", done, starts)
        try:
            if np.isfinite(squares.residuals(start)).all():
                found.append(_descend(squares, start, *_ROUGH_STOP))
        except FracoptError:
            if starts == 1:
                raise
    if not found:
        raise squares.breakdown(guess)
    best, method = min(found, key=lambda own: own.ssr), squares.setting.method
    if isinstance(method, Spectral):
        squares.setting = replace(squares.setting, tolerance=close_tolerance(method.tol))
    if not np.isfinite(squares.residuals(best.x)).all():
        raise squares.breakdown(best.x)
    return _descend(squares, best.x, max(_CLOSE_STOP[0] / squares.size, 1e-13), _CLOSE_STOP[1])


def _descend(squares: Squares, start: np.ndarray, ftol: float, xtol: float) -> Minimum:
    """The numbers are scaled by powers of two, so that a test on their norm sees each of them."""
    sizes = np.maximum(abs(start), [1e-3 * (abs(own.start) or 1.0) for own in squares.sought])
    sizes = 2.0 ** np.round(np.log2(sizes))
    lower, upper = np.array([(number.lower, number.upper) for number in squares.sought]).T
    known: list[np.ndarray] = []

    def jacobian(x: np.ndarray) -> np.ndarray:
        if not known or (abs(x - known[0]) > _UNMOVED * abs(x)).any():
            known[:] = x.copy(), squares.jacobian(x * sizes)
        return known[1] * sizes

    result = optimize.least_squares(
        lambda x: squares.residuals(x * sizes),
        start / sizes,
        jacobian,
        bounds=(lower / sizes, upper / sizes),
        x_scale="jac",
        ftol=ftol,
        xtol=xtol,
        gtol=None,
        max_nfev=_TRIALS_PER_NUMBER * (start.size + 1),
    )
    x = result.x * sizes
    return Minimum(x, result.fun, result.jac / sizes, result.status > 0, squares.trials(x))
