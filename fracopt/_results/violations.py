"""How far a trajectory is from obeying each constraint, bound and end value."""

from __future__ import annotations

import numpy as np

from .._binding.data import ADDED_DEFINITION
from .._discretisation.points import Points, point_at
from .._discretisation.spectral import SpectralScheme
from .._modelling.declarations import SENSES, end_limits, residual_of
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied, Unknown
from .._operator import SLOPE, VALUE
from .._transcription.trajectory import Trajectory

# Samples for each coefficient of a piece. The worst is then searched more closely, by this many.
_OVERSAMPLING, _CLOSER = 4, 16


def violations(trajectory: Trajectory, project: bool) -> dict[str, float]:
    """Return the largest violations by name. With `project`, controls are as users sample them."""
    statement, search = trajectory.layout.model.statement, _WorstCase(trajectory, project)
    found = {
        c.name: search.worst(residual_of(c), *SENSES[c.relation.sense])
        for c in statement.constraints
        if not c.name.endswith(ADDED_DEFINITION)
    }
    for c in statement.written.constraints:
        found.setdefault(c.name, 0.0)  # Binding has found it to hold.
    for c in statement.soft:
        found[c.name] = search.worst(
            statement.for_sampling(residual_of(c)), *SENSES[c.relation.sense]
        )
    for name in statement.timetable.whole:
        if sides := [found.pop(key) for key in (f"{name}.lower", f"{name}.upper") if key in found]:
            found[name] = max(sides)
    for unknown in statement.shown:
        if unknown.is_bounded:
            found[unknown.name] = search.worst(unknown.formula(), unknown.lower, unknown.upper)
        found |= _end_values(trajectory, unknown)
    return found


def _end_values(trajectory: Trajectory, state: Unknown) -> dict[str, float]:
    found = {}
    for key, limits in end_limits(state, trajectory.layout.model.leading_order(state) > 1).items():
        share, operator = float("final" in key), SLOPE if key.endswith("slope") else VALUE
        excess = _excess(trajectory.evaluate(state.formula(operator), point_at(share)), *limits)
        found[f"{state.name}.{key}"] = float(excess[0]) if share <= trajectory.reached else np.nan
    return found


def _excess(values: np.ndarray, lower: float, upper: float) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return abs(values - np.clip(values, lower, upper))


class _WorstCase:
    def __init__(self, trajectory: Trajectory, project: bool) -> None:
        self.trajectory, self.project, scheme = trajectory, project, trajectory.layout.scheme
        self.points = scheme.nodes.points
        if isinstance(scheme, SpectralScheme):
            self.points = scheme.mesh.rule(lambda count: _inside(_OVERSAMPLING * count)).points
        elif len(self.points) > 1:
            middles = self.points[:-1].shifted((self.points[1:] - self.points[:-1]) / 2)
            both = Points.join([self.points, middles])
            self.points = both[np.argsort(both.left, kind="stable")]
        self.points = self.points[self.points.left <= trajectory.reached]
        self._terms: dict[Term, np.ndarray] = {}

    def worst(self, formula: Formula, lower: float, upper: float) -> float:
        if not formula.varies:
            is_known = self.trajectory.reached == 1 or all(
                isinstance(t, Applied) for t in formula.terms
            )
            value = np.array([self.trajectory.scalar(formula) if is_known else np.nan])
            return float(_excess(value, lower, upper)[0])
        excess = _excess(self._values(formula, self.points, self._terms), lower, upper)
        if not excess.any() or np.isnan(excess).any() or self.trajectory.layout.scheme.is_grid:
            return float(excess.max(initial=0.0))
        k = int(excess.argmax())
        before, after = self.points[max(k - 1, 0)], self.points[min(k + 1, excess.size - 1)]
        near = before.shifted((after - before) * np.linspace(0, 1, _CLOSER + 1))
        return float(max(excess[k], _excess(self._values(formula, near, {}), lower, upper).max()))

    def _values(
        self, formula: Formula, points: Points, terms: dict[Term, np.ndarray]
    ) -> np.ndarray:
        for term in formula.terms if self.project else ():
            if isinstance(term, Applied) and term.unknown.kind == "control" and term not in terms:
                terms[term] = self.trajectory.evaluate(formula.part(term.symbol), points, True)
        return self.trajectory.evaluate(formula, points, known=terms)


def _inside(count: int) -> tuple[np.ndarray, ...]:
    """Chebyshev's points, which come close to both edges but never onto a jump."""
    shares = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    return shares, shares[::-1], np.zeros(count)
