"""A lowered problem and a scheme become one discrete program."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._discretisation.maps import LinearMap
from .._discretisation.points import Points
from .._discretisation.scheme import Rule, Scheme, Space
from .._modelling.declarations import Constraint
from .._modelling.formula import Formula, leaf
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, Unknown
from .._operator import VALUE
from .blocks import ONE_POINT, BlockBuilder, located
from .lowering import Model, Probe, Row
from .program import Output, Program, Span


class Transcription:
    """The program, and the record of which of its columns and rows stand for what."""

    def __init__(self, model: Model, scheme: Scheme) -> None:
        self.model, self.scheme = model, scheme
        self.spaces: dict[Unknown, Space] = {}
        self.columns: dict[Unknown, Span] = {}
        self.rows: dict[Row, Span] = {}
        #: The rule on which each path relation has its rows.
        self.row_rules: dict[Row, Rule] = {}
        #: End conditions that became bounds on one column, with the factor from column to value.
        self.pins: dict[Row, tuple[int, float]] = {}
        self._builder = BlockBuilder(model, scheme, self.spaces, self.columns)
        self._outputs: dict[Rule, list[tuple[Formula, Output]]] = {}
        self._tied = tied_rows(model, scheme.omitted_end or 0.0)
        lower, upper = self._lay_out_columns()
        limits = []
        for row in [*model.rows, *self._bound_rows(), *self._end_rows()]:
            if not self._pin(row, lower, upper):
                limits.append(self._add_row(row))
        blocks = [self._builder.block(rule, outputs) for rule, outputs in self._outputs.items()]
        row_lower, row_upper = np.hstack(limits)
        self.program = Program(
            blocks,
            list(self.columns.values()),
            list(self.rows.values()),
            lower,
            upper,
            row_lower,
            row_upper,
        )
        self._fix_unseen_ends()
        self._release_settled_rows()

    def _lay_out_columns(self) -> np.ndarray:
        limits, start = [], 0
        for unknown in self.model.unknowns:
            weights, bounded, values, first = np.ones(1), 1, 0, 0
            if unknown.kind != "variable":
                space = self.scheme.controls
                if unknown.kind == "state":
                    operators = self.model.operators(unknown)
                    space = self.scheme.states(operators, self._held_ends(unknown))
                self.spaces[unknown], weights = space, space.weights
                bounded = values = len(space.value_points or ())
                first = self._first_number(space.value_points)
            entries = slice(start, start := start + weights.size)
            self.columns[unknown] = Span(unknown.name, entries, weights, values, first)
            limits.append(np.tile([[-np.inf], [np.inf]], weights.size))
            limits[-1][:, :bounded] = [[unknown.lower], [unknown.upper]]
        return np.hstack(limits)

    def _held_ends(self, state: Unknown) -> set[str]:
        """The ends at which a state needs a value: given ones, and those that relations pass on."""
        if self.scheme.omitted_end is not None:
            is_tied = any(state in row.states_alone for row in self._tied)
        else:
            links = (row for row in self._tied if row.is_equality)
            is_tied = sum(state in row.states_alone for row in links) > 1
        end = "final" if self.scheme.omitted_end else "initial"
        return {*state.ends, end} if is_tied else set(state.ends)

    def _first_number(self, points: Points | None) -> int:
        return self.scheme.first if points is self.scheme.nodes.points else 0

    def _bound_rows(self) -> list[Row]:
        """The bounds of a state whose coefficients are not its values."""
        return [
            Row(
                f"{u.name}_bounds", f"the bounds of {u}", (u, "bounds"), u.lower, u.upper, path=path
            )
            for u, space in self.spaces.items()
            if u.is_bounded and space.value_points is None
            for path in [leaf(u.term(), u.horizon)]
        ]

    def _end_rows(self) -> Iterator[Row]:
        """Relations on states alone, at an end where the scheme itself would not impose them."""
        for row in self.model.rows:
            states, share = row.states_alone, None
            if row in self._tied and self.scheme.is_grid:
                share = self.scheme.omitted_end
            elif states and row.is_equality and not self.scheme.is_grid:
                end = "final" if self._side(states) == "right" else "initial"
                if any(end not in u.ends and self.spaces[u].value_points is None for u in states):
                    share = float(end == "final")
            if share is not None:
                name, scalar = f"{row.name}_at_end", row.at_share(share)
                yield Row(name, row.label, None, row.lower, row.upper, scalar=scalar)

    def _side(self, states: list[Unknown]) -> str:
        return max(self.spaces[state].side for state in states)

    def _pin(self, row: Row, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Turn an end condition on a single coefficient into that coefficient's bounds."""
        probe = row.scalar.term if row.scalar is not None else None
        if not isinstance(row.source, tuple) or not isinstance(probe, Probe):
            return False
        assert isinstance(probe.term, Applied)
        horizon, order = self.model.horizon, probe.term.operator.order
        if order and horizon.is_free and not row.lower == row.upper == 0:
            return False
        item = self._builder.input(probe, ONE_POINT)
        factors = item.map.T @ np.ones(1)
        if np.count_nonzero(factors) != 1:
            return False
        local = int(np.flatnonzero(factors)[0])
        column, factor = item.columns.start + local, factors[local]
        factor /= (horizon.tf - horizon.t0) ** order
        lower[column], upper[column] = sorted((row.lower / factor, row.upper / factor))
        self.pins[row] = column, factor
        return True

    def _add_row(self, row: Row) -> np.ndarray:
        scheme = self.scheme
        start = next(reversed(self.rows.values())).entries.stop if self.rows else 0
        if row.path is None:
            self.rows[row] = span = Span(row.name, slice(start, start + 1), np.ones(1))
            if row.integrand is not None:
                total = LinearMap.of(scheme.quadrature.weights[None, :])
                self._emit(scheme.quadrature, row.integrand, Output(span.entries, total))
            if row.scalar is not None and not row.scalar.sx.is_zero():
                self._emit(ONE_POINT, row.scalar, Output(span.entries, LinearMap.window(1, 1)))
            return np.array([[row.lower], [row.upper]])
        states = row.states_alone
        rule = scheme.state_nodes if states and not row.is_equality else scheme.nodes
        entries, size = slice(start, start + len(rule)), len(rule)
        first = self._first_number(rule.points)
        self.rows[row] = Span(row.name, entries, rule.weights, size, first)
        self.row_rules[row] = rule
        ends = {"initial": (0, rule.points[0]), "final": (-1, rule.points[-1])}
        if row.is_equality and states:
            # With no derivative in it, an equation must hold at the edges too. Otherwise a point
            # value could move freely in the part of a polynomial that the moments do not see.
            side = self._side(states)
            self._emit(scheme.quadrature, row.path, Output(entries, scheme.edge_projection(side)))
            if not scheme.is_grid:
                ends = (
                    {"final": (-1, Points.of(1))}
                    if side == "left"
                    else {"initial": (0, Points.of(0))}
                )
        elif row.is_equality:
            self._emit(scheme.quadrature, row.path, Output(entries, scheme.projection))
        else:
            self._emit(rule, row.path, Output(entries, LinearMap.window(size, size)))
        limits = np.tile([[row.lower], [row.upper]], size)
        for end, (index, point) in ends.items():
            if states and self._holds_by_itself(row, point, end):
                limits[:, index] = -np.inf, np.inf
        return limits

    def _holds_by_itself(self, row: Row, point: Points, end: str) -> bool:
        """Whether the end values alone satisfy the row there. Imposing it again is degenerate."""
        assert row.path is not None
        ends = {t: t.unknown.ends.get(end) for t in row.path.terms if isinstance(t, Applied)}
        if point.distance_from("left" if end == "initial" else "right")[0] or None in ends.values():
            return False
        if self.model.horizon.is_free and len(ends) < len(row.path.terms):
            return False
        data = {t: self._builder.times(point).value(t)[0] for t in row.path.terms if t not in ends}
        return _holds(row, row.path, {**ends, **data})

    def _emit(self, rule: Rule, e: Formula, output: Output) -> None:
        self._outputs.setdefault(rule, []).append((e, output))

    def _fix_unseen_ends(self) -> None:
        """A grid's sums may never reach one of a state's end values, which then decides nothing."""
        program, noise = self.program, np.random.default_rng(0)
        for unknown, space in self.spaces.items():
            entries, idle = self.columns[unknown].entries, np.array(space.spurious, dtype=int)
            if unknown.kind == "state" and space.value_points is not None:
                own = (i for i in program.inputs if i.columns == entries)
                seen = sum(abs(i.map.T @ (1 + noise.random(i.map.shape[0]))) for i in own)
                idle = np.flatnonzero(np.equal(seen, 0))
            idle += entries.start
            value = np.clip(0, program.lower[idle], program.upper[idle])
            program.lower[idle] = program.upper[idle] = value

    def _release_settled_rows(self) -> None:
        """Drop point conditions that fixed values alone satisfy. Some solvers reject empty rows."""
        program = self.program
        for row, span in self.rows.items():
            if (
                row.scalar is None
                or row.integrand is not None
                or not isinstance(row.source, Constraint)
            ):
                continue
            values = {}
            for term in row.scalar.terms:
                inner = located(term, ONE_POINT)[0]
                if isinstance(inner, Applied) and inner.operator == VALUE:
                    item = self._builder.input(term, ONE_POINT)
                    factors, free = item.map.T @ np.ones(1), program.free[item.columns]
                    if not factors[free].any():
                        values[term] = factors[~free] @ program.lower[item.columns][~free]
            if len(values) == len(row.scalar.terms) and _holds(row, row.scalar, values):
                program.row_lower[span.entries], program.row_upper[span.entries] = -np.inf, np.inf

    def row_at(self, rows: slice) -> Row:
        """Return the relation that owns these rows of the program."""
        return next(row for row, span in self.rows.items() if span.entries == rows)

    def final_time(self, c: np.ndarray) -> float:
        unknown = self.model.final_time
        tf = c[self.columns[unknown].entries.start] if unknown else self.model.horizon.tf
        return float(tf) if math.isfinite(tf) else self.model.horizon.tf


def tied_rows(model: Model, share: float) -> list[Row]:
    """Return the relations on states alone that reach a free value at one end.

    A differentiated state could otherwise take any value there, and jump to obey them.
    """
    end = "final" if share else "initial"
    free = {row: {u for u in row.states_alone if end not in u.ends} for row in model.rows}
    reached = {u for states in free.values() for u in states if model.is_differentiated(u)}
    while linked := {u for states in free.values() if states & reached for u in states} - reached:
        reached |= linked
    return [row for row, states in free.items() if states & reached]


def _holds(row: Row, e: Formula, values: Mapping[Any, Any]) -> bool:
    slack = 1e-12 * max(map(abs, values.values()), default=0.0)
    return bool(row.lower - slack <= evaluate(e, values.__getitem__, 1)[0] <= row.upper + slack)
