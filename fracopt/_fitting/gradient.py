"""Whether a search has stopped at a minimum, or only because its steps were too short."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import FracoptError
from .squares import Minimum, Squares

# A number is too small to be seen if doubling it moves the residuals by less than this share of the
# data. Its size is then raised by the factor, up to this many times.
_UNSEEN, _ENLARGEMENT, _MOST_ENLARGEMENTS = 1e-6, 1e3, 8
# These shares of Newton's step in one number are tried.
_SHARES = 1.0, 0.1, 1e-2, 1e-4
# Residuals below this share of the data are the simulation's own error, which has no gradient.
_NOISELESS = 1e-6


def with_true_sizes(squares: Squares, found: Minimum) -> Minimum:
    """Enlarge each number that has no effect at its own size, if it then has one."""
    declared, jacobian = list(squares.sought), found.jacobian

    def unseen() -> np.ndarray:
        effects = np.linalg.norm(jacobian, axis=0) * squares.sizes(found.x)
        return effects < _UNSEEN * max(squares.magnitude, np.sqrt(found.ssr))

    if found.ssr <= (_NOISELESS * squares.magnitude) ** 2 or not unseen().any():
        return found
    kept, seen = list(declared), jacobian.copy()
    for _ in range(_MOST_ENLARGEMENTS):
        small = np.flatnonzero(unseen())
        for j, size in zip(small, squares.sizes(found.x)[small]):
            squares.sought[j] = replace(declared[j], size=_ENLARGEMENT * size)
        try:
            jacobian = squares.jacobian(found.x) if small.size else jacobian
        except FracoptError:
            break
        for j in small[~unseen()[small]]:
            kept[j], seen[:, j] = squares.sought[j], jacobian[:, j]
    squares.sought[:] = kept
    return replace(found, jacobian=seen)


def lower_point(squares: Squares, found: Minimum, ftol: float) -> np.ndarray | None:
    """Return a point along the most promising number, if the squares fall by more than ftol."""
    steps, gains = _newton_steps(squares, found, np.inf)
    least = max(ftol * found.ssr, (np.sqrt(_NOISELESS) * squares.magnitude) ** 2 * ftol)
    best = int(gains.argmax())
    is_short = abs(steps[best]) <= abs(found.x[best])  # The trust region had room for it.
    for share in () if gains[best] <= least or is_short else _SHARES:
        x = found.x.copy()
        x[best] += share * steps[best]
        residuals = squares.residuals(x := np.clip(x, *squares.bounds))
        if residuals @ residuals < found.ssr - least:
            return x
    return None


def promised_gain(squares: Squares, found: Minimum) -> float:
    """Return the most that a short move of one number promises, in squared standard errors."""
    gains = _newton_steps(squares, found, squares.sizes(found.x))[1]
    return float(gains.max() / max(found.variance, (_NOISELESS * squares.magnitude) ** 2, 1e-300))


def _newton_steps(
    squares: Squares, found: Minimum, reach: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The step in each number alone, within its bounds, and the fall of the squares."""
    slopes, curvatures = found.residuals @ found.jacobian, (found.jacobian**2).sum(axis=0)
    steps = np.clip(-slopes / np.where(curvatures > 0, curvatures, np.inf), -reach, reach)
    steps = np.clip(steps, *(squares.bounds - found.x))
    return steps, -steps * (2 * slopes + steps * curvatures)
