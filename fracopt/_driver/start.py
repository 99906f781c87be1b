"""A starting point at which the model is finite, and the sizes of the unknowns."""

from __future__ import annotations

import numpy as np

from .._errors import ModelError
from .._results.solution import Solution
from .._transcription.guess import nudged, starting_point
from .._transcription.program import Evaluation
from .._transcription.scaling import Magnitudes, infer, measure
from .._transcription.transcribe import Transcription
from .diagnosis import NotFinite, find_not_finite

# Moves of the default guess, for a model that is not defined at it.
_OFFSETS = (0.0, 0.5, -0.5, 3.0, -3.0, 30.0, -30.0)


class NoFiniteStart(Exception):
    """The model is NaN or infinite at every starting point that was tried."""

    def __init__(self, fault: NotFinite) -> None:
        self.fault = fault


def find_start(
    transcription: Transcription, previous: Solution | None
) -> tuple[Evaluation, Magnitudes]:
    """Return the program at its starting point, and the expected size of each unknown."""
    program, first_fault = transcription.program, None
    if not program.free.any():
        raise ModelError("every unknown is fixed by its bounds, so there is nothing to optimise.")
    tries = [(previous, 0.0)] * (previous is not None) + [(None, offset) for offset in _OFFSETS]
    for earlier, offset in tries:
        c = starting_point(transcription, earlier._trajectory if earlier else None, offset)
        with np.errstate(all="ignore"):
            at = Evaluation(program, c)
            magnitudes = infer(at, _hints(transcription, at, earlier))
            if earlier is None:
                at = Evaluation(program, nudged(transcription, c, magnitudes))
        fault = find_not_finite(transcription, at)
        if fault is None:
            return at, magnitudes
        first_fault = first_fault or fault
        if fault.data is not None:
            break
    assert first_fault is not None
    raise NoFiniteStart(first_fault)


def _hints(transcription: Transcription, at: Evaluation, earlier: Solution | None) -> Magnitudes:
    """The sizes that an earlier solution, a guess or an end value vouches for."""
    sizes, hints = measure(at), {}
    for unknown in transcription.model.declared:
        key = transcription.columns[unknown].entries.start
        if earlier is not None and unknown.name in earlier._magnitudes:
            hints[key] = earlier._magnitudes[unknown.name]
        elif unknown.guess is not None or any(unknown.ends.values()):
            hints[key] = sizes[key]
    final_time = transcription.model.final_time
    if final_time is not None:  # What matters is the horizon's length, not where it lies.
        key = transcription.columns[final_time].entries.start
        hints[key] = at.c[key] - transcription.model.horizon.t0
    return hints
