"""Keeps a solver on the side of each pole that it started on.

A step may land beyond a pole, where the equations have another solution that is not continuous in
time. Reporting that point as undefined makes the solver shorten the step.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .program import Block, Evaluation

# Toward a divisor's zero, a pole grows past this factor within these bisections. A removable
# singularity, such as that of sin(x) / x, does not.
_BISECTIONS, _POLE_GROWTH = 24, 1e4

#: From a point's inputs to the sizes of some outputs, and to whether each divisor is positive.
Probe = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def has_pole_between(probe: Probe, before: np.ndarray, after: np.ndarray) -> bool:
    """Return whether the line between two points passes through a pole."""
    (low, side), (high, other) = probe(before), probe(after)
    for _ in range(_BISECTIONS if (side != other).any() else 0):
        middle = (before + after) / 2
        sizes, own = probe(middle)
        if (sizes > _POLE_GROWTH * (low + high)).any():
            return True
        before, after = (middle, after) if (own == side).all() else (before, middle)
    return False


class PoleGuard:
    """Watches the divisors of one block's equations that have one sign throughout the start."""

    def __init__(self, block: Block, start: Evaluation) -> None:
        self.block, self.start, f = block, start, block.function
        program, tape = start.program, f.derivatives.values
        is_equation = [
            program.row_lower[o.rows.start] == program.row_upper[o.rows.start]
            for o in block.outputs
        ]
        equations = tape.only([slot for slot, kept in zip(tape.results, is_equation) if kept])
        functions = {k for k, item in enumerate(block.inputs) if item.map.shape[1] > 1}
        slots = [slot for slot, sources in equations.divisors.items() if sources & functions]
        is_positive = (
            np.array(tape.only(slots).run(self._inputs(start))) > 0 if slots else np.zeros((0, 1))
        )
        steady = is_positive.all(axis=1) | ~is_positive.any(axis=1)
        self._divisors = tape.only([slot for slot, kept in zip(slots, np.ravel(steady)) if kept])
        self._sides, self._equations = is_positive[steady, :1], equations

    def __bool__(self) -> bool:
        return bool(self._sides.size)

    def _inputs(self, at: Evaluation) -> list[np.ndarray]:
        f = self.block.function
        return [*f.extended(at.arguments(self.block)), *f.data]

    def is_crossed(self, at: Evaluation) -> bool:
        inputs = self._inputs(at)
        across = np.flatnonzero(
            ((np.array(self._divisors.run(inputs)) > 0) != self._sides).any(axis=0)
        )
        if not across.size:
            return False

        def probe(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = list(point)
            return np.abs(self._equations.run(values)), np.array(self._divisors.run(values)) > 0

        ends = (
            np.array(np.broadcast_arrays(*own))[:, across[0]]
            for own in (self._inputs(self.start), inputs)
        )
        return has_pole_between(probe, *ends)


def guards_of(start: Evaluation) -> list[PoleGuard]:
    blocks = (
        b for b in start.program.blocks if len(b) > 1 and b.function.derivatives.values.divisors
    )
    return [guard for block in blocks if (guard := PoleGuard(block, start))]
