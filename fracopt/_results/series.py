"""One function of time in a form that can be stored: it needs no model to be evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh, gauss_rule
from .._discretisation.points import Points
from .._discretisation.ritz import RitzStates
from .._discretisation.spectral import SpectralScheme
from .._operator import Operator

# A piece is halved until its polynomial is within this share of the function's size, which a jump
# never allows; or until there are so many pieces that the function must be noise.
_ACCURACY, _MOST_HALVINGS, _MOST_PIECES = 1e-12, 44, 20_000
_FEWEST_POINTS = 8


@dataclass(frozen=True, eq=False)
class Series:
    """A piecewise polynomial v, by its values at Gauss points, then the Taylor coefficients.

    The function is v itself if `order` is 0, and otherwise the state whose Caputo derivative v is.
    With no counts, it is the broken line through `values` at the edges.
    """

    mesh: Mesh
    values: np.ndarray
    order: float = 0.0
    side: str = "left"

    def __post_init__(self) -> None:
        edges, counts = self.mesh.edges, self.mesh.counts
        size = counts.sum() + math.ceil(self.order) if counts.size else len(edges)
        is_whole = self.values.shape == (size,) and counts.size in (0, len(edges) - 1)
        if not (is_whole and 0 <= self.order <= 2 and ((counts > 0) & (counts < 100)).all()):
            raise ValueError("a function's arrays do not fit together")

    def __call__(self, points: Points) -> np.ndarray:
        if not self.mesh.counts.size:
            return self.mesh.edges.interpolation(points) @ self.values
        if not self.order:
            return self.mesh.values(points) @ self.values
        return self.sample(Operator(), points)

    def sample(self, operator: Operator, points: Points) -> np.ndarray:
        """Return an operator of a state."""
        return _space(self.mesh, self.order, self.side).sample(self.values, operator, points)


@lru_cache(maxsize=4)
def _space(mesh: Mesh, order: float, side: str) -> RitzStates:
    return RitzStates(SpectralScheme(mesh, frozenset([side])), [Operator("caputo", order, side)])


def broken_line(points: Points, values: np.ndarray) -> Series:
    return Series(Mesh(points, np.zeros(0, dtype=int)), values)


def tabulated(f: Callable[[Points], np.ndarray], mesh: Mesh) -> Series:
    """Return a piecewise polynomial copy of a function, starting from a mesh that follows it."""
    count = max(_FEWEST_POINTS, int(mesh.counts.max()))
    checks = (1 - np.cos(np.pi * np.linspace(1e-3, 1 - 1e-3, count + 2))) / 2
    shares = np.r_[legendre.gauss(count)[0], checks]
    predict = legendre.polynomials(checks, count) @ legendre.from_gauss_values(count)
    mesh, size = Mesh(mesh.edges, np.full(len(mesh), count)), 0.0
    doubtful = np.arange(len(mesh))
    for _ in range(_MOST_HALVINGS):
        starts, widths = mesh.edges[doubtful], mesh.widths[doubtful]
        points = Points(starts.left[:, None], starts.right[:, None]).shifted(
            widths[:, None] * shares
        )
        values = f(Points(points.left.ravel(), points.right.ravel())).reshape(-1, shares.size)
        size = size or float(np.nan_to_num(abs(values), posinf=0).max())
        misses = abs(values[:, :count] @ predict.T - values[:, count:]).max(axis=1)
        is_divisible = widths > _ACCURACY * np.minimum(starts.left, starts.right)
        doubtful = doubtful[(misses > _ACCURACY * size) & is_divisible]
        if not doubtful.size or len(mesh) + doubtful.size > _MOST_PIECES:
            break
        mesh = mesh.split({k: [0.5] for k in doubtful.tolist()}, {})
        doubtful = ((doubtful + np.arange(doubtful.size))[:, None] + [0, 1]).ravel()
    return Series(mesh, f(mesh.rule(gauss_rule).points))
