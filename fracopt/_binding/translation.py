"""Rewrites a user's formulas in plain terms, declaring the unknowns that this needs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, singledispatchmethod
from typing import Any, NamedTuple

from .._errors import ModelError
from .._modelling.declarations import Constraint
from .._modelling.events import check_linear_in_jumps
from .._modelling.expression import Expression, Relation
from .._modelling.formula import End, Formula, Horizon, Term, combine, constant, leaf
from .._modelling.operators import integrated
from .._modelling.sampling import number_of
from .._modelling.statement import Statement
from .._modelling.terms import (
    Applied,
    At,
    FractionalIntegral,
    Known,
    Lookup,
    Nested,
    Parameter,
    Placed,
    Unknown,
    declaration,
)
from .._modelling.written import Convolved, Delay, Distributed, Move, Ordered
from .._operator import VALUE, Kind, Operator, make_operator
from . import orders
from .data import ADDED_DEFINITION, are_same, shifted_history, table_of_time, with_history
from .earlier import functions_in, kernel_over
from .ends import ends_of_expression
from .recall import Recall
from .timing import Timing

_KINKS = ("fabs", "fmin", "fmax")


class Mode(NamedTuple):
    """Whether parameters become numbers, tables stay tables, and states lose their jumps."""

    freezes: bool = False
    only_samples: bool = False
    leaves_jumps_out: bool = False


@dataclass(frozen=True)
class Scope:
    """Whether comparisons with t that move across the mesh get marks, and guesses to place them."""

    marks_steps: bool = True
    guesses: Mapping[str, float] = field(default_factory=dict)


class Translation:
    """`values` has every parameter. `numbers` has the variables that are known in this call."""

    def __init__(
        self,
        written: Statement,
        values: Mapping[str, float],
        numbers: Mapping[str, float],
        scope: Scope | None = None,
        horizon: Horizon | None = None,
    ) -> None:
        self.written, self.numbers, self.scope = written, numbers, scope or Scope()
        self.horizon, self.final_time = horizon or written.horizon, written.final_time
        self.recall = Recall(self.horizon, self.fixed)
        self.timing = Timing(
            written, self.horizon, self.fixed, self.scope.guesses, numbers.get("tf")
        )
        #: What stands for each parameter, and for each unknown that had to change.
        self.parameters = {name: leaf(Parameter(name, value)) for name, value in values.items()}
        self.values, self.twins = values, dict[Unknown, Unknown]()
        #: For a state that is the integral of a hidden control: that control, and the state.
        self.rates: dict[Unknown, tuple[Unknown, Formula]] = {}
        #: The end values of each state, as numbers, though its twin may have none.
        self.declared_ends: dict[str, dict[str, float]] = {}
        self.unknowns: list[Unknown] = []
        self.constraints: list[Constraint] = []
        self.tables: list[Lookup] = []
        self.frozen: set[str] = set()
        self.blended: set[Unknown] = set()
        self._states: list[tuple[Formula, Unknown]] = []
        self._done: dict[tuple[Term, Mode], Formula | None] = {}
        self._mode = Mode()

    def __call__(self, formula: Formula) -> Formula:
        if self.scope.marks_steps and not self._mode.only_samples:
            formula = self.timing.with_switches(formula)
        with self.mode(freezes=self._mode.freezes or self._weighs_a_kink(formula)):
            for term in formula.terms:
                if (term, self._mode) not in self._done:
                    self._done[term, self._mode] = self.replacement(term)
            found = {term: self._done[term, self._mode] for term in formula.terms}
        return formula.substitute({term: new for term, new in found.items() if new is not None})

    def replacement(self, term: Term) -> Formula | None:
        """Return what stands for a term, or None if it stays."""
        return self._term(term)

    def _weighs_a_kink(self, formula: Formula) -> bool:
        """Whether a kink is convex depends on the signs of the numbers around it."""
        owners = (t.unknown if isinstance(t, Applied) else t for t in formula.terms)
        if not any(isinstance(o, Parameter | Unknown) and o.name in self.values for o in owners):
            return False
        parts = [formula, *(part for term in formula.all_terms() for part in term.operands)]
        return any(step.operation in _KINKS for part in parts for step in part.tape.steps)

    @contextlib.contextmanager
    def mode(self, **changes: bool) -> Iterator[None]:
        before, self._mode = self._mode, self._mode._replace(**changes)
        try:
            yield
        finally:
            self._mode = before

    def for_sampling(self, formula: Formula) -> Formula:
        """Translate a formula that is only evaluated. Its tables then check their own range."""
        with self.mode(only_samples=True):
            return self(formula)

    def fixed(self, formula: Formula) -> Formula:
        """Translate, with numbers for the parameters and for the variables that are known."""
        with self.mode(freezes=True):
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
        return None

    @_term.register
    def _end(self, term: End) -> Formula:
        return constant(term.value)

    @_term.register
    def _parameter(self, term: Parameter) -> Formula | None:
        if term.name not in self.values:
            return None  # It was declared after the solve, so it has its own value.
        if self._mode.freezes:
            self.frozen.add(term.name)
            return constant(self.values[term.name])
        return self.parameters[term.name]

    @_term.register
    def _applied(self, term: Applied) -> Formula | None:
        if (name := term.unknown.name) in self.values:
            return self._parameter(Parameter(name, self.values[name]))
        twin = self.twins.get(term.unknown, term.unknown)
        plain = self.recall.applied(term.unknown.formula(), twin, term.operator)
        offset = self.timing.table.offsets.get(name) if term.operator == VALUE else None
        plain = plain if offset is None or self._mode.leaves_jumps_out else plain + offset
        return None if plain.term is term else plain

    @_term.register
    def _known(self, term: Known) -> Formula | None:
        with self.mode(freezes=True):
            arguments = tuple(map(self, term.arguments))
        return None if arguments == term.arguments else leaf(replace(term, arguments=arguments))

    @_term.register
    def _nested(self, term: Nested) -> Formula | None:
        operand = self(term.operand)
        plain = leaf(term if operand is term.operand else replace(term, operand=operand))
        if isinstance(term, FractionalIntegral):
            return plain + self.recall.operator(term.operand, term.operator)
        return plain

    @_term.register
    def _at(self, term: At) -> Formula | None:
        # At one time, a state's integral is more accurate than its own polynomial.
        exact = {state.term(): formula for state, (_, formula) in self.rates.items()}
        with self.mode(freezes=True):
            time = self(term.time)
        operand = self(term.operand).substitute(exact)
        if self._mode.only_samples:
            return leaf(At(operand, time))
        return leaf(Placed(operand, time, (self.timing.place(term.time, str(term)),)))

    @_term.register
    def _move(self, term: Move) -> Formula:
        level = self.level(term.operand, term.interval)
        if term.interval:
            return level - self.level(term.operand, term.interval - 1)
        return constant(0) if term.previous is None else level - self(term.previous)

    def level(self, written: Formula, interval: int) -> Formula:
        """Return a held control's value on one of its intervals."""
        control = declaration(self(written))
        assert control is not None
        return self.timing.at(control.formula(), *control.hold[interval : interval + 2])

    @_term.register
    def _lookup(self, term: Lookup) -> Formula | None:
        with self.mode(freezes=term.is_data):
            plain = replace(term, operand=self(term.operand))
        if self._mode.only_samples:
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
        if (past := self.recall.history(term, float(tau))) is None:
            assert term.history is not None
            # A history lies before the horizon, which its tables need not cover.
            past = shifted_history(self.for_sampling(term.history), float(tau), self.horizon)
        return with_history(self(term.operand), float(tau), past, self.horizon)

    @_term.register
    def _convolved(self, term: Convolved) -> Formula:
        operator = Operator("integral", 1.0, kernel=kernel_over(term, self.horizon.length))
        return leaf(FractionalIntegral(self(term.operand), operator)) + self.recall.convolution(
            term
        )

    @_term.register
    def _distributed(self, term: Distributed) -> Formula:
        state = self._state(term.operand, term.high, "left")
        self.blended.add(state)
        total = orders.spread_over_orders(
            term, lambda a: state.formula(make_operator("caputo", a, "left")), self.distance("left")
        )
        if not self.recall.has_past(term.operand):
            return total
        past = partial(self._past_of_order, term.operand, "caputo")
        return total + orders.spread_over_orders(term, past, constant(self.horizon.length))

    def _past_of_order(self, operand: Formula, kind: Kind, order: float) -> Formula:
        return self.recall.operator(operand, make_operator(kind, order, "left"))

    def _past_of(self, term: Ordered, alpha: Formula, low: float, high: float) -> Formula:
        """It is no power of the time since t0, so it is blended apart from the rest."""
        if term.side != "left" or not self.recall.has_past(term.operand):
            return constant(0)
        if low == high:
            return self._past_of_order(term.operand, term.kind, high)
        if term.kind != "integral" and low <= 1 < high:
            raise ModelError(
                f"{term}: with a past, solve cannot move an order across 1. Try the orders up to 1 "
                "and those above 1 apart."
            )
        past, length = partial(self._past_of_order, term.operand, term.kind), self.horizon.length
        fixed = orders.fixed_orders(low, high)
        return orders.blend(past, fixed, alpha, constant(length), term.kind == "integral")

    @_term.register
    def _ordered(self, term: Ordered) -> Formula:
        alpha, is_integral = self.fixed(term.order), term.kind == "integral"
        low, high = (
            orders.order_range(term, alpha, self.horizon) if alpha.terms else [float(alpha)] * 2
        )
        past = self._past_of(term, alpha, low, high)
        if is_integral:
            operand = self(term.operand)
        else:
            state = self._state(term.operand, high, term.side)
            if state in self.rates:
                return self.rates[state][0].formula() + past
            orders.check_across_1(term, low, high, state.ends)

        def of_order(a: float) -> Formula:
            operator = self.recall.from_t0(term.operand, make_operator(term.kind, a, term.side))
            return integrated(operand, operator) if is_integral else state.formula(operator)

        if low == high:
            return of_order(high) + past
        if not is_integral:
            self.blended.add(state)
        fixed, distance = orders.fixed_orders(low, high), self.distance(term.side)
        return orders.blend(of_order, fixed, alpha, distance, is_integral) + past

    def _state(self, written: Formula, order: float, side: str) -> Unknown:
        """The state that an operand is, or a hidden one that equals it."""
        check_linear_in_jumps(written, self.written.jumps)
        with self.mode(leaves_jumps_out=True):
            operand = self(written)
        found = declaration(operand) or next(
            (state for own, state in self._states if are_same(own, written)), None
        )
        if found is None:
            with self.mode(leaves_jumps_out=True):
                ends = ends_of_expression(self.fixed(written), self._ends_of, self.horizon)
            if self.timing.table.jumps.keys() & {u.name for u in functions_in(written)}:
                ends.pop("final", None)
            if order > 1 and not any(key.endswith("slope") for key in ends):
                raise ModelError(
                    f"a derivative of {written} above order 1 needs the value and the slope of "
                    "each state in it at that end. Give them, and write its data without fo.known."
                )
            found = self.declare(f"({written})", "state", ends=ends)
            self._states.append((written, found))
            self.require(f"({written}){ADDED_DEFINITION}", found.formula(), "==", operand)
        return found

    def _ends_of(self, state: Unknown) -> dict[str, float]:
        return self.declared_ends.get(state.name, state.ends)
