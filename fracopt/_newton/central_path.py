"""A primal-dual iterate, and Mehrotra's predictor-corrector step along the central path.

Bounds and rows are treated alike, as limits on v = (x, g(x)). Each limit's barrier is weighted by
its share of the horizon, so a very short piece converges as fast as a long one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._transcription.nlp import Nlp
from .kkt import DenseKkt, Factors, kkt_of

# Regularisations that keep a degenerate system solvable without moving its solution.
LEAST_SHIFT, _LEAST_SOFTNESS = 1e-14, 1e-15
# A solver may end on a limit, or with no force there. Slacks and forces start at least this large.
_LEAST_SLACK, _LEAST_GAP = 1e-9, 1e-11
# A limit with less force than this, for each unit of slack, is idle.
_IDLE = 1e-6
# The steps of the search for negative curvature, and the cosine at which it is no rounding error.
_CURVATURE_PROBES, _CLEARLY = 12, 1e-5
# A step that still leaves the model's domain after this many halvings is given up.
_MOST_HALVINGS = 8


@dataclass(frozen=True)
class Centring:
    """How far each step aims to close the gap, slack times dual."""

    #: The gap is asked to fall to a share between these. A blocked predictor makes it the larger.
    shares: tuple[float, float] = (1e-3, 0.5)
    #: A step keeps at most this share of the distance to a limit in reserve.
    reserve: float = 0.01
    #: A step shorter than this is given up for one that mainly recentres.
    blocked: float = 0.1
    #: A fresh start's gap is at least this share of its residual, or its first steps are blocked.
    share_of_residual: float = 2e-3

    def share(self, before: float, predicted: float) -> float:
        return float(np.clip((predicted / before) ** 2, *self.shares))


@dataclass(frozen=True, eq=False)
class Direction:
    x: np.ndarray
    y: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


class CentralPath:
    """Pair j says sign_j (v[index_j] - limit_j) = slack_j >= 0, and has dual_j >= 0."""

    def __init__(self, nlp: Nlp, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
        self.nlp, self.x, self.n = nlp, x, x.size
        self.kkt, self.centring, limits = kkt_of(nlp), Centring(), nlp.limits
        lower, upper = np.r_[limits.lower, limits.row_lower], np.r_[limits.upper, limits.row_upper]
        self.equal, self.size = (lower == upper)[self.n :], lower.size
        sides = [np.flatnonzero(np.isfinite(limit) & (lower < upper)) for limit in (lower, upper)]
        self.index = np.hstack(sides)
        self.sign = np.repeat([1.0, -1.0], [side.size for side in sides])
        self.limit = np.r_[lower[sides[0]], upper[sides[1]]]
        self.room = (upper - lower)[self.index]
        self.weight = np.hstack(nlp.weights)[self.index]
        self.reach = max(1.0, float(abs(x).max()))
        self.slack = np.maximum(self._distances(), _LEAST_SLACK * np.sqrt(self.weight))
        dual = -self.sign * np.r_[z, y][self.index]
        self.dual = np.maximum(dual, _LEAST_GAP * self.weight / self.slack)
        self.y = np.where(self.equal, y, 0.0)
        self.factors: Factors | None = None
        self._known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._formed_at: np.ndarray | None = None
        #: That of each limit, when the system was last formed.
        self._stiffness = np.zeros(self.size)

    def recentre(self, gap: float) -> float:
        """Move away from the limits, so that the active ones can still change. Return the gap."""
        gap = max(gap, self.centring.share_of_residual * min(self.residual(), 1.0))
        self._known = None
        root = np.sqrt(self.weight)
        slack, dual = self.slack / root, self.dual / root
        least = np.minimum(np.minimum(gap / dual, np.sqrt(gap)), self.room / root / 4)
        slack = np.maximum(slack, least)
        bounds = self.index < self.n
        push = self._total(self.sign * np.maximum(slack * root - self._distances(), 0) * bounds)
        self.x = self.x + push[: self.n]
        self.slack = np.where(bounds, self._distances(), slack * root)
        self.dual = np.maximum(self.dual, gap * self.weight / self.slack)
        return gap

    @property
    def gap(self) -> float:
        return float((self.slack * self.dual / self.weight).max(initial=0.0))

    @property
    def is_idle(self) -> bool:
        """Whether no limit shapes the step, so that old factors can serve again."""
        return bool(max(self._stiffness.max(), (self.dual / self.slack).max(initial=0.0)) < _IDLE)

    def _distances(self) -> np.ndarray:
        return self.sign * (
            np.concatenate([self.x, self.nlp.constraints(self.x)])[self.index] - self.limit
        )

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.index, values, minlength=self.size).astype(float)

    def multipliers(self) -> tuple[np.ndarray, np.ndarray]:
        both = self._total(-self.sign * self.dual)
        return self.y + both[self.n :], both[: self.n]

    def _residuals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of stationarity, of the equations and of the slacks."""
        if self._known is None:
            nlp, (y, z) = self.nlp, self.multipliers()
            equations = np.where(self.equal, nlp.constraints(self.x) - nlp.limits.row_lower, 0)
            self._known = (
                nlp.lagrangian_gradient(self.x, y) + z,
                equations,
                self._distances() - self.slack,
            )
        return self._known

    def residual(self) -> float:
        """Return the largest scaled residual of the optimality conditions, but for the gap."""
        if not self._is_defined(self.x):
            return np.inf
        stationarity, equations, slacks = self._residuals()
        # Contradictory constraints show as huge multipliers, which must not excuse anything.
        size = np.clip(abs(self.multipliers()[0]).max(initial=0.0), 1, 1e4)
        priced = equations * np.maximum(abs(self.y), 1.0)
        return float(abs(np.concatenate([stationarity / size, priced, slacks])).max()) / self.reach

    def work(self, move: Direction) -> float:
        """Return about how much a step changes the Lagrangian."""
        stationarity, equations, _ = self._residuals()
        return float(abs(stationarity @ move.x) + abs(equations @ move.y))

    def linearise(self, within: float = 0.0) -> bool:
        """Form the derivatives at the iterate. Return whether they are finite.

        Those of an earlier point serve on, if x is still `within` this share of its size from it.
        """
        self._stiffness = self._total(self.dual / self.slack)
        if not self._is_defined(self.x):
            return False
        if self._formed_at is None or not abs(self.x - self._formed_at).max() < within * self.reach:
            self._formed_at = self.x
            return self.kkt.linearise(self.x, self.multipliers()[0])
        return True

    def factorise(self, shift: float = LEAST_SHIFT) -> bool:
        n, level = self.n, self.kkt.level
        # Where the multiplier is huge, as before exponential growth, even a little would tell.
        least = _LEAST_SOFTNESS / np.maximum(abs(self.y), 1.0) ** 2
        softness = np.where(self.equal, 0.0, level / self._stiffness[n:]) + least
        diagonal = self._stiffness[:n] / level + shift
        self.factors = self.kkt.factorise(diagonal, softness)
        return self.factors is not None

    def hidden_curvature(self, move: Direction) -> float:
        """Return that of the Lagrangian and the barrier along a step, in units of the shift.

        Dense factors count their negative curvatures, so they hide none.
        """
        if isinstance(self.kkt, DenseKkt):
            return 0.0
        bend = self.kkt.bend(move.x) + (self.dual / self.slack) @ move.slack**2
        return float(bend / (move.x @ move.x + 1e-300)) / self.kkt.level

    def curves_down(self) -> bool:
        """Whether the factorised system has a feasible direction of negative curvature.

        Sparse factors do not count them. Conjugate gradients on the inverse meet one soon, since
        the few negative curvatures lie far from the many positive ones.
        """
        assert self.factors is not None
        if self.factors.negative is not None:
            return self.factors.negative > 0
        none = np.zeros(self.size - self.n)
        residual = direction = np.random.default_rng(0).standard_normal(self.n)
        for _ in range(_CURVATURE_PROBES):
            image = self.factors.solve(np.r_[direction, none])[: self.n]
            bend = direction @ image
            if bend <= 0:
                return bool(bend < -_CLEARLY * np.linalg.norm(direction) * np.linalg.norm(image))
            before, residual = residual @ residual, residual - (residual @ residual) / bend * image
            direction = residual + (residual @ residual) / before * direction
        return False

    def direction(self) -> Direction:
        """Return Newton's step, aimed at a smaller gap if there are inequalities."""
        residuals = self._residuals()
        move = self._toward(np.zeros(self.index.size), *residuals)
        if not self.index.size:
            return move
        products, (primal, dual) = self.slack * self.dual, self._shares(move, 0.0)
        predicted = (self.slack + primal * move.slack) * (self.dual + dual * move.dual)
        mean = float(np.mean(products / self.weight))
        share = self.centring.share(mean, float(np.mean(predicted / self.weight)))
        # Products that lag behind are reduced in proportion; the others meet at the mean.
        target = share * np.maximum(products, np.minimum(mean * self.weight, 1e3 * products))
        move = self._toward(target - primal * dual * move.slack * move.dual, *residuals)
        if min(self._shares(move, 0.0)) < self.centring.blocked:
            return self._toward(np.maximum(target, 0.5 * mean * self.weight), *residuals)
        return move

    def conditions(self, y: np.ndarray) -> list[np.ndarray]:
        """Return the Lagrangian's gradient, the equations and the distances from the limits."""
        return [self.nlp.lagrangian_gradient(self.x, y), self._residuals()[1], self._distances()]

    def decide(self, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Make each limit wholly active or wholly idle. Return the true slacks and duals."""
        slack = np.maximum(self._distances(), 0)
        dual = np.maximum(-self.sign * np.r_[z, y][self.index], 0)
        is_active, least = dual > slack, _LEAST_SLACK * np.sqrt(self.weight)
        self.slack = np.where(is_active, _LEAST_SLACK * dual, np.maximum(slack, least))
        self.dual = np.where(is_active, dual, _LEAST_SLACK**2 * self.slack)
        return slack, dual

    def response(self, changes: list[np.ndarray]) -> Direction:
        """Return the step that makes up for changes of the `conditions`, from the factors."""
        sizes = self.n, self.size - self.n, self.index.size
        padded = (np.pad(change, (0, size - change.size)) for change, size in zip(changes, sizes))
        return self._toward(self.slack * self.dual, *padded)

    def _toward(
        self, target: np.ndarray, stationarity: np.ndarray, equations: np.ndarray, miss: np.ndarray
    ) -> Direction:
        """The Newton step toward slack * dual = target."""
        assert self.factors is not None
        n, stiffness, level = self.n, self._stiffness[self.n :], self.kkt.level
        # The change of each net multiplier is pull + stiffness * (the change of its v).
        pull = self._total(-self.sign * (target - self.dual * (self.slack + miss)) / self.slack)
        bottom = np.where(self.equal, equations, pull[n:] / stiffness)
        solution = self.factors.solve(-np.concatenate([(stationarity + pull[:n]) / level, bottom]))
        dx, dy = solution[:n], solution[n:] * level
        # On a stiff row the multiplier's step is the accurate one, so the row's follows from it.
        change = np.where(stiffness > level, (dy - pull[n:]) / stiffness, self.kkt.jacobian @ dx)
        d_slack = miss + self.sign * np.concatenate([dx, change])[self.index]
        d_dual = (target - self.dual * (self.slack + d_slack)) / self.slack
        return Direction(dx, np.where(self.equal, dy, 0.0), d_slack, d_dual)

    def _shares(self, move: Direction, reserve: float) -> tuple[float, float]:
        """The longest shares of a step, up to 1, that keep the slacks and the duals positive."""
        primal, dual = (
            (1 - reserve) / max(float((-change / values).max(initial=0.0)), 1 - reserve)
            for values, change in ((self.slack, move.slack), (self.dual, move.dual))
        )
        return primal, dual

    def advance(self, move: Direction, longest: float = 1.0) -> float:
        """Take as much of a step as the limits allow, and return that share."""
        reserve = min(self.centring.reserve, max(self.gap**0.5, self.centring.shares[0]))
        primal, dual = self._shares(move, reserve)
        primal = min(primal, longest)
        # A logarithm has derivatives outside its domain too, so only the values show a way out.
        for _ in range(_MOST_HALVINGS):
            if self._is_defined(self.x + primal * move.x):
                break
            primal /= 2
        self.x, self.y = self.x + primal * move.x, self.y + primal * move.y
        self.slack, self.dual = self.slack + primal * move.slack, self.dual + dual * move.dual
        self._known = None
        return min(primal, dual)

    def _is_defined(self, x: np.ndarray) -> bool:
        return bool(np.isfinite(self.nlp.objective(x) + self.nlp.constraints(x).sum()))
