"""Seeded guesses for further starts: numbers across their ranges, and functions that swing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._discretisation.points import Points, point_at
from .._modelling.terms import Unknown
from .._operator import VALUE
from .._transcription.guess import Guess
from .._transcription.model import Model

# A number lies within this factor of its guess, unless two bounds give its range.
_SPREAD = 10.0
# Local optima mostly differ in how often they swing or switch. A guess has up to this many periods.
_MOST_PERIODS = 6.0


def scattered(ranges: Sequence[tuple[float, float, float]], count: int, seed: int) -> np.ndarray:
    """Return a Latin hypercube: a row for each start, a column for each (lower, upper, guess).

    It lies between the bounds, or around the guess on a logarithmic scale.
    """
    if not count:
        return np.zeros((0, len(ranges)))
    from scipy.stats import qmc

    shares = qmc.LatinHypercube(len(ranges), rng=seed).random(count)
    for own, (low, high, guess) in zip(shares.T, ranges):
        if np.isfinite(high - low):
            is_wide = 0 < _SPREAD**2 * low < high
            own[:] = low * (high / low) ** own if is_wide else low + own * (high - low)
        else:
            own[:] = np.clip(guess * _SPREAD ** (2 * own - 1) if guess else 2 * own - 1, low, high)
    return shares


def other_guesses(
    model: Model, sizes: Mapping[str, float], count: int, seed: int
) -> Iterator[Model]:
    """Yield the model with other guesses, so many times. `sizes` are those of a known answer.

    Controls are drawn, and the states respond: drawn states would obey no equation, and a solver
    seldom recovers from that. States are drawn only where no controls steer them.
    """
    shown = model.statement.shown
    numbers = [u for u in shown if u.kind == "variable" and u.lower < u.upper]
    states = [u for u in shown if u.kind == "state"]
    functions = [u for u in shown if u.kind == "control"]
    functions = functions or (states if len(states) > len(model.equations) else [])
    ranges = [_range_of(number, model) for number in numbers]
    ranges += [(0.0, _MOST_PERIODS, 0.0)] + [(0.0, 1.0, 0.0)] * (2 * len(functions))
    for row in scattered(ranges, count, seed).tolist():
        periods, shares = row[len(numbers)], iter(row[len(numbers) + 1 :])
        guesses: dict[Unknown, float | Callable] = dict(zip(numbers, row))
        if model.final_time in guesses:
            guesses[model.final_time] = model.horizon.t0 + row[numbers.index(model.final_time)]
        for unknown in functions:
            size = sizes.get(unknown.name) or 1.0
            guesses[unknown] = _wave(unknown, model, size, periods, next(shares), next(shares))
        yield replace(model, guesses=guesses)


def _range_of(number: Unknown, model: Model) -> tuple[float, float, float]:
    """A final time is drawn as the length of the horizon."""
    guess = float(Guess(number, model).sample(VALUE, point_at(0.0))[0])
    origin = model.horizon.t0 if number is model.final_time else 0.0
    return number.lower - origin, number.upper - origin, guess - origin


def _wave(
    unknown: Unknown, model: Model, size: float, periods: float, phase: float, height: float
) -> Callable[[np.ndarray], np.ndarray]:
    """A sine around the usual guess, or between two bounds. It keeps a state's end values."""
    width, usual = unknown.upper - unknown.lower, Guess(unknown, model)
    spans_bounds = unknown.kind == "control" and math.isfinite(width)

    def guess(t: np.ndarray) -> np.ndarray:
        shares = np.clip((t - model.horizon.t0) / model.horizon.length, 0, 1)
        wave = (0.5 + height / 2) * np.sin(2 * np.pi * (periods * shares + phase))
        if spans_bounds:
            return unknown.lower + width * (1 + wave) / 2
        for end, distance in (("initial", shares), ("final", 1 - shares)):
            wave = wave * np.minimum(4 * distance, 1) ** (end in unknown.ends)
        values = usual.sample(VALUE, Points.of(shares)) + 2 * size * wave
        return np.clip(values, unknown.lower, unknown.upper)

    return guess
