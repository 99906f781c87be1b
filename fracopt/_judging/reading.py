"""An answer's expressions as the user wrote them, with what their terms' errors could explain."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._discretisation.points import Points, point_at
from .._discretisation.scheme import Rule
from .._modelling.formula import Formula, Term, leaf
from .._modelling.terms import Applied, At, Integral, undelayed
from .._results.answer import Answer
from .intervals import INTERVALS, around

# A grid is read at no more than this many of its nodes. Its sums still use them all.
_MOST_GRID_POINTS = 2000


@dataclass(frozen=True)
class Slack:
    """The relative errors that are allowed in terms that are continuous, and in the others."""

    continuous: float
    jumping: float


class Reading:
    """Samples an answer at the points of a rule."""

    def __init__(self, answer: Answer, rule: Rule, formulas: Iterable[Formula]) -> None:
        self.answer, self.trajectory, self._rule = answer, answer.trajectory, rule
        is_grid = self.trajectory.layout.scheme.is_grid
        # A grid's first node may be singular, and its sums leave that out.
        self._picked = slice(1, -1, 1 + len(rule) // _MOST_GRID_POINTS) if is_grid else slice(None)
        self.points, weights = rule.points[self._picked], rule.weights[self._picked]
        self.weights = weights / weights.sum()
        terms = dict.fromkeys(term for formula in formulas for term in formula.all_terms())
        self._known = self.trajectory.sample_together(terms, rule.points)
        self._sampled: dict[Term, np.ndarray] = {}

    def along(self, formula: Formula, slack: Slack) -> np.ndarray:
        """Return an interval at each point."""
        inputs = [self._term(term, slack) for term in formula.terms]
        return _interval(formula, inputs, len(self.points))

    def number(self, formula: Formula, slack: Slack) -> np.ndarray:
        """Return the one interval of a time-free formula."""
        return self._at(formula, self.points[0], slack)

    def may_jump(self, term: Term) -> bool:
        inner = undelayed(term)[0]
        is_held = isinstance(inner, Applied) and bool(inner.unknown.hold)
        return is_held or self.trajectory.may_jump(inner)

    def _values(self, term: Term) -> np.ndarray:
        if term not in self._sampled:
            found = self.trajectory.evaluate(leaf(term), self._rule.points, known=self._known)
            self._sampled[term] = found[self._picked]
        return self._sampled[term]

    def _radius(self, term: Term, values: np.ndarray, slack: Slack) -> np.ndarray | float:
        """An error counts against the present value, and against the term's usual size."""
        if term.is_data:
            return 0.0
        usual = self._values(term)
        size, inner = abs(np.where(np.isfinite(usual), usual, 0)) @ self.weights, undelayed(term)[0]
        if isinstance(inner, Applied):
            expected = self.answer.magnitudes.get(inner.unknown.name, 0.0)
            size = max(size, expected * self.trajectory.length**-inner.operator.order)
        return (slack.jumping if self.may_jump(term) else slack.continuous) * (abs(values) + size)

    def _term(self, term: Term, slack: Slack) -> np.ndarray:
        if isinstance(term, Integral | At):
            return self._nested(term, slack)
        values = self._values(term)
        return around(values, self._radius(term, values, slack))

    def _at(self, formula: Formula, point: Points, slack: Slack) -> np.ndarray:
        inputs = []
        for term in formula.terms:
            if isinstance(term, Integral | At):
                inputs.append(self._nested(term, slack))
            else:
                value = self.trajectory.evaluate(leaf(term), point)
                inputs.append(around(value, self._radius(term, value, slack)))
        return _interval(formula, inputs, 1)

    def _nested(self, term: Integral | At, slack: Slack) -> np.ndarray:
        trajectory = self.trajectory
        if isinstance(term, At):
            point = trajectory.point_of(term)
            is_end = not (point.left[0] and point.right[0])  # The maps to an end are kept.
            return self._at(term.operand, point_at(point.left[0]) if is_end else point, slack)
        # The errors of a function that jumps cancel in its integral.
        inner = self.along(term.operand, Slack(slack.continuous, slack.continuous))
        total = trajectory.length * (inner @ self.weights)[:, None]
        if trajectory.layout.scheme.is_grid or trajectory.is_marched or trajectory.layout.cells:
            # These points are too few for an integrand that no mesh was made for.
            value = trajectory.evaluate(leaf(term), self._rule.points[0])[0]
            total = value + np.nan_to_num(total - total[1])
        return total


def _interval(formula: Formula, inputs: list[np.ndarray], size: int) -> np.ndarray:
    found = inputs[0] if formula.term else formula.tape.run(inputs, INTERVALS)[0]
    return np.broadcast_to(found, (3, size))
