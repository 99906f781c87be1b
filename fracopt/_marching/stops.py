"""The edges that the data and the delays force on every march."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._errors import ModelError
from .._transcription.data_scan import DataScan
from .._transcription.delays import with_echoes
from .controller import Controller
from .dynamics import Dynamics

# A march takes many breaks in its stride, unlike a solve. These bound those that it searches for.
_MOST_BREAKS, _MOST_STOPS, _MOST_ECHOES = 8000, 2000, 300


@dataclass(frozen=True, eq=False)
class Stops:
    """At the breaks among the edges, the data may jump."""

    edges: np.ndarray
    breaks: np.ndarray
    #: How many of those are the knots of tables.
    knots: int = 0

    def after(self, position: float) -> tuple[float, np.ndarray]:
        """Return the next edge, and the two breaks around the stretch that leads to it."""
        k = self.breaks.searchsorted(position, "right")
        return self.edges[self.edges.searchsorted(position, "right")], self.breaks[k - 1 : k + 1]


def stops_of(dynamics: Dynamics) -> Stops:
    scan, most = DataScan.of(dynamics.formulas, dynamics.times), Controller().most_pieces
    if len(scan.declared_breaks) > most:
        raise ModelError(
            f"the tables have {len(scan.declared_breaks):,} knots in the horizon. Each ends a "
            f"piece of the march, which takes at most {most:,}. Thin or smooth them, or use a "
            "fixed grid such as fo.Trapezoidal(n)."
        )
    model = dynamics.model
    known = [model.place(own) for own in (*model.marks, *model.statement.timetable.barriers)]
    breaks, lags = scan.breaks(known, _MOST_BREAKS), model.lags
    if len(breaks) > _MOST_STOPS:  # Only the start's echoes stand out among so many.
        breaks = scan.breaks(
            [*known, *with_echoes(Points.of(0), lags, _MOST_ECHOES).left], _MOST_BREAKS
        )
    else:
        breaks = with_echoes(breaks, lags, _MOST_ECHOES)
    mesh = scan.resolved(Mesh(breaks, np.full(len(breaks) - 1, 4)), _MOST_STOPS)
    return Stops(mesh.edges.left, breaks.left, len(set(scan.declared_breaks).difference(known)))
