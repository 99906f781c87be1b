"""The unknowns, and the leaves of formulas other than time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from .._operator import VALUE, Operator
from .formula import Formula, Horizon, Term, leaf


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
    guess: float | Callable[..., Any] | Formula | None = None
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
class Known(Term):
    """A Python function of formulas of time, or of time itself if there are none."""

    function: Callable[..., Any]
    arguments: tuple[Formula, ...] = ()

    @property
    def name(self) -> str:
        return f"known({getattr(self.function, '__name__', type(self.function).__name__)})"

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

    @property
    def is_data(self) -> bool:
        return True

    def __str__(self) -> str:
        return self.name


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


def declaration(formula: Formula) -> Unknown | None:
    """Return the unknown that the formula is, if it is one."""
    term = formula.term
    return term.unknown if isinstance(term, Applied) and term.operator == VALUE else None
