"""Finds equations that no continuous function obeys, because a bounded kernel's term is 0 at t0."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._discretisation.points import point_at
from .._errors import ModelError
from .._modelling.formula import Term
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, undelayed
from .._operator import VALUE
from .model import Model

# A miss below this share of the equation's terms is rounding.
_ROUNDING = 1e-9


def check_bounded_kernels(model: Model) -> None:
    """Raise ModelError if all else in such an equation is known at t0, and does not vanish."""
    for row in model.equations:
        path = row.path
        if path is None or not any(map(is_bounded_convolution, path.terms)):
            continue
        values = {term: _at_start(model, term) for term in path.terms}
        with np.errstate(all="ignore"):
            miss = evaluate(path, values.__getitem__, 1)[0]
            parts = (path.part(ca.jacobian(path.sx, t.symbol) * t.symbol) for t in path.terms)
            size = np.nansum([abs(evaluate(part, values.__getitem__, 1)[0]) for part in parts])
        if abs(miss) > _ROUNDING * max(size, 1e-6):
            raise ModelError(
                f"{row.label} has no continuous solution. A convolution with a bounded kernel is 0 "
                f"at t0, so the rest of the equation must be 0 there too, but it is "
                f"{abs(miss):.3g}. Change the initial value or the right side, or use a singular "
                "kernel."
            )


def is_bounded_convolution(term: Term) -> bool:
    kernel = term.operator.kernel if isinstance(term, Applied) else None
    return kernel is not None and kernel.is_bounded


def _at_start(model: Model, term: Term) -> float:
    """A term's value at t0, or NaN if the declarations leave it open."""
    if term.is_data:
        return float(model.times(point_at(0.0)).value(term)[0])
    inner = undelayed(term)[0]
    if is_bounded_convolution(inner):
        return 0.0
    if not isinstance(inner, Applied) or inner.operator != VALUE:
        return np.nan
    unknown = inner.unknown
    pinned = unknown.lower if unknown.lower == unknown.upper else np.nan
    return unknown.ends.get("initial", pinned if unknown.start is None else unknown.start)
