"""A program that is built once, and takes the numbers of one step after another."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any, cast

import numpy as np
from scipy import sparse

from .._discretisation.maps import dense
from .._discretisation.spectral import SpectralScheme
from .._modelling.sampling import Times
from .._modelling.terms import Unknown
from .._transcription.pointwise import Entries
from .._transcription.program import Block, Evaluation, Input, Output
from .._transcription.recipe import recipe_for
from .._transcription.transcribe import Transcription
from .path_limits import PathLimits, release, sampled_rows
from .present import Holder, start_key
from .window import paired

# A limit that is passed by more than this share of its state's size cannot be met at once.
_PASSED = 1e-6
# A product of dense arrays beats a sparse one up to this many operations.
_SMALL = 500_000


class Live:
    """The columns that the equations determine are `following`, and those equations `leading`."""

    def __init__(
        self, transcription: Transcription, holder: Holder, priced: tuple[str, ...] = ()
    ) -> None:
        self.mesh = cast(SpectralScheme, transcription.scheme).mesh
        self.limits = (
            PathLimits(transcription, self.mesh, priced)
            if sampled_rows(transcription.model)
            else None
        )
        release(transcription, priced)
        self.transcription, self.holder, self.program = transcription, holder, transcription.program
        program, pairs, count = (
            self.program,
            paired(transcription.model),
            len(transcription.scheme.nodes),
        )
        self.pairs = pairs
        firsts = [
            (transcription.columns[u].entries.start, transcription.rows[row].entries.start)
            for u, row in pairs.items()
        ]
        self.following, self.leading = (
            (np.array(own)[:, None] + np.arange(count)).ravel() for own in zip(*firsts)
        )
        self.maps = {item: np.ascontiguousarray(dense(item.map.matrix)) for item in program.inputs}
        outputs = (output for block in program.blocks for output in block.outputs)
        self._sums = {output: self._quickest(output, count) for output in outputs}
        self._constant: np.ndarray | None = None
        self._data = []
        for block, (rule, own) in zip(program.blocks, transcription.outputs.items()):
            terms = (term for term, _ in recipe_for(transcription.model, [e for e, _ in own]).data)
            self._data.append(
                (block, [transcription.builder.located(term, rule) for term in terms])
            )

    @staticmethod
    def _quickest(output: Output, columns: int) -> Any:
        matrix = dense(output.map.matrix)
        return matrix if matrix.size * columns < _SMALL else sparse.csr_array(matrix)

    def refreshed(self, c: np.ndarray, fixed: Mapping[str, float] | None = None) -> np.ndarray:
        """Read the holder's present, and return a point with its starts and the `fixed` values."""
        holder, program, transcription = self.holder, self.program, self.transcription
        for block, terms in self._data:
            block.function.renew(
                [Times(holder.t0, holder.tf, at.left, at.right).value(t) for t, at in terms]
            )
        c = c.copy()
        for row, (column, factor) in transcription.pins.items():
            state, end = cast(tuple[Unknown, str], row.source)
            start = holder.present.starts.get(start_key(state, end))
            if start is not None and "initial" in end:
                program.lower[column] = program.upper[column] = start / factor
            c[column] = program.lower[column]
        for unknown, span in transcription.columns.items():
            if fixed and unknown.name in fixed:
                c[span.entries] = fixed[unknown.name]
        return c

    def jacobian(self, at: Evaluation) -> np.ndarray:
        """Return the derivatives of all rows, the objective's first."""
        if self._constant is None:
            self._constant = self._added(at.first, np.zeros((at.values.size, at.c.size)), False)
        return self._added(at.first, self._constant.copy(), True)

    def _added(self, first: dict[Block, Entries], total: np.ndarray, varying: bool) -> np.ndarray:
        for block, entries in first.items():
            for (o, k), slope in entries.items():
                if isinstance(slope, float) != varying:
                    output, item = block.outputs[o], block.inputs[k]
                    scaled = self.maps[item] * (slope[:, None] if varying else slope)
                    total[output.rows, item.columns] += self._sums[output] @ scaled
        return total

    def curvature(self, at: Evaluation, y: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Return the Hessian of the Lagrangian between the directions, which are columns."""
        total, moved = np.zeros((directions.shape[1],) * 2), dict[Input, np.ndarray]()
        for block, entries in at.second(y).items():
            used = {k for pair in entries for k in pair}
            for item in (block.inputs[k] for k in used):
                moved[item] = self.maps[item] @ directions[item.columns]
            for k in used:
                parts = [
                    np.reshape(value * (0.5 if j == k else 1.0), (-1, 1)) * moved[block.inputs[j]]
                    for (i, j), value in entries.items()
                    if i == k
                ]
                total += moved[block.inputs[k]].T @ sum(parts) if parts else 0.0
        return total + total.T

    def nonlinear_change(self, at: Evaluation, move: np.ndarray) -> float:
        """Return the largest share by which a move changes a function that enters nonlinearly."""
        worst, change = 0.0, self.program.spread(move)
        for block in self.program.blocks:
            for item in (block.inputs[k] for k in block.function.nonlinear_inputs):
                if size := abs(change[item]).max():
                    worst = max(worst, size / (abs(at.z[item]).max() + size))
        return worst


def spare_the_present(
    transcription: Transcription, c: np.ndarray, step: float, but: Container[str] = ()
) -> None:
    """Lift each limit on states at the window's start, where no move can help it.

    One that is already passed there holds again from the end of the first step.
    """
    program, at = transcription.program, None
    for row, rule in transcription.row_rules.items():
        if row.is_equality or not row.states_alone or rule.points.left[0] or row.name in but:
            continue
        at, rows = at or Evaluation(program, c), transcription.rows[row].entries
        now = at.values[rows.start]
        sizes = (
            abs(at.z[transcription.builder.input(u.term(), rule)]).max() for u in row.states_alone
        )
        miss = max(row.lower - now, now - row.upper, 0.0)
        slack = np.where(
            rule.points.left < step * (1 - 1e-9),
            np.inf if miss > _PASSED * max(sizes) else miss,
            0.0,
        )
        slack[0] = np.inf
        program.row_lower[rows], program.row_upper[rows] = row.lower - slack, row.upper + slack
