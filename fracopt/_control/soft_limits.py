"""The cost of soft limits on states, integrated more finely than the mesh.

The integrand has a kink wherever a state crosses its limit, and the mesh's own points would place
that only to first order. So a limit's row is sampled on each piece, and its polynomial is
integrated on cells that shrink toward the crossings.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._transcription.transcribe import Transcription

# A cell is cut into this many, while the limit is within this many times its own rise of it.
_PARTS, _NEAR = 4, 2.0
# Only rounding errors of a state that lies on its limit could ask for more cells than this.
_MOST_CELLS = 10_000
# The outer samples lie this share of a piece inside it, since a limit may jump on an edge.
_INSIDE = 1e-7


def _shares(mesh: Mesh) -> np.ndarray:
    angles = np.linspace(0, np.pi, mesh.counts[0] + 2)
    return np.clip((1 - np.cos(angles)) / 2, _INSIDE, 1 - _INSIDE)


def samples_of(mesh: Mesh) -> Points:
    return Points.of((mesh.edges.left[:-1, None] + mesh.widths[:, None] * _shares(mesh)).ravel())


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


class SoftLimits:
    """`rows` has the numbers of each piece's samples."""

    def __init__(self, transcription: Transcription, mesh: Mesh, names: tuple[str, ...]) -> None:
        named, shares = {row.name: row for row in transcription.row_rules}, _shares(mesh)
        own, samples = [named[name] for name in names], samples_of(mesh).left
        places = [
            transcription.rows[row].entries.start
            + abs(transcription.row_rules[row].points.left - samples[:, None]).argmin(axis=1)
            for row in own
        ]
        self.rows = np.reshape(places, (-1, shares.size))
        sides = [(1.0, row.upper) if np.isfinite(row.upper) else (-1.0, -row.lower) for row in own]
        self.signs, self.limits = np.repeat(sides, len(mesh), axis=0).T[..., None]
        self._lengths = mesh.widths * transcription.model.horizon.length
        self._to_series = np.linalg.inv(legendre.polynomials(shares, shares.size))
        whole = Cells(np.arange(len(self.rows)), np.zeros(len(self.rows)), np.ones(len(self.rows)))
        self.first_cells = whole.cut(whole.widths > 0)

    def excess(self, values: np.ndarray) -> np.ndarray:
        return self.signs * values[self.rows] - self.limits

    def reading(self, cells: Cells, share: float = 0.5) -> np.ndarray:
        """Return for each cell the weights of its piece's samples, at a share of the cell."""
        return (
            legendre.polynomials(cells.starts + share * cells.widths, len(self._to_series))
            @ self._to_series
        )

    def prices(self, cells: Cells, of_limits: np.ndarray) -> np.ndarray:
        return np.outer(of_limits, self._lengths).ravel()[cells.pieces] * cells.widths

    def refined(self, cells: Cells, excess: np.ndarray, resolution: np.ndarray) -> Cells:
        """Cut the cells near a crossing, until none rises by more than its piece's resolution."""
        while cells.pieces.size < _MOST_CELLS:
            own = excess[cells.pieces]
            values = np.array(
                [(self.reading(cells, share) * own).sum(axis=1) for share in (0, 0.5, 1)]
            )
            rises = np.ptp(values, axis=0)
            is_coarse = (abs(values).min(axis=0) < _NEAR * rises) & (
                rises > resolution[cells.pieces]
            )
            is_coarse &= cells.widths > _INSIDE
            if not is_coarse.any():
                break
            cells = cells.cut(is_coarse)
        return cells

    def cost(self, values: np.ndarray, of_limits: np.ndarray) -> float:
        excess = self.excess(values)
        cells = self.refined(self.first_cells, excess, 1e-4 * np.ptp(excess, axis=1))
        broken = np.maximum((self.reading(cells) * excess[cells.pieces]).sum(axis=1), 0)
        return float(self.prices(cells, of_limits) @ broken)
