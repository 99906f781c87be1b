"""How a spectral mesh is refined: by degree where a function is smooth, by cuts where it is not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._discretisation.points import Points
from .._discretisation.spectral import Mesh

# Each layer of a graded mesh is this share of the one outside it.
GRADING = 0.2
_FEWEST, _MOST = 4, 18
# Away from the ends, points are only known to the spacing of doubles.
_SHORTEST_INSIDE, _SHORTEST_AT_END = 1e-12, 1e-100


@dataclass(frozen=True, eq=False)
class Roughness:
    """Mean squares on each piece, times its width, relative to the whole function's.

    `tail` is the part in the two highest degrees and beyond, `body` that in the four highest and
    beyond, and `variation` all but the mean.
    """

    tail: np.ndarray
    body: np.ndarray
    variation: np.ndarray


def initial_mesh(anchors: Points) -> Mesh:
    """Return a coarse mesh, graded toward both ends, with an edge at each anchor."""
    left = np.array([0, 0.008, 0.04, 0.2, 0.5, 0.8, 0.96, 0.992, 1])
    nearest = abs(left[:, None] - anchors.left).min(axis=1)
    kept = nearest > 0.3 * np.minimum(left, 1 - left)
    edges = Points.join([anchors, Points(left, left[::-1])[kept]])
    edges = edges[np.argsort(edges.left)]
    return Mesh(edges, np.where(np.diff(edges.left) > 0.1, _FEWEST + 1, _FEWEST))


def split(mesh: Mesh, cuts: dict[int, list[float]], counts: dict[int, list[int]]) -> Mesh:
    """Cut pieces at increasing shares of their width; a negative share counts from the right."""
    edges, new_counts = [], []
    for k, width in enumerate(mesh.widths):
        own = cuts.get(k, [])
        edges += [mesh.edges[k], *(mesh.edges[k + (s < 0)].shifted(s * width) for s in own)]
        new_counts += counts.get(k, [int(mesh.counts[k])] * (len(own) + 1))
    return Mesh(Points.join([*edges, mesh.edges[-1]]), np.array(new_counts))


def enrich(mesh: Mesh) -> Mesh:
    """Halve the long pieces and raise every degree."""
    cuts = {k: [0.5] for k in np.flatnonzero(mesh.widths > 0.1).tolist()}
    return split(Mesh(mesh.edges, mesh.counts + 2), cuts, {})


def at_limit(mesh: Mesh) -> np.ndarray:
    """Return which pieces are too short to be cut again."""
    return mesh.widths * GRADING < _shortest(mesh)


def _shortest(mesh: Mesh) -> np.ndarray:
    from_end = np.minimum(mesh.edges.left[:-1], mesh.edges.right[1:])
    return np.maximum(_SHORTEST_INSIDE * from_end, _SHORTEST_AT_END)


def refine(
    mesh: Mesh,
    anchors: Points,
    rough: Roughness,
    excesses: np.ndarray,
    switches: dict[int, list[float]],
) -> Mesh:
    """Return a mesh on which each piece's error should be smaller by the factor of its excess.

    Anchors are the edges where functions may be singular. `switches` holds the shares of a piece
    that bracket a change of active constraints.
    """
    cuts, counts, shortest = {}, {}, _shortest(mesh)
    for k, count in enumerate(mesh.counts.tolist()):
        excess, width = excesses[k], mesh.widths[k]
        gaps = [_gap(mesh.edges[k] - anchors), _gap(anchors - mesh.edges[k + 1])]
        # Nearly every piece gains a degree, so that the change of the objective sees its error.
        raised = min(_MOST, count + (excess > 1e-4))
        if width * GRADING < shortest[k]:
            counts[k] = [raised]
        elif k in switches:
            cuts[k] = switches[k]
            shares = np.diff([0, *cuts[k], 1])
            counts[k] = [max(_FEWEST, raised if share > 0.35 else count - 1) for share in shares]
        elif excess <= 1:
            counts[k] = [raised]
        elif min(gaps) < GRADING**2 * width and gaps[0] != gaps[1]:
            step = 1 if gaps[0] < gaps[1] else -1
            room = math.log(max(min(gaps), shortest[k]) / width, GRADING)
            layers = max(1, min(int(room), _layers(mesh, rough, k, step, excess)))
            cuts[k] = [step * GRADING**j for j in range(layers, 0, -1)][::step]
            outer = _degrees_for(excess, count)
            counts[k] = np.linspace(_FEWEST, outer, layers + 1).round().astype(int).tolist()[::step]
        elif count == _MOST or (count >= 7 and rough.tail[k] > 0.12 * rough.body[k]):
            parts = 4 if excess > 1e3 and count < _MOST and width > 20 * shortest[k] else 2
            cuts[k] = [j / parts for j in range(1, parts)]
            counts[k] = [max(7, count - parts)] * parts
        else:
            counts[k] = [_degrees_for(excess, count)]
    return split(mesh, cuts, counts)


def _gap(distances: np.ndarray) -> float:
    return float(distances[distances >= 0].min())


def _degrees_for(excess: float, count: int) -> int:
    """On a graded layer, each degree divides the tail by about 7."""
    return min(_MOST, count + int(np.clip(math.ceil(math.log(excess, 7)), 1, 3)))


def _layers(mesh: Mesh, rough: Roughness, k: int, step: int, excess: float) -> int:
    """How many layers bring the tail to the goal, if it falls like that of the next two."""
    near, far, power = k + step, k + 2 * step, 1.0
    if 0 <= far < mesh.counts.size and mesh.widths[far] > 2 * mesh.widths[near]:
        ratio = max(rough.variation[far], 1e-300) / max(rough.variation[near], 1e-300)
        power = np.clip(math.log(ratio, mesh.widths[far] / mesh.widths[near]), 0.05, 3)
    return int(min(30, math.ceil(math.log(excess, 1 / GRADING) / power)))
