"""Formulas evaluated on arrays, and the values of the terms that depend on time alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._caching import cached_property
from .._errors import ModelError
from .formula import Clock, End, Formula, Term
from .terms import Delayed, Known, Lookup, Parameter, Signal, Switch, shifted_back


def evaluate(formula: Formula, value_of: Callable[[Term], object], size: int) -> np.ndarray:
    """Return the formula at `size` points, given the values of its terms there."""
    values = [value_of(term) for term in formula.terms]
    return np.full(size, values[0] if formula.term else formula.tape.run(values)[0], dtype=float)


@dataclass(frozen=True, eq=False)
class Times:
    """Times in [t0, tf], as shares of the horizon counted from each of its ends."""

    t0: float
    tf: float
    left: np.ndarray
    right: np.ndarray
    #: The least share that a sum from either end spans.
    step: float = 0.0
    #: Where the times that can move now are, by the shares that they are known by.
    places: Mapping[float, float] | None = None

    @cached_property
    def t(self) -> np.ndarray:
        """The times. One inside the horizon never rounds to an end, where data may be infinite."""
        span = self.tf - self.t0
        t = np.where(self.right < 1e-9, self.tf - span * self.right, self.t0 + span * self.left)
        t = np.where(self.left > 0, np.maximum(t, np.nextafter(self.t0, self.tf)), t)
        return np.where(self.right > 0, np.minimum(t, np.nextafter(self.tf, self.t0)), t)

    def value(self, term: Term) -> np.ndarray:
        """Return the values of a term that is data."""
        if isinstance(term, Switch):
            return term.function(self.left, (self.places or {}).get(term.share, term.share))
        if isinstance(term, Signal):
            return term.function(self.left, self.right)
        if isinstance(term, Parameter | End):
            return np.full(self.left.size, term.value)
        if isinstance(term, Lookup):
            return term.curve(self.evaluate(term.operand))
        if isinstance(term, Delayed):
            earlier = shifted_back(self.left, self.right, term.lag)
            return Times(self.t0, self.tf, *earlier, self.step, self.places).value(term.term)
        if isinstance(term, Known):
            arguments = [self.evaluate(argument) for argument in term.arguments] or [self.t]
            return call_on_times(term.function, term.name, *arguments)
        if not isinstance(term, Clock):
            raise TypeError(f"{term} is not a function of time alone")
        if term.reading == "time":
            return self.t
        shares = self.left if term.reading in ("elapsed", "since") else self.right
        is_felt = term.reading in ("since", "until")
        return (self.tf - self.t0) * (np.maximum(shares, self.step) if is_felt else shares)

    def evaluate(self, data: Formula) -> np.ndarray:
        """Return the values of a formula of time alone."""
        return evaluate(data, self.value, self.left.size)


def number_of(formula: Formula) -> float:
    """Return the value of a formula of parameters alone."""
    return float(Times(0.0, 1.0, np.zeros(1), np.ones(1)).evaluate(formula)[0])


def call_on_times(function: Callable[..., Any], name: str, *arguments: np.ndarray) -> np.ndarray:
    """Call a user's function on arrays, or one number at a time if it only takes numbers."""
    shape = arguments[0].shape
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(function(*(argument.copy() for argument in arguments)))
            # One number for a whole array may be a sum over it, so it is not trusted.
            vectorised = values.shape == shape
        except Exception:  # The loop below reports a fault that is not about arrays.
            vectorised = False
        if not vectorised:
            values = np.array([_call_once(function, name, point) for point in zip(*arguments)])
    if values.size != arguments[0].size or values.dtype.kind not in "biuf":
        raise ModelError(
            f"{name} must return one real number for each time, got {values.ravel()[:1].tolist()}"
            f" in an array of shape {values.shape}."
        )
    return values.astype(float).reshape(shape)


def _call_once(function: Callable[..., Any], name: str, point: tuple[float, ...]) -> Any:
    try:
        return function(*map(float, point))
    except ArithmeticError:
        return np.nan
    except Exception as error:
        raise ModelError(
            f"{name} failed at {point[0]:.6g} with {type(error).__name__}: {error}. It must be "
            "defined over the whole horizon."
        ) from error
