"""A lowered problem and a scheme become one discrete program."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._discretisation.maps import LinearMap, identity
from .._discretisation.points import Points
from .._discretisation.scheme import Rule, Scheme
from .._discretisation.spectral import SpectralScheme
from .._modelling.declarations import Constraint
from .._modelling.formula import Formula, leaf
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, Unknown
from .._operator import VALUE
from .blocks import ONE_POINT, BlockBuilder, linear_block
from .layout import Layout
from .model import Model
from .program import Block, Input, Output, Program, Span
from .row import Probe, Row


class Transcription(Layout):
    """The program, and the record of which of its columns and rows stand for what."""

    def __init__(self, model: Model, scheme: Scheme) -> None:
        super().__init__(model, scheme)
        self.rows: dict[Row, Span] = {}
        #: The rule on which each path relation has its rows.
        self.row_rules: dict[Row, Rule] = {}
        #: End conditions that became bounds on one column, with the factor from column to value.
        self.pins: dict[Row, tuple[int, float]] = {}
        #: For an inequality or a control's bounds, the row that also imposes it at tf.
        self.last_limits = dict(self._last_limits())
        self.builder = BlockBuilder(self)
        #: What is evaluated on each rule. These make the first blocks of the program, in order.
        self.outputs: dict[Rule, list[tuple[Formula, Output]]] = {}
        lower, upper = self._column_limits()
        limits = []
        for row in [
            *model.rows,
            *self._bound_rows(),
            *self._end_rows(),
            *self.last_limits.values(),
        ]:
            if not self._pin(row, lower, upper):
                limits.append(self._add_row(row))
        blocks = [self.builder.block(rule, outputs) for rule, outputs in self.outputs.items()]
        links = self._link_blocks()
        limits += [np.zeros((2, len(block) * len(block.outputs))) for block in links]
        spans = list(self.columns.values()), list(self.rows.values())
        self.program = Program(blocks + links, *spans, lower, upper, *np.hstack(limits))
        self._owners = {span.entries.start: row for row, span in self.rows.items()}
        self._fix_unseen_ends()
        self._release_settled_rows()

    def _column_limits(self) -> np.ndarray:
        limits = np.tile([[-np.inf], [np.inf]], self.size)
        for unknown, span in self.columns.items():
            start, bounded = span.entries.start, span.values or unknown.kind == "variable"
            limits[:, start : start + bounded] = [[unknown.lower], [unknown.upper]]
        return limits

    def _next_rows(self, count: int) -> slice:
        start = next(reversed(self.rows.values())).entries.stop if self.rows else 0
        return slice(start, start + count)

    def _link_blocks(self) -> list[Block]:
        """The equations that carry the past, in one block for the unknowns of each space."""
        members: dict[LinearMap, list[tuple[Input, slice]]] = {}
        for unknown, space in self.spaces.items():
            if space.links is not None:
                span, name = self.columns[unknown], f"{unknown.name}_memory"
                row = Row(name, f"the evolution of {unknown}", None, 0.0, 0.0)
                rows, weights = self._next_rows(span.carried), span.weights[-span.carried :]
                self.rows[row] = Span(name, rows, weights, carried=span.carried)
                item = Input(name, span.entries, space.links)
                members.setdefault(space.links, []).append((item, rows))
        weights = self.scheme.nodes.weights.max()
        return [linear_block(own, np.full(m.shape[0], weights)) for m, own in members.items()]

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
            if row in self.tied and self.scheme.is_grid:
                share = self.scheme.omitted_end
            elif states and row.is_equality and not self.scheme.is_grid:
                end = "final" if self._side(states) == "right" else "initial"
                if any(end not in u.ends and self.spaces[u].value_points is None for u in states):
                    share = float(end == "final")
            if share is not None:
                name, scalar = f"{row.name}_at_end", row.at_share(share)
                yield Row(name, row.title, None, row.lower, row.upper, scalar=scalar)

    def _last_limits(self) -> Iterator[tuple[Row | Unknown, Row]]:
        """The limits on controls and leading derivatives at tf, if values at tf matter.

        A fractional integral weighs the last instant most. A polynomial that obeyed its limits
        only at the nodes would gain by overshooting there, on however short a piece.
        """
        model = self.model
        is_probed = any(isinstance(term, Probe) and term.share == 1 for term in model.terms)
        if self.scheme.is_grid or "left" not in model.sides or not is_probed:
            return
        rows: dict[Row | Unknown, Row] = {
            row: row for row in model.rows if not (row.is_equality or self._is_on_states(row))
        }
        for u in (u for u in model.declared if u.kind == "control" and u.is_bounded and not u.hold):
            rows[u] = Row(u.name, f"the bounds of {u}", None, u.lower, u.upper, u.formula())
        for key, row in rows.items():
            if row.source in self.cells:
                continue
            if row.path and row.lower < row.upper and not any(t.is_data for t in row.path.terms):
                name, scalar = f"{row.name}_at_end", row.at_share(1.0)
                yield key, Row(name, row.title, None, row.lower, row.upper, scalar=scalar)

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
        item = self.builder.input(probe, ONE_POINT)
        factors = item.map.T @ np.ones(1)
        if np.count_nonzero(factors) != 1:
            return False
        local = int(np.flatnonzero(factors)[0])
        column, factor = item.columns.start + local, factors[local]
        factor /= horizon.length**order
        lower[column], upper[column] = sorted((row.lower / factor, row.upper / factor))
        self.pins[row] = column, factor
        return True

    def _add_row(self, row: Row) -> np.ndarray:
        scheme = self.scheme
        if row.path is None:
            # A limit at tf is one more point of its path. As a whole force it would swamp a layer.
            weight = scheme.control_nodes.weights[-1] if row in self.last_limits.values() else 1.0
            self.rows[row] = span = Span(row.name, self._next_rows(1), np.full(1, weight))
            if row.integrand is not None:
                for rule, integrand in self._integrands(row):
                    total = LinearMap.of(rule.weights[None, :])
                    self._emit(rule, integrand, Output(span.entries, total))
            if row.scalar is not None and not row.scalar.sx.is_zero():
                self._emit(ONE_POINT, row.scalar, Output(span.entries, identity(1)))
            return np.array([[row.lower], [row.upper]])
        states = row.states_alone
        rule = self._rule_of(row)
        entries, size = self._next_rows(len(rule)), len(rule)
        first = self.first_number(rule.points)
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
            self._emit(scheme.quadrature, row.path, Output(entries, scheme.tests))
        elif rule is scheme.nodes and self._is_side_of_a_smooth_kink(row):
            self._emit(scheme.quadrature, row.path, Output(entries, scheme.projection))
        else:
            self._emit(rule, row.path, Output(entries, identity(size)))
        limits = np.tile([[row.lower], [row.upper]], size)
        for end, (index, point) in ends.items():
            if states and self._holds_by_itself(row, point, end):
                limits[:, index] = -np.inf, np.inf
        return limits

    def _integrands(self, row: Row) -> Iterator[tuple[Rule, Formula]]:
        """The top of a kink is summed on its own cells."""
        yield self.scheme.quadrature, row.integrand_without(self.cells)
        for top, cells in self.cells.items():
            if (price := row.price_of(top)) is not None:
                yield cells.nodes, price

    def _rule_of(self, row: Row) -> Rule:
        """An inequality is imposed where the roughest function in it has its values."""
        assert row.path is not None
        if row.is_equality:
            return self.scheme.nodes
        if isinstance(row.source, Unknown) and row.source in self.cells:
            return self.cells[row.source].nodes
        if self._is_on_states(row):
            return self.scheme.nodes_of_limit(row.name)
        values = (t for t in row.path.terms if isinstance(t, Applied) and t.operator == VALUE)
        is_steered = any(self.model.is_steering(term.unknown) for term in values)
        return self.scheme.control_nodes if is_steered else self.scheme.nodes

    def _is_side_of_a_smooth_kink(self, row: Row) -> bool:
        """With a memory, the optimiser would dodge a price that is paid only at the nodes."""
        has_memory = bool(self.model.sides) and not self.scheme.is_grid
        return has_memory and row.source in self.model.smooth_kinks

    def _is_on_states(self, row: Row) -> bool:
        """A limit with a held control counts if it has points on both sides of each change."""
        watched = self.scheme.watched if isinstance(self.scheme, SpectralScheme) else ()
        return bool(row.states_alone) or row.name in watched

    def _holds_by_itself(self, row: Row, point: Points, end: str) -> bool:
        """Whether the end values alone satisfy the row there. Imposing it again is degenerate."""
        assert row.path is not None
        ends = {t: t.unknown.ends.get(end) for t in row.path.terms if isinstance(t, Applied)}
        if point.distance_from("left" if end == "initial" else "right")[0] or None in ends.values():
            return False
        if self.model.horizon.is_free and len(ends) < len(row.path.terms):
            return False
        data = {t: self.model.times(point).value(t)[0] for t in row.path.terms if t not in ends}
        return _holds(row, row.path, {**ends, **data})

    def _emit(self, rule: Rule, e: Formula, output: Output) -> None:
        self.outputs.setdefault(rule, []).append((e, output))

    def _fix_unseen_ends(self) -> None:
        """A grid's sums may never reach one of a state's end values, which then decides nothing."""
        program, noise = self.program, np.random.default_rng(0)
        for unknown, space in self.spaces.items():
            entries, idle = self.columns[unknown].entries, np.array(space.spurious, dtype=int)
            if unknown.kind == "state" and space.value_points is not None and space.links is None:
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
                inner = self.builder.located(term, ONE_POINT)[0]
                if isinstance(inner, Applied) and inner.operator == VALUE:
                    item = self.builder.input(term, ONE_POINT)
                    factors, free = item.map.T @ np.ones(1), program.free[item.columns]
                    if not factors[free].any():
                        values[term] = factors[~free] @ program.lower[item.columns][~free]
            if len(values) == len(row.scalar.terms) and _holds(row, row.scalar, values):
                program.row_lower[span.entries], program.row_upper[span.entries] = -np.inf, np.inf

    def sides_of(self, top: Unknown) -> dict[Row, Span]:
        """Return the two rows that keep the top of a kink above its sides."""
        return {row: span for row, span in self.rows.items() if row.source is top}

    def row_at(self, rows: slice) -> Row:
        """Return the relation that owns these rows of the program."""
        return self._owners[rows.start]


def _holds(row: Row, e: Formula, values: Mapping[Any, Any]) -> bool:
    slack = 1e-12 * max(map(abs, values.values()), default=0.0)
    return bool(row.lower - slack <= evaluate(e, values.__getitem__, 1)[0] <= row.upper + slack)
