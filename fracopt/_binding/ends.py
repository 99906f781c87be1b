"""The end values of an expression, from those of its states."""

from __future__ import annotations

import math
from collections.abc import Callable

import casadi as ca
import numpy as np

from .._modelling.formula import Clock, Formula, Horizon, Term
from .._modelling.sampling import Times, evaluate
from .._modelling.terms import Applied, Unknown


def ends_of_expression(
    formula: Formula, ends_of: Callable[[Unknown], dict[str, float]], horizon: Horizon
) -> dict[str, float]:
    """Return those of its end values and slopes that the declarations determine."""
    found = {}
    for key, share in (("initial", 0.0), ("final", 1.0))[: 1 if horizon.is_free else 2]:
        times = Times(horizon.t0, horizon.tf, np.array([share]), np.array([1 - share]))
        values, slopes = dict[Term, float](), dict[Term, float]()
        for term in formula.terms:
            if isinstance(term, Applied):
                ends = ends_of(term.unknown)
                values[term], slopes[term] = (ends.get(k, math.nan) for k in (key, f"{key}_slope"))
            else:
                values[term] = times.value(term)[0] if term.is_data else math.nan
                slopes[term] = math.nan if term.varies else 0.0
            if isinstance(term, Clock):
                slopes[term] = -1.0 if term.reading == "remaining" else 1.0
        parts = {term: formula.part(ca.jacobian(formula.sx, term.symbol)) for term in formula.terms}
        found[key] = evaluate(formula, values.__getitem__, 1)[0]
        found[f"{key}_slope"] = sum(
            slopes[term] * evaluate(part, values.__getitem__, 1)[0] for term, part in parts.items()
        )
    return {key: float(value) for key, value in found.items() if math.isfinite(value)}
