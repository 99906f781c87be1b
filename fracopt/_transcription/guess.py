"""Starting points: from the declarations, or from a solution on another mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from functools import cache, lru_cache, partial

import numpy as np

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.maps import LinearMap
from .._discretisation.points import Points
from .._errors import ModelError
from .._modelling.formula import Formula
from .._modelling.sampling import call_on_times
from .._modelling.terms import Unknown
from .._operator import VALUE, Operator
from .model import Model
from .trajectory import Trajectory
from .transcribe import Transcription

#: From points, and the name of a control or None, to the points at which to read instead.
ReadAt = Callable[[Points, str | None], Points]
# The derivatives of a guess are sums on this grid.
_GRID = GrunwaldScheme(GrunwaldLetnikov(2048))
# A simulation is only a start, so a long grid reads it at this many nodes, and joins those.
_MOST_SAMPLES = 20_000


@lru_cache(maxsize=4)
def _on_grid(operator: Operator, points: Points) -> LinearMap:
    return _GRID.states([VALUE], ["initial"]).map(operator, points)


def starting_point(
    transcription: Transcription,
    previous: Trajectory | None = None,
    offset: float = 0.0,
    read_at: ReadAt | None = None,
) -> np.ndarray:
    """Return coefficients inside the bounds.

    An unknown takes its values from the one of the same name and kind in `previous`, or from its
    guess, or from its end values and bounds. `offset` moves those of the last sort, and
    `read_at` the points at which `previous` is read.
    """
    model, program = transcription.model, transcription.program
    earlier = {(u.name, u.kind): u for u in previous.layout.model.declared} if previous else {}
    c, sources = np.zeros(program.lower.size), cache(read_at or (lambda points, _: points))

    def sample(twin: Unknown, operator: Operator, points: Points) -> np.ndarray:
        assert previous is not None
        if previous.is_marched and len(points) > _MOST_SAMPLES:
            some = points[np.linspace(0, len(points) - 1, _MOST_SAMPLES).round().astype(int)]
            return np.interp(points.left, some.left, sample(twin, operator, some))
        return previous.sample(
            twin, operator, sources(points, twin.name if twin.kind == "control" else None)
        )

    for unknown in model.declared:
        twin = earlier.get((unknown.name, unknown.kind))
        if previous is not None and twin is not None:
            sampler = partial(sample, twin)
        else:
            sampler = partial(Guess(unknown, model, offset).sample)
        space = transcription.spaces.get(unknown)
        own = space.fit(sampler) if space else sampler(VALUE, Points.of(0))
        c[transcription.columns[unknown].entries] = own
    return complete(transcription, c)


def complete(transcription: Transcription, c: np.ndarray) -> np.ndarray:
    """Move a point inside the bounds, and give the auxiliary unknowns their defined values."""
    program, scheme = transcription.program, transcription.scheme
    c = np.clip(c, program.lower, program.upper)
    _link(transcription, c, transcription.model.declared)
    trajectory = Trajectory(transcription, c)
    # A definition may use the auxiliary unknowns of its inner terms, which come first.
    for unknown, e in transcription.model.auxiliary.items():
        with np.errstate(all="ignore"):
            if unknown.kind == "variable":
                own = np.array([trajectory.scalar(e)])
            elif transcription.model.is_steering(unknown):
                own_scheme = transcription.cells.get(unknown, scheme)
                own = trajectory.evaluate(e, own_scheme.control_nodes.points)
            else:
                own = scheme.projection @ trajectory.evaluate(e, scheme.quadrature.points)
        start = transcription.columns[unknown].entries.start
        c[start : start + own.size] = np.where(np.isfinite(own), own, 0.0)
        _link(transcription, c, [unknown])
    return c


def _link(transcription: Transcription, c: np.ndarray, unknowns: list[Unknown]) -> None:
    for unknown in unknowns:
        if space := transcription.spaces.get(unknown):
            entries = transcription.columns[unknown].entries
            c[entries] = space.linked(c[entries])


def nudged(
    transcription: Transcription,
    c: np.ndarray,
    magnitudes: dict[int, float],
    spared: Container[Unknown] = (),
) -> np.ndarray:
    """Add a small smooth bump, so that a symmetric guess is never a saddle point or a kink."""
    c, noise = c.copy(), np.random.default_rng(0)
    for unknown in (u for u in transcription.model.declared if u not in spared):
        span = transcription.columns[unknown]
        size = span.weights.size - span.carried
        entries = slice(span.entries.start, span.entries.start + size)
        s = (np.arange(size) + 0.5) / size
        bump = (4 * s * (1 - s)) ** 2 * (1 + noise.uniform(0.2, 0.8) * s) + 1e-3 / size**2
        c[entries] += noise.uniform(5e-4, 1e-3) * magnitudes[entries.start] * bump
    return complete(transcription, c)


class Guess:
    """One unknown's declared or default guess, with any operator of it."""

    def __init__(self, unknown: Unknown, model: Model, offset: float = 0.0) -> None:
        self.unknown, self.model, self.offset = unknown, model, offset

    def sample(self, operator: Operator, points: Points) -> np.ndarray:
        if operator == VALUE:
            return self._values(points)
        values = self._values(_GRID.output)
        if operator.kind == "caputo" and not np.ptp(values):
            return np.zeros(len(points))
        return _on_grid(operator, points) @ values

    def _values(self, points: Points) -> np.ndarray:
        unknown, guess = self.unknown, self.model.guess_of(self.unknown)
        if guess is None:
            return np.clip(self._default(points), unknown.lower, unknown.upper)
        if isinstance(guess, float):
            return np.full(len(points), guess)
        times = self.model.times(points)
        if isinstance(guess, Formula):
            values = times.evaluate(guess)
        else:
            values = call_on_times(guess, f"the guess of {unknown}", times.t)
        if not np.isfinite(values).all():
            bad = np.flatnonzero(~np.isfinite(values))[0]
            raise ModelError(
                f"the guess of {unknown} is {values[bad]} at t = {times.t[bad]:.6g}. It must be "
                "finite over the whole horizon."
            )
        return values

    def _default(self, points: Points) -> np.ndarray:
        """The line between the end values, bent to meet the slopes."""
        ends, s, rest = self.unknown.ends, points.left, points.right
        start = ends.get("initial", ends.get("final", self._inside()))
        stop = ends.get("final", start)
        values = start * rest + stop * s
        slopes = {key: free.guess for key, free in self.unknown.free_slopes.items()} | ends
        length = self.model.horizon.length
        for key, shape in (("initial_slope", s * rest**2), ("final_slope", -(s**2) * rest)):
            if key in slopes:
                values = values + (slopes[key] * length - (stop - start)) * shape
        held = (s if "initial" in ends else 1) * (rest if "final" in ends else 1)
        return values + self.offset * held

    def _inside(self) -> float:
        """0 if the bounds leave room around it, otherwise a value well inside them."""
        lower, upper = self.unknown.lower, self.unknown.upper
        if lower < 0 < upper:
            return 0.0
        near, direction = (lower, 1) if lower >= 0 else (upper, -1)
        room = upper - lower if math.isfinite(upper - lower) else math.inf
        return near + direction * min(room / 2, max(abs(near), 1.0 if room > 1e3 else room / 2))
