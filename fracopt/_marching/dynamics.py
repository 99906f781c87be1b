"""A model's equations as an initial-value problem: what is marched, and what is given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._caching import cached_property
from .._discretisation.points import Points
from .._errors import ModelError
from .._modelling.formula import Formula, Term
from .._modelling.sampling import Times
from .._modelling.terms import Applied, Delayed, Unknown, delayed
from .._operator import VALUE
from .._transcription.bounded_kernels import check_bounded_kernels
from .._transcription.model import Model
from .._transcription.row import Row
from .events import Events
from .initial_values import point_values, taylor_coefficients
from .inputs import Given, Inputs
from .matching import match


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A square system. `model` has only its equations, as many as there are `unknowns`."""

    model: Model
    unknowns: list[Unknown]
    numbers: dict[Unknown, float]
    #: For each state, its initial value and, above order 1, its slope over the whole horizon.
    starts: dict[Unknown, list[float]]
    #: The equations that the others leave nothing to determine.
    surplus: list[Row]
    events: Events | None = None

    @property
    def tf(self) -> float:
        final_time = self.model.final_time
        return self.numbers[final_time] if final_time else self.model.horizon.tf

    @property
    def length(self) -> float:
        return self.tf - self.model.horizon.t0

    @cached_property
    def orders(self) -> np.ndarray:
        return np.array([self.model.leading_order(unknown) for unknown in self.unknowns])

    @cached_property
    def formulas(self) -> list[Formula]:
        """The equations, with the variables replaced by their values."""
        values = {unknown.term(): number for unknown, number in self.numbers.items()}
        return [row.path.substitute(values) for row in self.model.equations if row.path]

    def is_added(self, unknown: Unknown) -> bool:
        """Whether it is an integrand of the library's own, which matters only by its integral."""
        is_hidden = unknown.kind == "control" and self.model.statement.is_hidden(unknown)
        return is_hidden or unknown in self.model.auxiliary

    def times(self, points: Points) -> Times:
        return self.model.times(points, self.tf)


def dynamics_of(model: Model, inputs: Inputs) -> Dynamics:
    """Return the initial-value problem, or raise ModelError with what it lacks."""
    numbers = {u: inputs.number(u) for u in model.declared if u.kind == "variable"}
    length = (
        numbers[model.final_time] if model.final_time else model.horizon.tf
    ) - model.horizon.t0
    if not length > 0:
        raise ModelError(f"the final time must be later than t0={model.horizon.t0:g}.")
    controls = (u for u in model.statement.shown if u.kind == "control")
    given = {u: inputs.given(u, length) for u in controls if u in inputs.formulas or inputs.has(u)}
    events = Events(model, numbers, model.horizon.t0 + length)
    system = _with_given(replace(model, rows=_needed_equations(model) + events.rows), given)
    functions = [u for u in system.unknowns if u.kind != "variable"]
    pairs = match(system, system.equations, functions)
    left_open = [unknown for unknown in functions if unknown not in pairs]
    if missing := [unknown for unknown in left_open if not inputs.has(unknown)]:
        raise _undetermined(missing)
    surplus = [row for row in system.equations if row not in pairs.values()]
    given |= {unknown: inputs.given(unknown, length) for unknown in left_open}
    system = _with_given(replace(system, rows=list(pairs.values())), given)
    unknowns = [unknown for unknown in system.unknowns if unknown.kind != "variable"]
    _check_causal(system)
    starts = taylor_coefficients(model, system, inputs, numbers, length)
    numbers |= point_values(system, starts, numbers)
    dynamics = Dynamics(
        system, unknowns, numbers, starts, surplus, events if events.levels else None
    )
    if system.has_kernels:
        rows = [replace(row, path=f) for row, f in zip(system.equations, dynamics.formulas)]
        check_bounded_kernels(replace(system, rows=rows))
    return dynamics


def _needed_equations(model: Model) -> list[Row]:
    """The user's equations, and the definitions of the auxiliary unknowns in them."""
    rows = [row for row in model.equations if row.source not in model.auxiliary]
    for row in rows:  # The list grows as definitions are reached.
        assert row.path is not None
        used = {term.unknown for term in row.path.all_terms() if isinstance(term, Applied)}
        if used & model.auxiliary.keys():
            rows += [
                other for other in model.equations if other.source in used and other not in rows
            ]
    return rows


def _with_given(model: Model, given: Mapping[Unknown, Given]) -> Model:
    """Put what is given into the equations. The integral of a control must still be marched."""
    used = {term.unknown for term in model.applied}
    auxiliary = {u: formula for u, formula in model.auxiliary.items() if u in used}
    replacements: dict[Term, Formula] = {}
    definitions = []
    for term in model.applied:
        if term.unknown in given and term.operator.order < 0:
            formula = given[term.unknown](VALUE)
            copy = Unknown(f"{term.unknown.name}_copy", "control", model.horizon)
            auxiliary[copy], replacements[term] = formula, copy.formula(term.operator)
            definitions.append(
                Row(copy.name, str(term.unknown), copy, 0, 0, copy.formula() - formula)
            )
        elif term.unknown in given:
            replacements[term] = given[term.unknown](term.operator)
    for late in model.terms:
        if isinstance(late, Delayed) and late.term in replacements:
            replacements[late] = delayed(replacements[late.term], late.lag)
    rows = [replace(r, path=r.path.substitute(replacements)) for r in model.rows if r.path]
    return Model(model.statement, rows + definitions, auxiliary, dict(given), places=model.places)


def _undetermined(missing: list[Unknown]) -> ModelError:
    if controls := [unknown for unknown in missing if unknown.kind == "control"]:
        listed = ", ".join(f"{unknown.name!r}: ..." for unknown in controls)
        return ModelError(
            f"{', '.join(map(str, controls))} has no input. Give a number, a function of time or "
            f"an expression in inputs={{{listed}}}, or by --input."
        )
    return ModelError(
        f"there are too few equations: none is left to determine {', '.join(map(str, missing))}. "
        "Add one with p.subject_to, or optimise with fo.solve."
    )


def _check_causal(system: Model) -> None:
    for row in system.equations:
        for term in row.path.all_terms() if row.path else ():
            if isinstance(term, Applied) and term.operator.side == "right":
                raise ModelError(
                    f"{row.label} has a right-sided operator, which depends on the future, so it "
                    "cannot be marched. Use fo.solve, with p.minimize(0) if nothing is free."
                )
