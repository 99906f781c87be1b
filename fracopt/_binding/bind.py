"""A statement bound to the values of its parameters."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from .._errors import ModelError
from .._modelling.declarations import (
    SENSES,
    Constraint,
    Exact,
    bounds_of,
    check_bounds,
    check_inside,
    residual_of,
    sides_of,
)
from .._modelling.expression import Expression, Relation
from .._modelling.formula import Formula, Term, constant, leaf
from .._modelling.past import with_ends_from
from .._modelling.statement import Binding, Statement
from .._modelling.terms import Applied, At, Parameter, Unknown, declaration
from .._modelling.written import Distributed, Ordered
from .._operator import Operator
from . import orders
from .data import ADDED_DEFINITION, are_same
from .earlier import functions_in
from .jumps import Staircases
from .translation import Scope, Translation


def written_terms(statement: Statement) -> list[Term]:
    """Return every term of the objective and the constraints."""
    formulas = [side for constraint in statement.constraints for side in sides_of(constraint)]
    formulas += [statement.objective] if statement.objective is not None else []
    return list(dict.fromkeys(term for formula in formulas for term in formula.all_terms()))


def bind(
    written: Statement,
    values: Mapping[str, float],
    numbers: Mapping[str, float] | None = None,
    opened: Collection[str] = (),
    scope: Scope | None = None,
) -> Statement:
    """Return the plain statement.

    `numbers` has the variables that are known. The `opened` parameters become variables that
    their bounds fix, so that an exported program has a column for each.
    """
    return Binder(Translation(written, values, numbers or {}, scope), opened).statement()


def rebound(statement: Statement, values: Mapping[str, float]) -> Statement:
    """Return a bound statement again, for other values of its parameters."""
    assert statement.binding is not None and isinstance(statement.binding.translate, Translation)
    return bind(statement.written, values, scope=statement.binding.translate.scope)


class Binder:
    def __init__(self, translate: Translation, opened: Collection[str] = ()) -> None:
        self.written, self.translate, self.opened = translate.written, translate, opened
        written, values = translate.written, translate.values
        for name in opened:
            value = values[name]
            column = Unknown(name, "variable", written.horizon, value, value, guess=value)
            self.translate.unknowns.append(column)
            self.translate.parameters[name] = column.formula()
        terms = written_terms(written)
        self.derivatives = [
            t for t in terms if isinstance(t, Distributed | Ordered) and _differentiates(t)
        ]
        self._terms = terms
        #: The states with a derivative of a fixed order.
        self.plain = {t.unknown for t in terms if isinstance(t, Applied) and t.operator.order > 0}

    def statement(self) -> Statement:
        written, translate = self.written, self.translate
        unknowns = [u for u in written.unknowns if u.name not in translate.values]
        if written.horizon.past is not None:
            written.horizon.past.check_names(written.unknowns, written.vectors)
        ordered = sorted(unknowns, key=lambda u: u.kind != "variable")
        conditions = {unknown: self._redeclare(unknown) for unknown in ordered}
        Staircases(translate, written.jumps).enter()
        for unknown, own in conditions.items():
            for key, value in own.items():
                self._condition(unknown, key, value)
        objective = None if written.objective is None else translate(written.objective)
        constraints = [c for c in map(self._constraint, written.constraints) if c is not None]
        time = leaf(translate.horizon.clocks["time"], translate.horizon)
        for k, (share, mark) in enumerate(translate.timing.table.marks.items()):
            name = f"the time {mark} ({k}){ADDED_DEFINITION}"
            translate.require(name, translate.timing.at(time, share), "==", mark)
            translate.timing.table.ties.add(name)
        is_as_declared = translate.values == written.values
        return replace(
            written,
            horizon=translate.horizon,
            unknowns=[translate.twins.get(u, u) for u in unknowns] + translate.unknowns,
            constraints=constraints + translate.constraints,
            objective=objective,
            exact=written.exact if is_as_declared else Exact(written.exact.values),
            parameters={name: Parameter(name, value) for name, value in translate.values.items()},
            binding=Binding(
                written,
                translate,
                translate.for_sampling,
                translate.tables,
                translate.frozen,
                translate.blended,
                translate.timing.table,
            ),
        )

    def _constraint(self, constraint: Constraint) -> Constraint | None:
        """Return None if nothing is left of it to decide, as of a first move that is 0."""
        sides = sides_of(constraint)
        left, right = map(self.translate, sides)
        if (left, right) == sides:
            return constraint
        low, high = SENSES[constraint.relation.sense]
        has_lost_all = not (left.terms or right.terms or residual_of(constraint).is_data)
        if has_lost_all and low <= float(left) - float(right) <= high:
            return None
        relation = Relation(Expression(left), constraint.relation.sense, Expression(right))
        return Constraint(constraint.name, relation)

    def _redeclare(self, unknown: Unknown) -> dict[str, Formula]:
        """Give an unknown a twin, if it must change. Return the limits that become conditions."""
        own = [t for t in self.derivatives if declaration(t.operand) is unknown]
        is_inside = any(
            unknown.term() in t.operand.terms and getattr(t, "side", "left") == "left"
            for t in self.derivatives
        )
        twin, conditions = self._with_numbers(unknown)
        twin = self.adapted(unknown, twin, is_differentiated=is_inside or unknown in self.plain)
        self.translate.declared_ends[unknown.name] = twin.ends
        if any(jump.state is unknown for jump in self.written.jumps):
            twin, conditions = self._continuous(
                twin, conditions, is_inside or unknown in self.plain
            )
        if unknown.kind == "state" and unknown not in self.plain and is_inside:
            if not own:
                twin, conditions = self._determined(twin, conditions)
            elif (term := self._unknown_order(own)) is not None:
                twin, conditions = self._integrated(twin, term, conditions)
            elif all(map(self._has_come_below_1, own)):
                ends = {key: value for key, value in twin.ends.items() if key != "initial_slope"}
                twin = replace(twin, ends=ends)
        if twin is not unknown:
            self.translate.twins[unknown] = twin
        return conditions

    def adapted(self, unknown: Unknown, twin: Unknown, is_differentiated: bool) -> Unknown:
        """Return the twin with the start that its past gives it, and with its holds placed."""
        past, timing = self.translate.horizon.past, self.translate.timing
        if unknown.hold_times:
            shares = (timing.place(t, f"a hold of {unknown}", True) for t in unknown.hold_times)
            return replace(twin, hold=tuple(sorted({0.0, *shares, 1.0})))
        if past is not None and is_differentiated:
            own = (term for term in self._terms if unknown in functions_in(leaf(term)))
            return with_ends_from(past, twin, any(_may_be_steep(t, self.translate) for t in own))
        return twin

    def _continuous(
        self, state: Unknown, conditions: dict[str, Formula], is_differentiated: bool
    ) -> tuple[Unknown, dict[str, Formula]]:
        """Its bounds and final value hold for the sum of this part and its jumps."""
        if not is_differentiated:
            raise ModelError(
                f"{state} is algebraic: it has no derivative, so its equation decides where it "
                "jumps. Give the jump to a state that is differentiated."
            )
        self.translate.timing.table.whole[state.name] = state
        limits = {
            "lower": state.lower,
            "upper": state.upper,
            "final": state.ends.get("final", math.inf),
        }
        conditions = conditions | {k: constant(v) for k, v in limits.items() if math.isfinite(v)}
        ends = {key: value for key, value in state.ends.items() if key != "final"}
        return replace(state, lower=-math.inf, upper=math.inf, ends=ends), conditions

    def _with_numbers(self, unknown: Unknown) -> tuple[Unknown, dict[str, Formula]]:
        """Put numbers into the limits. Those with an opened parameter become conditions."""
        translate, limits = self.translate, {"lower": unknown.lower, "upper": unknown.upper}
        formulas, start = dict(unknown.formulas), f"{unknown.name}.initial"
        if start in translate.values and start not in self.written.parameters:
            formulas["initial"] = translate.parameters[start]
        if not formulas and not isinstance(unknown.guess, Formula):
            return unknown, {}
        ends, conditions, guess = dict(unknown.ends), {}, unknown.guess
        if isinstance(guess, Formula):  # A guess changes no answer, so it freezes nothing.
            guess = Translation(self.written, translate.values, {}).fixed(guess)
        for key, formula in formulas.items():
            if "slope" not in key and any(str(term) in self.opened for term in formula.terms):
                conditions[key] = translate(formula)
                ends.pop(key, None)
                limits.pop(key, None)
            else:
                (limits if key in limits else ends)[key] = float(translate.fixed(formula))
        lower, upper = check_bounds(str(unknown), limits.get("lower"), limits.get("upper"))
        for key in ends.keys() & {"initial", "final"}:
            check_inside(str(unknown), key, ends[key], lower, upper)
        return replace(unknown, lower=lower, upper=upper, ends=ends, guess=guess), conditions

    def _unknown_order(self, terms: list[Any]) -> Ordered | None:
        """The one derivative that a state has, if it is a left Caputo one of an unknown order."""
        first = terms[0]
        for term in terms:
            is_caputo = isinstance(term, Ordered) and (term.kind, term.side) == ("caputo", "left")
            if not (is_caputo and are_same(term.order, first.order)):
                return None
        order = self.translate.fixed(first.order)
        return first if order.terms and not order.varies else None

    def _has_come_below_1(self, term: Ordered | Distributed) -> bool:
        """Whether an order that might be above 1 is now known not to be. It needs no slope then."""
        if not isinstance(term, Ordered) or term.side != "left" or term.order.is_data:
            return False
        order = self.translate.fixed(term.order)
        is_below = not order.terms and float(order) <= 1
        return is_below and orders.may_pass_1(term, self.written.horizon)

    def _determined(
        self, state: Unknown, conditions: dict[str, Formula]
    ) -> tuple[Unknown, dict[str, Formula]]:
        """A state that an equation gives in terms of another needs no end values of its own."""
        start = state.ends.get("initial")
        guess = start if state.guess is None else state.guess
        if "final" in state.ends:
            conditions = conditions | {"final": constant(state.ends["final"])}
        return replace(state, ends={}, free_slopes={}, start=start, guess=guess), conditions

    def _integrated(
        self, state: Unknown, term: Ordered, conditions: dict[str, Formula]
    ) -> tuple[Unknown, dict[str, Formula]]:
        """Hold a state by its derivative: x = x0 + I^alpha v, where v is as smooth as the model."""
        translate, alpha = self.translate, self.translate.fixed(term.order)
        low, high = orders.order_range(term, alpha, translate.horizon)
        orders.check_across_1(term, low, high, state.ends)
        rate, elapsed = translate.declare(str(term), "control"), translate.distance("left")
        twin, conditions = self._determined(state, conditions)
        start = twin.start if twin.start is not None or callable(twin.guess) else twin.guess
        formula = translate.declare(f"{state.name} at t0", "variable", guess=start).formula()
        if twin.start is not None:
            conditions = conditions | {"initial": constant(twin.start)}
        if high > 1:
            formula = formula + self._slope(state, term) * leaf(translate.horizon.clocks["elapsed"])
        formula = formula + orders.blend(
            lambda a: rate.formula(Operator("integral", a)),
            orders.fixed_orders(low, high),
            alpha,
            elapsed,
            is_integral=True,
        )
        translate.rates[twin] = rate, formula
        translate.require(f"{term}{ADDED_DEFINITION}", twin.formula(), "==", formula)
        return twin, conditions

    def _slope(self, state: Unknown, term: Ordered) -> Formula:
        if "initial_slope" in state.ends:
            return constant(state.ends["initial_slope"])
        if (free := state.free_slopes.get("initial_slope")) is None:
            raise ModelError(f"{state}: {term} has an order above 1, which needs initial_slope.")
        (lower, upper), name = bounds_of(free), f"{state.name}' at t0"
        fields = {"lower": lower, "upper": upper, "guess": float(free.guess)}
        return self.translate.declare(name, "variable", **fields).formula()

    def _condition(self, unknown: Unknown, key: str, value: Formula) -> None:
        horizon, final_time = self.written.horizon, self.written.final_time
        left = unknown.formula()
        if key in ("initial", "final"):
            end = final_time.formula() if final_time else leaf(horizon.end)
            left = leaf(At(left, end if key == "final" else constant(horizon.t0)), horizon)
        with self.translate.mode(leaves_jumps_out=key == "initial"):
            left = self.translate(left)
        sense = {"lower": ">=", "upper": "<="}.get(key, "==")
        self.translate.require(f"{unknown.name}.{key}", left, sense, value)


def _differentiates(term: Ordered | Distributed) -> bool:
    return isinstance(term, Distributed) or term.kind != "integral"


def _may_be_steep(term: Term, translate: Translation) -> bool:
    if isinstance(term, Ordered) and term.kind != "integral":
        order = translate.fixed(term.order)
        return (
            orders.order_range(term, order, translate.horizon)[1] if order.terms else float(order)
        ) > 1
    return (isinstance(term, Applied) and term.operator.order > 1) or getattr(term, "high", 0) > 1


def bind_for_export(written: Statement, values: Mapping[str, float]) -> Statement:
    """Open every parameter that can be: those that shape no operator, mesh or table."""
    scope = Scope(marks_steps=False)
    binding = bind(written, values, opened=values, scope=scope).binding
    assert binding is not None
    return bind(
        written, values, opened=[name for name in values if name not in binding.frozen], scope=scope
    )
