"""A result that was saved or pickled, and has no problem behind it any more."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._binding.data import ROUNDING
from .._binding.recall import Recall
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.spectral import SpectralScheme
from .._errors import FracoptError, ModelError
from .._modelling.declarations import Exact
from .._modelling.expression import formula_of
from .._modelling.formula import Clock, End, Formula, Horizon, Term, leaf
from .._modelling.statement import Statement
from .._modelling.terms import Applied, Known, Lookup, Parameter, Signal, Unknown
from .._operator import VALUE, Operator
from .._transcription.guess import Guess
from .._transcription.layout import Layout
from .._transcription.model import Model
from .._transcription.program import Iterate
from .._transcription.trajectory import Trajectory
from .answer import Answer
from .as_past import Outline, stored_past
from .optimality import Density
from .record import Record
from .series import Series
from .solution import Solution
from .stats import Stats

# A result with more edges than this has too many to tell a replay of.
_MOST_BREAKS = 2000


@dataclass(frozen=True, eq=False, repr=False)
class StoredSolution(Solution):
    """It knows its unknowns by name, so it takes the expressions of any problem that has them."""

    _kept: Record

    @property
    def t(self) -> np.ndarray:
        return self._kept["t"].copy()

    @property
    def _output(self) -> Points:
        return self._trajectory.points(self._kept["t"])

    @property
    def _is_on_grid(self) -> bool:
        return self._kept["is_on_grid"]

    def _outline(self, unknown: Unknown) -> Outline:
        own = self._kept["unknowns"][unknown.name]
        jumps = own["jumps"]["shares"] if "jumps" in own else np.zeros(0)
        return Outline(own["value"].mesh, jumps, own["value"].order >= 1)

    def violations(self) -> dict[str, float]:
        return dict(self._kept["violations"])

    def errors(self) -> dict[str, float]:
        return dict(self._kept["errors"])

    def _record(self) -> Record:
        return self._kept

    def _multiplier_of(self, handle: Any) -> float | Density:
        name, kept = str(getattr(handle, "name", handle)), self._kept["multipliers"]
        if not kept:
            raise FracoptError("this result was stored without multipliers, since it had none.")
        if name not in kept:
            raise ModelError(f"nothing here is named {name!r}. There are {list(kept)}.")
        return kept[name]

    def _end_multipliers(self, state: Unknown) -> dict[str, float]:
        self._multiplier_of(state.name)
        return dict(self._kept["end_multipliers"].get(state.name, {}))

    def _written(self, e: Any) -> Formula:
        return super()._written(e) if isinstance(e, str) else self._adopted(formula_of(e))

    def _adopted(self, formula: Formula) -> Formula:
        foreign = Formula(formula.sx, formula.leaves, None)
        return foreign.substitute({term: self._own(term) for term in formula.terms})

    def _own(self, term: Term) -> Formula:
        if isinstance(term, Parameter):
            return super()._written(term.name)
        if isinstance(term, Applied):
            super()._written(term.unknown.name)
            unknown = self._statement.named[term.unknown.name]
            if term.operator == VALUE:
                return unknown.formula()
            if self._kept["unknowns"][unknown.name]["value"].order:
                recall = Recall(self._statement.horizon, lambda formula: formula)
                return recall.applied(unknown.formula(), unknown, term.operator)
        elif isinstance(term, Clock | End):
            return leaf(term)
        elif isinstance(term, Known):
            return leaf(replace(term, arguments=tuple(map(self._adopted, term.arguments))))
        elif isinstance(term, Lookup):
            return leaf(replace(term, operand=self._adopted(term.operand)))
        raise ModelError(
            f"a stored result has its unknowns at each time, but not {term}. Evaluate that before "
            "saving, or solve the problem again with this result as guess=."
        )


def stored_answer(record: Record) -> Answer:
    """Return an answer in which every function is given by its series."""
    t0, tf = record["horizon"]
    horizon, unknowns, given = Horizon(t0, tf, False, stored_past(record.get("past", {}))), [], {}
    for name, own in record["unknowns"].items():
        unknown = Unknown(name, own["kind"], horizon, own["lower"], own["upper"])
        unknowns.append(unknown)
        if own["kind"] != "variable":
            given[unknown] = partial(_signal, own, horizon)
    final_time = next((u for u in unknowns if u.name == "tf" and record["has_free_time"]), None)
    parameters = {name: Parameter(name, value) for name, value in record["parameters"].items()}
    facts = None, 1.0, Exact(), parameters, record["vectors"]
    model = Model(Statement(horizon, final_time, unknowns, [], *facts), [], {}, given)
    layout = Layout(model, SpectralScheme(_common_mesh(record), frozenset()))
    c = np.array([record["unknowns"][unknown.name]["value"] for unknown in layout.columns], float)
    trajectory = Trajectory(layout, c, record["reached"])
    results = (record[key] for key in ("objective", "status", "error_estimate"))
    return Answer(*results, Stats(record["stats"]), trajectory, Iterate(c))  # type: ignore[call-arg]


def _common_mesh(record: Record) -> Mesh:
    """A mesh with the controls' edges, where a replay must stop."""
    controls = (own["value"] for own in record["unknowns"].values() if own["kind"] == "control")
    edges = np.unique(np.hstack([0.0, 1.0, *(series.mesh.edges.left for series in controls)]))
    edges = edges if edges.size <= _MOST_BREAKS else edges[[0, -1]]
    return Mesh(Points.of(edges), np.ones(edges.size - 1, dtype=int))


def _signal(own: Record, horizon: Horizon, operator: Operator) -> Formula:
    series: Series = own["value"]

    def values(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        points = Points(left, right)
        if operator == VALUE:
            found = series(points)
            found = found if own["start"] is None else np.where(left == 0, own["start"], found)
            if jumps := own.get("jumps"):
                passed = jumps["shares"].searchsorted(left + ROUNDING, "right")
                found = found + np.r_[0, jumps["sums"]][passed]
            return np.clip(found, own["lower"], own["upper"]) if own["is_clipped"] else found
        if series.order:
            return series.sample(operator, points) * horizon.length**-operator.order
        # Only a starting guess asks for more, and sums on a grid are good enough for that.
        plain = Unknown("", "state", horizon, guess=_signal(own, horizon, VALUE))
        model = Model(Statement(horizon, None, [], [], None, 1.0, Exact()), [], {})
        return Guess(plain, model).sample(operator, points) * horizon.length**-operator.order

    return leaf(Signal("stored", values))
