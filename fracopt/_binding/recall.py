"""What a past adds to each operator: a known function of the time since t0."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import special

from .._discretisation.points import Points
from .._modelling.formula import Formula, Horizon, constant, leaf
from .._modelling.sampling import call_on_times
from .._modelling.terms import Known, Signal, Unknown
from .._modelling.trace import Trace
from .._modelling.written import Convolved, Delay
from .._operator import Operator
from .earlier import Earlier, functions_in, kernel_over, on_mesh
from .masses import Masses

#: What of an operand is remembered: its values, their changes, or the changes of its slope.
Aspect = Literal["values", "changes", "bends"]
# A rough kernel meets every piece of the past. This many pairs of a piece and a time go at once.
_PAIRS_AT_ONCE = 200_000
# A fit tries one order after another, so no more than this many tables are kept.
_MOST_TABLES = 100


class Recall:
    """It takes formulas as the user wrote them, and gives 0 for those that have no past."""

    def __init__(self, horizon: Horizon, fixed: Callable[[Formula], Formula]) -> None:
        self.horizon, self.earlier = horizon, Earlier(horizon, fixed)

    def has_past(self, operand: Formula) -> bool:
        return any(map(self.earlier.course, functions_in(operand)))

    def applied(self, written: Formula, unknown: Unknown, operator: Operator) -> Formula:
        """Return an operator of the unknown that stands for a formula, with the past's part."""
        return unknown.formula(self.from_t0(written, operator)) + self.operator(written, operator)

    def from_t0(self, operand: Formula, operator: Operator) -> Operator:
        """After a past, what is left of a Riemann-Liouville derivative is Caputo's."""
        is_left = (operator.kind, operator.side) == ("riemann_liouville", "left")
        return replace(operator, kind="caputo") if is_left and self.has_past(operand) else operator

    def operator(self, operand: Formula, operator: Operator) -> Formula:
        """Return the past's part of a derivative or an integral.

        What it adds to a Riemann-Liouville derivative makes that of Caputo's from t0.
        """
        whole = math.ceil(operator.order)
        if operator.side != "left" or whole == operator.order >= 0 or not self.has_past(operand):
            return constant(0)
        if operator.order < 0:
            return self._integral(operand, "values", operator.alpha)
        total = self._integral(
            operand, "changes" if whole == 1 else "bends", whole - operator.order
        )
        for k in range(whole if operator.kind == "riemann_liouville" else 0):
            start, value = self._oldest(operand, of_slopes=k == 1)
            power, age = k - operator.order, leaf(self.horizon.clocks["time"], self.horizon) - start
            total = total + value * special.rgamma(power + 1) * age**power if value else total
        return total

    def convolution(self, term: Convolved) -> Formula:
        return (
            self._integral(term.operand, "values", term)
            if self.has_past(term.operand)
            else constant(0)
        )

    def history(self, term: Delay, tau: float) -> Formula | None:
        """Return a delay's value where it reaches before t0, if a past has any part in that."""
        if term.history is not None and not self.earlier.extent(term.operand):
            return None
        self.earlier.delayed(term, np.array([tau]))  # A past that is too short is named at once.

        def past(since: np.ndarray) -> np.ndarray:
            return self.earlier.delayed(term, np.maximum(tau - since, 0))

        return self._of_elapsed(past)

    def _oldest(self, operand: Formula, of_slopes: bool) -> tuple[float, float]:
        """The time at which a past starts, and its value there."""
        trace = self.earlier.trace(operand, of_slopes)
        assert trace is not None
        return self.horizon.t0 - trace.extent, float(trace(trace.ages[-1:])[0])

    def _integral(self, operand: Formula, aspect: Aspect, weight: float | Convolved) -> Formula:
        trace, length = self.earlier.trace(operand, aspect == "bends"), self.horizon.length
        assert trace is not None
        if (
            isinstance(weight, Convolved)
            and not kernel_over(weight, trace.extent + 2 * length).is_smooth
        ):
            rough = integrals_of(trace, aspect, weight, length)
            return leaf(Signal("the past", lambda left, _: rough(length * left)), self.horizon)
        masses = Masses.of(trace, aspect != "values", length)
        if not (masses.sizes.any() or masses.youngest):
            return constant(0)
        if (key := (masses, weight)) not in trace.derived:
            if len(trace.derived) > _MOST_TABLES:
                trace.derived.clear()
            trace.derived[key] = masses.tabulated(_weight(weight))
        return self._of_elapsed(trace.derived[key])

    def _of_elapsed(self, function: Callable[[np.ndarray], np.ndarray]) -> Formula:
        return leaf(Known(function, (leaf(self.horizon.clocks["elapsed"]),)), self.horizon)


def _weight(weight: float | Convolved) -> float | Callable[[np.ndarray], np.ndarray]:
    if not isinstance(weight, Convolved):
        return weight
    name = f"the kernel of {weight}"
    return lambda ages: call_on_times(weight.kernel, name, ages.ravel()).reshape(ages.shape)


def integrals_of(
    trace: Trace, aspect: Aspect, weight: float | Convolved, length: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the past's part as a function of the time since t0, up to `length`, with no table."""
    reach = trace.extent + 2 * length
    kernel = kernel_over(weight, reach) if isinstance(weight, Convolved) else None
    if kernel is None or kernel.is_smooth:
        masses = Masses.of(trace, aspect != "values", length)
        return lambda since: masses.integral(_weight(weight), since)
    mesh, values = on_mesh(trace, reach)

    def directly(since: np.ndarray) -> np.ndarray:
        parts = np.array_split(since / reach, 1 + since.size * len(mesh) // _PAIRS_AT_ONCE)
        points = (Points(mesh.edges.left[-1] + own, -own) for own in parts)
        return reach * np.concatenate([mesh.integrals(kernel, own) @ values for own in points])

    return directly
