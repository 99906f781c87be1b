"""The search for the least squares: SciPy's trust region, on rough and then close marches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from .._discretisation.spectral import Spectral
from .._errors import FracoptError
from .._marching.response import close_tolerance
from .._solving.scatter import scattered
from .gradient import lower_point, promised_gain, with_true_sizes
from .squares import Minimum, Squares

# The rough stage ends when the squares fall by less than the first share, or the numbers move by
# less than the second. In the close stage the first is per point: a step of 3e-4 standard errors.
_ROUGH_STOP, _CLOSE_STOP = (1e-4, 1e-4), (1e-7, 1e-8)
# A Jacobian serves on while no number has moved by more than this share of itself.
_UNMOVED = 1e-5
_TRIALS_PER_NUMBER, _MOST_RESTARTS = 60, 4
# A level of strides will do if the next would move the numbers by less than the first share of
# their errors, and the residuals by less than the second share of themselves.
_UNSEEN_SHIFT, _UNSEEN_CHANGE = 3e-3, 1e-2
# If the guesses break down on the levels of strides below this, the fault is the model's.
_FIRST_LEVELS = 3


def search(squares: Squares, starts: int, seed: int, to_the_noise: bool) -> Minimum:
    """Return the best minimum from the guesses and from further seeded starts.

    With `to_the_noise`, a measured input is followed no more closely than the noise calls for.
    """
    guess, found = np.array([number.start for number in squares.sought]), []
    if not _can_start(squares, guess) and starts == 1:
        raise squares.breakdown(guess)
    ranges = [(number.lower, number.upper, number.start) for number in squares.sought]
    for done, start in enumerate((guess, *scattered(ranges, starts - 1, seed))):
        squares.setting.monitor.count("start", done, starts)
        try:
            if np.isfinite(squares.residuals(start)).all():
                found.append(_settled(squares, start, *_ROUGH_STOP))
        except FracoptError:
            if starts == 1:
                raise
    if not found:
        raise squares.breakdown(guess)
    best, method = min(found, key=lambda own: own.ssr), squares.setting.method
    if isinstance(method, Spectral) and not all(trial.levels for trial in best.trials):
        squares.setting = replace(squares.setting, tolerance=close_tolerance(method.tol))
    best = _closely(squares, best.x)
    if any(trial.levels for trial in best.trials):
        best = _at_finer_levels(squares, best, to_the_noise)
    return replace(best, has_converged=best.has_converged and promised_gain(squares, best) < 1)


def _can_start(squares: Squares, guess: np.ndarray) -> bool:
    for level in range(_FIRST_LEVELS):
        squares.setting = replace(squares.setting, level=level)
        if np.isfinite(squares.residuals(guess)).all():
            return True
        if not any(trial.levels for trial in squares.trials(guess)):
            break
    return False


def _closely(squares: Squares, start: np.ndarray) -> Minimum:
    if not np.isfinite(squares.residuals(start)).all():
        raise squares.breakdown(start)
    return _descend(squares, start, max(_CLOSE_STOP[0] / squares.size, 1e-13), _CLOSE_STOP[1])


def _at_finer_levels(squares: Squares, best: Minimum, to_the_noise: bool) -> Minimum:
    """Go on until the next level changes nothing that the data, or the tolerance, could show."""
    tol, levels = getattr(squares.setting.method, "tol", 0.0), max(t.levels for t in best.trials)
    for level in range((squares.setting.level or 0) + 1, levels):
        coarser, squares.setting = squares.setting, replace(squares.setting, level=level)
        change = squares.residuals(best.x) - best.residuals
        if not np.isfinite(change).all():
            raise squares.breakdown(best.x)
        units = np.linalg.norm(best.jacobian, axis=0) + np.finfo(float).tiny
        shift = best.jacobian / units @ np.linalg.lstsq(best.jacobian / units, change)[0]
        is_unseen = (
            shift @ shift <= _UNSEEN_SHIFT**2 * best.variance
            and change @ change <= _UNSEEN_CHANGE**2 * best.ssr
        )
        if is_unseen or np.linalg.norm(change) <= tol * squares.magnitude:
            witnesses, squares.setting = squares.trials(best.x), coarser
            return replace(best, witnesses=witnesses if to_the_noise else None)
        best = _closely(squares, best.x)
    return best


def _settled(squares: Squares, start: np.ndarray, ftol: float, xtol: float) -> Minimum:
    """Descend until the gradient leads no lower. SciPy's first steps are as small as the start."""
    for _ in range(_MOST_RESTARTS):
        found = with_true_sizes(squares, _descend(squares, start, ftol, xtol))
        if (lower := lower_point(squares, found, ftol)) is None:
            break
        start = lower
    return found


def _descend(squares: Squares, start: np.ndarray, ftol: float, xtol: float) -> Minimum:
    """The numbers are scaled by powers of two, so that a test on their norm sees each of them."""
    sizes = 2.0 ** np.round(np.log2(squares.sizes(start)))
    known: list[np.ndarray] = []

    def jacobian(x: np.ndarray) -> np.ndarray:
        if not known or (abs(x - known[0]) > _UNMOVED * abs(x)).any():
            known[:] = x.copy(), squares.jacobian(x * sizes)
        return known[1] * sizes

    result = optimize.least_squares(
        lambda x: squares.residuals(x * sizes),
        start / sizes,
        jacobian,
        bounds=tuple(squares.bounds / sizes),
        x_scale="jac",
        ftol=ftol,
        xtol=xtol,
        gtol=None,
        max_nfev=_TRIALS_PER_NUMBER * (start.size + 1),
    )
    x = result.x * sizes
    return Minimum(x, result.fun, result.jac / sizes, result.status > 0, squares.trials(x))
