"""How the matrix-free solver keeps its Newton steps safe: damping, a penalty and a line search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Damping:
    """A floor under the Hessian's diagonal and a shift of all of it, as shares of its size.

    Both rise quickly when a step goes wrong, and fall so that the last steps are Newton's own.
    """

    floor: float = 1e-2
    shift: float = 0.0

    #: Any floor below this is rounding error; one above 1 would override the curvature itself.
    floor_range: tuple[float, float] = (1e-10, 1.0)
    floor_rise: float = 10.0
    floor_fall: float = 3.0
    #: The first shift that is tried, and the one below which it is dropped.
    first_shift: float = 0.05
    last_shift: float = 1e-4
    shift_factor: float = 4.0

    def after_negative_curvature(self) -> Damping:
        return replace(self, shift=max(self.shift_factor * self.shift, self.first_shift))

    def after_step(self, share: float) -> Damping:
        """Return the damping for the next step, given the share of this one that was taken."""
        least, most = self.floor_range
        if share < 1:
            return replace(self, floor=min(most, self.floor_rise * self.floor))
        shift = self.shift / self.shift_factor if self.shift > self.last_shift else 0.0
        return replace(self, floor=max(self.floor / self.floor_fall, least), shift=shift)


@dataclass(frozen=True)
class Forcing:
    """How accurately conjugate gradients solve for a step."""

    #: The error left in the step, as a share of the tolerance. Less would be wasted.
    share_of_tolerance: float = 0.05
    #: The tightest relative residual that rounding allows, and the loosest that still descends.
    limits: tuple[float, float] = (1e-12, 0.1)
    #: A nonlinear problem's model is only as good as the step is short, so this will do.
    nonlinear: float = 1e-2

    def relative_tolerance(self, tolerance: float, step: float, is_quadratic: bool) -> float:
        needed = float(np.clip(self.share_of_tolerance * tolerance / step, *self.limits))
        return needed if is_quadratic else max(needed, min(self.nonlinear, step))


@dataclass(frozen=True)
class Penalty:
    """The weight of the constraints' residual in the merit."""

    #: The merit is exact if the weight exceeds the norm of the multipliers.
    margin: float = 1.5
    #: The share of the fall in the residual that the merit must keep as its own fall.
    kept_fall: float = 0.5
    #: Multipliers may shrink a great deal. The weight follows by at most this factor a step.
    fastest_drop: float = 10.0
    #: A scaled residual below this is rounding error.
    feasible: float = 1e-13

    def weight(self, before: float, multipliers: float, rise: float, residual: float) -> float:
        """Return the next weight. `rise` is the objective's change that the model predicts."""
        least = self.margin * multipliers
        if residual <= self.feasible:
            return least
        descending = rise / ((1 - self.kept_fall) * residual)
        return max(descending, least, before / self.fastest_drop)


@dataclass(frozen=True)
class LineSearch:
    """Chooses the share of a step. `change(share)` is that of the merit, with this slope at 0."""

    #: Armijo's condition: the share of the predicted fall that must come true.
    sufficient: float = 1e-4
    backtracking: float = 0.4
    most_trials: int = 40
    #: A quadratic falls by half its slope. More means that the objective is flatter than its model.
    flatter: float = 0.55
    #: The best step on a quartic.
    longest_on_a_power: float = 3.0
    #: A fall this close to linear may go on for ever, so the step grows by `leap`, up to `longest`.
    undiminished: float = 0.99
    leap: float = 10.0
    longest: float = 1e6

    def accepts(self, change: float, slope: float, share: float = 1.0) -> bool:
        return change <= self.sufficient * share * slope

    def extended(self, change: Callable[[float], float], slope: float) -> float:
        """Return how far to go along a step that is acceptable as it stands."""
        share, reached = 1.0, change(1.0)
        while reached < self.flatter * slope and share < self.longest:
            is_linear = reached < self.undiminished * share * slope
            longer = self.leap * share if is_linear else share + 1
            if not is_linear and longer > self.longest_on_a_power:
                break
            further = change(longer)
            if not further < reached:
                break
            share, reached = longer, further
        return share

    def shortened(self, change: Callable[[float], float], slope: float) -> float | None:
        """Return the first acceptable share below 1, or None."""
        shares = (self.backtracking**k for k in range(1, self.most_trials))
        return next((share for share in shares if self.accepts(change(share), slope, share)), None)
