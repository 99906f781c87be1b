"""Finds the terms abs, maximum and minimum that enter a cost as convex summands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca

# Takes the kink, 1 for a maximum or -1 for a minimum, and its two sides.
Replace = Callable[[ca.SX, float, tuple[ca.SX, ca.SX]], ca.SX]
# Gives 1 or -1 for a factor that is data and never has the other sign, or else 0.
SignOf = Callable[[ca.SX], float]
_KINKS = (ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN)


def replace_kinks(
    cost: ca.SX, sense: float, replace: Replace, sign_of: SignOf = lambda _: 0.0
) -> ca.SX:
    """Return the cost with the convex kinks of sense * cost replaced.

    A weight that depends on time moves inside its kink, which then stays decided where that is 0.
    """
    stack, kept, found = [(cost, 1.0, ca.SX(1))], [], False
    budget = 100_000  # Shared sums would otherwise be expanded without end.
    while stack:
        node, weight, size = stack.pop()
        if (budget := budget - 1) > 0 and (summands := _summands(node)):
            stack += [(part, weight * factor, size) for part, factor in summands]
        elif budget > 0 and (weighted := _weighted(node, sign_of)):
            part, factor, sign = weighted
            stack.append((part, weight * sign, size * sign * factor))
        else:
            sign, whole = -1.0 if node.is_op(ca.OP_FMIN) else 1.0, size * node
            if sense * weight * sign > 0 and any(map(node.is_op, _KINKS)):
                first = node.dep(0)
                other = -first if node.is_op(ca.OP_FABS) else node.dep(1)
                whole, found = replace(whole, sign, (size * first, size * other)), True
            kept.append(weight * whole)
    return sum(kept, ca.SX(0)) if found else cost


def _weighted(node: ca.SX, sign_of: SignOf) -> tuple[ca.SX, ca.SX, float] | None:
    """The node as a part times a factor of one sign, and that sign."""
    if node.is_op(ca.OP_DIV) and (sign := sign_of(node.dep(1))):
        return node.dep(0), 1 / node.dep(1), sign
    for k in (0, 1) if node.is_op(ca.OP_MUL) else ():
        if sign := sign_of(node.dep(k)):
            return node.dep(1 - k), node.dep(k), sign
    return None


def split_kinks(
    e: ca.SX, sense: float, wanted: Callable[[ca.SX], bool], depth: int = 4
) -> list[ca.SX]:
    """Return smoother expressions of which sense * e is the largest, splitting the wanted kinks."""
    cases = []
    for k in (0, 1) if depth else ():
        taken: list[ca.SX] = []

        def choose(kink: ca.SX, _: float, sides: Any, k: int = k, taken: Any = taken) -> ca.SX:
            if taken or not wanted(kink):
                return kink
            taken.append(kink)
            return sides[k]

        case = replace_kinks(e, sense, choose)
        cases += split_kinks(case, sense, wanted, depth - 1) if taken else []
    return cases or [e]


def _summands(node: ca.SX) -> list[tuple[ca.SX, float]]:
    """The node as a sum of constant multiples, or nothing if it is not one."""
    if node.is_op(ca.OP_ADD) or node.is_op(ca.OP_SUB):
        return [(node.dep(0), 1.0), (node.dep(1), 1.0 if node.is_op(ca.OP_ADD) else -1.0)]
    if node.is_op(ca.OP_NEG) or node.is_op(ca.OP_TWICE):
        return [(node.dep(0), -1.0 if node.is_op(ca.OP_NEG) else 2.0)]
    if node.is_op(ca.OP_DIV) and node.dep(1).is_constant():
        return [(node.dep(0), 1 / float(node.dep(1)))]
    for k in (0, 1) if node.is_op(ca.OP_MUL) else ():
        if node.dep(k).is_constant():
            return [(node.dep(1 - k), float(node.dep(k)))]
    return []
