"""Error bars, and the reasons not to believe them."""

from __future__ import annotations

import numpy as np
from scipy import signal

from .._driver.trial import Sought
from .._results.estimates import Estimates
from .experiments import Experiment
from .squares import Minimum

# A combination of the numbers is undetermined if it moves the residuals by less than this share of
# what each does alone. A number takes part in it from this weight on.
_SINGULAR, _PART = 1e-7, 1e-3
# A number this many of its errors from a bound, or this share of itself, is on it.
_ON_BOUND, _ROUNDING = 1e-2, 1e-8
# Residuals count as correlated above this many standard deviations of chance, and above this.
_BEYOND_CHANCE, _CORRELATED = 3.5, 0.2
# Residuals below this share of the data are the simulation's own error, not noise.
_NOISELESS = 1e-7


def estimates_of(
    minimum: Minimum, sought: list[Sought], experiments: list[Experiment], is_absolute: bool
) -> Estimates:
    r, x = minimum.residuals, minimum.x
    inverse, is_undetermined = _inverse(
        minimum.jacobian, np.maximum(abs(x), [max(abs(s.start), s.size or 0) for s in sought])
    )
    freedom = r.size - len(sought)
    variance = 1.0 if is_absolute else (r @ r / freedom if freedom else np.inf)
    series = _series_in_time(experiments)
    rho = _neighbour_correlation(r, series)
    spread = sum(_correlated_product(minimum.jacobian[rows], max(rho, 0.0)) for rows in series)
    # Correlated residuals hide part of their variance in the fitted curve.
    hidden = min(float(np.trace(inverse @ spread)), r.size - 1)
    robust_variance = 1.0 if is_absolute else variance * freedom / (r.size - hidden)
    covariances = [variance * inverse, robust_variance * inverse @ spread @ inverse]
    for covariance in covariances:
        covariance[is_undetermined, is_undetermined] = np.inf
    errors, robust = (np.sqrt(np.diag(covariance)) for covariance in covariances)
    measured = np.concatenate([o.values / o.sigma for e in experiments for o in e.observations])
    is_noise = np.linalg.norm(r) > _NOISELESS * np.linalg.norm(measured)
    is_correlated = bool(is_noise and rho > max(_CORRELATED, _BEYOND_CHANCE / np.sqrt(r.size)))
    notes = [note for own in zip(sought, x, errors) for note in _notes_on(*own)]
    if is_correlated:
        factor = np.nanmax(np.r_[robust / errors, 1.0])
        notes.append(
            f"neighbouring residuals have the correlation {rho:.2f}, so the plain errors are too "
            f"small, by up to {factor:.1f} times. The model may miss something. Use "
            "stderr(..., robust=True)."
        )
    labels = [number.label for number in sought]
    facts = {"is_absolute": is_absolute, "is_correlated": is_correlated, "notes": notes}
    return Estimates(labels, x, *covariances, residuals=r, data=[], **facts)  # type: ignore[arg-type, misc]


def _inverse(jacobian: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pseudo-inverse of J'J, and which numbers have a part in its null space."""
    norms = np.linalg.norm(jacobian, axis=0)
    effects = norms * np.where(sizes > 0, sizes, 1.0)
    norms[effects <= _SINGULAR**1.5 * effects.max()] = np.inf
    _, values, directions = np.linalg.svd(np.linalg.qr(jacobian / norms, mode="r"))
    is_kept = values > _SINGULAR
    factors = directions[is_kept] / values[is_kept, None] / norms
    return factors.T @ factors, abs(directions[~is_kept]).max(axis=0, initial=0.0) > _PART


def _series_in_time(experiments: list[Experiment]) -> list[np.ndarray]:
    """The places among the residuals of each measured series, in the order of time."""
    found, first = [], 0
    for experiment in experiments:
        for own in (own for own in experiment.observations if own.rows.size):
            found.append(first + np.argsort(experiment.t[own.rows], kind="stable"))
            first += own.rows.size
    return found


def _neighbour_correlation(r: np.ndarray, series: list[np.ndarray]) -> float:
    return float(sum(r[rows[1:]] @ r[rows[:-1]] for rows in series) / (r @ r or 1.0))


def _correlated_product(jacobian: np.ndarray, rho: float) -> np.ndarray:
    """J' C J, where C has the entries rho^|i - j| of a first-order autoregression."""
    one_sided = jacobian.T @ signal.lfilter([1], [1, -rho], jacobian, axis=0)
    return one_sided + one_sided.T - jacobian.T @ jacobian


def _notes_on(number: Sought, value: float, error: float) -> list[str]:
    notes, is_free = [], not error < number.upper - number.lower
    if is_free:
        notes.append(f"the data do not determine {number.label}. Fix it, or measure more.")
    for side, bound in (("lower", number.lower), ("upper", number.upper)):
        if abs(value - bound) <= _ROUNDING * abs(value) + (0 if is_free else _ON_BOUND * error):
            notes.append(f"{number.label} is on its {side} bound, so its error bar does not hold.")
    return notes
