"""The way to the best numbers: SLSQP on rough marches, then Newton's steps on close ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..._outcome import Settings
from ..._refinement.shooting.quadratic import Quadratic
from ..._results.answer import SOLVED
from ..._solvers.casadi_adapter import solve_ipopt
from ..._transcription.nlp import Limits
from ..trial import ROUGH
from .landscape import Landscape, Spot

# SLSQP ends when the cost falls by less than this share, which is about a rough march's noise.
_ROUGH_GAIN, _MOST_ITERATIONS = 1e-5, 60
# It starts again in the new scale if the cost has fallen by this factor, or if it met a saddle.
_FALLEN, _MOST_ROUNDS = 30.0, 4
# What it is told of a point at which the model breaks down, in units of the first cost.
_FORBIDDING = 1e6
# From a start that breaks limits, their linear models may contradict each other. A last unknown
# then moves them all, at this price in units of the first cost.
_PRICE = 30.0
# Second derivatives are differences of gradients over a share of each number's size, on marches of
# some tolerance. The second pair serves if the cost misses a parabola by the last share of itself,
# as an absolute error does when a whole tail of it changes sign.
_PROBES, _NO_PARABOLA = ((2e-3, ROUGH), (1e-5, 1e-7)), 1e-5
# A curvature below this share of the largest is noise. One this negative is a saddle's.
_FLAT, _SADDLE = 1e-6, -1e-2
# The step that leaves a saddle, and the longest of Newton's, as shares of the numbers' sizes.
_ESCAPE, _LONGEST = 0.1, 0.2
# A demand that a change of the numbers by this share would reach is taken to act.
_NEAR = 1e-3
_MOST_STEPS, _MOST_CUTS = 20, 5


@dataclass(frozen=True, eq=False)
class TuningStep:
    """Newton's step in units of the numbers' sizes, the multipliers, and what the step gains."""

    step: np.ndarray
    y: np.ndarray
    gain: float


def _off_a_parabola(one: Spot, other: Spot) -> float:
    """How far the change of the cost is from what the slopes at both ends foretell."""
    rise = (other.x - one.x) @ (one.slopes[0] + other.slopes[0]) / 2
    return float(abs(other.values[0] - one.values[0] - rise))


class Tuner:
    """`spot` is the latest point that is worth keeping."""

    def __init__(self, landscape: Landscape, start: np.ndarray) -> None:
        self.landscape, self.start = landscape, start
        self.spot = landscape.at(start, ROUGH)
        self.first_cost = abs(float(self.spot.values[0]))
        self._hessian: np.ndarray | None = None
        self._rescale()

    def _rescale(self) -> None:
        """A number near 0 keeps a share of its guess as its size, or of its range."""
        spot, landscape = self.spot, self.landscape
        usual = np.where(
            self.start, abs(self.start), np.minimum(landscape.upper - landscape.lower, 1)
        )
        self.sizes, self.unit = np.maximum(abs(spot.x), usual / 2), abs(spot.values[0]) or 1.0

    def demand_sizes(self, spot: Spot) -> np.ndarray:
        """How far each demand moves with the numbers. It is 0 for one that they do not reach."""
        return np.linalg.norm(spot.slopes[1:] * self.sizes, axis=1)

    def explore(self) -> bool:
        """Go near to an optimum. Return whether that worked."""
        for _ in range(_MOST_ROUNDS if self.spot.is_defined else 0):
            before, self.spot = self.unit, self._by_slsqp()
            if not self.spot.is_defined:
                return False
            self._rescale()
            if self.unit * _FALLEN > before:
                break
        return self.spot.is_defined

    def _by_slsqp(self) -> Spot:
        landscape, sizes, start = self.landscape, self.sizes, self.spot
        reach = self.demand_sizes(start)
        is_equality = landscape.is_equality
        scales = np.r_[self.unit, np.where(is_equality, reach, reach.max(initial=0.0) or 1.0)]
        scales[scales == 0] = np.inf

        excess = max(0.0, (start.values / scales)[1:][~is_equality].max(initial=0.0))
        of_excess = np.r_[_PRICE, -1.0 * ~is_equality]

        def values(z: np.ndarray) -> np.ndarray:
            if not (spot := landscape.at(z[:-1] * sizes, ROUGH)).is_defined:
                return np.full(scales.size, _FORBIDDING)
            return spot.values / scales + of_excess * z[-1]

        def slopes(z: np.ndarray) -> np.ndarray:
            if not (spot := landscape.at(z[:-1] * sizes, ROUGH)).is_defined:
                return np.zeros((scales.size, z.size))
            self.spot = spot
            landscape.setting.monitor.stage = f"tuning, cost {spot.values[0]:.6g}"
            return np.column_stack([spot.slopes * sizes / scales[:, None], of_excess])

        kinds = {"eq": 1 + np.flatnonzero(is_equality & (reach > 0))}
        kinds["ineq"] = 1 + np.flatnonzero(~is_equality)
        result = optimize.minimize(
            lambda z: values(z)[0],
            np.r_[start.x / sizes, excess],
            jac=lambda z: slopes(z)[0].copy(),
            method="SLSQP",
            bounds=[*zip(landscape.lower / sizes, landscape.upper / sizes), (0.0, excess)],
            constraints=[
                {
                    "type": kind,
                    "fun": lambda z, k=k: -values(z)[k],
                    "jac": lambda z, k=k: -slopes(z)[k],
                }
                for kind, k in kinds.items()
                if k.size
            ],
            options={"ftol": _ROUGH_GAIN, "maxiter": _MOST_ITERATIONS},
        )
        return landscape.at(result.x[:-1] * sizes, ROUGH)

    def settle(self, tolerance: float, precision: float, step: float) -> TuningStep | None:
        """Go on until the gain and the misses are below one share, and the step below another."""
        for _ in range(_MOST_ROUNDS):
            if self._hessian is not None or (downhill := self._measure_curvature()) is None:
                break
            self.spot = self.landscape.at(self.spot.x + _ESCAPE * downhill * self.sizes, ROUGH)
            if not self.explore():
                return None
        spot = self.landscape.at(self.spot.x, tolerance)
        for _ in range(_MOST_STEPS):
            if self._hessian is None or not (move := self._correction(spot, self._hessian)):
                return None
            self.spot, least = (
                spot,
                precision * max(abs(spot.values[0]), precision * self.first_cost),
            )
            is_met = (spot.misses <= precision * self.demand_sizes(spot).max(initial=0.0)).all()
            if (
                abs(move.gain) <= least
                and is_met
                and (abs(move.step).max() < step or abs(move.gain) < least * step)
            ):
                return move
            spot = self._along(move, tolerance)
        return None

    def _along(self, move: TuningStep, tolerance: float) -> Spot:
        """Take a step, or as much of it as does not raise the Lagrangian."""
        before, step, weights = self.spot, move.step, np.r_[1.0, move.y]
        for _ in range(_MOST_CUTS):
            spot = self.landscape.at(before.x + step * self.sizes, tolerance)
            if weights @ (spot.values - before.values) < abs(move.gain) + tolerance * self.unit:
                break
            step = step / 4
        if spot.is_defined:
            self._learn(step, self._gradient(spot, move.y) - self._gradient(before, move.y))
        return spot

    def _gradient(self, spot: Spot, y: np.ndarray) -> np.ndarray:
        """That of the Lagrangian, in the units of the sizes."""
        return np.r_[1.0, y] @ spot.slopes * self.sizes / self.unit

    def _learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """Powell's damped BFGS update."""
        assert self._hessian is not None
        expected = self._hessian @ step
        if (bend := step @ expected) > 0:
            if step @ change < 0.2 * bend:
                change = expected + (change - expected) * 0.8 * bend / (bend - step @ change)
            gained = np.outer(change, change) / (step @ change)
            self._hessian = self._hessian + gained - np.outer(expected, expected) / bend

    def _measure_curvature(self) -> np.ndarray | None:
        """Find a convex Hessian of the Lagrangian. At a saddle, return a way down instead."""
        spot, landscape, count = self.spot, self.landscape, self.spot.x.size
        if (first := self._correction(spot, np.eye(count))) is None:
            return None
        for step, tolerance in _PROBES:
            spot = spot if tolerance == ROUGH else landscape.at(spot.x, tolerance)
            steps = np.where(spot.x + step * self.sizes < landscape.upper, step, -step)
            near = [landscape.at(spot.x + own, tolerance) for own in np.diag(steps * self.sizes)]
            if not all(own.is_defined for own in (spot, *near)):
                return None
            if max(_off_a_parabola(spot, own) for own in near) < _NO_PARABOLA * self.unit:
                break
        changes = [self._gradient(own, first.y) - self._gradient(spot, first.y) for own in near]
        hessian = np.array(changes) / steps[:, None]
        hessian = (hessian + hessian.T) / 2
        reach = self.demand_sizes(spot)
        is_held = landscape.is_equality | (abs(first.y) * reach > _NEAR * self.unit)
        is_bounded = (
            np.minimum(spot.x - landscape.lower, landscape.upper - spot.x) < _NEAR * self.sizes
        )
        is_bounded &= abs(self._gradient(spot, first.y)) > _NEAR
        held = np.vstack([spot.slopes[1:][is_held] * self.sizes, np.eye(count)[is_bounded]])
        free = linalg.null_space(held, _NEAR) if held.size else np.eye(count)
        (bends, ways), largest = linalg.eigh(free.T @ hessian @ free), abs(hessian).max() or 1.0
        if bends.size and bends[0] < _SADDLE * largest:
            way = free @ ways[:, 0]
            room = (
                np.clip(spot.x + _ESCAPE * way * self.sizes, landscape.lower, landscape.upper)
                - spot.x
            )
            return way if np.linalg.norm(room / self.sizes) > _ESCAPE / 2 else -way
        # Across the limits that act, the curvature decides nothing.
        along = free @ ways
        self._hessian = (along * np.maximum(abs(bends), _FLAT * largest)) @ along.T
        self._hessian += largest * (np.eye(count) - free @ free.T)
        return None

    def _correction(self, spot: Spot, hessian: np.ndarray) -> TuningStep | None:
        if not (spot.is_defined and np.isfinite(spot.slopes).all()):
            return None
        landscape, reach = self.landscape, self.demand_sizes(spot)
        rows = np.flatnonzero(reach > _FLAT * reach.max(initial=0.0))
        room = -spot.values[1:][rows] / reach[rows]
        box = Limits(
            np.maximum((landscape.lower - spot.x) / self.sizes, -_LONGEST),
            np.minimum((landscape.upper - spot.x) / self.sizes, _LONGEST),
            np.where(landscape.is_equality[rows], room, -np.inf),
            room,
        )
        slopes = spot.slopes * self.sizes
        program = Quadratic(
            slopes[0] / self.unit, hessian, slopes[1:][rows] / reach[rows, None], box
        )
        outcome = solve_ipopt(program, Settings(tolerance=1e-13))
        if outcome.status not in SOLVED or outcome.y is None:
            return None
        y = np.zeros(reach.size)
        y[rows] = outcome.y * self.unit / reach[rows]
        return TuningStep(outcome.x, y, -program.objective(outcome.x) * self.unit)
