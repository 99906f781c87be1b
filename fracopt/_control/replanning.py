"""From the last plan to the next by Newton's method, with the states eliminated.

Each iteration is a small dense quadratic program in the inputs. It has no safeguards: where it does
not settle quickly, IPOPT takes over.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from .._solvers.hinges import Reduced, convex, norms_of
from .._solvers.quadratic import QuadraticSolver
from .._transcription.program import Evaluation, Iterate, objective_weights
from .live import Live
from .softening import Softener

_MOST_ITERATIONS = 20
# A step leaves about its square. It is the last if it is this share of the root of the tolerance.
_LAST_STEP = 0.03


class Replanner:
    """`sizes` has the usual size of a change in each column."""

    def __init__(self, live: Live, sizes: np.ndarray, tol: float) -> None:
        self.live, self.tol, program = live, tol, live.program
        is_chosen, is_limit = (
            program.free.copy(),
            np.isfinite(program.row_lower) | np.isfinite(program.row_upper),
        )
        is_chosen[live.following] = is_limit[live.leading] = False
        self.chosen, self.limits = np.flatnonzero(is_chosen), np.flatnonzero(is_limit)
        is_bounded = np.isfinite(program.lower) | np.isfinite(program.upper)
        self.bounded, self.sizes = live.following[is_bounded[live.following]], sizes[self.chosen]
        self.solver = QuadraticSolver(self.chosen.size, self.limits.size + self.bounded.size)

    def solve(
        self, start: Iterate, prices: np.ndarray, may_go_on: Callable[[], bool]
    ) -> tuple[Iterate, int] | None:
        """Return the optimum and its iterations, or None. Soft limits have the `prices`."""
        program, limits = self.live.program, self.live.limits
        softener = (
            None if limits is None or not limits.rows.size else Softener(limits, prices, self.tol)
        )
        y = objective_weights(program) if start.y is None else start.y
        point, last = Iterate(start.c, y, np.zeros(start.c.size)), _LAST_STEP * math.sqrt(self.tol)
        for count in range(1, _MOST_ITERATIONS + 1):
            at = Evaluation(program, point.c)
            if not may_go_on() or (found := self._step(at, point, softener)) is None:
                return None
            point, is_newtons = found
            move = point.c - at.c
            size = max(
                abs(move[self.chosen] / self.sizes).max(), self.live.nonlinear_change(at, move)
            )
            if size < (last if is_newtons else _LAST_STEP * self.tol):
                return point, count
        return None

    def _step(
        self, at: Evaluation, point: Iterate, softener: Softener | None
    ) -> tuple[Iterate, bool] | None:
        """Return the next point, and whether the step leaves only about its square."""
        live, n = self.live, self.chosen.size
        assert point.y is not None and point.bound_multipliers is not None
        jacobian = live.jacobian(at)
        equations = jacobian[live.leading]
        lu, pivots, fault = lapack.dgetrf(equations[:, live.following], overwrite_a=True)
        sides = np.column_stack([equations[:, self.chosen] * self.sizes, at.values[live.leading]])
        # A column for each chosen unknown, and one that restores the equations.
        directions = np.zeros((at.c.size, n + 1))
        directions[live.following] = -lapack.dgetrs(lu, pivots, sides)[0]
        directions[self.chosen, np.arange(n)] = self.sizes

        def with_costates(y: np.ndarray, on_bounds: np.ndarray) -> np.ndarray:
            y[live.leading] = 0.0
            slopes = (y @ jacobian + on_bounds)[live.following]
            y[live.leading] = -lapack.dgetrs(lu, pivots, slopes, trans=1)[0]
            return y

        curvature = live.curvature(
            at, with_costates(point.y.copy(), point.bound_multipliers), directions
        )
        g = jacobian[0] @ directions[:, :n] + curvature[:n, n]
        rows = np.vstack([jacobian[self.limits] @ directions, directions[self.bounded]])
        if fault or not np.isfinite(curvature.sum() + g.sum() + rows.sum()):
            return None
        h, is_newtons = convex(curvature[:n, :n], g)
        unit, norms = h.diagonal().max(), norms_of(rows[:, :n])
        reduced = Reduced(
            h / unit, g / unit, rows[:, :n] / norms[:, None], *self._room(at, rows[:, n], norms)
        )
        if (found := self.solver(*reduced)) is None:
            return None
        y, on_bounds = objective_weights(live.program), np.zeros(at.c.size)
        if softener is not None:
            paths = softener.limits
            samples = paths.signs[..., None] * (jacobian[paths.rows] @ directions)
            samples[..., n] += paths.excess(at.values)
            if (softened := softener(reduced, found, samples, unit)) is None:
                return None
            np.add.at(y, paths.rows, unit * paths.signs * softened.soft)
            found, is_newtons = softened[:2], is_newtons and softened.is_resolved
        forces = found[1] * unit / norms
        y[self.limits] += forces[: self.limits.size]
        on_bounds[self.bounded] = forces[self.limits.size :]
        c = at.c + directions @ np.r_[found[0], 1.0]
        return Iterate(c, with_costates(y, on_bounds), on_bounds), is_newtons

    def _room(
        self, at: Evaluation, restored: np.ndarray, norms: np.ndarray
    ) -> Iterator[np.ndarray]:
        """How far the unknowns and the limited rows may fall, and how far they may rise."""
        program, now = at.program, np.r_[at.values[self.limits], at.c[self.bounded]] + restored
        for own, theirs in ((program.lower, program.row_lower), (program.upper, program.row_upper)):
            limits = np.r_[theirs[self.limits], own[self.bounded]]
            yield np.r_[(own - at.c)[self.chosen] / self.sizes, (limits - now) / norms]
