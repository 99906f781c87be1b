"""Finds the terms abs, maximum and minimum that enter a cost as convex summands."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca

# Takes the kink, 1 for a maximum or -1 for a minimum, and its two sides.
Replace = Callable[[ca.SX, float, tuple[ca.SX, ca.SX]], ca.SX]
_KINKS = (ca.OP_FABS, ca.OP_FMAX, ca.OP_FMIN)


def replace_kinks(cost: ca.SX, sense: float, replace: Replace) -> ca.SX:
    """Return the cost with the convex kinks of sense * cost replaced."""
    stack, kept, found = [(cost, 1.0)], [], False
    budget = 100_000  # Shared sums would otherwise be expanded without end.
    while stack:
        node, weight = stack.pop()
        summands = _summands(node) if (budget := budget - 1) > 0 else []
        stack += [(part, weight * factor) for part, factor in summands]
        if not summands:
            sign = -1.0 if node.is_op(ca.OP_FMIN) else 1.0
            if sense * weight * sign > 0 and any(map(node.is_op, _KINKS)):
                first = node.dep(0)
                other = -first if node.is_op(ca.OP_FABS) else node.dep(1)
                node, found = replace(node, sign, (first, other)), True
            kept.append((node, weight))
    return sum((weight * node for node, weight in kept), ca.SX(0)) if found else cost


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
