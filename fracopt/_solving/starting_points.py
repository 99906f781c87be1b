"""A starting point at which the model is finite, and the sizes of the unknowns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._diagnosis.not_finite import NotFinite, find_not_finite
from .._errors import ModelError
from .._marching.response import simulate
from .._results.answer import Answer
from .._transcription.guess import nudged, starting_point
from .._transcription.program import Evaluation
from .._transcription.scaling import Magnitudes, infer, measure
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription

# Moves of the default guess, for a model that is not defined at it.
_OFFSETS = (0.0, 0.5, -0.5, 3.0, -3.0, 30.0, -30.0)


@dataclass(frozen=True, eq=False)
class Start:
    """The program at a starting point, and the expected size of each unknown."""

    at: Evaluation
    magnitudes: Magnitudes
    warm: bool


class NoFiniteStart(Exception):
    """The model is NaN or infinite at every starting point that was tried."""

    def __init__(self, fault: NotFinite) -> None:
        self.fault = fault


def find_start(transcription: Transcription, previous: Answer | None) -> Start:
    """Return the most promising start."""
    return next(starts(transcription, previous))


def starts(transcription: Transcription, previous: Answer | None) -> Iterator[Start]:
    """Yield starts, the most promising first: an earlier solution, a simulation, the guesses."""
    program, model = transcription.program, transcription.model
    if not program.free.any():
        raise ModelError("every unknown is fixed by its bounds, so there is nothing to optimise.")
    faults: list[NotFinite] = []

    def begin(
        source: Trajectory | None, offset: float = 0.0, strict: bool = False
    ) -> Iterator[Start]:
        c = starting_point(transcription, source, offset)
        earlier = previous if previous and source is previous.trajectory else None
        with np.errstate(all="ignore"):
            at = Evaluation(program, c)
            if strict and not np.isfinite(at.values).all():
                return
            magnitudes = infer(at, _hints(transcription, at, earlier, source is not None))
            if earlier is None:
                at = Evaluation(program, nudged(transcription, c, magnitudes))
        if fault := find_not_finite(transcription, at):
            faults.append(fault)
        else:
            yield Start(at, magnitudes, warm=earlier is not None)

    def guessed() -> Iterator[Start]:
        # The nudge alone may escape a singular guess, but only just, so that is the last resort.
        cases = itertools.product((True, False), _OFFSETS)
        tries = (start for strict, offset in cases for start in begin(None, offset, strict))
        return itertools.islice(tries, 1)

    def simulated() -> Iterator[Start]:
        if (response := simulate(model)) is not None:
            yield from begin(response)

    # A simulation is far off if the state must reach a given end.
    aimed = any("final" in unknown.ends for unknown in model.declared)
    order = [guessed(), simulated()][:: 1 if aimed else -1]
    found = False
    for start in itertools.chain(begin(previous.trajectory) if previous else (), *order):
        found = True
        yield start
    if not found:
        raise NoFiniteStart(faults[0])


def _hints(
    transcription: Transcription, at: Evaluation, earlier: Answer | None, simulated: bool
) -> Magnitudes:
    """The sizes that an earlier solution, a simulation, a guess or an end value vouches for."""
    sizes, hints = measure(at), {}
    largest = max(sizes.values())
    for unknown in transcription.model.declared:
        key = transcription.columns[unknown].entries.start
        responded = simulated and unknown.kind == "state" and sizes[key] > 1e-9 * largest
        if earlier is not None and unknown.name in earlier.magnitudes:
            hints[key] = earlier.magnitudes[unknown.name]
        elif unknown.guess is not None or any(unknown.ends.values()) or responded:
            hints[key] = sizes[key]
    final_time = transcription.model.final_time
    if final_time is not None:  # What matters is the horizon's length, not where it lies.
        key = transcription.columns[final_time].entries.start
        hints[key] = at.c[key] - transcription.model.horizon.t0
    return hints
