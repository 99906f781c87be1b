"""One implicit step: the equations at the nodes of a piece, solved together.

The unknowns v are the leading derivatives. Each term is z = past + local @ v.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._transcription.poles import has_pole_between
from .damped import Correction, Singular, damped_newton
from .equations import Equations
from .piece_system import Solve

#: A step that converges at all from the last one does so in a few iterations. The first starts from
#: a guess, and a grid's cannot be shortened, so those get more.
ITERATIONS, PATIENT_ITERATIONS = 12, 80
# Rounding in the terms of an equation, with a margin for their count.
_ROUNDING = 50 * np.finfo(float).eps
_TINY = 1e-300
# After a correction of this share of v, the same factors may show that the next is negligible.
_NEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Piece:
    """The terms as (nodes, terms) if v were 0, a matrix on v for each term, and the data."""

    past: np.ndarray
    local: np.ndarray
    data: np.ndarray

    def terms(self, v: np.ndarray, owners: np.ndarray) -> np.ndarray:
        return self.past + (self.local @ v.T[owners, :, None])[:, :, 0].T


@dataclass(frozen=True, eq=False)
class Step:
    """v and the terms z at each node, and the part of v that is rounding error."""

    v: np.ndarray
    z: np.ndarray
    noise: np.ndarray
    #: Whether each divisor is positive at the last node.
    sides: np.ndarray
    #: The slopes of the equations in the terms, and the factors of their Jacobian in v.
    slopes: np.ndarray
    solve: Solve


@dataclass(frozen=True, eq=False)
class Allowance:
    """For each unknown's v: Newton's last correction, and the most that may be called rounding.

    A nearly singular step magnifies rounding too, but that must not excuse it.
    """

    error: np.ndarray
    noise: np.ndarray | float = np.inf
    #: On a very short piece any derivative gives the right state, but it must still be right to
    #: this share of itself, or of `least_rate` where it comes to rest.
    roughly: float = 1e-3
    least_rate: np.ndarray | float = 0.0

    def of(self, v: np.ndarray) -> np.ndarray:
        rates = np.maximum(abs(v).max(axis=0), self.least_rate)
        return np.minimum(self.error, self.roughly * rates)


def solve_step(
    equations: Equations,
    piece: Piece,
    v: np.ndarray,
    allowed: Allowance,
    iterations: int = ITERATIONS,
    last: Step | None = None,
) -> Step | None:
    """Return the step, or None if Newton's method fails from v.

    No iterate lies across a pole from the `last` step.
    """
    past_sizes, latest = abs(piece.past), list[Any]()
    scales = np.where(np.isfinite(allowed.error) & (allowed.error > 0), allowed.error, 1.0)
    scales = np.maximum(scales / scales.max(), np.sqrt(_TINY))

    #: Whether the last correction was too small to change the factors.
    is_near = False

    def correct(v: np.ndarray) -> Correction | None:
        nonlocal is_near
        z = piece.terms(v, equations.owners)
        if last is not None and _crosses_pole(equations, last, z, piece.data):
            return None
        residuals, slopes, divisors = equations.evaluate(z, piece.data)
        if not np.isfinite(residuals.sum()):
            return None
        if is_near:
            is_near, step = False, -latest[3](residuals)
            negligible = allowed.of(v) + latest[0] + _TINY
            if (abs(step) <= negligible).all():
                return Correction(step, negligible)
        # A root has no slope where a state has come to rest. Slopes only steer the iteration.
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        if (solve := equations.factorise(slopes, piece.local, scales)) is None:
            raise Singular
        step, noise = _correction(equations, solve, residuals, slopes, abs(z) + past_sizes)
        latest[:] = (noise := np.minimum(noise, allowed.noise)), divisors[-1] > 0, slopes, solve
        is_last = equations.is_linear or bool((abs(step) <= noise).all())
        is_near = not equations.switches and bool((abs(step) <= _NEAR * abs(v).max(axis=0)).all())
        return Correction(step, allowed.of(v + step) + noise + _TINY, is_last)

    root = damped_newton(v, correct, iterations)
    if root is None or not np.isfinite((z := piece.terms(root, equations.owners)).sum()):
        return None
    return Step(root, z, *latest)


def linear_step(
    equations: Equations, step: Step, past: np.ndarray, forcing: np.ndarray
) -> np.ndarray:
    """Return how v moves if the terms' past and the residuals do, a column for each cause."""
    right = -forcing
    effects = step.slopes[:, :, None] * past[:, equations.columns]
    np.subtract.at(right.swapaxes(0, 1), equations.rows, effects.swapaxes(0, 1))
    return step.solve(right)


def _correction(
    equations: Equations, solve: Solve, residuals: np.ndarray, slopes: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step, and the response to errors of alternating sign in the last digits."""
    right = np.empty((*residuals.shape, 2))
    right[:, :, 0] = -residuals
    terms = (abs(slopes) * sizes[:, equations.columns]).max(axis=0)
    right[:, :, 1] = _ROUNDING * np.bincount(equations.rows, terms, residuals.shape[1])
    right[::2, :, 1] *= -1
    found = solve(right)
    return found[:, :, 0], abs(found[:, :, 1]).max(axis=0)


def _crosses_pole(equations: Equations, last: Step, z: np.ndarray, data: np.ndarray) -> bool:
    if not last.sides.size:
        return False
    across = np.flatnonzero(((equations.sample(z, data).divisors > 0) != last.sides).any(axis=1))

    def probe(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, slopes, divisors = equations.sample(point[None], data[across[:1]])
        return abs(slopes[0]), divisors[0] > 0

    return bool(across.size) and has_pole_between(probe, last.z[-1], z[across[0]])
