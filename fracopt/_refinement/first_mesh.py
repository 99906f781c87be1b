"""The first mesh: it sees all the data, and the motion of a simulated response."""

from __future__ import annotations

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._transcription.data_scan import MOST_BREAKS, MOST_PIECES, DataScan
from .._transcription.delays import with_echoes
from .._transcription.model import Model
from .._transcription.row import Probe

#: The coefficients on a long piece of a first mesh, and on a short one.
LONG, SHORT = 6, 4
# More times of `at`, or more echoes of a delay, would use up the mesh.
_MOST_PROBES, _MOST_ECHOES = 40, 30
_GRADED = np.array([0, 0.008, 0.04, 0.2, 0.5, 0.8, 0.96, 0.992, 1])
_EVEN = np.linspace(0, 1, 5)
# An edge is left out if one that must stay is nearer than this share of the pieces around it.
_CROWDED = 0.35
# A coarse start has no layers thinner than this share of the horizon.
_THINNEST = 0.05


def first_mesh(model: Model) -> tuple[Mesh, Points]:
    """Return a mesh that sees all the data, and the anchors: where the solution may be singular."""
    anchors = fixed_anchors(model)
    if model.marks:
        anchors = Points.of(np.union1d(anchors.left, [model.place(own) for own in model.marks]))
    return _scan(model).resolved(initial_mesh(anchors, bool(model.sides)), MOST_PIECES), anchors


def fixed_anchors(model: Model) -> Points:
    """Return the anchors that are no marks."""
    table, holds = model.statement.timetable, {s for u in model.declared for s in u.hold}
    probed = {term.share for term in model.terms if isinstance(term, Probe)}
    probed = probed if len(probed) <= _MOST_PROBES or table.marks else set()
    known = sorted((probed | holds | table.barriers) - table.marks.keys())
    # A delay repeats a state's singularity later, and a costate's earlier.
    lags = [sign * lag for lag in model.lags for sign in (1, -1)]
    return with_echoes(_scan(model).breaks(known, MOST_BREAKS), lags, _MOST_ECHOES)


def _scan(model: Model) -> DataScan:
    """With a free final time the data move across the mesh."""
    return DataScan.of([], model.times) if model.horizon.is_free else model.scan(model.horizon.tf)


def initial_mesh(anchors: Points, is_fractional: bool = True) -> Mesh:
    """Return a coarse mesh with an edge at each anchor. A fractional order needs graded ends."""
    left = _GRADED if is_fractional else _EVEN
    plain = Mesh(Points(left, left[::-1]), np.where(np.diff(left) > 0.1, LONG, SHORT))
    return overlay(_between(anchors), plain) if len(anchors) > 2 else plain


def overlay(kept: Mesh, other: Mesh) -> Mesh:
    """Return a mesh with all the edges of one, and those of the other that add something."""
    inner = other.edges[1:-1]
    around = kept.edges.interval_of(inner)
    distance = np.minimum(inner - kept.edges[around], kept.edges[around + 1] - inner)
    added = inner[distance > _CROWDED * np.minimum(other.widths[:-1], other.widths[1:])]
    mesh = kept.with_edges(Points.join([kept.edges, added]))
    own = other.counts[other.edges.interval_of(mesh.middles)]
    return Mesh(
        mesh.edges,
        np.where(
            mesh.widths > kept.widths[kept.edges.interval_of(mesh.middles)] / 2,
            np.maximum(mesh.counts, own),
            own,
        ),
    )


def following(response: Mesh, mesh: Mesh, anchors: Points) -> Mesh:
    """Return a mesh with the anchors, then the edges of a response, then those of another mesh."""
    return overlay(overlay(_between(anchors), response), mesh)


def _between(anchors: Points) -> Mesh:
    return Mesh(anchors, np.full(len(anchors) - 1, LONG if len(anchors) < _MOST_PROBES else SHORT))


def thinned(mesh: Mesh, anchors: Points) -> Mesh:
    """Return a mesh without the layers toward its anchors. A first optimum needs none."""
    distances = abs(mesh.edges - anchors[anchors.nearest(mesh.edges)])
    outer = np.maximum(np.r_[0, mesh.widths], np.r_[mesh.widths, 0])
    is_layer = (distances > 0) & (distances < _THINNEST) & (outer > distances)
    return Mesh(mesh.edges[~is_layer], mesh.with_edges(mesh.edges[~is_layer]).counts)


def with_layers(mesh: Mesh, first: Mesh) -> Mesh:
    """Return a mesh with those edges of the first one that `thinned` has dropped."""
    both = overlay(mesh, first)
    return Mesh(both.edges, np.minimum(both.counts, mesh.with_edges(both.edges).counts))


def every_other(mesh: Mesh) -> Mesh:
    return mesh.with_edges(Points.join([mesh.edges[::2], mesh.edges[-1]]))


def enriched(mesh: Mesh) -> Mesh:
    """Return a mesh that is finer everywhere, for when nothing shows where it must be."""
    halved = np.flatnonzero((mesh.widths > np.median(mesh.widths) / 2) & (mesh.counts > 1))
    raised = Mesh(mesh.edges, np.where(mesh.counts > 1, np.minimum(mesh.counts + 1, 12), 1))
    return raised.split({k: [0.5] for k in halved.tolist()}, {})
