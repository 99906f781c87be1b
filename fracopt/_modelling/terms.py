"""The leaves of expressions. Each term owns one CasADi symbol."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import casadi as ca

from .._operator import VALUE, Operator

if TYPE_CHECKING:
    from .expression import Expression


@dataclass(frozen=True, eq=False)
class Horizon:
    """The time interval of one problem, and the mark of everything that belongs to it.

    With a free final time, `tf` is its guess.
    """

    t0: float
    tf: float
    is_free: bool

    @cached_property
    def clocks(self) -> dict[str, Clock]:
        return {reading: Clock(self, reading) for reading in ("time", "elapsed", "remaining")}


@dataclass(frozen=True, eq=False)
class Unknown:
    """The declaration of a state, a control or a number.

    `ends` maps "initial", "final", "initial_slope" and "final_slope" to their fixed values;
    `free_slopes` maps the slopes that were declared Free to their declarations.
    """

    name: str
    kind: Literal["state", "control", "variable"]
    horizon: Horizon | None
    lower: float = -math.inf
    upper: float = math.inf
    guess: float | Callable[..., Any] | None = None
    ends: dict[str, float] = field(default_factory=dict)
    free_slopes: dict[str, Any] = field(default_factory=dict)
    _applied: dict[Operator, Applied] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}"

    @property
    def is_bounded(self) -> bool:
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def term(self, operator: Operator = VALUE) -> Applied:
        """Return the one term for this operator, so that a repeated sum is formed once."""
        return self._applied.setdefault(operator, Applied(self, operator))


@dataclass(frozen=True, eq=False)
class Term:
    """A leaf of an expression."""

    @cached_property
    def symbol(self) -> ca.SX:
        return ca.SX.sym(type(self).__name__.lower())

    @property
    def varies(self) -> bool:
        """Whether it depends on time."""
        return True


@dataclass(frozen=True, eq=False)
class Clock(Term):
    """Time t, t - t0 or tf - t. The last two keep their digits next to the ends."""

    horizon: Horizon
    reading: str


@dataclass(frozen=True, eq=False)
class Applied(Term):
    """An operator applied to an unknown."""

    unknown: Unknown
    operator: Operator

    @property
    def varies(self) -> bool:
        return self.unknown.kind != "variable"


@dataclass(frozen=True, eq=False)
class Known(Term):
    """A Python function of expressions of time, or of time itself if there are none."""

    function: Callable[..., Any]
    arguments: tuple[Expression, ...] = ()

    @property
    def name(self) -> str:
        return f"known({getattr(self.function, '__name__', type(self.function).__name__)})"


@dataclass(frozen=True, eq=False)
class FractionalIntegral(Term):
    """A fractional integral of an expression."""

    operand: Expression
    operator: Operator


@dataclass(frozen=True, eq=False)
class Integral(Term):
    """The integral of an expression over the horizon."""

    operand: Expression

    @property
    def varies(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class At(Term):
    """An expression at one time."""

    operand: Expression
    time: Expression

    @property
    def varies(self) -> bool:
        return False
