"""Kinks of the cost in a model with no free control, such as a soft limit with held controls.

The states stay smooth where they cross such a kink, so the mesh need not know of it. Only the
kink's top gets cells, which shrink toward each crossing.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._discretisation.mesh import gauss_rule
from .._discretisation.points import BESIDE, Points
from .._discretisation.spectral import SpectralScheme
from .._marching.substitution import determined
from .._modelling.terms import Unknown
from .._results.answer import Answer
from .._transcription.model import Model
from .._transcription.program import Evaluation
from .contacts import peaks_of

# The cuts around a crossing, in units of the gap that held it. They leave a fifth of that gap.
_CUTS = np.array([-1.1, -0.55, -0.18, 0.18, 0.55, 1.1])
# A node lies on a kink if each side bears more than this share of its price.
_ON_THE_KINK = 1e-4


def unsteered_kinks(model: Model) -> list[Unknown]:
    """Return the tops of the objective's kinks, if all other functions are held or follow."""
    tops = model.tops
    if not tops or model.marks or model.horizon.is_free:
        return []
    free = {u for u in model.unknowns if u.kind != "variable" and not u.hold}
    in_limits = {term for row in model.rows[1:] if row.integrand for term in row.integrand.terms}
    is_on_states = any(not row.is_stepped for row in model.rows if row.source in tops)
    is_priced = is_on_states and in_limits.isdisjoint(top.term() for top in tops)
    return tops if is_priced and free - determined(model).keys() == set(tops) else []


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where a kink changes sides, the gaps between its samples there, and what those may cost."""

    points: Points
    gaps: np.ndarray
    costs: np.ndarray
    #: For each piece of the mesh, what a finer rule changes on its other cells.
    quadrature_errors: np.ndarray

    def cuts(self, allowed: float) -> Points:
        """Return new edges of cells, if the crossings cost more than is allowed together."""
        is_dear = (self.costs * self.costs.size > allowed) & (self.gaps > 100 * BESIDE)
        dear = np.flatnonzero(is_dear & (self.costs.sum() > allowed))
        steps = np.outer(self.gaps[dear], _CUTS).ravel()
        cuts = self.points[np.repeat(dear, _CUTS.size)].shifted(steps)
        return cuts[(cuts.left > BESIDE) & (cuts.right > BESIDE)]


def crossings_of(top: Unknown, answer: Answer, at: Evaluation, y: np.ndarray) -> Crossings:
    """A gap of the width g, across which the two sides part by d, costs up to price g d / 2."""
    transcription, nodes = answer.transcription, answer.transcription.cells[top].nodes
    first, second = (span.entries for span in transcription.sides_of(top).values())
    forces, (others, unseen) = abs(np.array([y[first], y[second]])), _unseen(top, answer)
    price = float(np.median(forces.sum(axis=0) / nodes.weights))

    order = np.argsort((points := Points.join([nodes.points, others])).left, kind="stable")
    points, is_node = points[order], order < len(nodes)
    heights = np.r_[at.values[first] - at.values[second], unseen][order]
    gaps, rises = abs(points[1:] - points[:-1]), abs(np.diff(heights))

    k = np.flatnonzero(heights[:-1] * heights[1:] < 0)
    roots = points[k].shifted(gaps[k] * abs(heights[k]) / rises[k])
    # What the nodes miss altogether is only the tip that lies across the kink.
    tips = np.maximum(*(abs(heights[j]) * ~is_node[j] for j in (k, k + 1)))
    misses = np.where(is_node[k] & is_node[k + 1], rises[k] / 2, tips**2 / rises[k])

    # The optimum may put a node on the kink, and would gain by spreading the force that it bears.
    least = forces.min(axis=0)
    shares = least / np.maximum(forces.sum(axis=0), 1e-300)
    on = np.flatnonzero(shares > _ON_THE_KINK)
    j = np.argsort(order)[on].clip(1, gaps.size - 1)
    rises = np.where(gaps > 4 * BESIDE, rises, 0.0)
    gains = (least * shares)[on] * np.maximum(rises[j - 1], rises[j])
    places = Points.join([roots, nodes.points[on]])
    return Crossings(
        places,
        np.r_[gaps[k], np.maximum(gaps[j - 1], gaps[j])],
        np.r_[price * gaps[k] * misses, gains],
        price * _quadrature_errors(top, answer, places),
    )


def _quadrature_errors(top: Unknown, answer: Answer, crossings: Points) -> np.ndarray:
    transcription, trajectory = answer.transcription, answer.trajectory
    cells, edges = transcription.cells[top], transcription.scheme.breaks
    finer, mesh = cells.mesh.rule(lambda count: gauss_rule(count + 1)), cells.mesh
    assert finer.starts is not None
    exact = trajectory.evaluate(transcription.model.auxiliary[top], finer.points) * finer.weights
    used = trajectory.c[transcription.columns[top].entries] * cells.nodes.weights
    errors = np.add.reduceat(exact, finer.starts[:-1]) - np.add.reduceat(used, mesh.starts[:-1])
    errors[mesh.edges.interval_of(crossings)] = 0.0
    return abs(np.bincount(edges.interval_of(mesh.middles), errors, len(edges) - 1))


def _unseen(top: Unknown, answer: Answer) -> tuple[Points, np.ndarray]:
    """How far the two sides part at the ends of the mesh's pieces, and at each peak between."""
    trajectory, scheme = answer.trajectory, answer.transcription.scheme
    first, second = answer.transcription.sides_of(top)
    assert isinstance(scheme, SpectralScheme) and first.path and second.path
    height = (first.path - second.path).substitute({top.term(): 0.0})
    edges, inward = scheme.mesh.edges, np.minimum(BESIDE, scheme.mesh.widths / 4)
    ends = Points.join([edges[:-1].shifted(inward), edges[1:].shifted(-inward)])
    points, heights = [ends], [trajectory.evaluate(height, ends)]
    samples = trajectory.evaluate(height, scheme.finer.points)
    for sign in (1, -1):
        limit = replace(first, path=sign * height, lower=-np.inf, upper=0.0)
        peaks = peaks_of(trajectory, limit, scheme.finer.points, sign * samples)
        points.append(peaks.points)
        heights.append(sign * peaks.excesses)
    return Points.join(points), np.concatenate(heights)
