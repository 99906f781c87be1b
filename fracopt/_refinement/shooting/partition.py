"""What the controls forgo on their partition, by Pontryagin's principle, and the next partition."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._discretisation.mesh import Mesh
from ..._discretisation.points import Points
from .shot import Shot, partitioned


def forgone_gains(shot: Shot, y: np.ndarray) -> np.ndarray:
    """Return, for each piece, what free controls would gain by minimising the Hamiltonian."""
    block = shot.nlp.causal.block
    slopes, bends = shot.at.cotangents(y), shot.at.second(y).get(block, {})
    gains = np.zeros(len(block))
    for control in partitioned(shot.model):
        columns = shot.transcription.columns[control].entries
        size = shot.nlp.scaling.magnitudes[columns.start]
        for k, item in enumerate(block.inputs):
            if item.columns == columns and item in slopes:
                slope, bend, value = slopes[item], bends.get((k, k), 0.0), shot.at.z[item]
                wanted = np.where(bend > 0, -slope / bend, -np.sign(slope) * size)
                best = np.clip(value + np.clip(wanted, -size, size), control.lower, control.upper)
                # Beyond its bounds, a polynomial gains what it should not.
                gains += abs((slope + bend * (best - value) / 2) * (best - value))
    pieces = shot.partition.edges.interval_of(Points.of(block.shares))
    return np.bincount(pieces, gains, len(shot.partition))


@dataclass(frozen=True)
class Splitter:
    """A control is a constant on each piece, or a polynomial on an arc between its bounds."""

    first: int = 16
    #: A switch inside a piece forgoes its width squared, so this many parts gain over a digit.
    parts: int = 6
    #: The coefficients that a piece on an arc starts with, and the most that it gets.
    counts: tuple[int, int] = (3, 7)
    #: A piece is refined if it forgoes this share of what the worst one does.
    share: float = 0.01
    #: A control is on a bound if it is within this share of its size.
    touching: float = 1e-6
    #: The march stops at every edge, so more pieces than this are better served by a mesh.
    most: int = 120

    def even(self) -> Mesh:
        return Mesh(Points.even(self.first), np.ones(self.first, dtype=int))

    def refined(self, shot: Shot, gains: np.ndarray) -> Mesh:
        """Refine the pieces that forgo much, and merge the others along a bound."""
        partition, is_poor = shot.partition, gains > self.share * gains.max()
        lowest, highest = self._sides(shot)
        is_steady = (lowest == highest).all(axis=0)
        is_free = (lowest == 0) & (highest == 0)
        has_free = np.pad((lowest <= 0) & (highest >= 0), ((0, 0), (1, 1)))
        # A lone piece between the bounds holds a switch.
        is_arc = is_steady & (~is_free | has_free[:, :-2] | has_free[:, 2:]).all(axis=0)
        is_arc &= is_free.any(axis=0)
        cuts, counts = {}, {}
        for k in np.flatnonzero(is_poor).tolist():
            count = int(partition.counts[k])
            if is_arc[k] and count < self.counts[1]:
                counts[k] = [max(count + 2, self.counts[0])]
            else:
                parts = 2 if is_arc[k] else self.parts
                cuts[k] = [j / parts for j in range(1, parts)]
                counts[k] = [self.counts[0] + 2 if is_arc[k] else 1] * parts
        is_idle = is_steady & ~is_poor & ~is_free.any(axis=0) & (partition.counts == 1)
        is_alike = (lowest[:, :-1] == lowest[:, 1:]).all(axis=0)
        dropped = partition.edges.left[1:-1][is_idle[:-1] & is_idle[1:] & is_alike]
        split = partition.split(cuts, counts)
        return split.with_edges(split.edges[~np.isin(split.edges.left, dropped)])

    def _sides(self, shot: Shot) -> tuple[np.ndarray, np.ndarray]:
        """For each control and piece, the range of -1 (on its lower bound), 0 (free) and 1."""
        sides = []
        for control in partitioned(shot.model):
            columns = shot.transcription.columns[control].entries
            near = self.touching * shot.nlp.scaling.magnitudes[columns.start]
            values = shot.at.c[columns]
            sides.append(1 * (values > control.upper - near) - (values < control.lower + near))
        starts = shot.partition.starts
        table = np.reshape(sides, (-1, starts[-1]))
        return np.minimum.reduceat(table, starts[:-1], 1), np.maximum.reduceat(
            table, starts[:-1], 1
        )
