"""A user's formula at the times before t0, from the pasts of the unknowns in it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._discretisation.history import integral_map
from .._discretisation.kernel import Kernel
from .._discretisation.mesh import Mesh, gauss_rule
from .._discretisation.points import Points
from .._errors import ModelError
from .._modelling.formula import Clock, Formula, Horizon, Term, leaf
from .._modelling.past import Course
from .._modelling.sampling import call_on_times, evaluate
from .._modelling.terms import Applied, FractionalIntegral, Known, Lookup, Unknown, declaration
from .._modelling.trace import Trace
from .._modelling.written import Convolved, Delay, Ordered
from .._operator import SLOPE, VALUE, Operator, make_operator

# Two pasts start together if their lengths differ by less than this share.
_SAME_START = 1e-9


def functions_in(formula: Formula) -> list[Unknown]:
    terms = (term for term in formula.all_terms() if isinstance(term, Applied) and term.varies)
    return list(dict.fromkeys(term.unknown for term in terms))


class Earlier:
    """`fixed` puts in the numbers of the parameters and of the variables that are known."""

    def __init__(self, horizon: Horizon, fixed: Callable[[Formula], Formula]) -> None:
        self.horizon, self.fixed = horizon, fixed
        self._traces: dict[Formula, Trace] = {}

    def course(self, unknown: Unknown) -> Course | None:
        return self.horizon.past.of(unknown) if self.horizon.past else None

    def extent(self, formula: Formula) -> float:
        """Return how far back all that is in a formula has a past."""
        courses = map(self.course, functions_in(formula))
        return min((own.values.extent if own else 0.0 for own in courses), default=0.0)

    def trace(self, formula: Formula, of_slopes: bool = False) -> Trace | None:
        """Return the formula's past, or None if nothing in it has one."""
        courses = {unknown: self.course(unknown) for unknown in functions_in(formula)}
        if not any(courses.values()):
            return None
        if (unknown := declaration(formula)) and (course := courses[unknown]):
            return course.slopes if of_slopes else course.values
        if formula not in self._traces:
            traces = [own.values for own in courses.values() if own]
            longest = max(own.extent for own in traces)
            for unknown, own in courses.items():
                if own is None or own.values.extent < (1 - _SAME_START) * longest:
                    raise ModelError(
                        f"an operator of {formula} needs pasts that start together, but that of "
                        f"{unknown} is {'shorter' if own else 'missing'}. Give it one from t = "
                        f"{self.horizon.t0 - longest:g} on, or apply the operator to each part."
                    )
            ages = np.unique(np.hstack([own.ages for own in traces]))
            jumps = np.hstack([own.jumps for own in traces])
            self._traces[formula] = Trace.following(partial(self.values, formula), ages, jumps)
        return self._traces[formula].slope if of_slopes else self._traces[formula]

    def values(self, formula: Formula, ages: np.ndarray) -> np.ndarray:
        found = evaluate(formula, lambda term: self._term(term, ages), ages.size)
        for k in np.flatnonzero(~np.isfinite(found)):
            time = self.horizon.t0 - ages[k]
            raise ModelError(f"{formula} is {found[k]} in the past, at t = {time:.6g}.")
        return found

    def _term(self, term: Term, ages: np.ndarray) -> np.ndarray | float:
        horizon = self.horizon
        if not term.varies:
            return self._number(leaf(term))
        if isinstance(term, Clock):
            span, t = term.horizon, horizon.t0 - ages
            return {"time": t, "elapsed": t - span.t0}.get(term.reading, span.tf - t)
        if isinstance(term, Known):
            arguments = [self.values(own, ages) for own in term.arguments] or [horizon.t0 - ages]
            return call_on_times(term.function, term.name, *arguments)
        if isinstance(term, Lookup):
            return term.curve(self.values(term.operand, ages))
        if isinstance(term, Applied) and term.operator == VALUE:
            return self._whole(term.unknown.formula())(ages)
        if isinstance(term, Applied):
            return self._operator(term.unknown.formula(), term.operator, ages)
        if isinstance(term, FractionalIntegral):
            return self._operator(term.operand, term.operator, ages)
        if isinstance(term, Ordered):
            operator = make_operator(term.kind, self._number(term.order), term.side)
            return self._operator(term.operand, operator, ages)
        if isinstance(term, Convolved):
            trace = self._whole(term.operand)
            kernel = kernel_over(term, trace.extent)
            return trace.extent * _integral(trace, kernel, ages)
        if isinstance(term, Delay):
            return self.delayed(term, ages + self._number(term.tau))
        raise ModelError(f"{term} cannot be evaluated in the past. Make it a state of its own.")

    def delayed(self, term: Delay, ages: np.ndarray) -> np.ndarray:
        """Return a delay's operand where it has a past, and its history before that."""
        found, extent = np.empty(ages.size), self.extent(term.operand)
        is_known = (ages <= extent * (1 + _SAME_START)) & (extent > 0)
        if is_known.any():
            found[is_known] = self.values(term.operand, ages[is_known])
        if not is_known.all():
            if term.history is None:
                raise ModelError(
                    f"{term} reaches back to t = {self.horizon.t0 - ages.max():.6g}, and its past "
                    f"only to {self.horizon.t0 - extent:.6g}. Give a longer past, or history=."
                )
            found[~is_known] = self.values(term.history, ages[~is_known])
        return found

    def _number(self, formula: Formula) -> float:
        if (plain := self.fixed(formula)).terms:
            raise ModelError(
                f"{formula} is not a known number, but is inside an operator that remembers the "
                "past. Take it outside the operator, or make that operand a state of its own."
            )
        return float(plain)

    def _whole(self, formula: Formula, of_slopes: bool = False) -> Trace:
        if (trace := self.trace(formula, of_slopes)) is None:
            raise ModelError(f"{formula} has no past, but is inside an operator that has one.")
        return trace

    def _operator(self, operand: Formula, operator: Operator, ages: np.ndarray) -> np.ndarray:
        if operator == SLOPE:
            return self._whole(operand, of_slopes=True)(ages)
        if operator.side != "left" or operator.order > 1 or operator.kind == "riemann_liouville":
            raise ModelError(
                f"{operator.label(str(operand))} is inside an operator that remembers the past, "
                "where it cannot be evaluated. Make it a state of its own, with a past."
            )
        trace, is_integral = self._whole(operand), operator.order < 0
        depth = -operator.order if is_integral else 1 - operator.order
        return trace.extent**depth * _integral(trace if is_integral else trace.slope, depth, ages)


def kernel_over(term: Convolved, length: float) -> Kernel:
    """Return its kernel as a function of the shares of a length."""
    name = f"the kernel of {term}"
    return Kernel(lambda shares: call_on_times(term.kernel, name, length * shares), name)


def on_mesh(trace: Trace, length: float) -> tuple[Mesh, np.ndarray]:
    """Return a trace in the order of time, in shares of a length from its start."""
    right = trace.ages[::-1] / length
    mesh = Mesh(Points(right[0] - right, right), np.full(right.size - 1, trace.series.shape[1]))
    return mesh, trace(mesh.rule(gauss_rule).points.right * length)


def _integral(trace: Trace, weight: float | Kernel, ages: np.ndarray) -> np.ndarray:
    mesh, values = on_mesh(trace, trace.extent)
    right = np.minimum(ages / trace.extent, 1)
    return integral_map(mesh, weight, "left", Points(1 - right, right), False) @ values
