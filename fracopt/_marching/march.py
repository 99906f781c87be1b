"""One adaptive march: Radau collocation on pieces whose widths follow the local error.

Radau's last node is the piece's end, which damps stiff modes and keeps algebraic equations exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import special

from .._caching import cached_property
from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .._modelling.terms import Unknown
from .controller import Controller
from .regrowth import Regrowth
from .sliding import Sliding
from .step import ITERATIONS, PATIENT_ITERATIONS, Allowance, Piece, Step
from .stops import Stops
from .system import MarchedSystem
from .trail import Trail, to_legendre

#: Why a march ended early: no step could be made, it would need too many, or it was told to stop.
Obstacle = Literal["singular", "endless", "stopped"]

# An error counts against a state's present size, but against no less than this share of its peak.
_SHARE_OF_PEAK = 1e-2
# A state that starts at 0 like a power has no size of its own near t0. It borrows the peak that an
# earlier march found. The first march takes pieces this short as they are, and borrows this share
# of the largest state.
_UNJUDGED_WIDTH, _BORROWED_FROM_OTHERS = 1e-4, 1e-6
# Newton's last correction, as a share of the error that is allowed.
_SHARE_OF_ERROR = 0.02
# A piece that cannot be shortened may be inaccurate, but a run of them leads into a singularity.
_MOST_FORCED, _WORST_FORCED = 4, 1e-2
# No more than this share of a state's peak is ever rounding error.
_MOST_NOISE = 1e-9
# A time is known to about this share of itself.
_TIME_ROUNDING = 4 * np.finfo(float).eps


@dataclass(eq=False)
class Path:
    """What a march found: for each piece, the Legendre coefficients of v."""

    count: int
    #: For each unknown: its largest size, the size below which it is rounding error, and whether
    #: it must keep its own digits however small it gets.
    peaks: np.ndarray
    noise: np.ndarray
    is_seed: np.ndarray
    edges: list[float] = field(default_factory=lambda: [0.0])
    coefficients: list[np.ndarray] = field(default_factory=list)
    #: The largest relative error of a piece that could not be made short enough.
    unresolved: float = 0.0
    obstacle: Obstacle | None = None
    #: The number of the last piece on which the rates jumped, at a time that the solution decided.
    last_jump: int = -1

    @property
    def has_jumps(self) -> bool:
        return self.last_jump >= 0

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.edges), np.array(self.coefficients)

    def rates_at(self, shares: np.ndarray) -> np.ndarray:
        """Return v at some shares of the horizon, once the march has ended."""
        edges, coefficients = self._tables
        k = edges[1:-1].searchsorted(shares)
        angles = np.arccos(np.clip(2 * (shares - edges[k]) / (edges[k + 1] - edges[k]) - 1, -1, 1))
        basis = np.cos(angles[:, None] * np.arange(self.count)) @ _from_chebyshev(self.count)
        return (basis[:, None] @ coefficients[k])[:, 0]

    @property
    def mesh(self) -> Mesh:
        return Mesh(Points.of(self.edges), np.full(len(self.coefficients), self.count))


def inside(shares: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """Return the shares moved off the breaks on their two sides."""
    margin = np.minimum(BESIDE, (high - low) / 2)
    return np.minimum(np.maximum(shares, low + margin * (low > 0)), high - margin)


@cache
def _from_chebyshev(count: int) -> np.ndarray:
    """From Chebyshev's polynomials at a point, which need no recurrence, to Legendre's."""
    shares = legendre.gauss(count)[0]
    chebyshev = np.polynomial.chebyshev.chebvander(2 * shares - 1, count - 1)
    return np.linalg.solve(chebyshev, legendre.polynomials(shares, count))


@cache
def _to_start(count: int) -> np.ndarray:
    """The row that takes values at the nodes to the start of their piece."""
    return (-1.0) ** np.arange(count) @ to_legendre(count)


class March:
    """Takes `count` nodes to a piece. `earlier` is a rougher march, which knows the sizes.

    If that `is_same` model's, Newton's method starts from it.
    """

    def __init__(
        self,
        system: MarchedSystem,
        count: int,
        tolerance: float,
        earlier: Path | None = None,
        is_same: bool = False,
    ) -> None:
        self.system, self.count, self.tolerance = system, count, tolerance
        self.controller, dynamics = Controller(), system.dynamics
        self._known_peaks = earlier.peaks if earlier and earlier.obstacle is None else None
        self._earlier = earlier if earlier and earlier.obstacle is None and is_same else None
        #: Set it to a list to keep each step, for `tangents`.
        self.steps: list[Step] | None = None
        # An auxiliary integrand matters only through its integral.
        self._orders = dynamics.orders.copy()
        for j, depth in zip(system.owners, system.depths):
            if dynamics.is_added(dynamics.unknowns[j]) and depth:
                self._orders[j] = min(self._orders[j] or depth, depth)
        self._unit_gain = special.rgamma(1 + self._orders)
        starts = ([*dynamics.starts.get(unknown, ()), 0.0][0] for unknown in dynamics.unknowns)
        self.start_sizes = abs(np.fromiter(starts, float))
        self._regrowth = Regrowth(system)
        self._state = _State(self, earlier.is_seed if earlier else self.start_sizes < 0)

    @property
    def path(self) -> Path:
        return self._state.path

    @property
    def is_smooth(self) -> bool:
        """Whether the equations, linearised along it, tell how it moves with their numbers."""
        return not (self.path.has_jumps or self.system.dynamics.events)

    def value_of(self, unknown: Unknown) -> float:
        """Return an unknown's value at the last edge."""
        dynamics, last = self.system.dynamics, self._state.last
        if last is None:
            return [*dynamics.starts.get(unknown, ()), unknown.start or 0.0][0]
        return float(last.z[-1, self.system.value_terms[dynamics.unknowns.index(unknown)]])

    def run(self, stops: Stops, proceed: Callable[[float], bool]) -> Path:
        """March until the final time, or until something stands in the way."""
        width, forced = self.controller.first, 0
        while (position := self.path.edges[-1]) < 1 and self.path.obstacle is None:
            if events := self.system.dynamics.events:
                events.reach(position, self.value_of)
            width, error = self._advance(width, *stops.after(position))
            forced = forced + 1 if error > 1 else 0
            if forced > _MOST_FORCED:
                self.path.obstacle = "singular"
            elif self.controller.is_endless(self.path.edges):
                self.path.obstacle = "endless"
            elif not proceed(self.path.edges[-1]):
                self.path.obstacle = "stopped"
            elif self._state.seeds is not None:
                width, self._state = self.controller.first, _State(self, self._state.seeds)
                self.steps = None if self.steps is None else []
        return self.path

    def _advance(self, width: float, stop: float, between: np.ndarray) -> tuple[float, float]:
        """Add one piece. Return the width to try next, and the piece's error."""
        controller, position = self.controller, self.path.edges[-1]
        power, floor = self.count - 2 + self._orders.min(), controller.floor(position)
        rejected = None
        while True:
            fitted = controller.fitted(max(width, floor), stop - position)
            end = stop if fitted == stop - position else position + fitted
            piece, points = self._piece(end - position, between)
            step = self._solved(piece, end - position, points)
            error = np.inf if step is None else self._error(piece, step, end - position, between)
            if error <= 1 or width <= floor or fitted <= floor:
                break
            width = controller.after_rejection(fitted, error, power, rejected)
            rejected = fitted, error
        has_switches = bool(self.system.equations.tape.switches)
        may_jump = has_switches or position == between[0]
        if step is None or (error > 1 and error * self.tolerance > _WORST_FORCED and not may_jump):
            self.system.check_data(points)
            self.path.obstacle = "singular"
            return width, error
        if error > 1 and not has_switches:
            self.path.unresolved = max(self.path.unresolved, error * self.tolerance)
        if self._state.sliding.has_jumped(step, piece, self._state.last):
            self.path.last_jump = len(self.path.coefficients)
        self._accept(step, end)
        proposed = controller.after_success(fitted, min(error, 1.0), power)
        # A piece that was cut short by a stop says nothing against the width that was wanted.
        return (max(proposed, width) if end == stop and rejected is None else proposed), error

    def _piece(self, width: float, between: np.ndarray) -> tuple[Piece, Points]:
        shares = self.path.edges[-1] + width * legendre.radau(self.count)[0]
        points = Points.of(inside(shares, between[0], between[1]))
        past, local = self._state.past.terms(width, points.left)
        return Piece(past[:, :, 0], local, self.system.data_at(points)), points

    def _solved(self, piece: Piece, width: float, points: Points) -> Step | None:
        system, state, peaks, gain = self.system, self._state, self.path.peaks, self._gain(width)
        if system.first_pole(piece.data) < self.count:
            return None
        largest = peaks.max()
        allowed = Allowance(
            _SHARE_OF_ERROR * self._allowed(piece.past[:, system.value_terms]) / gain,
            _MOST_NOISE * np.maximum(peaks, _BORROWED_FROM_OTHERS * largest) / gain
            if largest
            else np.inf,
            least_rate=_SHARE_OF_PEAK * state.peak_rates,
        )
        guesses, iterations = [] if state.last is None else [state.last.v[-1]], ITERATIONS
        if state.last is None:
            guesses = list(system.first_guesses())
            residuals = system.equations.sample(piece.past, piece.data).residuals
            if system.is_explicit and np.isfinite(residuals).all():
                del guesses[1:]
            else:
                iterations = PATIENT_ITERATIONS
        starts = [np.repeat(guess[None], self.count, axis=0) for guess in guesses]
        if (
            self._earlier
            and state.last
            and not (system.equations.is_linear or system.equations.switches)
        ):
            starts.insert(0, self._earlier.rates_at(points.left))
        for v in starts:
            if step := state.sliding.solve(piece, v, allowed, iterations, state.last):
                return step
        return None

    def _gain(self, width: float) -> np.ndarray:
        """About how far an error in v, over a whole piece, moves each unknown."""
        return np.maximum(width**self._orders * self._unit_gain, 1e-300)

    def _scales(self, sizes: np.ndarray) -> np.ndarray:
        """The peaks so far, or those that the states which start at 0 borrow."""
        borrowed = self._known_peaks
        if borrowed is None:
            borrowed = _BORROWED_FROM_OTHERS / _SHARE_OF_PEAK * sizes.max()
        return np.maximum(self.path.peaks, borrowed * (self.start_sizes == 0))

    def _allowed(self, values: np.ndarray) -> np.ndarray:
        sizes = abs(values).max(axis=0)
        floors = _SHARE_OF_PEAK * self._scales(sizes) * ~self.path.is_seed
        return self.tolerance * np.maximum(sizes, floors)

    def _error(self, piece: Piece, step: Step, width: float, between: np.ndarray) -> float:
        """The last two coefficients of v, and its jump at the edge, against what is allowed."""
        last, position = self._state.last, self.path.edges[-1]
        coefficients = to_legendre(self.count) @ step.v
        tail = (abs(coefficients[-1]) + abs(coefficients[-2]) / 4) / self.count**self._orders
        # Whatever happens before the first node shows only in this jump.
        if last is not None and position != between[0]:
            jump = abs(_to_start(self.count) @ step.v - last.v[-1])
        else:
            jump = self._miss_at_start(piece, step)
        tail = np.maximum(tail, jump * legendre.radau(self.count)[0][0] ** self._orders / 4)
        gain, values = self._gain(width), step.z[:, self.system.value_terms]
        # No state is known better than it moves within the last digit of its time.
        timing = _TIME_ROUNDING * position / width * abs(values[-1] - values[0])
        allowed = self._allowed(values) + gain * step.noise + timing
        errors = gain * tail / np.maximum(allowed, 1e-300)
        if width <= _UNJUDGED_WIDTH:
            has_no_size = self.path.is_seed & (width <= self.tolerance)
            has_no_size |= ~self.path.is_seed & (self._known_peaks is None)
            errors[(self.path.peaks == 0) & has_no_size] = 0.0
        worst = float(errors.max())
        return worst if worst == worst else np.inf

    def _miss_at_start(self, piece: Piece, step: Step) -> np.ndarray | float:
        """After a break there is no v to go on from, so the equations say what it should be."""
        system, back, last = self.system, _to_start(self.count), self._state.last
        if system.equations.is_linear or not step.slopes.size:
            return 0.0
        z, data = (own[0] + back @ (own - own[0]) for own in (step.z, piece.data))
        states = system.value_terms[system.dynamics.orders > 0]
        starts = (system.dynamics.starts[system.terms[k].unknown][0] for k in states)
        z[states] = list(starts) if last is None else last.z[-1, states]
        residuals = system.equations.sample(z[None], data[None]).residuals
        miss = abs(step.solve(np.repeat(residuals, self.count, axis=0))[0])
        # A power of the time spoils the extrapolation by this much. The tail has counted it.
        miss -= 4 * self.count * abs(to_legendre(self.count)[-1] @ step.v)
        return np.where(np.isfinite(miss), miss, 0.0)

    def _accept(self, step: Step, end: float) -> None:
        state, path = self._state, self.path
        values = abs(step.z[:, self.system.value_terms])
        sizes, width = values.max(axis=0), end - path.edges[-1]
        path.edges.append(end)
        path.coefficients.append(to_legendre(self.count) @ step.v)
        path.peaks = np.maximum(path.peaks, sizes)
        path.noise = np.maximum(path.noise, step.noise * self._gain(end))
        state.peak_rates = np.maximum(state.peak_rates, abs(step.v).max(axis=0))
        state.past.extend(end, step.v)
        state.sliding.accept()
        state.last = step
        if self.steps is not None:
            self.steps.append(step)
        # Losing half the digits is what a second march is sure to notice.
        faint = (sizes > 0) & (sizes < math.sqrt(self.tolerance) * self._scales(sizes))
        if (faint & ~path.is_seed).any():
            state.growth += self._regrowth.growth(step, faint, width)
            state.seeds = path.is_seed | faint if state.growth > 1 else None


class _State:
    """All that a march changes as it goes, so that it can start again."""

    def __init__(self, march: March, is_seed: np.ndarray) -> None:
        sizes = march.start_sizes
        self.path = Path(march.count, sizes, np.zeros(sizes.size), is_seed)
        self.past = Trail(march.system, march.count)
        self.sliding = Sliding(march.system.equations)
        self.peak_rates = np.zeros(sizes.size)
        self.last: Step | None = None
        #: The logarithm of the factor by which faint states have grown.
        self.growth = 0.0
        #: If it must start again, the states that are to keep their digits.
        self.seeds: np.ndarray | None = None
