"""What a controller cannot take, and the checks of what it is told."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import array_of
from .._binding.bind import bind, written_terms
from .._binding.translation import Scope
from .._errors import ModelError
from .._modelling.declarations import residual_of
from .._modelling.statement import Statement
from .._modelling.terms import At, Integral
from .._modelling.written import Ordered
from .._transcription.lowering import lower
from .._transcription.model import Model
from .present import start_key
from .window import SAME_TIME


def check_causal(written: Statement) -> None:
    """Raise ModelError, naming what no receding window can hold."""

    def refuse(what: str, cure: str) -> None:
        raise ModelError(f"a receding horizon cannot take {what}. {cure}")

    if written.horizon.is_free:
        refuse("a free final time", "Fix tf; with shrink=True it stays where it is.")
    for jump in written.jumps:
        refuse(f"{jump}", "Let the plant have it, and the measurements will tell.")
    for term in written_terms(written):
        if getattr(getattr(term, "operator", term), "side", "left") == "right":
            refuse(f"the right-sided operator {term}, which depends on the future", "Use fo.solve.")
    for constraint in (c for c in written.constraints if c.relation.sense == "=="):
        residual = residual_of(constraint)
        for term in (
            t for t in residual.all_terms() if isinstance(t, Integral | At) and residual.varies
        ):
            refuse(f"{term} in an equation, which is not causal", "Make it a state.")
    for state in (unknown for unknown in written.unknowns if unknown.free_slopes):
        refuse(f"a free slope of {state}", "Give a number.")
    if not any(unknown.kind == "control" for unknown in written.unknowns):
        refuse("a problem with no control", "Declare one with p.control.")


def first_model(
    written: Statement, values: Mapping[str, float], step: float, shrinks: bool
) -> Model:
    """Return the problem as `solve` would take it, if its holds suit the step."""
    model = lower(bind(written, values, scope=Scope(marks_steps=False)))
    for time in model.statement.timetable.marks.values():
        raise ModelError(f"a receding horizon cannot take the unknown time {time}. Fix it.")
    for control in (unknown for unknown in model.declared if unknown.hold):
        steps = np.array(control.hold[1:-1]) * written.horizon.length / step
        if (steps < 1 - SAME_TIME).any() or (
            shrinks and (abs(steps - steps.round()) > SAME_TIME).any()
        ):
            raise ModelError(
                f"{control} would change within a step of {step:g}, but a step gives one value. "
                "Make the times of its hold= multiples of the step."
            )
    return model


def check_orders(model: Model) -> None:
    statement = model.statement
    for term in (own for own in written_terms(statement.written) if isinstance(own, Ordered)):
        if not statement.translated(term.order).is_data:
            raise ModelError(
                f"a receding horizon cannot take the unknown order of {term}. Give its value in "
                "parameters=, such as fit.values."
            )


def first_starts(model: Model, measured: Mapping[str, float]) -> dict[str, float]:
    """Return the states at t0: those that were measured, and otherwise the declared ones."""
    statement, starts = model.statement, dict[str, float]()
    for state in (u for u in statement.shown if u.kind == "state"):
        declared = statement.binding.translate.declared_ends[state.name]  # type: ignore[union-attr]
        starts |= {start_key(state, end): v for end, v in declared.items() if "initial" in end}
        starts |= {state.name: measured[state.name]} if state.name in measured else {}
        if model.is_differentiated(state) and state.name not in starts:
            raise ModelError(
                f"{state} has no initial value. Declare one, or measure it at the first step."
            )
    return starts


def read_measured(written: Statement, given: Any) -> dict[str, float]:
    """Return the states' values by name, without those that are NaN."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"measured must be a dict such as {{'x': 0.3}}, got {given!r:.80}.")
    found = {}
    for name, value in written.by_entry(given or {}):
        if name not in written.named or written.named[name].kind != "state":
            raise ModelError(f"{name!r} is no state, so it cannot be measured.")
        number = array_of(value, f"the measurement of {name!r}")
        if number.size != 1 or np.isinf(number).any():
            raise ModelError(
                f"the measurement of {name!r} must be one number or NaN, got {value!r:.60}."
            )
        found[name] = float(number.item())
    return {name: value for name, value in found.items() if not np.isnan(value)}
