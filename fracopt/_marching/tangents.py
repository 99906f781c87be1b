"""The sensitivity equations of a march, solved on its own pieces with its own factors."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .march import March, inside
from .step import linear_step
from .trail import Trail, to_legendre


def nodes_of(mesh: Mesh, breaks: np.ndarray) -> Points:
    """Return the points at which a march reads its equations, each inside its own piece."""
    edges, after = mesh.edges.left[:, None], np.searchsorted(breaks, mesh.edges.left[:-1], "right")
    shares = edges[:-1] + np.diff(edges, axis=0) * legendre.radau(int(mesh.counts[0]))[0]
    shares = inside(shares, breaks[after - 1, None], breaks[after, None])
    return Points.of(np.clip(shares, edges[:-1], np.nextafter(edges[1:], 0)).ravel())


@lru_cache
def to_gauss(count: int) -> np.ndarray:
    """Return the matrix from a piece's values at those nodes to those at its Gauss points."""
    return legendre.polynomials(legendre.gauss(count)[0], count) @ to_legendre(count)


def tangents(march: March, nodes: Points, forcing: np.ndarray) -> np.ndarray:
    """Return how v moves at the Gauss points, as (points, unknowns, causes).

    `forcing` is how the residuals move if v does not, as (nodes, equations, causes).
    """
    assert march.steps is not None
    count, edges = march.count, march.path.edges
    past, found = Trail(march.system, count, forcing.shape[2], False), np.empty(forcing.shape)
    for k, step in enumerate(march.steps):
        own = slice(k * count, (k + 1) * count)
        earlier = past.terms(edges[k + 1] - edges[k], nodes.left[own])[0]
        motion = linear_step(march.system.equations, step, earlier, forcing[own]).reshape(count, -1)
        past.extend(edges[k + 1], motion)
        found[own] = (to_gauss(count) @ motion).reshape(count, *forcing.shape[1:])
    return found
