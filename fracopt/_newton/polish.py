"""Newton steps on the optimality conditions, from a point that is already near the optimum.

That is a solver's answer, or the optimum of the mesh before. A solver stops when residuals are
small; where the Hessian nearly vanishes, or a piece is very short, x can still be far off then.
These steps are local: they are kept only if they converge.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._transcription.nlp import Nlp
from .central_path import LEAST_SHIFT, CentralPath, Direction
from .kkt import SparseKkt

#: "settled" is a local minimum, "flat" one that may not be isolated, "saddle" another stationary
#: point, and "unsettled" means that the steps led nowhere.
Verdict = Literal["settled", "flat", "saddle", "unsettled"]
Point = tuple[np.ndarray, np.ndarray, np.ndarray]

# Negative curvature that survives this shift is no rounding error.
_SADDLE_SHIFT = 1e-7
# Steps that had to shrink have gone astray if they leave this residual.
_ASTRAY = 1e3
# Most interior steps change the barrier, and hardly x. While it stays within this share of its size
# and the residual falls as it should, the derivatives are not formed again.
_UNMOVED = 0.03
# If one of the first steps is cut to less than this share, the wrong limits act, and it would take
# dozens of steps to leave them. The gap is then widened by this factor, while it is below this.
_EARLY_STEPS, _JAMMED, _WIDENING, _WIDEST_GAP = 6, 0.1, 30.0, 0.2


@dataclass(frozen=True, eq=False)
class Polished:
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    verdict: Verdict
    steps: int


@dataclass(frozen=True)
class Goal:
    """When to stop, in the scaled program's units."""

    #: The last step in x, and the largest product of a slack and its dual.
    step: float = 1e-10
    gap: float = 1e-10
    #: The largest residual at a stationary point, unless rounding makes it larger.
    residual: float = 1e-7
    most_steps: int = 80
    #: Whether to search sparse factors for negative curvature. Dense ones show it for nothing.
    seeks_saddles: bool = False
    #: Whether the mesh is adaptive. Its shortest pieces converge only by these steps.
    is_adaptive: bool = False
    #: Whether the start may be far enough off for a step to lead uphill.
    descends: bool = False
    #: Whether to give up as soon as the steps do not shrink, since a safer method stands ready.
    must_shrink: bool = False


@dataclass(eq=False)
class Progress:
    """The sizes of the steps so far. One that a limit cut short counts as infinite."""

    sizes: list[float] = field(default_factory=list)
    #: Steps have stalled if this many in a row are not below this share of an earlier one.
    window: int = 3
    gain: float = 0.9
    #: Steps that stall below this size are rounding error.
    rounding: float = 1e-6
    #: Only the first steps may be this many times the size of x, to repair a short piece.
    longest: tuple[float, float] = (1e3, 10.0)
    #: After this many steps, a stall with no gap left to close is final.
    patience: int = 12
    #: Old factors misjudge a slow approach, so their step counts only below this share of the last.
    collapse: float = 0.05

    def record(self, size: float, share: float) -> None:
        self.sizes.append(size if share > 0.5 else np.inf)

    def diverges(self, size: float) -> bool:
        return not size < self.longest[len(self.sizes) >= self.window]

    @property
    def has_stalled(self) -> bool:
        recent, earlier = self.sizes[-self.window :], self.sizes[: -self.window]
        return len(earlier) > 1 and min(recent) >= self.gain * min(earlier)

    def has_settled(self, goal: Goal) -> bool:
        return self.sizes[-1] < goal.step or (self.has_stalled and self.sizes[-1] < self.rounding)

    def lags(self, size: float) -> bool:
        """Whether a step is no shorter than half of the last but one, and more than rounding."""
        return len(self.sizes) > 1 and size > max(self.sizes[-2] / 2, self.rounding)

    def collapses_to(self, size: float) -> bool:
        return size < self.collapse * self.sizes[-1] < np.inf

    @property
    def is_best(self) -> bool:
        return self.sizes[-1] <= min(self.sizes)


@dataclass(eq=False)
class Convexifier:
    """The shift of the Hessian that makes a step lead downhill, and not too far."""

    shift: float = LEAST_SHIFT
    first: float = 1e-7
    rise: float = 12.0
    fall: float = 6.0
    largest: float = 1e3
    #: A step cut to less than this may come from curvature that sparse factors hide. The search
    #: for it is then worth its cost.
    suspect: float = 0.3
    #: A step this long, which gains less than this share of the objective, drifts along a valley
    #: of optima. It would only spoil the equations, so this much shift is kept from then on.
    drift: tuple[float, float, float] = (1e-4, 1e-12, 1e-6)
    least: float = LEAST_SHIFT

    def notices_a_valley(self, path: CentralPath, move: Direction) -> bool:
        length, gain, shift = self.drift
        if path.index.size or self.least == shift or abs(move.x).max() < length * path.reach:
            return False
        if path.work(move) < gain * abs(path.nlp.objective(path.x)):
            self.least = shift
        return self.least == shift

    def direction(self, path: CentralPath, last_share: float) -> Direction | None:
        is_small = self.shift < self.first / self.rise**2
        self.shift = max(self.least, 0.0 if is_small else self.shift / self.fall)
        searches = last_share < self.suspect or not is_small
        while self.shift < self.largest and path.factorise(self.shift):
            if not (_curves_down(path) or (searches and path.curves_down())):
                move = path.direction()
                if path.hidden_curvature(move) > -self.shift / 2:
                    return move
            self.shift = max(self.first, self.rise * self.shift)
        return None


def polish(
    nlp: Nlp, start: Point, goal: Goal, proceed: Callable[[int, float], bool], gap: float = 0.0
) -> Polished:
    """Iterate from (x, y, z). With a `gap`, start that far inside the limits."""
    best, progress, convexifier = Polished(*start, "unsettled", 0), Progress(), Convexifier()
    with np.errstate(all="ignore"):
        path, share, residual, is_gaining = CentralPath(nlp, *start), 1.0, np.inf, False
        if gap:
            gap = path.recentre(gap)
        for count in range(1, goal.most_steps + 1):
            move = _with_old_factors(path, progress)
            within = _UNMOVED * (goal.descends and bool(path.index.size) and is_gaining)
            move = move or _newton_step(path, convexifier if goal.descends else None, share, within)
            if move and goal.descends and convexifier.notices_a_valley(path, move):
                move = convexifier.direction(path, share)
            if move is None or progress.diverges((size := float(abs(move.x).max())) / path.reach):
                break
            if goal.must_shrink and (_curves_down(path) or progress.lags(size)):
                break
            share = path.advance(move)
            if 0 < gap < _WIDEST_GAP and share < _JAMMED and 2 * count <= _EARLY_STEPS:
                gap = path.recentre(_WIDENING * gap)
            progress.record(size, share)
            before, residual = residual, path.residual()
            is_gaining = residual < max((1 - share / 2) * before, goal.residual)
            if not proceed(count, residual):
                break
            if goal.must_shrink and residual > _ASTRAY:
                break
            if goal.descends and count == _EARLY_STEPS and residual > 1:  # A solver does better.
                break
            if path.gap < goal.gap and residual < max(goal.residual, 100 * nlp.noise):
                if progress.has_settled(goal):
                    verdict: Verdict = "saddle" if _is_saddle(path, goal) else "settled"
                    return Polished(path.x, *path.multipliers(), verdict, count)
                if progress.is_best and not _curves_down(path):
                    best = Polished(path.x, *path.multipliers(), "flat", count)
            is_spent = count > progress.patience and path.gap < goal.gap**2
            if progress.has_stalled and (best.steps or is_spent):
                break
    return best


def _with_old_factors(path: CentralPath, progress: Progress) -> Direction | None:
    """Return a step from the last factors, if they still gain digits."""
    if not (progress.sizes and path.is_idle):
        return None
    move = path.direction()
    return move if progress.collapses_to(float(abs(move.x).max())) else None


def _newton_step(
    path: CentralPath, convexifier: Convexifier | None, share: float, within: float
) -> Direction | None:
    if not path.linearise(within):
        return None
    if convexifier is not None:
        return convexifier.direction(path, share)
    return path.direction() if path.factorise() else None


def _curves_down(path: CentralPath) -> bool:
    return path.factors is not None and (path.factors.negative or 0) > 0


def _is_saddle(path: CentralPath, goal: Goal) -> bool:
    if not (_curves_down(path) or (goal.seeks_saddles and isinstance(path.kkt, SparseKkt))):
        return False
    path.nlp.floor = None
    return path.linearise() and path.factorise(_SADDLE_SHIFT) and path.curves_down()
