"""Trust-region steps on one partition. Each trial is marched, so each obeys the equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._solving.request import Request
from ..._transcription.trajectory import Trajectory
from .quadratic import Proposal, TrustModel
from .shot import Shot, shoot

# A violation is priced at this many times its multiplier, which makes the penalty exact.
_PENALTY_MARGIN = 2.0


@dataclass(frozen=True)
class TrustRegion:
    """The radius is a share of each unknown's size."""

    first: float = 0.5
    smallest: float = 1e-4
    most_trials: int = 30
    #: A step is taken if it makes the first share of its predicted gain. Below the second the
    #: radius shrinks, and above the third it grows.
    shares: tuple[float, float, float] = (0.01, 0.25, 0.7)

    def next_radius(self, radius: float, length: float, share: float) -> float:
        if not share > self.shares[1]:
            return length / 3
        return max(radius, 2 * length) if share > self.shares[2] else radius


class Descent:
    """It watches a path inequality only once a march has broken it.

    A bound such as y >= 0 often holds by itself. Linearised across a front, it would forbid the
    front to move by more than its own width.
    """

    def __init__(self, request: Request) -> None:
        self.request, self.region = request, TrustRegion()
        self.watched: set[str] = set()
        self.watches_a_path = False
        self._prices: dict[str, float] = {}

    def run(self, shot: Shot, tolerance: float, least_gain: float) -> tuple[Shot, Proposal] | None:
        """Return the last shot and the step from it, or None if there is no step at the first.

        It ends when a step would gain less than `least_gain`, relative to the objective.
        """
        radius, model, found = self.region.first, None, None
        for _ in range(self.region.most_trials):
            if self._watch(shot, tolerance) or model is None or model.shot is not shot:
                model = TrustModel(shot, self.watched)
            if (step := model.step(radius)) is None:
                break
            found = shot, step
            self._price(shot, step)
            expected = step.gain + (1 - step.remaining) * self._penalty(shot)
            is_spent = expected < least_gain * abs(shot.cost) or radius < self.region.smallest
            if is_spent or self.request.monitor.halt:
                break
            moved = Trajectory(shot.transcription, step.iterate.c)
            trial = shoot(shot.model, shot.partition, moved, tolerance, self.request.monitor)
            self.request.tally.count(1)
            if trial and self._watch(trial, tolerance):
                model = None
                continue
            share = (self._merit(shot) - self._merit(trial)) / expected if trial else -np.inf
            radius = self.region.next_radius(radius, step.length, share)
            if trial and share > self.region.shares[0]:
                shot = trial
        return found

    def _watch(self, shot: Shot, tolerance: float) -> bool:
        """Watch the conditions, and the inequalities that a shot breaks. Return if any is new."""
        count = len(self.watched)
        conditions = {row.name for row in shot.transcription.rows if row.path is None}
        misses = shot.relative_misses.items()
        self.watched |= {name for name, miss in misses if name in conditions or miss > tolerance}
        self.watches_a_path = bool(self.watched - conditions)
        return len(self.watched) > count

    def _price(self, shot: Shot, step: Proposal) -> None:
        assert step.iterate.y is not None
        for row, span in shot.transcription.rows.items():
            if row.name in self.watched:
                price = _PENALTY_MARGIN * float(abs(step.iterate.y[span.entries]).sum())
                self._prices[row.name] = max(price, (price + self._prices.get(row.name, 0)) / 2)

    def _penalty(self, shot: Shot) -> float:
        return sum(price * shot.misses[name] for name, price in self._prices.items())

    def _merit(self, shot: Shot) -> float:
        return shot.cost + self._penalty(shot)
