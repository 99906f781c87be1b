"""The terms that only users write. Binding replaces them by plain ones before any mesh is built."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._operator import Kind
from .formula import Formula
from .terms import Nested


@dataclass(frozen=True, eq=False)
class Ordered(Nested):
    """An operator whose order is a formula, or a derivative of more than a state."""

    kind: Kind
    order: Formula
    side: str

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.operand, self.order

    def __str__(self) -> str:
        name = "fractional_integral" if self.kind == "integral" else self.kind
        return f"{name}({self.operand}, {self.order}{', right' * (self.side == 'right')})"


@dataclass(frozen=True, eq=False)
class Distributed(Nested):
    """The weighted integral of Caputo derivatives over a range of orders."""

    weight: Callable[..., Any]
    low: float
    high: float

    def __str__(self) -> str:
        return f"distributed({self.operand})"


@dataclass(frozen=True, eq=False)
class Delay(Nested):
    """A formula at t - tau, or the history where that is before t0."""

    tau: Formula
    history: Formula | None

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.operand, self.tau, *([] if self.history is None else [self.history])

    def __str__(self) -> str:
        return f"delay({self.operand}, {self.tau})"


@dataclass(frozen=True, eq=False)
class Move(Nested):
    """The change of a held control at the start of one of its intervals."""

    interval: int
    previous: Formula | None

    @property
    def varies(self) -> bool:
        return False

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.operand,) if self.previous is None else (self.operand, self.previous)

    def __str__(self) -> str:
        return f"moves({self.operand})[{self.interval}]"


@dataclass(frozen=True, eq=False)
class Convolved(Nested):
    """The integral of kernel(t - s) times a formula at s."""

    kernel: Callable[..., Any]

    def __str__(self) -> str:
        return f"convolution({self.operand})"
