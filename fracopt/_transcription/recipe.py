"""Lowered expressions as one pointwise function, before there is any mesh."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import casadi as ca

from .._modelling.formula import Clock, Formula, Term
from .._modelling.terms import Applied, Signal, Switch, undelayed
from .._operator import SLOPE, VALUE
from .model import Model
from .pointwise import differentiated
from .row import Probe

#: What an input is of its term. While edges move, there are also the relative change of the width
#: of the term's piece, how far its points have moved, and what the motion adds to its integral.
Reading = Literal["value", "stretch", "shift", "motion"]
#: What a datum is of its term: its value, the share of the horizon at its points, or one of its
#: first two derivatives in that share.
Datum = Literal["value", "share", "slope", "bend"]


def is_local(model: Model, term: Applied) -> bool:
    """Whether an unknown can be held in the time of the mesh, so that no map feels its motion."""
    return model.operators(term.unknown) <= {VALUE, SLOPE}


def is_remembering(model: Model, term: Applied) -> bool:
    """Whether the term's map depends on where the edges are."""
    is_leading = term.operator.order == model.leading_order(term.unknown)
    return not is_local(model, term) and (
        not is_leading or term.operator.kind == "riemann_liouville"
    )


class Recipe:
    """The function, with what each of its inputs and data stands for.

    The maps live on [0, 1], so the length of the horizon enters here, as a pointwise factor. If
    `integrands` is given, edges move, and it says which of the formulas are integrated. A term of
    None stands for the block's own points.
    """

    def __init__(
        self, model: Model, formulas: Sequence[Formula], integrands: Sequence[bool] | None
    ) -> None:
        self.model, self.formulas, self.edges_move = model, formulas, integrands is not None
        self.inputs: dict[tuple[Term | None, Reading], ca.SX] = {}
        self.data: dict[tuple[Term, Datum], ca.SX] = {}
        #: Under a free final time, the Taylor coefficients in tf of each function of time.
        self.moving: dict[Term, list[ca.SX]] = {}
        self._centre = ca.SX.sym("centre")
        terms, outputs = dict.fromkeys(t for e in formulas for t in e.terms), []
        old, new = [term.symbol for term in terms], [self._replacement(term) for term in terms]
        plain = [e.sx for e in formulas]
        for k, output in enumerate(ca.substitute(plain, old, new) if terms else plain):
            outputs.append(output * self._stretch(None) if integrands and integrands[k] else output)
        taylor = [self._centre, *(symbol for own in self.moving.values() for symbol in own)]
        others = [*(taylor if self.moving else ()), *self.data.values()]
        self.derivatives = differentiated(list(self.inputs.values()), others, outputs)

    def _input(self, term: Term | None, reading: Reading = "value") -> ca.SX:
        return self.inputs.setdefault((term, reading), ca.SX.sym("z"))

    def _datum(self, term: Term, datum: Datum = "value") -> ca.SX:
        return self.data.setdefault((term, datum), ca.SX.sym("datum"))

    def _length(self) -> ca.SX | float:
        horizon, final_time = self.model.horizon, self.model.final_time
        return (self._input(final_time.term()) if final_time else horizon.tf) - horizon.t0

    def _stretch(self, term: Term | None) -> ca.SX:
        return 1 + self._input(term if isinstance(term, Probe) else None, "stretch")

    def _shift(self, term: Term) -> ca.SX | float:
        """The times of `at` stay where they are, unless they are marks."""
        if isinstance(term, Probe):
            is_mark = self.edges_move and term.share in self.model.statement.timetable.marks
            return self._input(term, "shift") if is_mark else 0.0
        return self._input(None, "shift") if self.edges_move else 0.0

    def _replacement(self, term: Term) -> ca.SX:
        inner = term.term if isinstance(term, Probe) else term
        if isinstance(applied := undelayed(inner)[0], Applied):
            return self._unknown(term, applied)
        if not inner.varies or isinstance(inner, Switch):
            return self._datum(term)
        if isinstance(inner, Clock):
            return self._clock(term, inner)
        return self._function(term)

    def _unknown(self, term: Term, applied: Applied) -> ca.SX:
        value, order = self._input(term), applied.operator.order
        if self.edges_move and is_remembering(self.model, applied):
            value = value + self._input(term, "motion")
        elif self.edges_move and order and is_local(self.model, applied):
            value = value / self._stretch(term)
        return value * self._length() ** -order if order else value

    def _clock(self, term: Term, clock: Clock) -> ca.SX:
        horizon = self.model.horizon
        if not horizon.is_free:
            sign = -1 if clock.reading in ("remaining", "until") else 1
            return self._datum(term) + sign * horizon.length * self._shift(term)
        elapsed = self._length() * (self._datum(term, "share") + self._shift(term))
        return elapsed + horizon.t0 if clock.reading == "time" else elapsed

    def _function(self, term: Term) -> ca.SX:
        """A function of time has no formula, so where its points move it is a Taylor polynomial."""
        final_time, shift = self.model.final_time, self._shift(term)
        if final_time is None or isinstance(getattr(term, "term", term), Signal):
            value = self._datum(term)
        else:
            value, slope, bend = self.moving[term] = [ca.SX.sym("taylor") for _ in range(3)]
            change = self._input(final_time.term()) - self._centre
            value = value + change * (slope + change * bend / 2)
        if isinstance(shift, float):
            return value
        return value + shift * (self._datum(term, "slope") + shift * self._datum(term, "bend") / 2)


def recipe_for(
    model: Model, formulas: Sequence[Formula], integrands: Sequence[bool] | None = None
) -> Recipe:
    """Every mesh of a solve has the same formulas, so the model keeps their recipes."""
    key = tuple(e.sx.element_hash() for e in formulas), integrands and tuple(integrands)
    if key not in model.recipes:
        model.recipes[key] = Recipe(model, formulas, integrands)
    return model.recipes[key]
