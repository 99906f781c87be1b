"""The pieces that are long against the fastest decay of a state of order 1."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied
from .._operator import SLOPE
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory

# Each layer is this share of the one outside it. With more anchors, only the end gets layers.
_GRADING, _MOST_LAYERS, _MOST_ANCHORS = 0.15, 12, 12


def decay_rates(model: Model) -> list[Formula]:
    """Return, for each equation in some x and x', the rate at which an error in x decays."""
    rates = []
    for path in (row.path for row in model.equations if row.path is not None):
        for term in path.terms:
            if (
                isinstance(term, Applied)
                and term.operator == SLOPE
                and term.unknown.term() in path.terms
            ):
                value, slope = (ca.jacobian(path.sx, t.symbol) for t in (term.unknown.term(), term))
                rates += [path.part(value / slope)] * (model.leading_order(term.unknown) == 1)
    return [
        rate
        for rate in rates
        if all(getattr(t, "unknown", None) not in model.auxiliary for t in rate.terms)
    ]


def stiff_pieces(mesh: Mesh, rates: list[Formula], along: Trajectory) -> np.ndarray:
    """Return which pieces need damping, judged along a trajectory of the same model.

    Galerkin's piece with m coefficients hands on exp(-2 m^2 / z) of an error that should fall by
    exp(-z), so it stops damping once z is well above m^2.
    """
    decays = _fastest(rates, along, mesh.middles) * mesh.widths
    return (decays > 2 * mesh.counts**2) & (mesh.counts > 1)


def with_costate_layers(
    mesh: Mesh, anchors: Points, rates: list[Formula], along: Trajectory
) -> Mesh:
    """Grade each stiff piece toward the anchor that ends it.

    The costate of a fast state has a layer there, in which a control can gain. A piece that is far
    longer than the layer shows no trace of it.
    """
    ends = anchors[1:] if len(anchors) <= _MOST_ANCHORS else anchors[-1]
    pieces = mesh.edges.nearest(ends) - 1
    decays = _fastest(rates, along, mesh.middles[pieces]) * mesh.widths[pieces]
    cuts, counts = {}, {}
    for piece, decay in zip(pieces.tolist(), np.nan_to_num(decays).tolist()):
        count = int(mesh.counts[piece])
        if count > 1 and decay > 2 * count**2:
            layers = min(math.ceil(math.log(decay / count**2, 1 / _GRADING)), _MOST_LAYERS)
            cuts[piece] = [-(_GRADING**k) for k in range(1, layers + 1)]
            counts[piece] = [count] * (layers + 1)
    return mesh.split(cuts, counts) if cuts else mesh


def _fastest(rates: list[Formula], along: Trajectory, points: Points) -> np.ndarray:
    """The fastest rate at each point, per length of the horizon."""
    known: dict[Term, np.ndarray] = {}
    with np.errstate(all="ignore"):
        return along.length * np.max(
            [along.evaluate(r, points, known=known) for r in rates], axis=0
        )
