"""A table of samples as a piecewise polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._arguments import array_of, rounding_of
from .._caching import cached_property
from .._errors import ModelError

# Rounding may put an argument this share of the table's range beside a knot.
_SLACK = 1e-12
KINDS = ("linear", "previous", "cubic")


def check_samples(label: str, xs: Any, ys: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return copies of increasing knots and of their values."""
    knots, values = array_of(xs, f"{label}: the knots"), array_of(ys, f"{label}: the values")
    if knots.ndim != 1 or knots.shape != values.shape or knots.size < 2:
        raise ModelError(
            f"{label}: give two or more knots and a value for each, got the shapes {knots.shape} "
            f"and {values.shape}."
        )
    for what, array in (("knot", knots), ("value", values)):
        for k in np.flatnonzero(~np.isfinite(array)):
            raise ModelError(f"{label}: {what} {k} is {array[k]}. They must all be finite.")
    for k in np.flatnonzero(np.diff(knots) <= 0):
        fault = "is repeated" if knots[k] == knots[k + 1] else f"comes before {knots[k + 1]:g}"
        raise ModelError(f"{label}: the knots must increase, but {knots[k]:g} {fault}.")
    return knots, values


@dataclass(frozen=True, eq=False)
class Curve:
    """From each knot on, a polynomial in the distance from it, with its highest power first."""

    knots: np.ndarray
    coefficients: np.ndarray
    #: Where the table ends. A held value goes on for ever.
    end: float

    @classmethod
    def through(cls, knots: np.ndarray, values: np.ndarray, kind: str) -> Curve:
        if kind == "cubic":
            from scipy.interpolate import CubicSpline

            return cls(knots[:-1], CubicSpline(knots, values).c, knots[-1])
        if kind == "previous":
            changes = np.r_[True, np.diff(values) != 0]
            return cls(knots[changes], values[None, changes], np.inf)
        return cls.with_jumps(knots, values)

    @classmethod
    def with_jumps(cls, knots: np.ndarray, values: np.ndarray) -> Curve:
        """Return the broken line that jumps wherever a knot is repeated."""
        k = np.flatnonzero(np.diff(knots))
        slopes, has_jumped = (
            np.diff(values)[k] / np.diff(knots)[k],
            values[k[1:]] != values[k[:-1] + 1],
        )
        bends = np.r_[True, (np.diff(slopes) != 0) | has_jumped]
        return cls(knots[k][bends], np.array([slopes, values[k]])[:, bends], knots[-1])

    def held_over(self, start: float, end: float) -> Curve:
        """Return the curve with its first and last values held to the ends of a range."""
        knots: list[Any] = [self.knots]
        columns = [self.coefficients]
        level = np.eye(len(self.coefficients))[:, -1:]
        if start < self.knots[0]:
            knots, columns = [[start], *knots], [level * self(self.knots[0]), *columns]
        if end > self.end:
            knots, columns = [*knots, [self.end]], [*columns, level * self(np.array(self.end))]
        return Curve(np.hstack(knots), np.hstack(columns), max(end, self.end))

    @property
    def has_steps(self) -> bool:
        """Whether it is constant between its knots."""
        return len(self.coefficients) == 1

    @cached_property
    def _size(self) -> float:
        return float(abs(np.nan_to_num([self.knots[0], self.knots[-1], self.end], posinf=0)).max())

    def stray(self, x: np.ndarray, slack: float = 1e3 * _SLACK) -> str | None:
        """Describe an argument that lies outside the table by more than a share of its size."""
        if self.knots[0] <= x.min(initial=np.inf) and x.max(initial=-np.inf) <= self.end:
            return None
        excess = np.nan_to_num(np.maximum(self.knots[0] - x, x - self.end))
        last = self.end if self.end < np.inf else max(self.knots[-1], self.knots[0] + self._size)
        if excess.max(initial=0.0) <= max(slack * self._size, rounding_of(self.knots[0], last)):
            return None
        span = f"[{self.knots[0]:g}, {self.end:g}]"
        return f"is needed at {x.flat[excess.argmax()]:.7g}, outside its table's range {span}"

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if fault := self.stray(x):
            raise ModelError(f"interpolate {fault}. Extend the table; it is never extrapolated.")
        k = np.maximum(np.searchsorted(self.knots, x + _SLACK * self._size, side="right") - 1, 0)
        return np.polyval(self.coefficients[:, k], x - self.knots[k])

    def symbolic(self, x: ca.SX) -> ca.SX:
        """The end pieces go on beyond the table, since a solver may step there."""
        inner = [x >= knot for knot in self.knots[1:].tolist()]
        passed = ca.vcat([ca.SX(1), *inner]) - ca.vcat([*inner, ca.SX(0)])
        origin, *factors = (ca.dot(passed, ca.DM(row)) for row in (self.knots, *self.coefficients))
        total = ca.SX(0)
        for factor in factors:
            total = total * (x - origin) + factor
        return total
