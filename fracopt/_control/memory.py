"""What a controller's memory adds to the operators of a window."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._binding.data import are_same
from .._binding.earlier import Earlier, functions_in
from .._binding.recall import Aspect, Recall, integrals_of
from .._errors import ModelError
from .._modelling.formula import Formula, Horizon, leaf
from .._modelling.terms import Signal, declaration
from .._modelling.written import Convolved, Delay
from .channels import Channel, Shape, first_series
from .present import Holder

# The steps that are kept exactly. A delay keeps this many times its own, since it may be changed.
_NEAR_STEPS, _DELAYS = 2, 2
# A model's points are few sets, but a search on another mesh may bring more.
_MOST_MATRICES = 12


class Channels:
    """The channels of one controller, by names that stay the same when it is saved."""

    def __init__(self, step: float, edges: tuple[float, ...], count: int) -> None:
        self.shape = partial(Shape, step, edges, count)
        self.step, self.named = step, dict[str, Channel]()

    def name_of(self, kind: str, operand: Formula) -> str:
        name = f"{kind} of {operand}"
        while name in self.named and not are_same(self.named[name].operand, operand):
            name += "'"
        return name


class LiveRecall(Recall):
    """`first` reads the problem's own past, which the memory starts from."""

    def __init__(
        self, horizon: Horizon, first: Earlier, channels: Channels, holder: Holder
    ) -> None:
        self.horizon, self.earlier, self.channels, self.holder = horizon, first, channels, holder

    def has_past(self, operand: Formula) -> bool:
        return bool(functions_in(operand))

    def _kept(self, name: str, make: Callable[[], Channel]) -> Callable[[], np.ndarray]:
        """What gives a channel's present series."""
        present, named = self.holder.present, self.channels.named
        if name not in present.memories and present.count:
            raise ModelError(
                f"the controller kept no memory of the {name}: its first step did not need it."
            )
        if name not in named:
            named[name] = make()
        first = named[name].first
        return lambda: self.holder.present.memories.get(name, first)

    def _integral(self, operand: Formula, aspect: Aspect, weight: float | Convolved) -> Formula:
        length, is_slope = self.horizon.length, aspect == "bends"
        if is_slope and declaration(operand) is None:
            raise ModelError(
                f"a controller cannot differentiate {operand} above order 1. Make it a state."
            )
        # A kernel may have kinks, so it sees a whole window exactly.
        is_kernel = isinstance(weight, Convolved)
        near = math.ceil(self.earlier.horizon.length / self.channels.step) if is_kernel else 0
        name = self.channels.name_of(aspect + " under a kernel" * is_kernel, operand)

        def make() -> Channel:
            shape, is_changing = (
                self.channels.shape(max(near, _NEAR_STEPS), True),
                aspect != "values",
            )
            first = first_series(shape, self.earlier.trace(operand, is_slope), is_changing)
            return Channel(operand, shape, is_changing, is_slope, first)

        series, shape = self._kept(name, make), self.channels.named[name].shape
        if not self.holder.is_reused:
            fixed = integrals_of(shape.trace(series()), aspect, weight, length)
            return leaf(Signal("the past", lambda left, _: fixed(length * left)), self.horizon)
        responses, matrices = (
            integrals_of(shape.basis, aspect, weight, length),
            dict[bytes, np.ndarray](),
        )

        def remembered(left: np.ndarray, _: np.ndarray) -> np.ndarray:
            if (key := left.tobytes()) not in matrices:
                if len(matrices) > _MOST_MATRICES:
                    matrices.clear()
                matrices[key] = responses(length * left)
            return matrices[key] @ series().ravel()

        return leaf(Signal("the past", remembered), self.horizon)

    def history(self, term: Delay, tau: float) -> Formula:
        name = self.channels.name_of(f"delay with the history {term.history}", term.operand)

        def make() -> Channel:
            shape = self.channels.shape(math.ceil(_DELAYS * tau / self.channels.step), False)
            edges = np.array([tau, self.earlier.extent(term.operand)])
            first = shape.projected(
                lambda ages: self.earlier.delayed(term, np.minimum(ages, tau)), edges
            )
            return Channel(term.operand, shape, False, False, first)

        series, length = self._kept(name, make), self.horizon.length
        shape = self.channels.named[name].shape
        if tau > shape.ages[-1]:
            raise ModelError(
                f"{term} has grown to {tau:g}, and the controller has kept only {shape.ages[-1]:g}."
            )

        def past(left: np.ndarray, _: np.ndarray) -> np.ndarray:
            return shape.trace(series())(np.maximum(tau - length * left, 0))

        return leaf(Signal("the past", past), self.horizon)

    def _oldest(self, operand: Formula, of_slopes: bool) -> tuple[float, float]:
        start, state = self.earlier.horizon.t0, declaration(operand)
        if (trace := self.earlier.trace(operand, of_slopes)) is not None:
            return start - trace.extent, float(trace(trace.ages[-1:])[0])
        if state is None:
            raise ModelError(
                f"a controller needs a past for riemann_liouville of {operand}. Use fo.caputo."
            )
        return start, state.ends.get("initial_slope" if of_slopes else "initial", 0.0)
