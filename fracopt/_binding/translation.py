"""Rewrites a user's formulas in plain terms, declaring the unknowns that this needs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import singledispatchmethod
from typing import Any

import casadi as ca

from .._discretisation.kernel import Kernel
from .._errors import ModelError
from .._modelling.declarations import Constraint
from .._modelling.expression import Expression, Relation
from .._modelling.formula import Formula, Term, combine, constant, leaf
from .._modelling.operators import integrated
from .._modelling.sampling import call_on_times, number_of
from .._modelling.statement import Statement
from .._modelling.terms import (
    Applied,
    At,
    FractionalIntegral,
    Known,
    Lookup,
    Nested,
    Parameter,
    Unknown,
    declaration,
)
from .._modelling.written import Convolved, Delay, Distributed, Ordered
from .._operator import Operator, make_operator
from . import orders
from .data import table_of_time, with_history
from .ends import ends_of_expression

#: How the names of the equations that binding adds end.
ADDED_DEFINITION = " (added definition)"
_KINKS = ("fabs", "fmin", "fmax")
# How deep two formulas are compared to find that they are the same.
_DEPTH = 20


def are_same(one: Formula, other: Formula) -> bool:
    return bool(ca.is_equal(one.sx, other.sx, _DEPTH))


class Translation:
    """`values` has every parameter. `numbers` has the variables that are known in this call."""

    def __init__(
        self, written: Statement, values: Mapping[str, float], numbers: Mapping[str, float]
    ) -> None:
        self.horizon, self.final_time, self.numbers = written.horizon, written.final_time, numbers
        #: What stands for each parameter, and for each unknown that had to change.
        self.parameters = {name: leaf(Parameter(name, value)) for name, value in values.items()}
        self.values, self.twins = values, dict[Unknown, Unknown]()
        #: For a state that is the integral of a hidden control: that control, and the state.
        self.rates: dict[Unknown, tuple[Unknown, Formula]] = {}
        self.unknowns: list[Unknown] = []
        self.constraints: list[Constraint] = []
        self.tables: list[Lookup] = []
        self.frozen: set[str] = set()
        self.blended: set[Unknown] = set()
        self._states: list[tuple[Formula, Unknown]] = []
        self._done: dict[tuple[Term, bool, bool], Formula | None] = {}
        self._is_freezing = self._keeps_tables = False

    def __call__(self, formula: Formula) -> Formula:
        with self._freezing(self._is_freezing or self._weighs_a_kink(formula)):
            mode = self._is_freezing, self._keeps_tables
            for term in formula.terms:
                if (term, *mode) not in self._done:
                    self._done[term, *mode] = self._term(term)
            found = {term: self._done[term, *mode] for term in formula.terms}
        return formula.substitute({term: new for term, new in found.items() if new is not None})

    def _weighs_a_kink(self, formula: Formula) -> bool:
        """Whether a kink is convex depends on the signs of the numbers around it."""
        owners = (t.unknown if isinstance(t, Applied) else t for t in formula.terms)
        if not any(isinstance(o, Parameter | Unknown) and o.name in self.values for o in owners):
            return False
        parts = [formula, *(part for term in formula.all_terms() for part in term.operands)]
        return any(step.operation in _KINKS for part in parts for step in part.tape.steps)

    @contextlib.contextmanager
    def _freezing(self, is_on: bool) -> Iterator[None]:
        before, self._is_freezing = self._is_freezing, is_on
        try:
            yield
        finally:
            self._is_freezing = before

    def for_sampling(self, formula: Formula) -> Formula:
        """Translate a formula that is only evaluated. Its tables then check their own range."""
        before, self._keeps_tables = self._keeps_tables, True
        try:
            return self(formula)
        finally:
            self._keeps_tables = before

    def fixed(self, formula: Formula) -> Formula:
        """Translate, with numbers for the parameters and for the variables that are known."""
        with self._freezing(True):
            plain, known = self(formula), {}
        for term in plain.terms:
            if isinstance(term, Applied) and (u := term.unknown).kind == "variable":
                number = u.lower if u.lower == u.upper else self.numbers.get(u.name)
                if number is not None:
                    self.frozen.add(u.name)
                    known[term] = number
        plain = plain.substitute(known)
        return constant(number_of(plain)) if plain.is_data and not plain.varies else plain

    def declare(self, name: str, kind: Any, **fields: Any) -> Unknown:
        """Add an unknown that users do not see."""
        self.unknowns.append(
            Unknown(f"{name} (added {len(self.unknowns)})", kind, self.horizon, **fields)
        )
        return self.unknowns[-1]

    def require(self, name: str, left: Formula, sense: str, right: Formula) -> None:
        relation = Relation(Expression(left), sense, Expression(right))
        self.constraints.append(Constraint(name, relation))

    def distance(self, side: str) -> Formula:
        """Return the length of the stretch that an operator from this side acts over."""
        clocks = self.horizon.clocks
        if side == "right" and self.final_time is not None:
            return self.final_time.formula() - leaf(clocks["time"], self.horizon)
        return leaf(clocks["since" if side == "left" else "until"], self.horizon)

    @singledispatchmethod
    def _term(self, term: Term) -> Formula | None:
        """Return what stands for a term, or None if it stays."""
        return None

    @_term.register
    def _parameter(self, term: Parameter) -> Formula | None:
        if term.name not in self.values:
            return None  # It was declared after the solve, so it has its own value.
        if self._is_freezing:
            self.frozen.add(term.name)
            return constant(self.values[term.name])
        return self.parameters[term.name]

    @_term.register
    def _applied(self, term: Applied) -> Formula | None:
        if (name := term.unknown.name) in self.values:
            return self._parameter(Parameter(name, self.values[name]))
        twin = self.twins.get(term.unknown)
        return None if twin is None else twin.formula(term.operator)

    @_term.register
    def _known(self, term: Known) -> Formula | None:
        with self._freezing(True):
            arguments = tuple(map(self, term.arguments))
        return None if arguments == term.arguments else leaf(replace(term, arguments=arguments))

    @_term.register
    def _nested(self, term: Nested) -> Formula | None:
        operand = self(term.operand)
        return None if operand is term.operand else leaf(replace(term, operand=operand))

    @_term.register
    def _at(self, term: At) -> Formula | None:
        # At one time, a state's integral is more accurate than its own polynomial.
        exact = {state.term(): formula for state, (_, formula) in self.rates.items()}
        with self._freezing(True):
            time = self(term.time)
        operand = self(term.operand).substitute(exact)
        return None if (operand, time) == term.operands else leaf(At(operand, time))

    @_term.register
    def _lookup(self, term: Lookup) -> Formula | None:
        with self._freezing(term.is_data):
            plain = replace(term, operand=self(term.operand))
        if self._keeps_tables:
            return leaf(plain)
        if plain.is_data and not (self.horizon.is_free and plain.varies):
            return table_of_time(plain, self.horizon)
        self.tables.append(plain)
        return combine(plain.curve.symbolic, plain.operand)

    @_term.register
    def _delay(self, term: Delay) -> Formula:
        tau = self.fixed(term.tau)
        if tau.terms:
            raise ModelError(
                f"{term}: solve cannot take an unknown delay. Make it a parameter and use "
                "fo.sweep, or find it from data with fo.fit."
            )
        if float(tau) < 0:
            raise ModelError(f"{term}: a delay cannot be negative, and this is {float(tau):g}.")
        if not float(tau):
            return self(term.operand)
        # A history lies before the horizon, which its tables need not cover.
        history = self.for_sampling(term.history)
        return with_history(self(term.operand), float(tau), history, self.horizon)

    @_term.register
    def _convolved(self, term: Convolved) -> Formula:
        name, length = f"the kernel of {term}", self.horizon.length
        kernel = Kernel(lambda shares: call_on_times(term.kernel, name, length * shares), name)
        return leaf(
            FractionalIntegral(self(term.operand), Operator("integral", 1.0, kernel=kernel))
        )

    @_term.register
    def _distributed(self, term: Distributed) -> Formula:
        state = self._state(term.operand, term.high, "left")
        self.blended.add(state)
        return orders.spread_over_orders(
            term, lambda a: state.formula(make_operator("caputo", a, "left")), self.distance("left")
        )

    @_term.register
    def _ordered(self, term: Ordered) -> Formula:
        alpha, is_integral = self.fixed(term.order), term.kind == "integral"
        low, high = (
            orders.order_range(term, alpha, self.horizon) if alpha.terms else [float(alpha)] * 2
        )
        if is_integral:
            operand = self(term.operand)
        else:
            state = self._state(term.operand, high, term.side)
            if state in self.rates:
                return self.rates[state][0].formula()
            orders.check_across_1(term, low, high, state.ends)

        def of_order(a: float) -> Formula:
            operator = make_operator(term.kind, a, term.side)
            return integrated(operand, operator) if is_integral else state.formula(operator)

        if low == high:
            return of_order(high)
        if not is_integral:
            self.blended.add(state)
        fixed, distance = orders.fixed_orders(low, high), self.distance(term.side)
        return orders.blend(of_order, fixed, alpha, distance, is_integral)

    def _state(self, written: Formula, order: float, side: str) -> Unknown:
        """The state that an operand is, or a hidden one that equals it."""
        operand = self(written)
        found = declaration(operand) or next(
            (state for own, state in self._states if are_same(own, written)), None
        )
        if found is None:
            ends = ends_of_expression(self.fixed(written), self._written_ends, self.horizon)
            if order > 1 and not any(key.endswith("slope") for key in ends):
                raise ModelError(
                    f"a derivative of {written} above order 1 needs the value and the slope of "
                    "each state in it at that end. Give them, and write its data without fo.known."
                )
            found = self.declare(f"({written})", "state", ends=ends)
            self._states.append((written, found))
            self.require(f"({written}){ADDED_DEFINITION}", found.formula(), "==", operand)
        return found

    def _written_ends(self, state: Unknown) -> dict[str, float]:
        written = next((old for old, twin in self.twins.items() if twin is state), state)
        given = {key: float(self.fixed(f)) for key, f in written.formulas.items()}
        if (start := f"{written.name}.initial") in self.values:
            given["initial"] = self.values[start]
        ends = {key: given.get(key, value) for key, value in written.ends.items()}
        return ends | {key: given[key] for key in given.keys() & {"initial"}}
