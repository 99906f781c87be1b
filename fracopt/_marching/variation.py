"""How a march's result moves with the numbers in its model, without marching again.

The sensitivity equations are solved along the march. What enters them explicitly, such as an order
in its kernel or a delay in the mesh, is differenced at fixed v.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._discretisation import legendre
from .._transcription.trajectory import Trajectory
from .dynamics import Dynamics
from .frame import Frame
from .march import March
from .response import trajectory_of
from .tangents import tangents


@dataclass(frozen=True, eq=False)
class Variant:
    """The model with number `cause` moved by `step`. It has this `weight` in a difference."""

    cause: int
    step: float
    weight: float
    dynamics: Dynamics
    frame: Frame


def varied(march: March, frame: Frame, variants: Sequence[Variant]) -> list[Trajectory]:
    """Return each variant's trajectory, to first order in its step. The march must keep its steps.

    That does not hold if the rates jump at a time that the solution decides.
    """
    from_series = legendre.polynomials(legendre.gauss(march.count)[0], march.count)
    v = np.vstack([from_series @ own for own in march.path.coefficients])
    forcing = np.zeros((*v.shape, 1 + max(variant.cause for variant in variants)))
    for variant in variants:
        model, nodes = variant.dynamics.model, variant.frame.nodes
        trajectory = trajectory_of(variant.dynamics, variant.frame.scheme, v, 1.0)
        known = trajectory.sample_together(model.terms, nodes)
        for e, row in enumerate(model.equations):
            assert row.path is not None
            residuals = trajectory.evaluate(row.path, nodes, known=known)
            forcing[:, e, variant.cause] += variant.weight * residuals
    # At rest on the edge of a domain, a state may be sampled just outside it.
    motion = tangents(march, frame.nodes, np.where(np.isnan(forcing), 0.0, forcing))
    return [
        trajectory_of(own.dynamics, own.frame.scheme, v + own.step * motion[:, :, own.cause], 1.0)
        for own in variants
    ]
