"""One adaptive march: Radau collocation on pieces whose widths follow the local error.

Radau's last node is the piece's end, which damps stiff modes and keeps algebraic equations exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .controller import Controller
from .past import Past, to_legendre
from .step import Allowance, Step, StepSolver

# An error counts against a state's present size, but against no less than this share of its peak.
_SHARE_OF_PEAK = 1e-2
# A state that starts at 0 like a power has no size of its own near t0. It borrows this share of
# the peak that an earlier march found; in the first march, pieces this short are taken as they are.
_BORROWED, _UNJUDGED_WIDTH, _BORROWED_FROM_OTHERS = 1e-2, 1e-4, 1e-6
# A piece that cannot be shortened may be inaccurate, but a run of them leads into a singularity.
_MOST_FORCED, _WORST_FORCED = 4, 1e-2
# No more than this share of a state's peak is ever rounding error.
_MOST_NOISE = 1e-9
_MOST_PIECES = 200_000


@dataclass(frozen=True, eq=False)
class Stops:
    """The edges that every march must have. At the breaks among them, the data may jump."""

    edges: np.ndarray
    breaks: np.ndarray


@dataclass(eq=False)
class Path:
    """What a march found: for each piece, the Legendre coefficients of v."""

    count: int
    edges: list[float] = field(default_factory=lambda: [0.0])
    coefficients: list[np.ndarray] = field(default_factory=list)
    #: For each unknown, its largest size, and the size below which it is rounding error.
    peaks: np.ndarray = field(default_factory=lambda: np.zeros(0))
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0))
    #: The largest relative error of a piece that could not be made short enough.
    unresolved: float = 0.0
    #: Why it ended before the final time, if it did.
    obstacle: str | None = None

    @property
    def mesh(self) -> Mesh:
        return Mesh(Points.of(self.edges), np.full(len(self.coefficients), self.count))


def inside(shares: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """Return the shares moved off the breaks on their two sides."""
    margin = np.minimum(BESIDE, (high - low) / 2)
    return np.clip(shares, low + margin * (low > 0), high - margin)


class March:
    """Takes `count` nodes to a piece. `earlier` is a rougher march, which knows the sizes."""

    def __init__(
        self, solver: StepSolver, count: int, tolerance: float, earlier: Path | None = None
    ) -> None:
        self.solver, self.count, self.tolerance, self.earlier = solver, count, tolerance, earlier
        self.controller, dynamics = Controller(), solver.dynamics
        self._past = Past(solver, count)
        #: Set it to a list to keep each step, for `tangents`.
        self.steps: list[Step] | None = None
        # An auxiliary integrand matters only through its integral.
        self._orders = dynamics.orders.copy()
        for j, depth in zip(solver.owners, self._past.depths):
            if dynamics.is_added(dynamics.unknowns[j]) and depth:
                self._orders[j] = min(self._orders[j] or depth, depth)
        sizes = np.array([abs([*dynamics.starts.get(u, ()), 0.0][0]) for u in dynamics.unknowns])
        self._starts_at_zero = sizes == 0
        self.path = Path(count, peaks=sizes, noise=np.zeros(sizes.size))
        self._last: Step | None = None

    def run(self, stops: Stops, proceed: Callable[[float], bool]) -> Path:
        """March until the final time, or until something stands in the way."""
        path, width, forced = self.path, self.controller.first, 0
        while (position := path.edges[-1]) < 1 and path.obstacle is None:
            after = np.searchsorted(stops.breaks, position, side="right")
            stop = stops.edges[np.searchsorted(stops.edges, position, side="right")]
            width, error = self._advance(width, stop, stops.breaks[after - 1 : after + 1])
            forced = forced + 1 if error > 1 else 0
            if forced > _MOST_FORCED:
                path.obstacle = "singular"
            elif len(path.edges) > _MOST_PIECES:
                path.obstacle = "endless"
            elif not proceed(path.edges[-1]):
                path.obstacle = "stopped"
        return path

    def _advance(self, width: float, stop: float, between: np.ndarray) -> tuple[float, float]:
        """Add one piece. Return the width to try next, and the piece's error."""
        controller, position = self.controller, self.path.edges[-1]
        power, floor = self.count - 2 + self._orders.min(), controller.floor(position)
        rejected = None
        while True:
            fitted = controller.fitted(max(width, floor), stop - position)
            end = stop if fitted == stop - position else position + fitted
            step, points = self._try(end - position, between)
            error = np.inf if step is None else self._error(step, end - position, between)
            if error <= 1 or width <= floor or fitted <= floor:
                break
            width = controller.after_rejection(fitted, error, power, rejected)
            rejected = fitted, error
        may_jump = self.solver.has_switches or position == between[0]
        if step is None or (error > 1 and error * self.tolerance > _WORST_FORCED and not may_jump):
            self.solver.check_data(points)
            self.path.obstacle = "singular"
            return width, error
        if error > 1 and not self.solver.has_switches:
            self.path.unresolved = max(self.path.unresolved, error * self.tolerance)
        self._accept(step, end)
        if self.steps is not None:
            self.steps.append(step)
        proposed = controller.after_success(fitted, min(error, 1.0), power)
        # A piece that was cut short by a stop says nothing against the width that was wanted.
        return (max(proposed, width) if end == stop and rejected is None else proposed), error

    def _try(self, width: float, between: np.ndarray) -> tuple[Step | None, Points]:
        solver, shares = self.solver, self.path.edges[-1] + width * legendre.radau(self.count)[0]
        points = Points.of(inside(shares, between[0], between[1]))
        past, local = self._past.terms(width, points.left)
        past, data = past[:, :, 0] + self._past.taylor(shares), solver.data_at(points)
        values, gain = past[:, solver.value_terms], self._gain(width)
        peaks = np.maximum(self.path.peaks, _BORROWED_FROM_OTHERS * self.path.peaks.max())
        allowed = Allowance(
            self._allowed(values) / gain, _MOST_NOISE * peaks / gain if peaks.any() else np.inf
        )
        for guess in self._guesses():
            v = np.tile(guess, (self.count, 1))
            if step := solver.solve(past, local, data, v, allowed, self._last is None, self._last):
                return step, points
        return None, points

    def _guesses(self) -> Iterable[np.ndarray]:
        return self.solver.first_guesses() if self._last is None else [self._last.v[-1]]

    def _gain(self, width: float) -> np.ndarray:
        """About how far an error in v, over a whole piece, moves each unknown."""
        return np.maximum(width**self._orders * special.rgamma(1 + self._orders), 1e-300)

    def _allowed(self, values: np.ndarray) -> np.ndarray:
        sizes = np.maximum(abs(values).max(axis=0), _SHARE_OF_PEAK * self.path.peaks)
        borrowed = _BORROWED_FROM_OTHERS * sizes.max()
        if self.earlier is not None and self.earlier.obstacle is None:
            borrowed = _BORROWED * self.earlier.peaks
        return self.tolerance * np.maximum(sizes, borrowed * self._starts_at_zero)

    def _error(self, step: Step, width: float, between: np.ndarray) -> float:
        """The last two coefficients of v, and its jump at the edge, against what is allowed."""
        coefficients = to_legendre(self.count) @ step.v
        tail = (abs(coefficients[-1]) + abs(coefficients[-2]) / 4) / self.count**self._orders
        if self._last is not None and self.path.edges[-1] != between[0]:
            # Whatever happens before the first node shows only in this jump.
            jump = abs(
                coefficients[::2].sum(axis=0) - coefficients[1::2].sum(axis=0) - self._last.v[-1]
            )
            tail = np.maximum(tail, jump * legendre.radau(self.count)[0][0] ** self._orders / 4)
        gain = self._gain(width)
        allowed = self._allowed(step.z[:, self.solver.value_terms]) + gain * step.noise
        errors = gain * tail / np.maximum(allowed, 1e-300)
        is_first = self.earlier is None or self.earlier.obstacle is not None
        if is_first and width <= _UNJUDGED_WIDTH:
            errors[self.path.peaks == 0] = 0.0
        return float(np.nan_to_num(errors.max(), nan=np.inf, posinf=np.inf))

    def _accept(self, step: Step, end: float) -> None:
        path = self.path
        path.edges.append(end)
        path.coefficients.append(to_legendre(self.count) @ step.v)
        path.peaks = np.maximum(path.peaks, abs(step.z[:, self.solver.value_terms]).max(axis=0))
        path.noise = np.maximum(path.noise, step.noise * self._gain(end))
        self._past.extend(end, path.coefficients[-1])
        self._last = step
