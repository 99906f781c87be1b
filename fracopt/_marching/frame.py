"""A march's mesh, with its nodes and the way from them to the times of the measurements."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._caching import cached_property
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.spectral import SpectralScheme
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied
from .._operator import VALUE
from .._transcription.trajectory import Trajectory
from .tangents import nodes_of, to_gauss
from .trail import to_legendre


@dataclass(frozen=True, eq=False)
class Frame:
    """Where a state is smooth it is interpolated, so that its memory's cost ignores the points.

    On the pieces that are `rough`, such as those that start at a singularity, it is integrated.
    """

    scheme: SpectralScheme
    breaks: np.ndarray
    rough: np.ndarray
    _readers: dict[Points, tuple[Any, np.ndarray, Points]] = field(default_factory=dict)

    @classmethod
    def of(cls, trajectory: Trajectory, breaks: np.ndarray, tolerance: float) -> Frame:
        scheme = trajectory.layout.scheme
        assert isinstance(scheme, SpectralScheme)
        frame, count = (
            cls(scheme, breaks, np.isin(scheme.mesh.edges.left[:-1], breaks)),
            scheme.mesh.counts[0],
        )
        for unknown in trajectory.layout.spaces:
            values = trajectory.sample(unknown, VALUE, frame.nodes).reshape(-1, count)
            tails = abs(values @ to_legendre(int(count))[-2:].T).sum(axis=1)
            frame.rough[tails > tolerance * np.ptp(values)] = True
        return frame

    @cached_property
    def nodes(self) -> Points:
        return nodes_of(self.scheme.mesh, self.breaks)

    def moved(self, breaks: np.ndarray) -> Frame:
        """Return the frame that follows the breaks, if they are the same ones."""
        if breaks.shape != self.breaks.shape or np.array_equal(breaks, self.breaks):
            return self
        mesh = self.scheme.mesh
        left = mesh.moved(Points.of(self.breaks), Points.of(breaks)).edges.left
        left[np.isin(mesh.edges.left, self.breaks)] = breaks
        return Frame(self.scheme.on(Mesh(Points.of(left), mesh.counts)), breaks, self.rough)

    def sample(self, trajectory: Trajectory, formula: Formula, points: Points) -> np.ndarray:
        mesh, known = self.scheme.mesh, dict[Term, np.ndarray]()
        if points not in self._readers:
            rows = np.flatnonzero(self.rough[mesh.edges.interval_of(points)])
            self._readers[points] = mesh.values(points), rows, points[rows]
        reader, rows, direct = self._readers[points]
        convert = to_gauss(int(mesh.counts[0]))
        for term in (t for t in formula.terms if isinstance(t, Applied) and t.operator == VALUE):
            if term.unknown in trajectory.layout.spaces:
                nodal = trajectory.sample(term.unknown, VALUE, self.nodes)
                known[term] = reader @ (nodal.reshape(len(mesh), -1) @ convert.T).ravel()
                if rows.size:
                    known[term][rows] = trajectory.sample(term.unknown, VALUE, direct)
        return trajectory.evaluate(formula, points, known=known)
