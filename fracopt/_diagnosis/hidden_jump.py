"""Finds a relation that jumps as the unknowns vary. No derivative shows a solver such a jump."""

from __future__ import annotations

import numpy as np

from .._modelling.instructions import Tape
from .._results.answer import Answer
from .._transcription.program import Block, Evaluation


def hidden_jump(solution: Answer) -> str | None:
    """Describe a jump that the solution crosses, if there is one."""
    trajectory = solution.trajectory
    transcription = trajectory.transcription
    for block in transcription.program.blocks:
        if not block.function.tape.switches or len(block) == 1:
            continue
        if found := _crossing(block, Evaluation(transcription.program, trajectory.c)):
            output, point = found
            time = trajectory.t0 + trajectory.length * block.shares[point]
            return (
                f"{transcription.row_at(block.outputs[output].rows).label} jumps near "
                f"t = {time:.4g}, at a place that depends on the unknowns or on a free final "
                "time. A solver cannot see the effect of moving a jump, so this may not be the "
                "optimum. Replace the step by a smooth one, such as tanh."
            )
    return None


def _crossing(block: Block, at: Evaluation) -> tuple[int, int] | None:
    """Bisect between neighbouring points where a switch flips, and compare the two sides."""
    f = block.function
    arrays = [*f.extended(at.arguments(block)), *(values for _, values in f.data)]
    inputs = np.array([np.broadcast_to(values, len(block)) for values in arrays])
    tape = Tape([*f.tape_symbols, *(symbol for symbol, _ in f.data)], f.outputs)
    watched = [slot for slot, sources in tape.switches.items() if min(sources) < len(f.symbols)]

    def positions(points: np.ndarray) -> np.ndarray:
        return np.array(tape.run(list(points), slots=watched))

    flips = np.flatnonzero(np.diff(positions(inputs)).any(axis=0))
    low, high = inputs[:, flips], inputs[:, flips + 1]
    for _ in range(45):
        middle = (low + high) / 2
        same = (positions(middle) == positions(low)).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    sides = zip(tape.run(list(low)), tape.run(list(high)), at.pointwise(block))
    sizes = abs(inputs[: len(f.symbols)]).max(axis=1, keepdims=True)
    # An equation's residual is 0 along the solution, so its size is judged from its inputs.
    nearby = tape.run([*(inputs[: len(sizes)] + sizes), *inputs[len(sizes) :]])
    for output, (before, after, values) in enumerate(sides):
        size = max(abs(values).max(), np.nan_to_num(np.abs(nearby[output])).max())
        jumps = np.broadcast_to(abs(after - before), flips.size) > 1e-5 * size
        if jumps.any():
            return output, int(flips[jumps.argmax()])
    return None
