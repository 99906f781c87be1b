"""Limits on states, watched more finely than the mesh.

The mesh's own points place a crossing of a soft limit, or a touch of a hard one, only to first
order. So a limit's row is sampled on each piece, and its polynomial is read on cells that shrink
toward those times.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._transcription.model import Model
from .._transcription.transcribe import Transcription

# A cell is cut into this many, while the limit is within this many times its own rise of it.
_PARTS, _NEAR = 4, 2.0
# Only rounding errors of a state that lies on its limit could ask for more cells than this.
_MOST_CELLS = 10_000
# The outer samples lie this share of a piece inside it, since a limit may jump on an edge.
_INSIDE = 1e-7
# A cell is near a peak if it bends by this share of its rise. It is cut to this many tolerances.
_BENT, _AT_A_PEAK = 0.1, 5.0
# A piece is searched for a breach at this many points.
_SEARCHED = 65


def _shares(mesh: Mesh) -> np.ndarray:
    angles = np.linspace(0, np.pi, mesh.counts[0] + 2)
    return np.clip((1 - np.cos(angles)) / 2, _INSIDE, 1 - _INSIDE)


def samples_of(mesh: Mesh) -> Points:
    return Points.of((mesh.edges.left[:-1, None] + mesh.widths[:, None] * _shares(mesh)).ravel())


def sampled_rows(model: Model) -> list[str]:
    """Return the names of the limits on states, and of the rows that states' bounds become."""
    bounded = (u for u in model.unknowns if u.kind == "state" and u.is_bounded)
    return [row.name for row in model.rows if row.is_smooth_limit] + [
        f"{u.name}_bounds" for u in bounded
    ]


def release(transcription: Transcription, names: tuple[str, ...]) -> None:
    """Let the rows of soft limits be only samples."""
    program = transcription.program
    for span in (span for row, span in transcription.rows.items() if row.name in names):
        program.row_lower[span.entries], program.row_upper[span.entries] = -np.inf, np.inf


@dataclass(frozen=True)
class Cells:
    """Stretches of pieces, in shares of each. The pieces of all limits are numbered through."""

    pieces: np.ndarray
    starts: np.ndarray
    widths: np.ndarray

    def cut(self, which: np.ndarray) -> Cells:
        parts = np.where(which, _PARTS, 1)
        pieces, starts, widths = (
            np.repeat(own, parts) for own in (self.pieces, self.starts, self.widths / parts)
        )
        places = np.arange(pieces.size) - np.repeat(parts.cumsum() - parts, parts)
        return Cells(pieces, starts + places * widths, widths)


class PathLimits:
    """Each side of each limit has a run of pieces, the soft ones first.

    `rows` has the numbers of each piece's samples.
    """

    def __init__(self, transcription: Transcription, mesh: Mesh, soft: tuple[str, ...]) -> None:
        named, shares = {row.name: row for row in transcription.row_rules}, _shares(mesh)
        own = (
            named[name]
            for name in dict.fromkeys([*soft, *sampled_rows(transcription.model)])
            if name in named
        )
        sides = [
            (row, sign, sign * b)
            for row in own
            for sign, b in ((1, row.upper), (-1, row.lower))
            if np.isfinite(b)
        ]
        samples, places = samples_of(mesh).left[:, None], []
        for row, _, _ in sides:
            nearest = abs(transcription.row_rules[row].points.left - samples).argmin(axis=1)
            places.append(transcription.rows[row].entries.start + nearest)
        self.program, self.rows = (
            transcription.program,
            np.array(places, int).reshape(-1, shares.size),
        )
        self.signs, self._limits = np.repeat(
            np.reshape([own[1:] for own in sides], (-1, 2)), len(mesh), axis=0
        ).T[..., None]
        self.is_hard = np.arange(len(self.rows)) >= len(soft) * len(mesh)
        self._lengths = mesh.widths * transcription.model.horizon.length
        self._to_series = np.linalg.inv(legendre.polynomials(shares, shares.size))
        self._searched = self._at(np.linspace(0, 1, _SEARCHED)).T
        whole = Cells(np.arange(len(self.rows)), np.zeros(len(self.rows)), np.ones(len(self.rows)))
        self.first_cells = whole.cut(whole.widths > 0)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Return by how much each sample is beyond its limit, or -inf where that is lifted."""
        now = np.where(
            self.signs > 0, self.program.row_upper[self.rows], -self.program.row_lower[self.rows]
        )
        limits = np.where(self.is_hard[:, None], now.max(axis=1, keepdims=True), self._limits)
        return self.signs * values[self.rows] - limits

    def peaks(self, excess: np.ndarray) -> np.ndarray:
        return (excess @ self._searched).max(axis=1)

    def _at(self, shares: np.ndarray) -> np.ndarray:
        return legendre.polynomials(shares, len(self._to_series)) @ self._to_series

    def means(self, cells: Cells) -> np.ndarray:
        """Return the weights of a piece's samples in the mean over each cell."""
        shares, weights = legendre.gauss(2)
        return np.tensordot(weights, [self._at(cells.starts + s * cells.widths) for s in shares], 1)

    def prices(self, cells: Cells, of_soft: np.ndarray) -> np.ndarray:
        """Those of hard limits are infinite."""
        soft = np.outer(of_soft, self._lengths).ravel()
        return np.r_[soft, np.full(len(self.rows) - soft.size, np.inf)][cells.pieces] * cells.widths

    def refined(
        self, cells: Cells, excess: np.ndarray, resolution: np.ndarray, tol: float
    ) -> Cells:
        """Cut the cells at peaks, and those at crossings until none rises by its resolution."""
        while cells.pieces.size < _MOST_CELLS:
            own, least = excess[cells.pieces], resolution[cells.pieces]
            values = np.array(
                [(self._at(cells.starts + s * cells.widths) * own).sum(axis=1) for s in (0, 0.5, 1)]
            )
            rises, bends = np.ptp(values, axis=0), 2 * values[1] - values[0] - values[2]
            is_near = values.max(axis=0) > -_NEAR * rises
            crosses = is_near & (values.min(axis=0) < _NEAR * rises) & (rises > least)
            is_peak = (
                (bends > _BENT * rises)
                & (bends > least * cells.widths**2)
                & (cells.widths > _AT_A_PEAK * tol)
            )
            is_coarse = (crosses & ~self.is_hard[cells.pieces] & (cells.widths > _INSIDE)) | (
                is_near & is_peak
            )
            if not is_coarse.any():
                break
            cells = cells.cut(is_coarse)
        return cells

    def cost(self, values: np.ndarray, of_soft: np.ndarray) -> float:
        excess = np.where(self.is_hard[:, None], 0.0, self.excess(values))
        cells = self.refined(self.first_cells, excess, 1e-4 * np.ptp(excess, axis=1), 1.0)
        broken = (self.means(cells) * excess[cells.pieces]).sum(axis=1)
        return float(self.prices(cells, of_soft)[broken > 0] @ broken[broken > 0])
