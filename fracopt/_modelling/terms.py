"""The unknowns, and the leaves of formulas other than time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._operator import VALUE, Operator
from .curves import Curve
from .formula import Formula, Horizon, Term, leaf


@dataclass(frozen=True, eq=False)
class Unknown:
    """The declaration of a state, a control or a number.

    `ends` maps "initial", "final", "initial_slope" and "final_slope" to their fixed values;
    `free_slopes` maps the slopes that were declared Free to their declarations. Where a
    bound or an end value was given by parameters, `formulas` has it under the same key.
    """

    name: str
    kind: Literal["state", "control", "variable"]
    horizon: Horizon | None
    lower: float = -math.inf
    upper: float = math.inf
    guess: float | Callable[..., Any] | Formula | None = None
    ends: dict[str, float] = field(default_factory=dict)
    free_slopes: dict[str, Any] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    #: For a held control, the shares of the horizon between which it is constant.
    hold: tuple[float, ...] = ()
    #: Its inner times of hold instead, where they are not yet shares. `hold` then only counts them.
    hold_times: tuple[Formula, ...] = ()
    #: The known initial value of a state that an equation determines, and so needs none.
    start: float | None = None
    _applied: dict[Operator, Applied] = field(default_factory=dict, repr=False, init=False)

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def term(self, operator: Operator = VALUE) -> Applied:
        """Return the one term for this operator, so that a repeated sum is formed once."""
        if operator not in self._applied:
            self._applied[operator] = Applied(self, operator)
        return self._applied[operator]

    def formula(self, operator: Operator = VALUE) -> Formula:
        return leaf(self.term(operator), self.horizon)


@dataclass(frozen=True, eq=False)
class Applied(Term):
    """An operator applied to an unknown."""

    unknown: Unknown
    operator: Operator

    @property
    def varies(self) -> bool:
        return self.unknown.kind != "variable"

    def __str__(self) -> str:
        return self.operator.label(self.unknown.name)


@dataclass(frozen=True, eq=False)
class Parameter(Term):
    """A number that may change between calls."""

    name: str
    value: float

    @property
    def varies(self) -> bool:
        return False

    @property
    def is_data(self) -> bool:
        return True

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Known(Term):
    """A Python function of formulas of time, or of time itself if there are none."""

    function: Callable[..., Any]
    arguments: tuple[Formula, ...] = ()

    @property
    def name(self) -> str:
        return f"known({getattr(self.function, '__name__', type(self.function).__name__)})"

    @property
    def varies(self) -> bool:
        return not self.arguments or any(argument.varies for argument in self.arguments)

    @property
    def is_data(self) -> bool:
        return True

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.arguments

    def __str__(self) -> str:
        if not self.arguments:
            return self.name
        return f"{self.function.__name__}({', '.join(map(str, self.arguments))})"


@dataclass(frozen=True, eq=False)
class Signal(Term):
    """A function of the shares of the horizon from its two ends, such as an earlier control.

    It is smooth between its `breaks`, so it need not be scanned.
    """

    name: str
    function: Callable[[Any, Any], Any]
    breaks: tuple[float, ...] = ()
    #: From a lag to its function that much earlier, if that is more than a shift.
    late: Callable[[float], Callable[[Any, Any], Any]] | None = None

    @property
    def is_data(self) -> bool:
        return True

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Switch(Signal):
    """1 from a time that can move, which is known by this share. Its function takes its place."""

    share: float = 0.0


@dataclass(frozen=True, eq=False)
class Nested(Term):
    """A term that acts on a whole formula."""

    operand: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False)
class FractionalIntegral(Nested):
    """A fractional integral of a formula."""

    operator: Operator

    def __str__(self) -> str:
        return self.operator.label(str(self.operand))


@dataclass(frozen=True, eq=False)
class Integral(Nested):
    """The integral of a formula over the horizon."""

    @property
    def varies(self) -> bool:
        return False

    def __str__(self) -> str:
        return f"integral({self.operand})"


@dataclass(frozen=True, eq=False)
class At(Nested):
    """A formula at one time."""

    time: Formula

    @property
    def varies(self) -> bool:
        return False

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.operand, self.time

    def __str__(self) -> str:
        return f"at({self.operand}, {self.time})"


@dataclass(frozen=True, eq=False)
class Placed(At):
    """The same, where the time is known by a share of the horizon.

    With two shares, it is the middle of that interval of a held control.
    """

    shares: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Lookup(Nested):
    """A table's value at a formula."""

    curve: Curve

    @property
    def varies(self) -> bool:
        return self.operand.varies

    @property
    def is_data(self) -> bool:
        return self.operand.is_data

    def __str__(self) -> str:
        return f"interpolate({self.operand})"


@dataclass(frozen=True, eq=False)
class Delayed(Term):
    """A term, this share of the horizon earlier. Before t0 it keeps its value there."""

    term: Term
    lag: float

    @property
    def is_data(self) -> bool:
        return self.term.is_data

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (leaf(self.term),)

    def __str__(self) -> str:
        return f"delay({self.term})"


def undelayed(term: Term) -> tuple[Term, float]:
    return (term.term, term.lag) if isinstance(term, Delayed) else (term, 0.0)


def delayed(formula: Formula, lag: float) -> Formula:
    """Return the formula a share of the horizon earlier, with the lag on each of its terms."""
    moving = (term for term in formula.terms if term.varies and lag)
    return formula.substitute({term: leaf(_delayed_term(term, lag)) for term in moving})


def _delayed_term(term: Term, lag: float) -> Term:
    inner, earlier = undelayed(term)
    lag += earlier
    if isinstance(inner, Signal) and not isinstance(inner, Switch):
        breaks = tuple(share + lag for share in inner.breaks if share + lag < 1)
        if inner.late is not None:
            return Signal(inner.name, inner.late(lag), breaks)
        f = inner.function
        return Signal(inner.name, lambda a, b: f(*shifted_back(a, b, lag)), breaks)
    return inner.variants.setdefault(lag, Delayed(inner, lag))


def shifted_back(left: Any, right: Any, lag: float) -> tuple[Any, Any]:
    """Return shares from both ends, a lag earlier but not before t0."""
    return np.maximum(left - lag, 0.0), np.minimum(right + lag, 1.0)


def declaration(formula: Formula) -> Unknown | None:
    """Return the unknown that the formula is, if it is one."""
    term = formula.term
    return term.unknown if isinstance(term, Applied) and term.operator == VALUE else None
