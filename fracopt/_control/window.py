"""A problem bound to a window of time, with all that changes from step to step as data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._binding.bind import Binder, written_terms
from .._binding.translation import Scope, Translation
from .._caching import cached_property
from .._errors import ModelError
from .._marching.matching import match
from .._modelling.declarations import Constraint, residual_of, sides_of
from .._modelling.expression import Expression, Relation
from .._modelling.formula import Clock, End, Formula, Term, constant, leaf
from .._modelling.sampling import number_of
from .._modelling.statement import Statement
from .._modelling.terms import At, Integral, Known, Lookup, Unknown, declaration
from .._modelling.written import Move
from .._transcription.lowering import lower
from .._transcription.model import Model
from .._transcription.row import Row
from .memory import Channels, LiveRecall
from .present import Holder, start_key

#: Two times are one if they differ by less than this share of a step.
SAME_TIME = 1e-7
_SCOPE = Scope(marks_steps=False)


@dataclass(frozen=True, eq=False)
class Setup:
    """What all windows of a controller share."""

    written: Statement
    step: float
    shrinks: bool
    channels: Channels
    #: The soft limits that are rows of the window, and whose cost `PathLimits` then supplies.
    priced: tuple[str, ...] = ()

    def time(self, count: int) -> float:
        return self.written.horizon.t0 + count * self.step

    def end(self, count: int) -> float:
        return self.written.horizon.tf + (0 if self.shrinks else count * self.step)

    def window(self, count: int) -> tuple[float, float]:
        return self.time(count), self.end(count)

    @cached_property
    def numbered(self) -> dict[Term, str]:
        """A name for each integral and point value, under which its progress is kept."""
        terms = (term for term in written_terms(self.written) if isinstance(term, Integral | At))
        return {term: f"{term} ({k})" for k, term in enumerate(terms)}

    def prices(self, values: Mapping[str, float]) -> np.ndarray:
        known = {term: values[name] for name, term in self.written.parameters.items()}
        return np.array(
            [number_of(self.written.penalties[name][0].substitute(known)) for name in self.priced]
        )

    def edges_of(self, hold: tuple[float, ...], holder: Holder) -> tuple[float, ...]:
        """Return the shares of a window between which a control is held."""
        horizon, length = self.written.horizon, holder.tf - holder.t0
        if not hold:
            times = self.step * np.arange(length / self.step)
        else:
            times = horizon.length * np.array(hold) - self.shrinks * (holder.t0 - horizon.t0)
        inner = times[(times > SAME_TIME * self.step) & (times < length - SAME_TIME * self.step)]
        return (0.0, *np.round(inner / length, 13).tolist(), 1.0)


def live(name: str, read: Callable[[], float]) -> Formula:
    """Return a number that is read whenever the data are evaluated."""

    def number(ones: np.ndarray) -> np.ndarray:
        return ones * read()

    number.__name__ = name
    return leaf(Known(number, (constant(1),)))


class WindowTranslation(Translation):
    def __init__(self, setup: Setup, written: Statement, holder: Holder) -> None:
        values = holder.present.values
        horizon = written.horizon.window(holder.t0, holder.tf, None)
        super().__init__(written, values, {}, _SCOPE, horizon)
        self.setup, self.holder = setup, holder
        self.plain = plain = Translation(written, values, {}, _SCOPE)
        plain.frozen = self.frozen
        self.recall = LiveRecall(horizon, plain.recall.earlier, setup.channels, holder)
        if not setup.shrinks:  # The times of `at` slide with the window.
            self.timing = plain.timing
        #: How many of each held control's intervals lie behind a window that shrinks.
        self.passed: dict[Unknown, int] = {}
        for name in values if holder.is_reused else ():
            self.parameters[name] = live(name, partial(self._value, name))

    def _value(self, name: str) -> float:
        return self.holder.present.values[name]

    def replacement(self, term: Term) -> Formula | None:
        holder, first = self.holder, self.written.horizon
        done = holder.present.done.get(self.setup.numbered.get(term, ""))
        if isinstance(term, Clock) and term is not first.clocks["remaining"]:
            time = leaf(first.clocks["time"], first)
            return {"elapsed": time + -first.t0, "remaining": -time + first.tf}.get(term.reading)
        if isinstance(term, End) and not self.setup.shrinks:
            return live("tf", lambda: holder.tf)
        if isinstance(term, Lookup) and term.is_data:
            return leaf(replace(term, operand=self(term.operand)))
        if isinstance(term, Move):
            return self._move_of(term)
        if any(term is self.written.penalties[name][1].term for name in self.setup.priced):
            return constant(done or 0.0)
        if done is None:
            return super().replacement(term)
        return constant(done) + (
            super().replacement(term) or 0.0 if isinstance(term, Integral) else 0.0
        )

    def _move_of(self, term: Move) -> Formula:
        control, holder = declaration(term.operand), self.holder
        assert control is not None
        if (k := term.interval - self.passed.get(control, 0)) != 0:
            return (
                self.level(term.operand, k) - self.level(term.operand, k - 1)
                if k > 0
                else constant(0)
            )
        level, name = self.level(term.operand, 0), control.name
        has_begun = live("has begun", lambda: float(name in holder.present.given))
        move = has_begun * (level - live("last input", lambda: holder.present.given.get(name, 0.0)))
        return (
            move
            if term.previous is None
            else move + (1 - has_begun) * (level - self(term.previous))
        )


class _WindowBinder(Binder):
    translate: WindowTranslation

    def adapted(self, unknown: Unknown, twin: Unknown, is_differentiated: bool) -> Unknown:
        translate, holder = self.translate, self.translate.holder
        if unknown.kind == "control":
            times = [
                translate.plain.timing.place(t, f"a hold of {unknown}") for t in unknown.hold_times
            ]
            hold = tuple(sorted({0.0, *times, 1.0})) if times else unknown.hold
            edges = translate.setup.edges_of(hold, holder)
            translate.passed[unknown] = len(hold) - len(edges)
            return replace(twin, hold=edges)
        ends = {key: value for key, value in twin.ends.items() if not key.startswith("initial")}
        for end in ("initial", "initial_slope") if is_differentiated else ():
            if (start := holder.present.starts.get(start_key(unknown, end))) is not None:
                ends[end] = start
        return replace(twin, ends=ends, start=None)

    def _constraint(self, constraint: Constraint) -> Constraint | None:
        """A condition at a time that has passed can no longer be helped."""
        bound = super()._constraint(constraint)
        return None if bound is None or residual_of(bound).is_data else bound


def window_model(setup: Setup, holder: Holder) -> Model:
    """Return the problem of one plan."""
    written = setup.written
    priced, soft = (
        [c for c in written.soft if (c.name in setup.priced) == own] for own in (True, False)
    )
    written = replace(written, constraints=[*written.constraints, *priced], soft=soft)
    return _disturbed(
        _WindowBinder(WindowTranslation(setup, written, holder)).statement(), holder, True
    )


def with_soft_rows(setup: Setup, holder: Holder) -> tuple[Setup, Model]:
    """Return the problem of one plan, with a row for each smooth soft limit on states."""
    limits = (c for c in setup.written.soft if c.relation.sense != "==" and residual_of(c).varies)
    setup = replace(setup, priced=tuple(c.name for c in limits))
    model = window_model(setup, holder)
    smooth = [row.name for row in model.rows if row.is_smooth_limit]
    priced = tuple(name for name in setup.priced if smooth.count(name) == 1)
    if priced == setup.priced:
        return setup, model
    setup = replace(setup, priced=priced)
    return setup, window_model(setup, holder)


def step_model(setup: Setup, holder: Holder) -> Model:
    """Return the equations alone, over one step."""
    written = setup.written
    equations = [
        c for c in written.constraints if c.relation.sense == "==" and residual_of(c).varies
    ]
    alone = replace(written, constraints=equations, objective=None, soft=())
    return _disturbed(
        _WindowBinder(WindowTranslation(setup, alone, holder)).statement(), holder, False
    )


def paired(model: Model) -> dict[Unknown, Row]:
    """Return the functions that follow from the inputs, each with its equation."""
    functions = [u for u in model.unknowns if u.kind != "variable" and not model.is_steering(u)]
    return match(model, model.equations, functions)


def _disturbed(statement: Statement, holder: Holder, needs_objective: bool) -> Model:
    """The model with a disturbance in each state's equation."""
    pairs = paired(lower(statement, needs_objective))
    for state in (u for u in statement.shown if u.kind == "state" and u not in pairs):
        raise ModelError(
            f"no equation determines {state}, so a controller cannot predict it. Add one."
        )
    owners = {row.source: start_key(u) for u, row in pairs.items() if u.kind == "state"}
    constraints = []
    for c in statement.constraints:
        if (name := owners.get(c)) is not None:
            left, right = sides_of(c)
            drift = live("disturbance", lambda name=name: holder.present.drifts.get(name, 0.0))  # type: ignore[misc]
            c = Constraint(c.name, Relation(Expression(left), "==", Expression(right + drift)))
        constraints.append(c)
    return lower(replace(statement, constraints=constraints), needs_objective)
