"""What drives a march: the controls, the variables and the free initial values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arguments import real
from .._discretisation.points import Points, point_at
from .._errors import ModelError
from .._modelling.formula import Formula, leaf
from .._modelling.functions import data_formula
from .._modelling.statement import Statement
from .._modelling.terms import Applied, FractionalIntegral, Signal, Unknown, delayed, undelayed
from .._operator import VALUE, Operator
from .._transcription.trajectory import Trajectory

#: What stands for each operator of an unknown that is not solved for.
Given = Callable[[Operator], Formula]
#: An unknown's values under an operator, with time in lengths of the horizon; None if it has none.
Source = Callable[[Unknown, Operator, Points], np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Inputs:
    """Formulas for controls, and numbers for variables and for free initial values.

    `source` supplies all else that the equations leave open, and is smooth between its `breaks`.
    """

    formulas: Mapping[Unknown, Formula] = field(default_factory=dict)
    numbers: Mapping[Unknown, float] = field(default_factory=dict)
    source: Source = lambda *_: None
    breaks: tuple[float, ...] = ()
    #: Supplies a control a lag earlier, if the source has a way of its own to delay it.
    late: Callable[[Unknown, float, Points], np.ndarray] | None = None

    def has(self, unknown: Unknown) -> bool:
        """Whether the source supplies it."""
        return self.source(unknown, VALUE, point_at(0.5)) is not None

    def number(self, variable: Unknown) -> float:
        if variable in self.numbers:
            return self.numbers[variable]
        found = self.source(variable, VALUE, point_at(0.0))
        if found is None:
            raise ModelError(
                f"{variable} has no value. Give it in inputs={{{variable.name!r}: ...}}."
            )
        return float(found[0])

    def given(self, unknown: Unknown, length: float) -> Given:
        """Return what stands for an unknown function, on a horizon of this length."""

        def sampled(operator: Operator) -> Formula:
            def values(left: np.ndarray, right: np.ndarray) -> np.ndarray:
                found = self.source(unknown, operator, Points(left, right))
                assert found is not None
                return found * length**-operator.order

            def late(lag: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
                return lambda *shares: self.late(unknown, lag, Points(*shares))  # type: ignore[misc]

            is_late = self.late is not None and unknown.kind == "control"
            name = operator.label(unknown.name)
            return leaf(Signal(name, values, self.breaks, late if is_late else None))

        if unknown.kind == "state":
            return sampled
        formula = self.formulas[unknown] if unknown in self.formulas else sampled(VALUE)
        return lambda op: formula if op == VALUE else leaf(FractionalIntegral(formula, op))


def replaying(trajectory: Trajectory, feasible: bool) -> Inputs:
    """Return the inputs that an earlier result used. Unknowns are matched by name."""
    own = {(u.name, u.kind): u for u in trajectory.layout.model.declared}

    def source(unknown: Unknown, operator: Operator, points: Points) -> np.ndarray | None:
        twin = own.get((unknown.name, unknown.kind))
        if twin is not None and twin.kind == "control" and operator == VALUE:
            return trajectory.evaluate(twin.formula(), points, feasible)
        return None if twin is None else trajectory.sample(twin, operator, points)

    def late(control: Unknown, lag: float, points: Points) -> np.ndarray:
        twin = own[control.name, control.kind]
        return trajectory.evaluate(delayed(twin.formula(), lag), points, feasible)

    held = trajectory.layout.model.hold_edges
    scheme = trajectory.layout.scheme
    breaks = (*scheme.breaks.left.tolist(), *held)
    return Inputs(source=source, breaks=breaks, late=late if scheme.is_grid else None)


def variable_values(statement: Statement, given: Mapping[str, Any]) -> dict[str, float]:
    """Return the numbers among what a user gave for each unknown, by name."""
    variables = (u for u in statement.unknowns if u.kind == "variable" and u.name in given)
    return {u.name: real(given[u.name], f"the value of {u}") for u in variables}


def by_name(statement: Statement, given: Any) -> dict[str, Any]:
    """Return a user's inputs under the names of single unknowns."""
    if not isinstance(given, Mapping):
        raise ModelError(
            f"inputs must be a dict such as {{u: 0}}, or a Solution; got {given!r:.80}. The "
            "method is the third argument."
        )
    found = {}
    for name, value in statement.by_entry(given):
        if name in statement.parameters:
            raise ModelError(f"{name!r} is a parameter. Give it in parameters={{{name!r}: ...}}.")
        if name in found:
            raise ModelError(f"{statement.named[name]} is given twice. Remove one of the two.")
        found[name] = value
    return found


def read_inputs(statement: Statement, given: Mapping[str, Any]) -> Inputs:
    """Check what a user gave for each unknown. A variable that its bounds fix needs nothing."""
    formulas = {}
    numbers = {
        u: u.lower for u in statement.unknowns if u.kind == "variable" and u.lower == u.upper
    }
    for name, value in given.items():
        if name in statement.parameters:
            raise ModelError(f"{name!r} is given both as an input and as a parameter. Remove one.")
        unknown = statement.named[name]
        if unknown.kind == "control":
            formulas[unknown] = _control_formula(statement, unknown, value)
        elif "initial" in unknown.ends or unknown.start is not None:
            raise ModelError(
                f"{unknown} has its initial value, and its equation gives the rest, so it takes "
                "no input. Declare it without initial= to give that value here."
            )
        else:
            what = "value" if unknown.kind == "variable" else "initial value"
            numbers[unknown] = real(value, f"the {what} of {unknown}")
    return Inputs(formulas, numbers)


def _control_formula(statement: Statement, control: Unknown, value: Any) -> Formula:
    written = data_formula(value)
    if written.horizon not in (None, statement.horizon):
        raise ModelError(f"the input of {control} belongs to another problem. Use this one's p.t.")
    formula = statement.translated(written)
    for term in formula.terms:
        inner = undelayed(term)[0]
        is_plain = isinstance(inner, Applied) and inner.operator == VALUE
        if not (term.is_data or (is_plain and inner.unknown.kind != "control")):  # type: ignore[attr-defined]
            raise ModelError(
                f"the input of {control} may depend on time and on the values of states and "
                f"variables, but not on {term}. Write that as an equation, with p.subject_to."
            )
    return formula
