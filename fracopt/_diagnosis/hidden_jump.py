"""Finds a relation's jump or pole between two points, which no derivative shows a solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._results.answer import Answer
from .._transcription.program import Block, Evaluation

_BISECTIONS = 45
# Across a jump a relation changes by more than this share of its size; across a pole, by this many
# times its size, which rounding next to a removable singularity does not reach.
_JUMP, _POLE = 1e-5, 1e4


def hidden_jump(answer: Answer) -> str | None:
    """Describe a jump or a pole that the answer crosses, if there is one."""
    trajectory, transcription = answer.trajectory, answer.transcription
    at = Evaluation(transcription.program, trajectory.c)
    for block in (block for block in transcription.program.blocks if len(block) > 1):
        tape = block.function.derivatives.values
        for slots, side, least, text in (
            (tape.switches, np.asarray, _JUMP, _JUMPS),
            (tape.divisors, np.sign, _POLE, _HAS_A_POLE),
        ):
            watched = [slot for slot, sources in slots.items() if min(sources) < len(block.inputs)]
            if watched and (found := _crossing(block, at, watched, side, least)):
                output, point = found
                time = trajectory.t0 + trajectory.length * block.shares[point]
                return transcription.row_at(block.outputs[output].rows).label + text.format(time)
    return None


_JUMPS = (
    " jumps near t = {:.4g}, at a place that depends on the unknowns or on a free final time. A "
    "solver cannot see the effect of moving a jump, so this may not be the optimum. Replace the "
    "step by a smooth one, such as tanh."
)
_HAS_A_POLE = (
    " has a pole near t = {:.4g}, and the answer steps across it, which no continuous solution "
    "can. Keep the divisor on one side of 0 with lower= or upper=, or use a finer grid."
)


def _crossing(
    block: Block, at: Evaluation, watched: list[int], side: Callable[..., np.ndarray], least: float
) -> tuple[int, int] | None:
    """Bisect between neighbouring points where a slot changes side, and compare the outputs."""
    f, count = block.function, len(block.inputs)
    arrays = [*f.extended(at.arguments(block)), *f.data]
    inputs = np.array([np.broadcast_to(values, len(block)) for values in arrays])
    tape = f.derivatives.values

    def positions(points: np.ndarray) -> np.ndarray:
        return side(tape.run(list(points), slots=watched))

    flips = np.flatnonzero(np.diff(positions(inputs)).any(axis=0))
    low, high = inputs[:, flips], inputs[:, flips + 1]
    for _ in range(_BISECTIONS if flips.size else 0):
        middle = (low + high) / 2
        same = (positions(middle) == positions(low)).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    sides = zip(tape.run(list(low)), tape.run(list(high)), at.pointwise(block))
    sizes = abs(inputs[:count]).max(axis=1, keepdims=True)
    # An equation's residual is 0 along the solution, so its size is judged from its inputs.
    nearby = tape.run([*(inputs[:count] + sizes), *inputs[count:]])
    for output, (before, after, values) in enumerate(sides):
        size = max(abs(values).max(), np.nan_to_num(np.abs(nearby[output])).max())
        jumps = np.broadcast_to(abs(after - before), flips.size) > least * size
        if jumps.any():
            return output, int(flips[jumps.argmax()])
    return None
