"""How a mesh is refined: by degree where a function is smooth, by cuts where it is not.

A jump of a control is bracketed by cells: very short pieces of degree 0, which cannot overshoot.
The next answer shows which of them it lies in, and the others merge into ordinary pieces again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .audit import Roughness
from .junctions import Junction

# Away from the ends, points are only known to the spacing of doubles.
_SHORTEST_INSIDE, _SHORTEST_AT_END = 1e-12, 1e-100


@dataclass(frozen=True)
class Refiner:
    """An excess is the factor by which a piece's error is too large."""

    #: Each layer of a graded mesh is this share of the one outside it.
    grading: float = 0.2
    most_layers: int = 30
    #: Until a piece is this thin, its neighbours show little of the singularity, so it gets fewer.
    thin: float = 1e-3
    first_layers: int = 8
    #: The cuts of a piece between two singular places. A memory feels the earlier one more.
    between: tuple[float, ...] = (0.04, 0.2, 0.7)
    #: The range of coefficients on a piece, and the most that it gains at once.
    fewest: int = 4
    most: int = 18
    fastest: int = 4
    #: A piece above this excess gains a degree, so that the change of the objective sees its error.
    idle: float = 1e-4
    #: From this count on, a tail that is this share of the body shows that degrees will not help.
    judged_from: int = 7
    slow_decay: float = 0.12
    #: Above this excess such a piece is cut in four, not in two.
    far_off: float = 1e3
    #: The cells in a bracket. The next bracket is about two of them.
    cells: int = 16
    #: At a contact nothing jumps, so its bracket is a few ordinary pieces.
    contact_pieces: int = 2
    contact_count: int = 6
    #: An edge moves to a bend that is within this share of the pieces on its two sides.
    near: float = 0.3

    def at_limit(self, mesh: Mesh) -> np.ndarray:
        """Return which pieces are too short to be cut again."""
        return mesh.widths * self.grading < _shortest(mesh)

    def refined(
        self,
        mesh: Mesh,
        singular: Points,
        is_fractional: bool,
        rough: Roughness,
        excesses: np.ndarray,
        is_kinked: np.ndarray,
    ) -> Mesh:
        """Return a mesh that should remove each excess, graded toward the `singular` places."""
        cuts, counts, shortest, stuck = {}, {}, _shortest(mesh), self.at_limit(mesh)
        gaps = _distances(mesh, singular)
        for k, count in enumerate(mesh.counts.tolist()):
            excess, width = float(excesses[k]), mesh.widths[k]
            is_slow = count >= self.judged_from and rough.tail[k] > self.slow_decay * rough.body[k]
            is_cornered = min(gaps[k]) < self.grading**2 * width and gaps[k, 0] != gaps[k, 1]
            if count == 1:
                continue
            if excess <= 1 or stuck[k]:
                counts[k] = [min(self.most, count + (excess > self.idle))]
            elif is_kinked[k] and not (is_cornered and is_fractional) and width > 20 * shortest[k]:
                cuts[k], counts[k] = [0.25, 0.5, 0.75], [max(self.contact_count, count - 4)] * 4
            elif is_cornered and (is_fractional or is_slow):
                step = 1 if gaps[k, 0] < gaps[k, 1] else -1
                room = math.log(max(min(gaps[k]), shortest[k]) / width, self.grading)
                layers = max(1, min(int(room), self._layers(mesh, rough, k, step, excess)))
                cuts[k] = [step * self.grading**j for j in range(layers, 0, -1)][::step]
                outer = self._raised(count, excess, 7.0)
                counts[k] = (
                    np.linspace(self.fewest, outer, layers + 1).round().astype(int).tolist()[::step]
                )
            elif (
                is_fractional
                and not gaps[k].any()
                and (is_slow or excess > self.far_off)
                and len(singular) > 2
            ):
                cuts[k] = list(self.between)
                counts[k] = [self.fewest, self.fewest + 1, *[min(count, self.judged_from)] * 2]
            elif is_slow or count == self.most:
                parts = 4 if excess > self.far_off and is_slow and width > 20 * shortest[k] else 2
                cuts[k] = [j / parts for j in range(1, parts)]
                counts[k] = [max(self.judged_from, count - parts)] * parts
            else:
                decay = math.sqrt(rough.body[k] / rough.tail[k]) if rough.tail[k] else 0.0
                counts[k] = [self._raised(count, excess, float(np.clip(decay, 7, 100)))]
        return mesh.split(cuts, counts)

    def _raised(self, count: int, excess: float, gain: float) -> int:
        """Each degree divides the tail by `gain`, which on a graded layer is about 7."""
        return min(self.most, count + min(self.fastest, max(1, math.ceil(math.log(excess, gain)))))

    def _layers(self, mesh: Mesh, rough: Roughness, k: int, step: int, excess: float) -> int:
        """How many layers bring the tail to the goal, if it falls like that of the next two."""
        near, far, power = k + step, k + 2 * step, 1.0
        if 0 <= far < len(mesh) and mesh.widths[far] > 2 * mesh.widths[near]:
            ratio = max(rough.variation[far], 1e-300) / max(rough.variation[near], 1e-300)
            power = np.clip(math.log(ratio, mesh.widths[far] / mesh.widths[near]), 0.05, 3)
        most = self.most_layers if mesh.widths[k] < self.thin else self.first_layers
        return int(min(most, math.ceil(math.log(excess, 1 / self.grading) / power)))

    def without_cells(self, mesh: Mesh, settled: list[Junction], anchors: Points) -> Mesh:
        """Merge each run of cells into one piece, unless it holds a junction that is settled."""
        is_cell = mesh.counts == 1
        run = np.cumsum(np.diff(is_cell, prepend=False))
        for junction in (junction for junction in settled if junction.jumps):
            ends = mesh.edges.interval_of(Points.join([junction.low, junction.high]))
            is_cell &= ~np.isin(run, run[ends[0] : ends[1] + 1])
        dropped = np.r_[False, is_cell[:-1] & is_cell[1:], False] & ~_is_among(mesh.edges, anchors)
        return Mesh(
            mesh.edges[~dropped], np.where(is_cell, self.fewest, mesh.counts)[~dropped[:-1]]
        )

    def with_junctions(self, mesh: Mesh, junctions: list[Junction], anchors: Points) -> Mesh:
        """Put an edge on each bend, and a bracket over each other junction."""
        kept, added = np.ones(len(mesh.edges), dtype=bool), []
        brackets = [junction for junction in junctions if junction.bend is None]
        for junction in brackets:
            kept &= (mesh.edges - junction.low < 0) | (mesh.edges - junction.high > 0)
            parts = self.cells if junction.jumps else self.contact_pieces
            steps = (junction.high - junction.low) * np.arange(parts) / parts
            inner = junction.contact or junction.low.shifted(steps[1:])
            added += [junction.low, inner, junction.high]
        for junction, bend in ((j, j.bend) for j in junctions if j.bend is not None):
            distances = abs(mesh.edges - bend)
            k = int(distances.argmin())
            kept[k] &= distances[k] > self.near * mesh.widths[max(k - 1, 0) : k + 1].min()
            if junction.switch is not None:  # The switch could settle on an edge beside its own.
                before, after = np.pad(mesh.widths, (1, 0)), np.pad(mesh.widths, (0, 1))
                away = np.where(np.less(mesh.edges - bend, 0), before, after)
                kept &= distances > np.maximum(junction.high - junction.low, self.near * away)
            added.append(bend)
        new = mesh.with_edges(Points.join([mesh.edges[kept], anchors, *added]))
        # What is left of a piece beside a junction needs fewer degrees if it is much shorter.
        shares = new.widths / mesh.widths[mesh.edges.interval_of(new.middles)]
        fewer = np.maximum(
            new.counts + np.minimum(np.log(shares) / math.log(3), 0).astype(int), self.fewest
        )
        counts = np.minimum(new.counts, fewer)
        for junction in brackets:
            inside = (new.middles - junction.low > 0) & (new.middles - junction.high < 0)
            counts[inside] = 1 if junction.jumps else self.contact_count
        return Mesh(new.edges, counts)


def _shortest(mesh: Mesh) -> np.ndarray:
    from_end = np.minimum(mesh.edges.left[:-1], mesh.edges.right[1:])
    return np.maximum(_SHORTEST_INSIDE * from_end, _SHORTEST_AT_END)


def _distances(mesh: Mesh, places: Points) -> np.ndarray:
    """For each piece, how far back and how far ahead of it the nearest of the places lies."""
    past = Points(mesh.edges.left[:, None], mesh.edges.right[:, None]) - places
    back, ahead = (np.where(v >= 0, v, np.inf).min(axis=1) for v in (past[:-1], -past[1:]))
    return np.column_stack([back, ahead])


def _is_among(points: Points, places: Points) -> np.ndarray:
    return np.isin(points.left, places.left) & np.isin(points.right, places.right)
