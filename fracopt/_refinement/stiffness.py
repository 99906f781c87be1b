"""The pieces that are long against the fastest decay of a state of order 1."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._discretisation.mesh import Mesh
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied
from .._operator import SLOPE
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory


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


def stiff_pieces(mesh: Mesh, rates: list[Formula], along: Trajectory | None) -> np.ndarray | None:
    """Return which pieces need damping, judged along a trajectory of the same model.

    Galerkin's piece with m coefficients hands on exp(-2 m^2 / z) of an error that should fall by
    exp(-z), so it stops damping once z is well above m^2.
    """
    if along is None:
        return None
    middles, known = mesh.middles, dict[Term, np.ndarray]()
    with np.errstate(all="ignore"):
        fastest = np.max([along.evaluate(rate, middles, known=known) for rate in rates], axis=0)
    return (fastest * along.length * mesh.widths > 2 * mesh.counts**2) & (mesh.counts > 1)
