"""The step that has just passed: what the inputs did, and what explains the measurements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._binding.earlier import functions_in
from .._discretisation.points import Points, point_at
from .._discretisation.spectral import SpectralScheme
from .._modelling.sampling import Times
from .._modelling.terms import At, Unknown, declaration
from .._operator import SLOPE, VALUE, Operator
from .._transcription.guess import starting_point
from .._transcription.program import Evaluation
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .live import Live
from .meshes import mesh_for
from .present import Holder, Present, start_key
from .window import SAME_TIME, Setup, step_model

_MOST_ITERATIONS = 40
# Newton's method has settled when a step changes no nonlinear term by more than this share.
_SETTLED = 1e-5


class Hindsight:
    """The equations over one step, on one mesh."""

    def __init__(self, setup: Setup, holder: Holder, level: int, breaks: tuple[float, ...]) -> None:
        self.setup, self.holder, self.model = setup, holder, step_model(setup, holder)
        mesh = mesh_for(self.model, level, 1.0, breaks)
        self.live = live = Live(
            Transcription(self.model, SpectralScheme(mesh, self.model.sides)), holder
        )
        self.states = {start_key(u): u for u in live.pairs if u.kind == "state"}
        self._ends = {key: self._at_end(u, VALUE) for key, u in self.states.items()}
        slopes = (u for u in self.states.values() if self.model.leading_order(u) > 1)
        self._ends |= {start_key(u, "initial_slope"): self._at_end(u, SLOPE) for u in slopes}
        self._c = self._at_rest = starting_point(live.transcription)

    def _at_end(self, state: Unknown, operator: Operator) -> np.ndarray:
        transcription, row = self.live.transcription, np.zeros(self.live.transcription.size)
        own = transcription.spaces[state].map(operator, point_at(1.0)).T @ np.ones(1)
        row[transcription.columns[state].entries] = own * self.model.horizon.length**-operator.order
        return row

    def advanced(
        self, before: Present, measured: Mapping[str, float], share: float
    ) -> Present | None:
        """Return the present a step later, or None if the equations have no solution.

        This share of the new estimate of each disturbance goes on into the plan.
        """
        for start in (self._c, self._at_rest):
            if (drifts := self._explained(before, measured, start)) is not None:
                break
        else:
            return None
        kept = {
            key: share * own + (1 - share) * before.drifts.get(key, 0.0)
            for key, own in drifts.items()
        }
        path = _Moved(self.live.transcription, self._c, self.holder)
        return replace(
            before,
            count=before.count + 1,
            starts={key: float(row @ self._c) for key, row in self._ends.items()},
            drifts=before.drifts | kept,
            memories=self._memories(path, before),
            done=self._done(path, before) if self.setup.shrinks else {},
        )

    def _explained(
        self, before: Present, measured: Mapping[str, float], c: np.ndarray
    ) -> dict[str, float] | None:
        """Solve for the states and for the disturbances of the measured ones, and return those."""
        live, holder, count = self.live, self.holder, len(self.live.transcription.scheme.nodes)
        holder.t0, holder.tf = self.setup.time(before.count), self.setup.time(before.count + 1)
        drifts = np.array([before.drifts.get(name, 0.0) for name in measured])
        size, order = live.following.size, list(live.pairs)
        matrix, changes = np.zeros((size + drifts.size,) * 2), np.zeros(drifts.size)
        ends = np.array([self._ends[name] for name in measured]).reshape(-1, c.size)
        for j, name in enumerate(measured):
            first = count * order.index(self.states[name])
            matrix[first : first + count, size + j] = -1.0
        matrix[size:, :size], holder.present = ends[:, live.following], before
        c, pushes = live.refreshed(c, before.given), matrix[:size, size:].copy()
        for _ in range(_MOST_ITERATIONS):
            at = Evaluation(live.program, c)
            matrix[:size, :size] = live.jacobian(at)[np.ix_(live.leading, live.following)]
            misses = np.r_[
                at.values[live.leading] + pushes @ changes, ends @ c - list(measured.values())
            ]
            *_, step, fault = lapack.dgesv(matrix, -misses)
            if fault or not np.isfinite(step).all():
                return None
            move = np.zeros(c.size)
            move[live.following] = step[:size]
            change = live.nonlinear_change(at, move)
            c, changes = c + move, changes + step[size:]
            if change < _SETTLED:
                found = dict(zip(measured, (drifts + changes).tolist()))
                self._c, holder.present = c, replace(before, drifts=before.drifts | found)
                return found
        return None

    def _memories(self, path: Trajectory, before: Present) -> dict[str, np.ndarray]:
        found, statement = {}, self.model.statement
        for name, channel in list(self.setup.channels.named.items()):
            formula = statement.for_sampling(channel.operand)
            if channel.is_slope and (state := declaration(formula)):
                formula = state.formula(SLOPE)
            samples = path.evaluate(formula, channel.shape.points)
            found[name] = channel.advanced(before.memories.get(name, channel.first), samples)
        return found

    def _done(self, path: Trajectory, before: Present) -> dict[str, float]:
        done, statement, rule = (
            dict(before.done),
            self.model.statement,
            path.layout.scheme.quadrature,
        )
        for term, name in self.setup.numbered.items():
            operand = statement.for_sampling(term.operand)  # type: ignore[attr-defined]
            if not isinstance(term, At):
                done[name] = done.get(name, 0.0) + path.length * float(
                    rule.weights @ path.evaluate(operand, rule.points)
                )
            elif name not in done:
                share = (path.scalar(statement.for_sampling(term.time)) - path.t0) / path.length
                is_steered = any(u.kind == "control" for u in functions_in(term.operand))
                if share < 1 + (-SAME_TIME if is_steered else SAME_TIME):
                    done[name] = float(
                        path.evaluate(operand, point_at(min(max(share, 0.0), 1.0)))[0]
                    )
        return done


class _Moved(Trajectory):
    """A trajectory of a model whose window has moved since it was built."""

    def __init__(self, transcription: Transcription, c: np.ndarray, holder: Holder) -> None:
        super().__init__(transcription, c)
        self.t0, self.tf = holder.t0, holder.tf

    def times(self, points: Points) -> Times:
        return Times(self.t0, self.tf, points.left, points.right)
