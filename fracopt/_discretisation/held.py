"""The functions that are constant between given times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._operator import VALUE, Operator
from .maps import LinearMap
from .points import Points
from .scheme import Sampler, Scheme

# A point this near an edge is on it.
_ROUNDING = 1e-13


class HeldValues:
    """One value for each interval. On an edge, it is that of the interval a node stands for."""

    side = "left"
    spurious: tuple[int, ...] = ()
    links: LinearMap | None = None

    def __init__(self, scheme: Scheme, edges: Sequence[float]) -> None:
        self.scheme, self.edges = scheme, Points.of(edges)
        self.weights = np.diff(self.edges.left)
        self.value_points: Points | None = self.edges[:-1].shifted(self.weights / 2)
        #: No operator has this order, so its samples are never taken for nodal values.
        self.leading_order: float | None = np.inf
        nudge = scheme.is_grid * (_ROUNDING if scheme.omitted_end == 0 else -_ROUNDING)
        #: Where it really changes.
        self.switches = self.edges.shifted(np.r_[0, np.full(self.weights.size - 1, nudge), 0])

    def intervals(self, points: Points) -> np.ndarray:
        return self.switches.interval_of(points)

    def map(self, operator: Operator, points: Points) -> LinearMap:
        if operator != VALUE:
            return self.scheme.nodal.map(operator, points) @ self.map(
                VALUE, self.scheme.nodes.points
            )
        arrays = np.ones(len(points)), self.intervals(points), np.arange(len(points) + 1)
        return LinearMap.of(sparse.csr_array(arrays, shape=(len(points), self.weights.size)))

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        return self.map(operator, points) @ coefficients

    def linked(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients

    def fit(self, sampler: Sampler) -> np.ndarray:
        assert self.value_points is not None
        return sampler(VALUE, self.value_points)
