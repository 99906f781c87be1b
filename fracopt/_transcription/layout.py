"""Which coefficients stand for which unknown."""

from __future__ import annotations

import math

import numpy as np

from .._discretisation.held import HeldValues
from .._discretisation.points import Points
from .._discretisation.scheme import Scheme, Space
from .._discretisation.spectral import SpectralScheme
from .._errors import ModelError
from .._modelling.sampling import Times
from .._modelling.terms import Unknown
from .model import Model
from .program import Span
from .row import Row


class Layout:
    """A space for each unknown function, and a span of columns for each unknown."""

    def __init__(self, model: Model, scheme: Scheme) -> None:
        self.model, self.scheme = model, scheme
        #: The relations on states alone that must also hold at the first or omitted end.
        self.tied = _tied_rows(model, "final" if scheme.omitted_end else "initial")
        cells = scheme.cells if isinstance(scheme, SpectralScheme) else {}
        #: The tops of kinks that have cells of their own.
        self.cells = {top: cells[top.name] for top in model.auxiliary if top.name in cells}
        self.spaces = {u: self._space(u) for u in model.unknowns if u.kind != "variable"}
        self.columns: dict[Unknown, Span] = {}
        self.size = 0
        for unknown in model.unknowns:
            self.columns[unknown] = span = self._span(unknown)
            self.size = span.entries.stop

    def _space(self, unknown: Unknown) -> Space:
        model = self.model
        if model.given is not None and not model.is_differentiated(unknown):
            return self.scheme.nodal  # A march finds it at the nodes, as it does a derivative.
        if unknown in self.cells:
            return self.cells[unknown].nodal
        if unknown.hold:
            return self._held(unknown)
        if unknown.kind == "control":
            return self.scheme.controls(model.operators(unknown), model.is_steering(unknown))
        return self.scheme.states(model.operators(unknown), self._held_ends(unknown))

    def _held(self, control: Unknown) -> Space:
        space = HeldValues(self.scheme, self.model.hold_of(control))
        if np.unique(space.intervals(self.scheme.nodes.points)).size < space.weights.size:
            raise ModelError(
                f"{control} is held on an interval that has no node of the grid. Use more "
                "intervals, or Spectral(tol)."
            )
        return space

    def _held_ends(self, state: Unknown) -> set[str]:
        """The ends at which a state needs a value: given ones, and those that relations pass on."""
        if self.scheme.omitted_end is not None:
            is_tied = any(state in row.states_alone for row in self.tied)
        else:
            is_tied = sum(state in row.states_alone for row in self.tied if row.is_equality) > 1
        end = "final" if self.scheme.omitted_end else "initial"
        return {*state.ends, end} if is_tied else set(state.ends)

    def _span(self, unknown: Unknown) -> Span:
        space = self.spaces.get(unknown)
        if space is None:
            return Span(unknown.name, slice(self.size, self.size + 1), np.ones(1))
        entries, points = slice(self.size, self.size + space.weights.size), space.value_points
        carried = space.links.shape[0] if space.links else 0
        first = self.first_number(points)
        return Span(unknown.name, entries, space.weights, len(points or ()), first, carried)

    def first_number(self, points: Points | None) -> int:
        """Return the number of the first of these points, counting t0 as 0."""
        rules = self.scheme.nodes, self.scheme.control_nodes
        return self.scheme.first if any(points is rule.points for rule in rules) else 0

    def times(self, points: Points, tf: float | None = None) -> Times:
        """Return the times at these points, as the scheme's sums feel them."""
        horizon = self.model.horizon
        tf = horizon.tf if tf is None else tf
        return Times(
            horizon.t0, tf, points.left, points.right, self.scheme.shortest_sum, self.model.places
        )

    def final_time(self, c: np.ndarray) -> float:
        unknown = self.model.final_time
        tf = c[self.columns[unknown].entries.start] if unknown else self.model.horizon.tf
        return float(tf) if math.isfinite(tf) else self.model.horizon.tf


def _tied_rows(model: Model, end: str) -> list[Row]:
    """Return the relations on states alone that reach a differentiated state's free end.

    It could otherwise take any value there, and jump to obey them.
    """
    free = {row: {u for u in row.states_alone if end not in u.ends} for row in model.rows}
    reached = {u for states in free.values() for u in states if model.is_differentiated(u)}
    while linked := {u for states in free.values() if states & reached for u in states} - reached:
        reached |= linked
    return [row for row, states in free.items() if states & reached]
