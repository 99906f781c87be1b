"""Lowered expressions become blocks: linear maps to their terms, then one pointwise function."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from .._discretisation.maps import LinearMap, identity
from .._discretisation.points import Points, point_at
from .._discretisation.scheme import Rule
from .._modelling.formula import Clock, Formula, Term
from .._modelling.terms import Applied, undelayed
from .._operator import VALUE
from .delays import delayed_map
from .layout import Layout
from .model import Probe
from .moving import MovingData
from .pointwise import Pointwise
from .program import Block, Input, Output

#: Where time-free expressions are evaluated.
ONE_POINT = Rule(Points.of(np.nan), np.ones(1))


def located(term: Term, rule: Rule) -> tuple[Term, Points]:
    """Return what a term is, and where it is taken."""
    return (term.term, point_at(term.share)) if isinstance(term, Probe) else (term, rule.points)


class BlockBuilder:
    """Forms each term's map once, however many relations use it."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.model, self.scheme = layout, layout.model, layout.scheme
        self.spaces, self.columns = layout.spaces, layout.columns
        self._inputs: dict[tuple[Term, Rule], Input] = {}

    def input(self, term: Term, rule: Rule) -> Input:
        if (term, rule) not in self._inputs:
            placed, points = located(term, rule)
            inner, lag = undelayed(placed)
            assert isinstance(inner, Applied)
            unknown, operator = inner.unknown, inner.operator
            name, entries = operator.label(unknown.name), self.columns[unknown].entries
            if unknown.kind == "variable":
                item = Input(name, entries, LinearMap.column(np.ones(len(rule))))
            else:
                space = self.spaces[unknown]
                nodal = space.leading_order is None
                leading = rule is self.scheme.nodes and operator.order == space.leading_order
                if lag:
                    matrix, leading = delayed_map(self.scheme, space, operator, lag, points), False
                    name = f"delay({name})"
                else:
                    matrix = space.map(operator, points)
                item = Input(
                    name,
                    entries,
                    matrix.collapsed if len(rule) == 1 else matrix,
                    leading,
                    plain=leading and operator == VALUE and space.value_points is not None,
                    growth=float(space.weights.size) ** operator.order if nodal else 1.0,
                )
            self._inputs[term, rule] = item
        return self._inputs[term, rule]

    def block(self, rule: Rule, outputs: Sequence[tuple[Formula, Output]]) -> Block:
        """Return the block that evaluates lowered expressions at a rule's points.

        The maps live on [0, 1], so the length of the horizon enters here, as a pointwise factor.
        """
        horizon, final_time = self.model.horizon, self.model.final_time
        terms = dict.fromkeys(term for e, _ in outputs for term in e.terms)
        symbols: dict[Input, ca.SX] = {}
        data: list[tuple[ca.SX, np.ndarray]] = []
        moving: list[MovingData] = []

        def unknown(term: Term) -> ca.SX:
            return symbols.setdefault(self.input(term, rule), ca.SX.sym("z"))

        def datum(values: np.ndarray) -> ca.SX:
            data.append((ca.SX.sym("datum"), values))
            return data[-1][0]

        def length() -> ca.SX | float:
            return (unknown(final_time.term()) if final_time else horizon.tf) - horizon.t0

        def replacement(term: Term) -> ca.SX:
            inner, points = located(term, rule)
            if isinstance(applied := undelayed(inner)[0], Applied):
                order = applied.operator.order
                return unknown(term) * length() ** -order if order else unknown(term)
            if not (final_time and inner.varies):
                return datum(self.layout.times(points).value(inner))
            if not isinstance(inner, Clock):
                if not moving:
                    tf = unknown(final_time.term())
                    index = list(symbols).index(self.input(final_time.term(), rule))
                    moving.append(MovingData(self.model, tf, index))
                return moving[0].add(inner, points)
            # At t0 itself, a power of t would have the derivative 0 * inf with respect to tf.
            least = max(1e-100, self.scheme.shortest_sum * (inner.reading == "since"))
            elapsed = length() * datum(np.maximum(points.left, least))
            return elapsed + horizon.t0 if inner.reading == "time" else elapsed

        formulas = [e.sx for e, _ in outputs]
        if terms:
            old, new = [term.symbol for term in terms], [replacement(term) for term in terms]
            formulas = ca.substitute(formulas, old, new)
        function = Pointwise(list(symbols.values()), formulas, data, *moving)
        targets = [output for _, output in outputs]
        return Block(rule.points.left, rule.weights, list(symbols), targets, function, rule.starts)


def linear_block(equations: Sequence[tuple[Input, slice]], weights: np.ndarray) -> Block:
    """Return the block that copies each input to its rows."""
    z, copy = [ca.SX.sym("z") for _ in equations], identity(weights.size)
    outputs = [Output(rows, copy) for _, rows in equations]
    inputs = [item for item, _ in equations]
    return Block(np.zeros(weights.size), weights, inputs, outputs, Pointwise(z, z))
