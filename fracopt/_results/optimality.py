"""Multipliers in the user's units, and the residual of the Euler-Lagrange equation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._caching import cached_property
from .._discretisation import legendre
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.points import Points
from .._discretisation.scheme import Rule
from .._errors import FracoptError, ModelError
from .._modelling.terms import Unknown
from .._operator import VALUE
from .._transcription.program import Evaluation
from .._transcription.row import Row
from .._transcription.transcribe import Transcription
from .answer import Answer

Density = Callable[[Points], np.ndarray]


class Multipliers:
    """A solver's multipliers, divided by the quadrature weights so that they converge."""

    def __init__(self, answer: Answer) -> None:
        answer = answer.with_multipliers() if answer.with_multipliers else answer
        trajectory, iterate = answer.trajectory, answer.iterate
        if trajectory.layout.model.given is not None:
            raise FracoptError(
                "only an optimum has multipliers. This result was marched; use fo.solve."
            )
        if iterate.y is None or iterate.bound_multipliers is None:
            raise FracoptError("this solver gave no multipliers. Solve with 'ipopt' to get them.")
        self.trajectory, self.transcription = trajectory, answer.transcription
        sense = self.transcription.model.statement.sense
        self.y, self.z = sense * iterate.y, sense * iterate.bound_multipliers

    def of(self, source: object) -> float | Density:
        """Return the multiplier of a Constraint, or of (unknown, "bounds")."""
        transcription = self.transcription
        # A relation with a kink has a row for each side, and their multipliers add up.
        if rows := [row for row in transcription.rows if row.source == source]:
            if rows[0].path is None:
                return float(_given(self.y[transcription.rows[rows[0]].entries])[0])
            return self._density(sum(map(self._nodal_masses, rows)), clip=not rows[0].is_equality)
        if not isinstance(source, tuple) or source[0] not in transcription.columns:
            raise ModelError(f"'{source}' is not part of the problem that this solution solves.")
        span = transcription.columns[source[0]]
        masses, count = self.z[span.entries], len(transcription.scheme.nodes)
        if source[0].kind == "variable":
            return float(_given(masses)[0])
        if source[0].hold:
            space, density = transcription.spaces[source[0]], _given(masses) / span.weights
            return lambda points: space.sample(density / self.trajectory.length, VALUE, points)
        if not span.values:
            return self._density(np.zeros(count), clip=False)
        scheme = transcription.scheme
        rule = scheme.control_nodes if source[0].kind == "control" else scheme.nodes
        first = scheme.first - span.first
        masses = masses[first : first + len(rule)] + self._from_end(source[0], rule)
        return self._density(scheme.at_nodes(rule, masses), clip=True)

    def _nodal_masses(self, row: Row) -> np.ndarray:
        scheme = self.transcription.scheme
        own = self.y[self.transcription.rows[row].entries]
        rule = self.transcription.row_rules[row]
        masses = scheme.at_nodes(rule, own + self._from_end(row, rule))
        return scheme.steady(masses) if row.states_alone else masses

    def _from_end(self, limit: Row | Unknown, rule: Rule) -> np.ndarray:
        """A limit's multiplier at tf, as the masses on the last piece that have the same effect.

        While both are active, the solver may share the force between them in any way.
        """
        masses = np.zeros(len(rule))
        if row := self.transcription.last_limits.get(limit):
            assert rule.starts is not None
            last = masses[rule.starts[-2] :]
            at_end = (
                legendre.from_gauss_values(last.size).T
                @ legendre.polynomials(np.ones(1), last.size)[0]
            )
            last += at_end * self.y[self.transcription.rows[row].entries]
        return masses

    def _density(self, masses: Any, clip: bool) -> Density:
        scheme = self.transcription.scheme
        nodal = _given(masses) / (scheme.nodes.weights * self.trajectory.length)
        # Between nodes, an inequality's multiplier must keep its sign.
        limits = (min(nodal.min(), 0), max(nodal.max(), 0)) if clip else (-np.inf, np.inf)
        return lambda points: np.clip(scheme.nodal.sample(nodal, VALUE, points), *limits)

    @cached_property
    def _gradient(self) -> np.ndarray:
        return Evaluation(self.transcription.program, self.trajectory.c).gradient(self.y)

    def of_ends(self, state: Unknown) -> dict[str, float]:
        found = {}
        for row in self.transcription.model.rows:
            if isinstance(row.source, tuple) and row.source[0] is state:
                if row in self.transcription.pins:
                    column, factor = self.transcription.pins[row]
                    found[row.source[1]] = float(-self._gradient[column] / factor)
                else:
                    found[row.source[1]] = float(self.y[self.transcription.rows[row].entries][0])
        # Where an equation determines the state, its end values are constraints of their own.
        for key in ("initial", "final"):
            for row in self.transcription.rows:
                if row.name == f"{state.name}.{key}":
                    found[key] = float(self.y[self.transcription.rows[row].entries][0])
        _given(list(found.values()))
        return found

    def euler_lagrange(self, states: list[Unknown]) -> list[np.ndarray]:
        transcription, scheme = self.transcription, self.transcription.scheme
        weights, interior = scheme.nodes.weights, slice(0, len(scheme.nodes))
        if isinstance(scheme, GrunwaldScheme):
            weights, interior = weights[1:], slice(1, scheme.n)
        if isinstance(scheme, GrunwaldScheme) and scheme.integral_form:
            transcription, residual = self._nodal_gradient(scheme)
        else:
            residual = _given(self._gradient + self.z)
        own = (residual[transcription.columns[state].entries] for state in states)
        return [values[interior] / (weights * self.trajectory.length) for values in own]

    def _nodal_gradient(self, scheme: GrunwaldScheme) -> tuple[Transcription, np.ndarray]:
        """The same point and multipliers, in the paper's unknowns."""
        old = self.transcription
        new = Transcription(old.model, GrunwaldScheme(scheme.method))
        c, y = np.zeros(new.program.lower.size), np.zeros(new.program.row_lower.size)
        for unknown, span in new.columns.items():
            own = self.trajectory.c[old.columns[unknown].entries]
            convert = getattr(old.spaces.get(unknown), "to_nodal", None)
            c[span.entries] = own if convert is None else convert @ own
        for row, span in new.rows.items():
            if row in old.rows:
                y[span.entries] = self.y[old.rows[row].entries]
        return new, Evaluation(new.program, c).gradient(y)


def _given(values: Any) -> Any:
    if np.isnan(values).any():
        raise FracoptError(
            "the solver left no dual for a constraint that this multiplier needs. Solve the model "
            "again after changing it."
        )
    return values
