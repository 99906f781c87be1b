"""Newton's method with each limit taken to be an equation, or to be absent.

The optimum of the mesh before shows which limits act. If that is right, one factorisation of a
smaller system does the work of an interior method's eight. It is believed only if every absent
limit holds, and every other one pushes the right way.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._transcription.program import Evaluation, Iterate, Program
from .._transcription.scaling import Scaling
from .._transcription.transcribe import Transcription
from .run import Run

# A limit is taken to act if its force is above this, relative to the objective. An interior method
# leaves the idle ones a thousandth of that.
_FELT = 1e-7
# A violation or a force of the wrong sign below this share is rounding error.
_ROUNDING = 1e-11
# The set is corrected this often, if no more than this share of the acting limits is in doubt.
_MOST_ROUNDS, _DOUBTFUL_SHARE = 3, 0.25


class ActiveSet:
    """Over the columns and then the rows, `sides` is -1 or 1 for a limit that acts, or else 0.

    The limits that are not `is_decided` stay inequalities. `program` may be the transcription's
    own with further columns, and their bounds are such limits.
    """

    def __init__(
        self, transcription: Transcription, program: Program, scaling: Scaling, start: Iterate
    ) -> None:
        self.transcription, self.program, self.start = transcription, program, start
        self.n = program.lower.size
        self.lower = np.concatenate([program.lower, program.row_lower])
        self.upper = np.concatenate([program.upper, program.row_upper])
        self.is_decided = (self.lower < self.upper) & np.isfinite([self.lower, self.upper]).any(0)
        self.is_decided[transcription.size : self.n] = False
        weights = np.concatenate([span.weights for span in (*program.columns, *program.rows)])
        roots, scales = np.sqrt(weights / scaling.unit), np.r_[scaling.columns, 1 / scaling.rows]
        #: These make a value relative to its usual size, and a multiplier a relative density.
        self.per_value, self.per_force = 1 / (scales * roots), scaling.rows[0] * scales / roots
        forces = np.r_[start.bound_multipliers, start.y] * self.per_force
        self.sides = np.sign(forces) * (self.is_decided & (abs(forces) > _FELT))
        self.sides[~np.isfinite(self._held)] = 0
        self._is_implied = np.zeros(self.sides.size, dtype=bool)
        self._drop_implied()

    @property
    def _held(self) -> np.ndarray:
        return np.where(self.sides < 0, self.lower, self.upper)

    def _drop_implied(self) -> None:
        """Pinned controls leave nothing to choose, so further limits there could only repeat them."""
        transcription, on_rows = self.transcription, self.sides[self.n :]
        for row in transcription.last_limits.values():
            self._is_implied[self.n :][transcription.rows[row].entries] = True
        controls = [u for u in transcription.spaces if transcription.model.is_steering(u)]
        if controls and not any(u.hold for u in controls):
            nodes = transcription.scheme.control_nodes.points
            own = (self.sides[transcription.columns[u].entries][: len(nodes)] for u in controls)
            is_pinned = np.all(list(own), axis=0)
            for row, rule in transcription.row_rules.items():
                if row.is_smooth_limit:
                    entries, after = transcription.rows[row].entries, nodes.left.searchsorted
                    # The first point of an arc is reached before it, and so shares its fate.
                    is_first = np.diff(abs(on_rows[entries]), prepend=0) > 0
                    node = np.clip(after(rule.points.left) - 1 + is_first, 0, len(nodes) - 1)
                    self._is_implied[self.n :][entries] = is_pinned[node] & (on_rows[entries] != 0)
        self.sides[self._is_implied] = 0

    def on_arcs_only(self) -> ActiveSet:
        """Decide only the limits that hold a control. The moving edges need no more than those."""
        transcription = self.transcription
        for row, span in transcription.rows.items():
            if row.path is None or row.is_smooth_limit:
                self.sides[self.n :][span.entries] = 0
        for unknown, span in transcription.columns.items():
            self.sides[span.entries] *= unknown.kind == "control" and not unknown.hold
        self.is_decided = (self.sides != 0) | self._is_implied
        return self

    def solve(self, newton: Callable[[Program, Iterate], Run | None]) -> Run | None:
        """Return the optimum, or None if the set is not found. `start` is then the last try."""
        for _ in range(_MOST_ROUNDS):
            pinned, start = self._pinned(), self.start
            run = newton(pinned, replace(start, c=np.where(pinned.free, start.c, pinned.lower)))
            if run is None or run.status != "optimal":
                return None
            if not (changes := self._correct(run.iterate)):
                return replace(run, iterate=self.start)
            if changes > 2 + _DOUBTFUL_SHARE * np.count_nonzero(self.sides):
                break
        return None

    def _pinned(self) -> Program:
        lower, upper = (
            np.where(self.is_decided, np.where(self.sides, self._held, absent), own)
            for own, absent in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return self.program.within(lower[: self.n], upper[: self.n], lower[self.n :], upper[self.n :])

    def _correct(self, found: Iterate) -> int:
        """Take an iterate, with the forces of its bounds. Return how many limits had to change."""
        assert found.y is not None and found.bound_multipliers is not None
        at, n = Evaluation(self.program, found.c), self.n
        z = np.where(self.sides[:n], -at.gradient(found.y), found.bound_multipliers)
        values, duals = np.concatenate([at.c, at.values]), np.concatenate([z, found.y])
        excess = (values - np.clip(values, self.lower, self.upper)) * self.per_value
        enters = self.is_decided & (self.sides == 0) & (abs(excess) > _ROUNDING)
        pull = -self.sides * duals * self.per_force
        self.sides = np.where(enters, np.sign(excess), self.sides * (pull <= _ROUNDING))
        duals[pull > 0] = 0
        c = np.clip(found.c, self.program.lower, self.program.upper)
        self.start = Iterate(c, duals[n:], duals[:n])
        return int(enters.sum() + (pull > _ROUNDING).sum())
