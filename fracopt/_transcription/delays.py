"""A delay as a linear map, and the times at which it repeats a singularity."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse

from .._discretisation.maps import LinearMap
from .._discretisation.mesh import Mesh, crowded_gauss
from .._discretisation.points import Points
from .._discretisation.scheme import Scheme, Space
from .._discretisation.spectral import SpectralScheme
from .._modelling.terms import shifted_back
from .._operator import Operator

# Each repetition is weaker than the one before, so only this many are followed.
_GENERATIONS = 8
# Times that agree to this many decimals of the horizon are one.
_DECIMALS = 13


def earlier(points: Points, lag: float) -> Points:
    return Points(*shifted_back(points.left, points.right, lag)) if lag else points


def delayed_map(
    scheme: Scheme, space: Space, operator: Operator, lag: float, points: Points
) -> LinearMap:
    """Return the map to an operator's values a lag before the points.

    Once it has been moved, the function is projected onto a spectral mesh. Otherwise a short piece
    could land on a heavy quadrature point, and the optimiser would exploit that.
    """
    if not isinstance(scheme, SpectralScheme) or len(points) == 1:
        return space.map(operator, earlier(points, lag))
    mesh = scheme.mesh
    moved = mesh.edges.shifted(lag)
    edges = mesh.with_edges(Points.join([mesh.edges, moved[moved.right > 0]])).edges
    middles = Mesh(edges, mesh.counts).middles
    here, there = (mesh.counts[mesh.edges.interval_of(p)] for p in (middles, earlier(middles, lag)))
    rule = Mesh(edges, np.maximum(here, there)).rule(lambda n: crowded_gauss(n, scheme.sides))
    tests = mesh.values(rule.points).T @ sparse.diags_array(rule.weights)
    projection = sparse.csr_array(sparse.diags_array(1 / scheme.nodes.weights) @ tests)
    own = LinearMap.of(projection) @ LinearMap.of(
        space.map(operator, earlier(rule.points, lag)).matrix
    )
    return (LinearMap.of(mesh.values(points)) @ own.flattened()).flattened()


def with_echoes(breaks: Points, lags: Collection[float], most: int) -> Points:
    """Add the breaks' images under the lags, a generation at a time, up to `most` of them."""
    known = np.round(breaks.left, _DECIMALS)
    front, added = known, np.zeros(0)
    for _ in range(_GENERATIONS if lags else 0):
        images = np.unique(np.round(front[:, None] + list(lags), _DECIMALS))
        seen = np.r_[known, added]
        is_new = abs(images[:, None] - seen).min(axis=1) > 100 * 10.0**-_DECIMALS
        is_new &= np.diff(images, prepend=-np.inf) > 100 * 10.0**-_DECIMALS
        front = images[is_new & (images > 0) & (images < 1)]
        if added.size and added.size + front.size > most:
            break
        added = np.r_[added, front]
    return Points.of(np.union1d(breaks.left, added)) if added.size else breaks
