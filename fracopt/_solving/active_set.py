"""Newton's method with each limit taken to be an equation, or to be absent.

The optimum of the mesh before shows which limits act. If that is right, one factorisation of a
smaller system does the work of an interior method's eight. It is believed only if every absent
limit holds, and every other one pushes the right way.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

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
# The set is corrected up to this often, while the changes get fewer and concern no more than this
# share of the acting limits.
_MOST_ROUNDS, _DOUBTFUL_SHARE = 6, 0.25
# A limit that is passed by this share of its terms has too little curvature to be guessed.
_FAR = 0.1
# A control that enters linearly is pinned on a whole piece, if it is at this share of its nodes.
_MAJORITY = 0.55

Newton = Callable[[Program, Iterate], Run | None]


@dataclass(frozen=True, eq=False)
class Pinned:
    """A run, with how far it passes each absent limit, and which pinned limits pull."""

    run: Run
    enters: np.ndarray
    leaves: np.ndarray

    @property
    def is_optimum(self) -> bool:
        return not (self.enters.any() or self.leaves.any())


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
        self.weights = weights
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
        """Pinned controls leave nothing to choose, so further limits there only repeat them."""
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

    @property
    def arcs(self) -> np.ndarray:
        """The sides of those limits that hold a control."""
        transcription, sides = self.transcription, self.sides.copy()
        for row, span in transcription.rows.items():
            if row.path is None or row.is_smooth_limit:
                sides[self.n :][span.entries] = 0
        for unknown, span in transcription.columns.items():
            sides[span.entries] *= unknown.kind == "control" and not unknown.hold
            if sides[span.entries].any() and unknown.term() not in transcription.model.curved_terms:
                rule, own = transcription.scheme.control_nodes, sides[span.entries][: span.values]
                assert rule.starts is not None
                counts = np.diff(rule.starts)
                votes = np.repeat(np.add.reduceat(own, rule.starts[:-1]) / counts, counts)
                own[:] = np.where(abs(votes) > _MAJORITY, np.sign(votes), own)
                own *= np.repeat(counts > 1, counts)  # A cell is there to show a switch.
        return sides

    def keep(self, arcs: np.ndarray, only: bool = False) -> None:
        """Pin these limits too. With `only`, leave the others as inequalities."""
        self.sides = arcs if only else np.where(arcs, arcs, self.sides)
        if only:
            self.is_decided = (arcs != 0) | self._is_implied

    def solve(self, newton: Newton) -> Run | None:
        """Return the optimum, or None if a few corrections do not find the set."""
        most = 2 + _DOUBTFUL_SHARE * int(np.count_nonzero(self.sides))
        for _ in range(_MOST_ROUNDS):
            if (trial := self.attempt(newton)) is None or trial.is_optimum:
                return trial.run if trial else None
            changes = int(np.count_nonzero(trial.enters) + np.count_nonzero(trial.leaves))
            is_far = abs(trial.enters).max() > _FAR
            if is_far or changes > most:
                break
            most = changes
            self.sides = np.where(trial.enters, np.sign(trial.enters), self.sides * ~trial.leaves)
            self.start = trial.run.iterate
        return None

    def attempt(self, newton: Newton) -> Pinned | None:
        """Solve with the present set."""
        pinned, start, n = self._pinned(), self.start, self.n
        run = newton(pinned, replace(start, c=np.where(pinned.free, start.c, pinned.lower)))
        if run is None or run.status != "optimal":
            return None
        at, y, z = Evaluation(pinned, run.iterate.c), run.iterate.y, run.iterate.bound_multipliers
        assert y is not None and z is not None
        values = np.concatenate([at.c, at.values])
        duals = np.concatenate([np.where(self.sides[:n], -at.gradient(y), z), y])
        excess = (values - np.clip(values, self.lower, self.upper)) * self.per_value
        pull = -self.sides * duals * self.per_force
        duals[pull > 0] = 0
        iterate = Iterate(np.clip(at.c, self.lower[:n], self.upper[:n]), duals[n:], duals[:n])
        is_passed = self.is_decided & (self.sides == 0) & (abs(excess) > _ROUNDING)
        # Even a move by their whole size would gain no more than this from the limits that pull.
        gain = np.maximum(pull, 0) @ self.weights
        leaves = (pull > _ROUNDING) & (gain > _ROUNDING)
        return Pinned(replace(run, iterate=iterate), excess * is_passed, leaves)

    def _pinned(self) -> Program:
        lower, upper = (
            np.where(self.is_decided, np.where(self.sides, self._held, absent), own)
            for own, absent in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return self.program.within(
            lower[: self.n], upper[: self.n], lower[self.n :], upper[self.n :]
        )
