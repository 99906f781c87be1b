"""The meshes of a window, from coarse to fine, and the breaks that its data bring."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._errors import ModelError
from .._modelling.formula import Clock
from .._modelling.sampling import Times
from .._modelling.terms import Lookup, Signal
from .._transcription.data_scan import DataScan
from .._transcription.model import Model
from .._transcription.row import Probe
from .window import SAME_TIME


class Rung(NamedTuple):
    """The nodes of a piece; and the pieces of the first step, and after each later move."""

    nodes: int
    first: int
    later: int


_WITH_MEMORY = (3, 3, 1), (3, 4, 2), (4, 5, 2), (5, 6, 3), (6, 8, 4), (7, 10, 6), (8, 13, 8)
_WITHOUT = (3, 1, 1), (4, 2, 1), (6, 2, 1), (7, 3, 2), (8, 5, 3), (9, 7, 5), (10, 9, 8)
RUNGS = len(_WITH_MEMORY)
# Pieces shrink by this factor toward a move, where a state may start like a root or a fast decay.
_GRADING = 0.2
# Up to this many steps each end a piece, and up to this many breaks of the data.
_MOST_STEPS, _MOST_BREAKS = 40, 100


def rung_of(model: Model, level: int) -> Rung:
    return Rung(*(_WITH_MEMORY if model.sides else _WITHOUT)[min(level, RUNGS - 1)])


def graded(pieces: int) -> np.ndarray:
    return np.r_[0, _GRADING ** np.arange(pieces - 1, -1, -1)]


def mesh_for(model: Model, level: int, step: float, breaks: tuple[float, ...]) -> Mesh:
    """Return a window's mesh. `step` and `breaks` are shares of the window."""
    rung, holds = rung_of(model, level), np.array(model.hold_edges)
    echoes = [np.r_[holds + lag, lag - step * np.arange(lag / step), 2 * lag] for lag in model.lags]
    probed = [term.share for term in model.terms if isinstance(term, Probe)]
    anchors = _distinct(holds, np.hstack([breaks, probed, *echoes]), step)
    edges = _distinct(anchors, step * np.arange(1, 1 / step if step > 1 / _MOST_STEPS else 2), step)
    inner = [edges[1] * graded(rung.first)[1:-1]]
    starts = np.flatnonzero(np.isin(edges[1:-1], anchors)) + 1
    inner.append(
        (edges[starts, None] + np.diff(edges)[starts, None] * graded(rung.later)[1:-1]).ravel()
    )
    mesh = Mesh(Points.of(np.union1d(edges, np.hstack(inner))), np.zeros(0))
    longest = max(step, 1 / 6) / max(1, level - 2)
    parts = np.ceil(mesh.widths / longest - SAME_TIME).astype(int)
    mesh = Mesh(mesh.edges, np.full(parts.size, rung.nodes))
    return mesh.split({k: (np.arange(1, n) / n).tolist() for k, n in enumerate(parts)}, {})


def _distinct(kept: np.ndarray, others: np.ndarray, step: float) -> np.ndarray:
    others = np.unique(others[(others > 0) & (others < 1)])
    is_new = abs(others[:, None] - kept).min(axis=1) > 10 * SAME_TIME * step
    return np.union1d(kept, others[is_new & (np.diff(others, prepend=-1) > 10 * SAME_TIME * step)])


class Forecast:
    """Finds the times at which a model's data jump or bend, a window's length at a time."""

    def __init__(self, model: Model, step: float) -> None:
        parts = [e for row in model.rows for e in (row.path, row.integrand) if e is not None]
        tables = [t for t in model.terms if isinstance(t, Lookup) and t.is_data and t.varies]
        self.origin, self.length, self.step = model.horizon.t0, model.horizon.length, step
        self.tables = [t for t in tables if isinstance(t.operand.term, Clock)]
        self.parts = [part.substitute(dict.fromkeys(self.tables, 1.0)) for part in parts]
        moving = (t for e in self.parts for t in e.terms if t.is_data and t.varies)
        self._has_others = any(not isinstance(term, Signal) for term in moving)
        self._found: dict[int, np.ndarray] = {}

    def forget(self) -> None:
        """A parameter has changed, and may have moved them."""
        self._found = {}

    def within(self, t0: float, tf: float) -> tuple[float, ...]:
        """Return the shares of those in a window that are not on a step's edge."""
        curves = (table.curve for table in self.tables if len(table.curve.coefficients) < 3)
        found = [own.knots[slice(*own.knots.searchsorted([t0, tf]))] for own in curves]
        if self._has_others:
            first, last = (math.floor((t - self.origin) / self.length) for t in (t0, tf))
            known = (self._found.get(k) for k in range(first, last + 1))
            self._found = {
                k: self._scanned(k) if own is None else own for k, own in enumerate(known, first)
            }
            found += self._found.values()
        if not found:
            return ()
        steps = (np.unique(np.hstack(found)) - t0) / self.step
        is_apart = abs(steps - steps.round()) > 10 * SAME_TIME
        is_apart |= self.step < self.length / _MOST_STEPS
        shares = steps[is_apart] * self.step / (tf - t0)
        return tuple(shares[(shares > 0) & (shares < 1)][:_MOST_BREAKS].round(10).tolist())

    def _scanned(self, block: int) -> np.ndarray:
        start = self.origin + block * self.length
        times = partial(Times, start, start + self.length)
        with contextlib.suppress(ModelError):  # A forecast need not reach beyond the last window.
            scan = DataScan.of(self.parts, lambda points: times(points.left, points.right))
            shares = replace(scan, declared_breaks=[]).breaks((), _MOST_BREAKS).left[1:-1]
            return start + self.length * shares
        return np.zeros(0)
