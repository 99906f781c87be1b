"""The last plan as a start for the next: the same values at the same times."""

from __future__ import annotations

import numpy as np

from .._discretisation.maps import dense
from .._discretisation.points import Points
from .._modelling.terms import Unknown
from .._operator import VALUE
from .live import Live
from .present import start_key


class Handover:
    """The target's window starts at the share `lead` of the source's, and is `stretch` as long.

    States are matched by their values. Their derivatives differ, as each window has its own past.
    """

    def __init__(self, source: Live, target: Live, lead: float, stretch: float) -> None:
        def earlier(shares: np.ndarray) -> np.ndarray:
            return np.minimum(lead + stretch * shares, 1.0)

        old, new = source.transcription, target.transcription
        twins = dict(zip(map(_kind, old.model.unknowns), old.model.unknowns))
        # Radau's points end on the edges, so that a mismatch is not handed from piece to piece.
        radau, gauss = new.scheme.nodes_of_limit("").points[1:], new.scheme.nodes.points
        self._levels: list[tuple[slice, np.ndarray]] = []
        self._functions: list[tuple[slice, slice, np.ndarray, np.ndarray]] = []
        for unknown in new.model.unknowns:
            if (twin := twins.get(_kind(unknown))) is None:
                continue
            theirs, ours = old.columns[twin].entries, new.columns[unknown].entries
            if unknown.hold:
                middles = np.convolve(unknown.hold, [0.5, 0.5], "valid")
                intervals = np.searchsorted(twin.hold[1:-1], earlier(middles))
                self._levels.append((ours, theirs.start + intervals))
            elif unknown in target.pairs and (unknown.kind == "state" or source is target):
                points = radau if new.model.leading_order(unknown) else gauss
                read = dense(old.spaces[twin].map(VALUE, Points.of(earlier(points.left))).matrix)
                own, ends = np.hsplit(
                    dense(new.spaces[unknown].map(VALUE, points).matrix), [len(points)]
                )
                from_old, from_ends = np.hsplit(
                    np.linalg.solve(own, np.hstack([read, ends])), [read.shape[1]]
                )
                self._functions.append((ours, theirs, from_old, from_ends))

    def __call__(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Return the point `new`, with its own starts, and otherwise as the plan `old` had it."""
        new = new.copy()
        for ours, sources in self._levels:
            new[ours] = old[sources]
        for ours, theirs, from_old, from_ends in self._functions:
            middle = ours.start + len(from_old)
            new[ours.start : middle] = from_old @ old[theirs] - from_ends @ new[middle : ours.stop]
        return new


def _kind(unknown: Unknown) -> tuple[str, str]:
    return unknown.kind, start_key(unknown)
