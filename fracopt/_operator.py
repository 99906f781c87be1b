"""A linear operator as a plain value: the word that modelling and discretisation share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from ._arguments import choice, real
from ._errors import ModelError

Kind = Literal["value", "caputo", "riemann_liouville", "integral"]

MAX_DERIVATIVE_ORDER, MAX_INTEGRAL_ORDER = 2, 20


@dataclass(frozen=True)
class Operator:
    """The identity, a derivative or a fractional integral, taken from one end of the horizon."""

    kind: Kind = "value"
    alpha: float = 0.0
    side: str = "left"
    #: A `Kernel`, which takes the place of the constant one in an integral of order 1.
    kernel: Any = None

    @property
    def has_memory(self) -> bool:
        """Whether no few numbers can stand for its past exactly."""
        return self.kernel is not None or not self.order.is_integer()

    @property
    def order(self) -> float:
        """How many times it differentiates: negative for an integral."""
        return -self.alpha if self.kind == "integral" else self.alpha

    def label(self, operand: str) -> str:
        """Write the operator as it is typed."""
        if self.kind == "value":
            return operand
        if self.kernel is not None:
            return f"convolution({operand})"
        if self in (SLOPE, Operator("caputo", 2.0)):
            return operand + "'" * int(self.alpha)
        name = "fractional_integral" if self.kind == "integral" else self.kind
        side = ", right" if self.side == "right" else ""
        return f"{name}({operand}, {self.alpha:.12g}{side})"


VALUE = Operator()
SLOPE = Operator("caputo", 1.0)


def make_operator(kind: Kind, alpha: object, side: object) -> Operator:
    """Check a user's order and side."""
    name = "fractional_integral" if kind == "integral" else kind
    order = real(alpha, f"{name}: the order alpha")
    largest = MAX_INTEGRAL_ORDER if kind == "integral" else MAX_DERIVATIVE_ORDER
    if not 0 < order <= largest:
        raise ModelError(f"{name}: the order must satisfy 0 < alpha <= {largest}, got {order:g}.")
    if 0 < abs(order - round(order)) < 1e-14 and order > 0.5:
        order = float(round(order))  # Ten steps of 0.1 mean 1, which needs no slope.
    if kind == "riemann_liouville" and order.is_integer():
        kind = "caputo"  # At whole orders both are the ordinary derivative.
    return Operator(kind, order, choice(side, f"{name}: side", ("left", "right")))


def signed_operator(alpha: float, side: str = "left") -> Operator:
    """Check the order of a sum on plain arrays, where a negative one means an integral."""
    return make_operator("integral" if alpha < 0 else "caputo", abs(alpha), side)
