"""Starting points at which the model is finite, with the sizes of the unknowns there."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._diagnosis.not_finite import NotFinite, find_not_finite
from .._errors import ModelError
from .._results.answer import Answer
from .._transcription.guess import complete, nudged, starting_point
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import Magnitudes, infer, measure
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .._transcription.transfer import transferred

#: An earlier answer, a simulated response, or None for the declared guesses.
Origin = Answer | Trajectory | None

# Moves of the default guess, for a model that is not defined at it.
_OFFSETS = (0.0, 0.5, -0.5, 3.0, -3.0, 30.0, -30.0)
# An answer may leave the model's domain at the points of another mesh, as a control that tends to
# 0 under a logarithm does. It is then moved by these shares of the way to the default guess.
_PULLS = (0.0, 1e-4, 1e-2, 0.5)
# A simulated state below this share of the largest unknown has not moved, and shows no size.
_UNMOVED = 1e-9
# A guess that is as small as that, or below the first share of its bounds, may only stand for 0. It
# does, if the relations call for a size that is larger by the second factor.
_NEAR_0, _CALLED_FOR = 0.02, 30.0


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """The program at a starting point. One from an earlier optimum is warm, and may have duals."""

    at: Evaluation
    magnitudes: Magnitudes
    warm: bool
    duals: Iterate | None = None


class NoFiniteStart(Exception):
    """The model is NaN or infinite at every starting point that was tried."""

    def __init__(self, fault: NotFinite) -> None:
        self.fault = fault


def starts(transcription: Transcription, origins: Iterable[Origin]) -> Iterator[StartingPoint]:
    """Yield a start for each origin at which the model is finite."""
    if not transcription.program.free.any():
        raise ModelError("every unknown is fixed by its bounds, so there is nothing to optimise.")
    faults: list[NotFinite] = []
    found = False
    for origin in origins:
        # The nudge alone may escape a singular guess, but only just, so that comes last.
        offsets = itertools.product((True, False), _OFFSETS)
        for strict, move in offsets if origin is None else itertools.product([False], _PULLS):
            start = _start(transcription, origin, move, strict)
            if start and (fault := find_not_finite(transcription, start.at)):
                faults.append(fault)
            elif start:
                found = True
                yield start
                break
    if not found:
        raise NoFiniteStart(faults[0])


def _start(
    transcription: Transcription, origin: Origin, move: float, strict: bool
) -> StartingPoint | None:
    source = origin.trajectory if isinstance(origin, Answer) else origin
    earlier = origin if isinstance(origin, Answer) and origin.scaling else None
    with np.errstate(all="ignore"):
        read_at = earlier.sharpened if earlier else None
        c = starting_point(transcription, source, move if source is None else 0.0, read_at)
        if source is not None and move:
            c = complete(transcription, c + move * (_finite_guess(transcription) - c))
        at = Evaluation(transcription.program, c)
        if strict and not np.isfinite(at.values).all():
            return None
        hints = _hints(transcription, at, earlier, source is not None)
        magnitudes = infer(at, hints) if earlier else _sizes_at_a_guess(at, hints)
        if earlier is None:
            # A marched state may span many decades, which a bump of its full size would wreck.
            marched = source.layout.spaces if source else ()
            return StartingPoint(
                Evaluation(at.program, nudged(transcription, c, magnitudes, marched)),
                magnitudes,
                False,
            )
        if earlier.iterate.y is None or not earlier.obeys_limits:
            return StartingPoint(at, magnitudes, True)
        return StartingPoint(
            at,
            magnitudes,
            True,
            transferred(earlier.transcription, earlier.iterate, transcription, c, read_at),
        )


def _finite_guess(transcription: Transcription) -> np.ndarray:
    points = [starting_point(transcription, None, offset) for offset in _OFFSETS]
    is_finite = (np.isfinite(Evaluation(transcription.program, c).values).all() for c in points)
    return next(itertools.compress(points, is_finite), points[0])


def _sizes_at_a_guess(at: Evaluation, hints: Magnitudes) -> Magnitudes:
    """A guess of 1e-12 must not do worse than one of 0, which claims no size."""
    program, sizes = at.program, measure(at)
    least, small = _UNMOVED * max([1.0, *hints.values()]), []
    for own in (span.entries for span in program.columns):
        reach = float((program.upper - program.lower)[own].min())
        if 0 < sizes[own.start] < max(least, _NEAR_0 * reach if reach < np.inf else 0.0):
            small.append(own)

    def without(zeros: list[slice]) -> Magnitudes:
        c, dropped = at.c.copy(), {own.start for own in zeros}
        for own in zeros:
            c[own] = np.clip(0.0, program.lower[own], program.upper[own])
        kept = {key: size for key, size in hints.items() if key not in dropped}
        return infer(Evaluation(program, c) if zeros else at, kept)

    needed = without(small)
    zeros = [own for own in small if needed[own.start] > _CALLED_FOR * sizes[own.start]]
    return needed if zeros == small else without(zeros)


def _hints(
    transcription: Transcription, at: Evaluation, earlier: Answer | None, simulated: bool
) -> Magnitudes:
    """The sizes that an earlier solution, a simulation, a guess or an end value vouches for."""
    sizes, hints = measure(at), {}
    largest = max(sizes.values())
    for unknown in transcription.model.declared:
        key = transcription.columns[unknown].entries.start
        responded = simulated and unknown.kind == "state" and sizes[key] > _UNMOVED * largest
        is_guessed = transcription.model.guess_of(unknown) is not None
        if earlier is not None and unknown.name in earlier.magnitudes:
            hints[key] = earlier.magnitudes[unknown.name]
        elif is_guessed or any(unknown.ends.values()) or responded:
            hints[key] = sizes[key]
    final_time = transcription.model.final_time
    if final_time is not None:  # What matters is the horizon's length, not where it lies.
        key = transcription.columns[final_time].entries.start
        hints[key] = at.c[key] - transcription.model.horizon.t0
    return hints
