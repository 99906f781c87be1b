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
from .._discretisation.trapezoidal import TrapezoidalScheme
from .._modelling.terms import shifted_back
from .._operator import VALUE, Operator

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

    Once it has been moved, the function is projected onto a mesh that is not even. Otherwise a
    short piece could land on a heavy quadrature point, and the optimiser would exploit that.
    """
    if is_averaged(scheme, space, operator, points):
        means = LinearMap.of(_means_a_lag_earlier(scheme.output, lag))
        return means @ space.map(VALUE, scheme.output)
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


def is_averaged(scheme: Scheme, space: Space, operator: Operator, points: Points) -> bool:
    """Whether this is a free control at the nodes of a graded grid."""
    is_graded = isinstance(scheme, TrapezoidalScheme) and not scheme.is_even
    is_control = operator == VALUE and getattr(space, "is_steering", False)
    return is_graded and is_control and np.array_equal(points.left, scheme.nodes.points.left)


def _means_a_lag_earlier(nodes: Points, lag: float) -> sparse.csr_array:
    """From a broken line to its mean over the stretch that each node stands for, a lag earlier."""
    cells = np.maximum(np.r_[0, (nodes.left[:-1] + nodes.left[1:]) / 2, 1] - lag, 0)
    cuts = np.union1d(cells, nodes.left[nodes.left < cells[-1]])
    middles, widths = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
    owners = np.clip(cells.searchsorted(middles, "right") - 1, 0, len(nodes) - 1)
    shares = widths / np.bincount(owners, widths)[owners]
    means = sparse.csr_array((shares, (owners, np.arange(widths.size))), (len(nodes), widths.size))
    return means @ nodes.interpolation(Points.of(middles))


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
