"""The quadratic model of a shot, within a trust region, solved by IPOPT."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..._outcome import Settings
from ..._results.answer import SOLVED
from ..._solvers.casadi_adapter import solve_ipopt
from ..._transcription.nlp import Limits
from ..._transcription.program import Iterate
from .shot import Shot

# What it costs to leave the violations as they are, against a scaled objective of 1.
_PRICE_OF_VIOLATIONS = 1e3
# A small step must still be accurate against the gain that it makes.
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Proposal:
    """`iterate` has the new controls and variables, and the multipliers that go with them."""

    iterate: Iterate
    #: What the objective should fall by, and the share of the violations that should remain.
    gain: float
    remaining: float
    #: The largest change of an unknown, as a share of its size.
    length: float


class Quadratic:
    """The Callbacks of g . d + d' H d / 2, with the rows J d."""

    def __init__(self, g: np.ndarray, h: np.ndarray, j: np.ndarray, limits: Limits) -> None:
        self._g, self._h, self._j, self.limits = g, h, j, limits
        self.start = np.clip(0.0, limits.lower, limits.upper)
        columns, rows = np.nonzero(np.ones(j.shape).T)
        self.jacobian_entries = rows, columns
        columns, rows = np.tril_indices(g.size)
        self.hessian_entries = rows, columns

    def objective(self, x: np.ndarray) -> float:
        return float((self._g + self._h @ x / 2) @ x)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._g + self._h @ x

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._j @ x

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._j.T.ravel()

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        return weight * self._h[self.hessian_entries]

    def symbolic(self) -> dict[str, ca.MX]:
        x = ca.MX.sym("x", self.start.size)
        f = ca.dot(ca.DM(self._g) + ca.mtimes(ca.DM(self._h), x) / 2, x)
        return {"x": x, "f": f, "g": ca.mtimes(ca.DM(self._j), x)}


class TrustModel:
    """Only the `watched` relations are imposed. The others must hold by themselves."""

    def __init__(self, shot: Shot, watched: Collection[str]) -> None:
        self.shot, self.nlp = shot, shot.nlp
        nlp, x = self.nlp, self.nlp.start
        is_watched = np.zeros(nlp.imposed.size, dtype=bool)
        for row, span in shot.transcription.rows.items():
            is_watched[span.entries] = row.name in watched
        self._rows = is_watched[nlp.imposed]
        self._gradient = nlp.gradient(x)
        self._jacobian = np.zeros((0, x.size))
        if self._rows.any():
            self._jacobian = nlp.jacobian_array(x)[self._rows]
        spans, magnitudes = nlp.program.columns, nlp.scaling.magnitudes
        sizes = [np.full(span.weights.size, magnitudes[span.entries.start]) for span in spans]
        self._sizes = np.hstack(sizes)[nlp.free] / nlp.column_scale
        self._y = np.zeros(self._rows.size)
        self._hessian = self._curvature()

    def _curvature(self) -> np.ndarray:
        return self.nlp.hessian_array(self.nlp.start, self._y, 1.0)

    def step(self, radius: float) -> Proposal | None:
        """Return the best step of at most this share of each unknown's size, if one is found."""
        if self._rows.any() and not self._y.any() and self._solved(radius):
            self._hessian = self._curvature()  # The constraints' curvature needs their multipliers.
        return self._solved(radius)

    def _solved(self, radius: float) -> Proposal | None:
        """A last unknown is the share of the violations that remains, so there is always a step."""
        nlp, x, limits = self.nlp, self.nlp.start, self.nlp.limits
        values = nlp.constraints(x)[self._rows]
        low, high = limits.row_lower[self._rows] - values, limits.row_upper[self._rows] - values
        excess = -np.clip(0.0, low, high)
        if not np.isfinite(self._gradient.sum() + self._hessian.sum() + self._jacobian.sum()):
            return None
        box = Limits(
            np.r_[np.maximum(limits.lower - x, -radius * self._sizes), 0.0],
            np.r_[np.minimum(limits.upper - x, radius * self._sizes), float(excess.any())],
            low,
            high,
        )
        program = Quadratic(
            np.r_[self._gradient, _PRICE_OF_VIOLATIONS / nlp.scaling.unit],
            np.pad(self._hessian, (0, 1)),
            np.column_stack([self._jacobian, -excess]),
            box,
        )
        outcome = solve_ipopt(program, Settings(tolerance=_TOLERANCE))
        if outcome.status not in SOLVED or outcome.y is None:
            return None
        move, self._y[self._rows] = outcome.x[:-1], outcome.y
        iterate = nlp.unscale(x, self._y, nlp.bound_multipliers(x, self._y))
        c = np.clip(nlp.point(x + move), nlp.program.lower, nlp.program.upper)
        gain = -program.objective(np.r_[move, 0.0]) / nlp.scaling.rows[0]
        return Proposal(
            Iterate(c, iterate.y, iterate.bound_multipliers),
            float(gain),
            float(outcome.x[-1]),
            float(abs(move / self._sizes).max()),
        )
