"""Scales that make every unknown, relation and the objective of order one.

Entries are also weighted by the root of their share of the horizon, so a solver sees the same
well-conditioned problem on any mesh, in any units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .pointwise import Entries, table_of
from .program import Block, Evaluation, Input, Program, Span, objective_weights

# The typical size of each unknown, by the first of its columns.
Magnitudes = dict[int, float]

#: A size that is wrong by this factor spoils a solver's tolerances.
FAR_OFF = 300
# Derivatives are measured together, up to this many numbers.
_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Scaling:
    """A solver sees c / columns and F * rows.

    `objective` is how much the objective changes when the unknowns change by their magnitudes,
    and `unit` the share of the horizon that has weight 1.
    """

    columns: np.ndarray
    rows: np.ndarray
    magnitudes: Magnitudes
    objective: float = 1.0
    unit: float = 1.0

    @classmethod
    def identity(cls, program: Program) -> Scaling:
        magnitudes = {span.entries.start: 1.0 for span in program.columns}
        return cls(np.ones(program.lower.size), np.ones(program.row_lower.size), magnitudes)

    def size_of(self, rows: Span) -> float:
        """Return the size of a relation's terms, if the unknowns have their expected sizes."""
        return float(np.sqrt(rows.weights[0] / self.unit) / self.rows[rows.entries.start])

    def differs_from(self, other: Scaling) -> bool:
        pairs = [(self.objective, other.objective)]
        pairs += [(size, other.magnitudes[key]) for key, size in self.magnitudes.items()]
        return any(not 1 / FAR_OFF < a / b < FAR_OFF for a, b in pairs)


def rms(values: Any, weights: np.ndarray) -> float:
    """Return the weighted root mean square, leaving out what is not finite."""
    if not getattr(values, "ndim", 0):
        return float(abs(values)) if abs(values) < 1e150 else 0.0
    tame = np.where(abs(values) < 1e150, values, 0.0)
    return math.sqrt((tame * tame) @ weights / weights.sum())


def measure(at: Evaluation) -> Magnitudes:
    """Return the size of each unknown at a point, which may be 0."""
    own = ((span, slice(span.weights.size - span.carried)) for span in at.program.columns)
    return {s.entries.start: rms(at.c[s.entries][part], s.weights[part]) for s, part in own}


def update(known: Magnitudes, at: Evaluation) -> Magnitudes:
    """Return the sizes at a solution. One that is lost in rounding error keeps its old size."""
    return {k: size if size > 1e-7 * known[k] else known[k] for k, size in measure(at).items()}


def infer(at: Evaluation, hints: Magnitudes) -> Magnitudes:
    """Return a size for each unknown, given those that the declarations show.

    The others are as large as they must be to balance the relations, or else as a Newton step on
    the objective, and no larger than their bounds.
    """
    program, sizes = at.program, {key: size for key, size in hints.items() if size > 0}
    missing = [span.entries for span in program.columns if span.entries.start not in sizes]
    if not missing:
        return sizes
    slopes, curvatures, present = _slopes(at), _curvatures(at), measure(at)
    caps = {
        entries.start: float(np.maximum(-program.lower[entries], program.upper[entries]).max())
        for entries in missing
    }
    relations = (span for span in program.rows[1:] if not span.carried)
    residuals = {s.entries.start: rms(at.violations[s.entries], s.weights) for s in relations}

    def unbalanced(row: int) -> float:
        """What is left where terms all but cancel, as at a symmetric guess, shows no size."""
        terms = [(item.columns.start, slope) for item, slope in slopes[row]]
        rest = residuals[row] + sum(slope * sizes.get(key, 0) for key, slope in terms)
        return rest if rest > sum(slope * present[key] for key, slope in terms) / FAR_OFF else 0.0

    def balanced(key: int) -> float:
        needs = [
            unbalanced(row) / own
            for row, terms in slopes.items()
            if row in residuals and (own := sum(v for i, v in terms if i.columns.start == key))
        ]
        return min((need for need in needs if need > 0), default=0.0)

    def newton_step(key: int) -> float:
        slope = sum(v for i, v in slopes.get(0, ()) if i.columns.start == key)
        bend = sum(v for i, j, v in curvatures if i is j and i.columns.start == key)
        return slope / bend if bend else 0.0

    def bound(key: int) -> float:
        return caps[key] if 0 < caps[key] < 1e3 else 1.0

    while len(sizes) < len(program.columns):
        for rule in (balanced, newton_step, bound):
            found = {key: size for key in caps if key not in sizes and (size := rule(key)) > 0}
            if found:
                sizes |= {k: max(min(v, caps[k] or v), present[k]) for k, v in found.items()}
                break
    return sizes


def scale(at: Evaluation, magnitudes: Magnitudes) -> Scaling:
    """Return the scaling for unknowns of these sizes, from the derivatives at a point."""
    program = at.program
    unit = min(float(span.weights[: span.values or None].max()) for span in program.columns)
    unit = min([unit, *(float(block.weights.max()) for block in program.blocks)])
    sizes = {item: magnitudes[item.columns.start] for item in program.inputs}
    for block in program.blocks:
        for item in block.inputs:
            if item.growth > 1 and len(block) > 1:  # A derivative may far exceed its function.
                sizes[item] = max(sizes[item], rms(at.z[item], block.weights))
    reach = {row: sum(v * sizes[i] for i, v in terms) for row, terms in _slopes(at).items()}
    objective = reach.get(0, 0.0) + sum(v * sizes[i] * sizes[j] for i, j, v in _curvatures(at))
    objective = objective if objective > 1e-250 else 1.0
    rows = []
    for span in program.rows[1:]:
        size = max(reach.get(span.entries.start, 0), rms(at.violations[span.entries], span.weights))
        rows.append(np.sqrt(span.weights / unit) / (size if size > 1e-250 else 1.0))
    columns = [magnitudes[s.entries.start] * np.sqrt(unit / s.weights) for s in program.columns]
    first = 1 / (objective * unit)
    return Scaling(np.hstack(columns), np.hstack([first, *rows]), magnitudes, objective, unit)


def _typical(entries: Entries, block: Block, per: Any = 1.0) -> Iterator[tuple[Any, float]]:
    """The mean size of each entry over a block, which a singular end does not dominate."""
    keys, weights = list(entries), block.weights / block.weights.sum()
    for first in range(0, len(keys), step := 1 + _AT_ONCE // len(block)):
        sizes = abs(table_of(entries, own := keys[first : first + step], len(block))) / per
        yield from zip(own, (np.where(sizes < 1e300, sizes, 0.0) @ weights).tolist())


def _slopes(at: Evaluation) -> dict[int, list[tuple[Input, float]]]:
    """The size of each row's derivative with respect to each input."""
    found: dict[int, list[tuple[Input, float]]] = {}
    for block, entries in at.first.items():
        for (o, k), size in _typical(entries, block):
            found.setdefault(block.outputs[o].rows.start, []).append((block.inputs[k], size))
    return found


def _curvatures(at: Evaluation) -> list[tuple[Input, Input, float]]:
    """The size of each second derivative of the objective."""
    return [
        (block.inputs[k], block.inputs[j], size)
        for block, entries in at.second(objective_weights(at.program)).items()
        for (k, j), size in _typical(entries, block, block.weights)
    ]
