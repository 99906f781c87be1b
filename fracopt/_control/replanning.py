"""From the last plan to the next by Newton's method, with the states eliminated.

Each iteration is a small dense quadratic program in the inputs. It has no safeguards: where it does
not settle quickly, IPOPT takes over.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from .._solvers.quadratic import QuadraticSolver
from .._transcription.program import Evaluation, Iterate
from .live import Live

_MOST_ITERATIONS = 20
# A step leaves about its square. It is the last if it is this share of the root of the tolerance.
_LAST_STEP = 0.03
# An unknown that enters linearly gets this share of its slope as a curvature, and each gets the
# second share of the largest curvature. Neither changes where the steps vanish.
_FOR_LINEAR, _FLOOR = 1e-3, 1e-11


class Replanner:
    """`sizes` has the usual size of a change in each column."""

    def __init__(self, live: Live, sizes: np.ndarray, tol: float) -> None:
        self.live, self.tol, program = live, tol, live.program
        is_chosen, is_limit = program.free.copy(), program.imposed.copy()
        is_chosen[live.following] = is_limit[live.leading] = False
        self.chosen, self.limits = np.flatnonzero(is_chosen), np.flatnonzero(is_limit)
        is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
        self.bounded, self.sizes = live.following[is_bounded[live.following]], sizes[self.chosen]
        self.solver = QuadraticSolver(self.chosen.size, self.limits.size + self.bounded.size)

    def solve(self, start: Iterate, may_go_on: Callable[[], bool]) -> tuple[Iterate, int] | None:
        """Return the optimum and the count of iterations, or None."""
        c, forces = start.c, np.zeros(self.limits.size + self.bounded.size)
        if start.y is not None:
            forces[: self.limits.size] = start.y[self.limits]
        for count in range(1, _MOST_ITERATIONS + 1):
            at = Evaluation(self.live.program, c)
            if not may_go_on() or (found := self._step(at, forces)) is None:
                return None
            move, y, forces, is_newtons = found
            size = max(
                abs(move[self.chosen] / self.sizes).max(), self.live.nonlinear_change(at, move)
            )
            c = c + move
            if size < (_LAST_STEP * math.sqrt(self.tol) if is_newtons else _LAST_STEP * self.tol):
                y[self.limits] = forces[: self.limits.size]
                return Iterate(c, y), count
        return None

    def _step(
        self, at: Evaluation, forces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool] | None:
        live, program, n = self.live, self.live.program, self.chosen.size
        jacobian = live.jacobian(at)
        equations = jacobian[live.leading]
        lu, pivots, fault = lapack.dgetrf(equations[:, live.following], overwrite_a=True)
        sides = np.column_stack([equations[:, self.chosen] * self.sizes, at.values[live.leading]])
        # A column for each chosen unknown, and one that restores the equations.
        directions = np.zeros((at.c.size, n + 1))
        directions[live.following] = -lapack.dgetrs(lu, pivots, sides)[0]
        directions[self.chosen, np.arange(n)] = self.sizes
        y, limits = np.zeros(at.values.size), jacobian[self.limits]
        y[0], y[self.limits] = 1.0, forces[: self.limits.size]
        slopes = jacobian[0] + y[self.limits] @ limits
        slopes[self.bounded] += forces[self.limits.size :]
        y[live.leading] = -lapack.dgetrs(lu, pivots, slopes[live.following], trans=1)[0]
        curvature = live.curvature(at, y, directions)
        g = jacobian[0] @ directions[:, :n] + curvature[:n, n]
        rows = np.vstack([limits @ directions, directions[self.bounded]])
        if fault or not np.isfinite(curvature.sum() + g.sum() + rows.sum()):
            return None
        h, is_newtons = _convex(curvature[:n, :n], g)
        now = np.r_[at.values[self.limits], at.c[self.bounded]] + rows[:, n]
        norms = np.linalg.norm(rows[:, :n], axis=1)
        norms = np.maximum(norms, 1e-6 * norms.max(initial=0.0) + 1e-300)
        lower, upper = (
            np.r_[
                (own - at.c)[self.chosen] / self.sizes,
                (np.r_[theirs[self.limits], own[self.bounded]] - now) / norms,
            ]
            for own, theirs in (
                (program.lower, program.row_lower),
                (program.upper, program.row_upper),
            )
        )
        unit = h.diagonal().max()
        if (
            found := self.solver(h / unit, g / unit, rows[:, :n] / norms[:, None], lower, upper)
        ) is None:
            return None
        return directions @ np.r_[found[0], 1.0], y, found[1] * unit / norms, is_newtons


def _convex(h: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, bool]:
    """A positive definite matrix near the Hessian, and whether it is that nearly."""
    diagonal = abs(h.diagonal())
    added = np.where(diagonal, 0.0, _FOR_LINEAR * np.maximum(abs(g), 1e-3 * abs(g).max()))
    h = h + np.diag(added + _FLOOR * (max(diagonal.max(), abs(g).max()) or 1.0))
    if not lapack.dpotrf(h)[1]:
        return h, True
    values, vectors = np.linalg.eigh(h)
    return vectors * np.maximum(abs(values), 1e3 * _FLOOR * abs(values).max()) @ vectors.T, False
