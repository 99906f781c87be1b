"""The optimum over one window, and how it compares with another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._caching import cached_property
from .._discretisation import legendre
from .._modelling.terms import Unknown
from .._newton.polish import Goal
from .._results.answer import Answer
from .._solving.monitor import Monitor
from .._solving.one_mesh import package
from .._solving.request import Request
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import Scaling, infer, measure, scale
from .._transcription.transcribe import Transcription
from .live import Live
from .path_limits import release
from .present import Holder, Present
from .window import Setup, window_model

# A later move counts this many times less than the first.
_LATER_MOVES = 10.0
# A limit feels a state's error at one time, not its mean. Such a plan counts as this much rougher.
_ON_A_LIMIT = 10.0
# IPOPT leaves less than this share of the costates on a limit that is not reached.
_NO_FORCE = 1e-6
# Scaling and unscaling change a number by less than this share.
_ROUNDING = 1e-15
# IPOPT's iterations from one start, and how far it and the polish go.
_PATIENCE, _GOAL = 200, Goal(1e-6, 1e-12, 1e-9, is_adaptive=True)


@dataclass(frozen=True, eq=False)
class WindowPlan:
    setup: Setup
    present: Present
    live: Live
    iterate: Iterate
    solver: str
    iterations: int = 0

    @cached_property
    def levels(self) -> dict[str, np.ndarray]:
        """The values of each control on its intervals, and that of each variable."""
        transcription, c = self.live.transcription, self.iterate.c
        own = (u for u in transcription.model.statement.shown if u.kind != "state")
        return {u.name: _within_bounds(c[transcription.columns[u].entries], u) for u in own}

    @cached_property
    def answer(self) -> Answer:
        """The same point, in a model of its own that no later step changes."""
        transcription, c, y = (
            frozen(self.setup, self.present, self.live),
            self.iterate.c,
            self.iterate.y,
        )
        assert y is not None
        at, program = Evaluation(transcription.program, c), transcription.program
        is_bound = np.minimum(c - program.lower, program.upper - c) <= 1e-8 * abs(c)
        sizes = {"variables": c.size, "constraints": y.size - 1}
        stats = request_for(Monitor(False)).stats(
            {"route": "a receding horizon", "message": "", **sizes}
        )
        stats.update(solver=self.solver, iterations=self.iterations, levels=1)
        iterate = Iterate(c, y, np.where(is_bound, -at.gradient(y), 0.0))
        answer = package(transcription, iterate, "optimal", stats, scaling_at(at))
        if self.live.limits is None:
            return answer
        cost = self.live.limits.cost(at.values, self.setup.prices(self.present.values))
        return replace(answer, objective=answer.objective + self.setup.written.sense * cost)

    def distance(self, other: WindowPlan) -> float:
        """Return the largest change of a move, as a share of its control's range."""
        worst, named = 0.0, self.live.transcription.model.statement.named
        for name in (name for name in self.levels if named[name].kind == "control"):
            new, span = other.levels[name], named[name].upper - named[name].lower
            span = span if 0 < span < np.inf else max(np.ptp(new), abs(new).max(), 1e-9)
            changes = abs(new - self.levels[name]) / span
            worst = max(worst, changes[0], changes.max() / _LATER_MOVES)
        return float(worst)

    def roughness(self) -> float:
        """Return about how far its states are from polynomials of a lower degree, as a share."""
        live, c, mesh, worst = self.live, self.iterate.c, self.live.mesh, 0.0
        top, weights = (
            legendre.from_gauss_values(int(mesh.counts[0]))[-1],
            live.transcription.scheme.nodes.weights,
        )
        for state, columns in zip(live.pairs, live.following.reshape(len(live.pairs), -1)):
            if order := live.transcription.model.leading_order(state):
                tails = abs(c[columns].reshape(len(mesh), -1) @ top)
                size = abs(c[columns]) @ weights + abs(c[columns[-1] + 1])
                worst = max(worst, tails @ mesh.widths ** (1 + order) / max(size, 1e-300))
        return float(worst) * (_ON_A_LIMIT if self._rests_on_a_limit() else 1.0)

    def _rests_on_a_limit(self) -> bool:
        assert self.iterate.y is not None
        forces = abs(self.iterate.y)
        return bool(
            (
                np.delete(forces, self.live.leading)[1:]
                > _NO_FORCE * forces[self.live.leading].max()
            ).any()
        )


def frozen(setup: Setup, present: Present, live: Live) -> Transcription:
    """Return the program of one present, which stays as it is."""
    if not live.holder.is_reused:
        return live.transcription
    holder = Holder(present, *setup.window(present.count), False)
    transcription = Transcription(window_model(setup, holder), live.transcription.scheme)
    release(transcription, setup.priced)
    return transcription


def request_for(monitor: Monitor) -> Request:
    return Request("casadi", "ipopt", {}, False, True, monitor, goal=_GOAL, patience=_PATIENCE)


def scaling_at(at: Evaluation) -> Scaling:
    return scale(at, infer(at, measure(at)))


def _within_bounds(values: np.ndarray, unknown: Unknown) -> np.ndarray:
    """A saturated input equals its bound, although scaling has rounded it."""
    for bound in (unknown.lower, unknown.upper):
        values = np.where(abs(values - bound) <= _ROUNDING * abs(values), bound, values)
    return np.clip(values, unknown.lower, unknown.upper)
