"""Newton steps on the optimality conditions, from a solver's answer until x stops moving.

A solver stops when residuals are small. Where the Hessian nearly vanishes, or a piece of the mesh
is very short, x can still be far from the optimum then. These steps are local: they are kept only
if they converge. Inequalities follow the central path, each weighted by its share of the horizon.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from .._transcription.nlp import Nlp, hessian_matrix, jacobian_matrix

# A sparse program has no tiny pieces to converge on, and its factorisations cost more.
_MAX_STEPS, _MAX_SPARSE_STEPS = 80, 12
Verdict = Literal["settled", "flat", "saddle", "unsettled"]
_Solve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Polished:
    """The verdict is "settled" at a local minimum, "flat" at one that is not isolated, "saddle" at
    another stationary point, and "unsettled" if the steps led nowhere."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    verdict: Verdict
    steps: int


def polish(
    nlp: Nlp,
    start: tuple[np.ndarray, np.ndarray, np.ndarray],
    precision: float,
    proceed: Callable[[int, float], bool],
) -> Polished:
    """Iterate from (x, y, z) until the step in x is below `precision`, or is rounding error."""
    best, history = Polished(*start, "unsettled", 0), []
    with np.errstate(all="ignore"):
        path = _Path(nlp, *start)
        for count in range(1, (_MAX_STEPS if path.is_dense else _MAX_SPARSE_STEPS) + 1):
            if not proceed(count, 0.0) or not path.factorise():
                break
            size, share = path.step()
            if not size < (10 if count > 3 else 1e3) * path.reach:
                break
            history.append(size if share > 0.5 else np.inf)
            stalled = count > 4 and min(history[-3:]) >= 0.9 * min(history[:-3])
            if path.gap < precision and path.is_stationary():
                if history[-1] < precision or (stalled and history[-1] < 1e-6):
                    verdict: Verdict = "saddle" if path.is_saddle() else "settled"
                    return Polished(path.x, *path.multipliers(), verdict, count)
                if path.negative_directions <= 0 and history[-1] <= min(history):
                    best = Polished(path.x, *path.multipliers(), "flat", count)
            if stalled and (best.steps or (count > 12 and path.gap < precision**2)):
                break
    return best


class _Path:
    """The primal-dual iterate. Bounds and rows are treated alike, as limits on v = (x, g(x))."""

    def __init__(self, nlp: Nlp, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
        self.nlp, self.x, self.n = nlp, x, x.size
        limits = nlp.limits
        lower, upper = np.r_[limits.lower, limits.row_lower], np.r_[limits.upper, limits.row_upper]
        self.equal = (lower == upper)[self.n :]
        sides = [np.flatnonzero(np.isfinite(limit) & (lower < upper)) for limit in (lower, upper)]
        # Pair j says sign_j (v[index_j] - limit_j) = slack_j >= 0, and has dual_j >= 0.
        self.index = np.hstack(sides)
        self.sign = np.repeat([1.0, -1.0], [side.size for side in sides])
        self.limit = np.r_[lower[sides[0]], upper[sides[1]]]
        self.weight = np.hstack(nlp.weights)[self.index]
        self.size, self.reach = lower.size, max(1.0, float(abs(x).max()))
        root = np.sqrt(self.weight)
        self.slack = np.maximum(self._distances(), 1e-9 * root)
        dual = -self.sign * np.r_[z, y][self.index]
        self.dual = np.maximum(dual, 1e-11 * self.weight / self.slack)
        self.y = np.where(self.equal, y, 0.0)
        self.is_dense = nlp.program.is_dense or self.size < 400
        self.negative_directions = 0  # Only the dense factorisation can count them.

    @property
    def gap(self) -> float:
        return float((self.slack * self.dual / self.weight).max(initial=0.0))

    def _distances(self) -> np.ndarray:
        return self.sign * (np.r_[self.x, self.nlp.constraints(self.x)][self.index] - self.limit)

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, values, minlength=self.size).astype(float)

    def multipliers(self) -> tuple[np.ndarray, np.ndarray]:
        both = self._total(-self.sign * self.dual)
        return self.y + both[self.n :], both[: self.n]

    def is_stationary(self) -> bool:
        y, z = self.multipliers()
        equations = (self.nlp.constraints(self.x) - self.nlp.limits.row_lower)[self.equal]
        primal = abs(np.r_[self._distances() - self.slack, equations]).max(initial=0.0)
        # Contradictory constraints show as huge multipliers, which must not excuse anything.
        size = np.clip(abs(y).max(initial=0.0), 1, 1e4)
        dual = abs(self.nlp.lagrangian_gradient(self.x, y) + z).max() / size
        return bool(np.max([primal, dual]) < max(1e-7, 100 * self.nlp.noise) * self.reach)

    def factorise(self, shift: float = 1e-14) -> bool:
        """Factorise the Newton system. Inequalities far from active are condensed into it."""
        nlp, n = self.nlp, self.n
        stiffness = self._total(self.dual / self.slack)
        self.jacobian = jacobian_matrix(nlp, self.x)
        hessian = hessian_matrix(nlp, self.x, self.multipliers()[0], 1.0)
        if not (np.isfinite(hessian.data).all() and np.isfinite(self.jacobian.data).all()):
            return False
        # A degenerate Hessian shrinks as x converges, and the regularisation must shrink with it.
        self.level = min(1.0, float(abs(hessian.diagonal()).max(initial=0.0))) or 1.0
        self.stiffness = stiffness[n:]
        self.kept = self.equal | (self.stiffness > self.level) | (not self.is_dense)
        diagonal = stiffness[:n] / self.level + shift
        softness = np.where(self.equal, 0.0, self.level / self.stiffness)[self.kept] + 1e-15
        rows = self.jacobian[np.flatnonzero(self.kept)]
        if not self.is_dense:
            top = hessian / self.level + sparse.diags_array(diagonal)
            matrix = sparse.block_array([[top, rows.T], [rows, -sparse.diags_array(softness)]])
            try:
                sparse_factors = splu(sparse.csc_matrix(matrix))
            except RuntimeError:
                return False
            self.solve: _Solve = sparse_factors.solve
            # Pivoting on a dense row can fill the factors, and the solver's answer must then do.
            return bool(sparse_factors.nnz < max(10 * matrix.nnz, 1_500_000))
        far = self.jacobian[np.flatnonzero(~self.kept)].toarray()
        far *= np.sqrt(self.stiffness[~self.kept, None])
        matrix = np.zeros((n + softness.size,) * 2, order="F")
        matrix[:n, :n] = (hessian.toarray() + far.T @ far if far.size else hessian.toarray()).T
        matrix[:n, :n] /= self.level
        matrix[n:, :n] = rows.toarray()
        matrix[np.diag_indices_from(matrix)] += np.r_[diagonal, -softness]
        work = int(lapack.dsytrf_lwork(matrix.shape[0], lower=1)[0])
        factors, pivots, info = lapack.dsytrf(matrix, lower=1, lwork=work, overwrite_a=1)
        self.solve = lambda right: lapack.dsytrs(factors, pivots, right, lower=1)[0]
        # Each 2-by-2 pivot of Bunch and Kaufman has one negative eigenvalue.
        negative = (pivots < 0).sum() // 2 + (factors.diagonal()[pivots > 0] < 0).sum()
        self.negative_directions = int(negative) - softness.size
        return bool(info == 0)

    def is_saddle(self) -> bool:
        if self.negative_directions <= 0:
            return False
        self.nlp.floor = None
        return self.factorise(shift=1e-7) and self.negative_directions > 0

    def _direction(self, target: np.ndarray) -> tuple[np.ndarray, ...]:
        """The Newton step toward slack * dual = target."""
        nlp, n, kept = self.nlp, self.n, self.kept
        miss = self._distances() - self.slack
        y, z = self.multipliers()
        # The change of each net multiplier is pull + stiffness * (the change of its v).
        pulls = (target - self.dual * (self.slack + miss)) / self.slack
        pull = self._total(-self.sign * pulls)
        top = nlp.lagrangian_gradient(self.x, y + np.where(kept, 0.0, pull[n:])) + z + pull[:n]
        residual = nlp.constraints(self.x) - nlp.limits.row_lower
        bottom = np.where(self.equal, residual, pull[n:] / self.stiffness)[kept]
        solution = self.solve(-np.r_[top / self.level, bottom])
        dx, dy = solution[:n], np.zeros(kept.size)
        dy[kept] = solution[n:] * self.level
        change = self.jacobian @ dx
        # On a stiff row the multiplier's step is the accurate one, so the row's follows from it.
        stiff = ~self.equal & (self.stiffness > self.level)
        change[stiff] = ((dy - pull[n:]) / self.stiffness)[stiff]
        d_slack = miss + self.sign * np.r_[dx, change][self.index]
        d_dual = (target - self.dual * (self.slack + d_slack)) / self.slack
        return dx, np.where(self.equal, dy, 0.0), d_slack, d_dual

    def _room(self, d_slack: np.ndarray, d_dual: np.ndarray) -> float:
        """The longest step that keeps slacks and duals positive."""
        shrink = np.r_[-d_slack / self.slack, -d_dual / self.dual].max(initial=0.0)
        return float(1 / shrink) if shrink > 0 else np.inf

    def step(self) -> tuple[float, float]:
        """Take a predictor-corrector step; return its full size in x and the share taken."""
        dx, dy, d_slack, d_dual = self._direction(np.zeros(self.index.size))
        share = 1.0
        if self.index.size:
            products = self.slack * self.dual
            reached = min(1.0, self._room(d_slack, d_dual))
            centring = np.clip((1 - reached) ** 2, 1e-3, 0.5)
            # Products that lag behind are reduced; the others wait for them.
            floor = self.weight * min(self.gap * 1e-6, 1e-12)
            target = np.maximum(centring * products, np.minimum(floor, 10 * products))
            dx, dy, d_slack, d_dual = self._direction(target - reached * d_slack * d_dual)
            share = min(1.0, (1 - min(0.01, centring)) * self._room(d_slack, d_dual))
            if share < 0.1:
                dx, dy, d_slack, d_dual = self._direction(np.maximum(target, 0.5 * products))
                share = min(1.0, 0.95 * self._room(d_slack, d_dual))
        self.x, self.y = self.x + share * dx, self.y + share * dy
        self.slack, self.dual = self.slack + share * d_slack, self.dual + share * d_dual
        return float(abs(dx).max()), share
