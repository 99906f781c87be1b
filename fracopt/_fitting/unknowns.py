"""The numbers that a fit finds: the variables, and each experiment's free initial values."""

from __future__ import annotations

from .._binding.bind import bind, written_terms
from .._binding.ends import ends_of_expression
from .._binding.orders import check_across_1, order_range
from .._discretisation.points import point_at
from .._driver.trial import Sought
from .._errors import ModelError
from .._modelling.statement import Statement
from .._modelling.terms import Unknown
from .._modelling.written import Ordered
from .._operator import VALUE
from .._transcription.guess import Guess
from .._transcription.lowering import lower
from .._transcription.model import Model
from .._transcription.row import Probe
from .experiments import Experiment


def sought_numbers(written: Statement, experiments: list[Experiment]) -> list[Sought]:
    """Return them in the order of their declaration, with the variables first."""
    found, first = [], experiments[0]
    if written.final_time and any("tf" not in each.inputs for each in experiments):
        raise ModelError("a fit needs a final time. Fix it, or give it in inputs={'tf': ...}.")
    numbers = {u.name: _start(u, written) for u in written.unknowns if u.kind == "variable"}
    statement = bind(written, first.parameters, numbers)
    _check_orders(written, statement)
    for unknown in (u for u in statement.shown if u.kind == "variable" and u.lower < u.upper):
        if any(unknown.name not in each.inputs for each in experiments):
            limits = unknown.lower, unknown.upper
            found.append(Sought(unknown.name, unknown.name, _start(unknown, statement), *limits))
    for state in _free_at_start(lower(statement, needs_objective=False)):
        for k, each in enumerate(experiments):
            label = f"{state.name}.initial" + f"[{k}]" * (len(experiments) > 1)
            limits = state.lower, state.upper
            if state.name not in each.inputs and f"{state.name}.initial" not in each.parameters:
                start = _measured_start(state, each) if state.guess is None else None
                start = _start(state, statement) if start is None else start
                found.append(
                    Sought(label, state.name, min(max(start, limits[0]), limits[1]), *limits, k)
                )
    if not found:
        raise ModelError("there is nothing to fit. Declare what is not known with p.variable.")
    return found


def _start(unknown: Unknown, statement: Statement) -> float:
    value = float(Guess(unknown, Model(statement, [], {})).sample(VALUE, point_at(0.0))[0])
    return min(max(value, unknown.lower), unknown.upper)


def _measured_start(state: Unknown, experiment: Experiment) -> float | None:
    for own in experiment.observations:
        if str(own.formula) == state.name and own.rows.size:
            return float(own.values[experiment.t[own.rows].argmin()])
    return None


def _check_orders(written: Statement, statement: Statement) -> None:
    for term in written_terms(written):
        if isinstance(term, Ordered) and not term.order.is_data:
            low, high = order_range(term, statement.translated(term.order), written.horizon)
            ends = ends_of_expression(term.operand, lambda state: state.ends, written.horizon)
            check_across_1(term, low, high, ends)


def _free_at_start(model: Model) -> list[Unknown]:
    """The differentiated states whose initial value no declaration and no relation gives."""
    relations = [row.states_alone for row in model.equations]
    tied = {u for states in relations if all(map(model.is_differentiated, states)) for u in states}
    for row in (row for row in model.rows[1:] if row.is_equality and row.scalar is not None):
        probes = (t for t in row.scalar.terms if isinstance(t, Probe) and t.share == 0)  # type: ignore[union-attr]
        tied |= {p.term.unknown for p in probes if getattr(p.term, "operator", None) == VALUE}  # type: ignore[attr-defined]
    return [
        state
        for state in model.statement.shown
        if model.is_differentiated(state) and "initial" not in state.ends and state not in tied
    ]
