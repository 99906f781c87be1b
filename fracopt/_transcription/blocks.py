"""Lowered expressions become blocks: linear maps to their terms, then one pointwise function."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache

import casadi as ca
import numpy as np

from .._discretisation.maps import LinearMap, identity
from .._discretisation.points import Points, point_at
from .._discretisation.scheme import Rule
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied, undelayed
from .._operator import VALUE
from .delays import delayed_map
from .layout import Layout
from .moving import MovingData
from .pointwise import Derivatives, Pointwise, differentiated
from .program import Block, Input, Output
from .recipe import Datum, Reading, Recipe, recipe_for
from .row import Probe

#: Where time-free expressions are evaluated.
ONE_POINT = Rule(Points.of(np.nan), np.ones(1))


@lru_cache(maxsize=8)
def _ones(size: int) -> LinearMap:
    """The variables share one map, and so the work on it."""
    return LinearMap.column(np.ones(size))


class BlockBuilder:
    """Forms each term's map once, however many relations use it."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.model, self.scheme = layout, layout.model, layout.scheme
        self.spaces, self.columns = layout.spaces, layout.columns
        self._inputs: dict[tuple[Term, Rule], Input] = {}

    def located(self, term: Term, rule: Rule) -> tuple[Term, Points]:
        """Return what a term is, and where it is taken."""
        if isinstance(term, Probe):
            return term.term, point_at(self.model.place(term.share, term.until))
        return term, rule.points

    def input(self, term: Term, rule: Rule) -> Input:
        if (term, rule) not in self._inputs:
            placed, points = self.located(term, rule)
            inner, lag = undelayed(placed)
            assert isinstance(inner, Applied)
            unknown, operator = inner.unknown, inner.operator
            name, entries = operator.label(unknown.name), self.columns[unknown].entries
            if unknown.kind == "variable":
                item = Input(name, entries, _ones(len(rule)))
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
        """Return the block that evaluates lowered expressions at a rule's points."""
        recipe, moving = self._recipe(outputs), None
        inputs = [self._reading(term, reading, rule) for term, reading in recipe.inputs]
        data = [self._datum(*self.located(term, rule), datum) for term, datum in recipe.data]
        if recipe.moving:
            assert self.model.final_time is not None
            index = list(recipe.inputs).index((self.model.final_time.term(), "value"))
            moving = MovingData(self.model, index, [self.located(t, rule) for t in recipe.moving])
        function = Pointwise(recipe.derivatives, len(rule), data, moving)
        targets = [output for _, output in outputs]
        return Block(rule.points.left, rule.weights, inputs, targets, function, rule.starts)

    def _recipe(self, outputs: Sequence[tuple[Formula, Output]]) -> Recipe:
        return recipe_for(self.model, [e for e, _ in outputs])

    def _reading(self, term: Term | None, reading: Reading, rule: Rule) -> Input:
        assert term is not None and reading == "value"
        return self.input(term, rule)

    def _datum(self, term: Term, points: Points, datum: Datum) -> np.ndarray:
        if datum == "value":
            return self.layout.times(points).value(term)
        # At t0 itself, a power of t would have the derivative 0 * inf with respect to tf.
        is_felt = getattr(term, "reading", "") == "since"
        return np.maximum(points.left, max(1e-100, self.scheme.shortest_sum * is_felt))


@cache
def _copying(count: int) -> Derivatives:
    z = [ca.SX.sym("z") for _ in range(count)]
    return differentiated(z, [], z)


def linear_block(equations: Sequence[tuple[Input, slice]], weights: np.ndarray) -> Block:
    """Return the block that copies each input to its rows."""
    copy, function = identity(weights.size), Pointwise(_copying(len(equations)), weights.size)
    outputs = [Output(rows, copy) for _, rows in equations]
    inputs = [item for item, _ in equations]
    return Block(np.zeros(weights.size), weights, inputs, outputs, function)
