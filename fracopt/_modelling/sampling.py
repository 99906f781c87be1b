"""Expressions evaluated on arrays, and the values of the terms that depend on time alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .expression import Expression
from .functions import call_on_times
from .instructions import Tape
from .terms import Clock, Known, Term


def evaluate(expression: Expression, value_of: Callable[[Term], object], size: int) -> np.ndarray:
    """Return the expression at `size` points, given the values of its terms there."""
    terms = expression._terms
    tape = Tape([term.symbol for term in terms], [expression._sx])
    return np.full(size, tape.run([value_of(term) for term in terms])[0], dtype=float)


@dataclass(frozen=True, eq=False)
class Times:
    """Times in [t0, tf], as shares of the horizon counted from each of its ends."""

    t0: float
    tf: float
    left: np.ndarray
    right: np.ndarray

    @cached_property
    def t(self) -> np.ndarray:
        """The times. One inside the horizon never rounds to an end, where data may be infinite."""
        span = self.tf - self.t0
        t = np.where(self.right < 1e-9, self.tf - span * self.right, self.t0 + span * self.left)
        t = np.where(self.left > 0, np.maximum(t, np.nextafter(self.t0, self.tf)), t)
        return np.where(self.right > 0, np.minimum(t, np.nextafter(self.tf, self.t0)), t)

    def value(self, term: Term) -> np.ndarray:
        """Return the values of a Clock or Known term."""
        if isinstance(term, Known):
            arguments = [self.evaluate(argument) for argument in term.arguments] or [self.t]
            return call_on_times(term.function, term.name, *arguments)
        if not isinstance(term, Clock):
            raise TypeError(f"{term} is not a function of time alone")
        if term.reading == "time":
            return self.t
        return (self.tf - self.t0) * (self.left if term.reading == "elapsed" else self.right)

    def evaluate(self, data: Expression) -> np.ndarray:
        """Return the values of an expression of time alone."""
        return evaluate(data, self.value, self.left.size)
