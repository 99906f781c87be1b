"""Constraints that may be broken at a price."""

from __future__ import annotations

import casadi as ca

from .._errors import ModelError
from .declarations import Constraint, residual_of
from .formula import Formula, combine, leaf
from .sampling import number_of
from .terms import Integral


def price_of(weight: Formula) -> Formula:
    if not weight.is_data or weight.varies or not number_of(weight) > 0:
        raise ModelError(f"soft must be a positive number or parameter, got {weight}.")
    return weight


def violation_of(constraint: Constraint) -> Formula:
    """Return how far it is broken, integrated if it depends on time."""
    residual, sense = residual_of(constraint), constraint.relation.sense
    if sense == "==":
        excess = combine(ca.fabs, residual)
    else:
        excess = combine(ca.fmax, residual if sense == "<=" else -residual, 0.0)
    return leaf(Integral(excess), excess.horizon) if excess.varies else excess
