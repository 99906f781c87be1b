"""The numbers that must be known before the first step."""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize

from .._discretisation.points import point_at
from .._errors import ModelError
from .._modelling.formula import Term
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, At, Unknown
from .._operator import SLOPE, VALUE
from .._transcription.model import Model, Probe
from .inputs import Inputs

_START_KEYS = ("initial", "initial_slope")


def taylor_coefficients(
    model: Model, system: Model, inputs: Inputs, numbers: dict[Unknown, float], length: float
) -> dict[Unknown, list[float]]:
    """Each state's Taylor coefficients: declared, given, or fixed by relations at t0."""
    known: dict[Term, float] = {}
    needed = []
    for state in (u for u in system.unknowns if u.kind == "state"):
        count = math.ceil(system.leading_order(state))
        for k, (key, operator) in enumerate(zip(_START_KEYS[: count or 1], (VALUE, SLOPE))):
            value = state.ends.get(key, inputs.numbers.get(state) if k == 0 else None)
            if (
                value is None
                and (found := inputs.source(state, operator, point_at(0.0))) is not None
            ):
                value = float(found[0]) / length**k
            if value is not None:
                known[state.term(operator)] = value
            elif count:
                needed.append(state.term(operator))
    known |= _implied(model, needed, known | {u.term(): v for u, v in numbers.items()})
    return {
        state: [known[term] * length**k for k, term in enumerate(terms) if term in known]
        for state in system.unknowns
        for terms in [(state.term(), state.term(SLOPE))]
        if state.kind == "state"
    }


def _implied(model: Model, needed: list[Applied], known: dict[Term, float]) -> dict[Term, float]:
    """Solve the relations that hold at t0 and involve nothing else for the missing values."""

    def inner(term: Term) -> Term:
        return term.term if isinstance(term, Probe) and term.share == 0 else term

    formulas = [row.at_share(0.0) for row in model.equations if row.states_alone and needed]
    formulas += [r.scalar for r in model.rows[1:] if r.is_equality and r.scalar and not r.integrand]
    available = known.keys() | set(needed)
    usable = [
        f for f in formulas if all(inner(t) in available or inner(t).is_data for t in f.terms)
    ]
    reached = {inner(term) for formula in usable for term in formula.terms}
    times = model.times(point_at(0.0))

    def misses(values: np.ndarray) -> list[float]:
        found = known | dict(zip(needed, values))

        def value_of(term: Term) -> object:
            return times.value(inner(term)) if inner(term).is_data else found[inner(term)]

        return [evaluate(formula, value_of, 1)[0] for formula in usable]

    if not needed:
        return {}
    lacking = next((term for term in needed if term not in reached), None)
    if lacking is None:
        guess = [t.unknown.guess if isinstance(t.unknown.guess, float) else 1.0 for t in needed]
        result = optimize.least_squares(misses, guess, xtol=1e-15, ftol=1e-15, gtol=1e-15)
        is_met = abs(result.fun).max() <= 1e-10 * (1 + abs(result.x).max())
        if is_met and np.linalg.matrix_rank(result.jac) == len(needed):
            return dict(zip(needed, result.x.tolist()))
    lacking = lacking or needed[0]
    key = _START_KEYS[lacking.operator != VALUE]
    raise ModelError(f"{lacking.unknown} has no {key} value to start from. Declare it with {key}=.")


def point_values(
    system: Model, starts: dict[Unknown, list[float]], numbers: dict[Unknown, float]
) -> dict[Unknown, float]:
    """The point values in the equations. Only those at t0 are known before the march."""
    known: dict[Term, float] = {u.term(): value for u, value in numbers.items()}
    known |= {state.term(): values[0] for state, values in starts.items() if values}
    found, times = {}, system.times(point_at(0.0))
    for unknown, formula in system.auxiliary.items():
        if unknown.kind == "variable":
            term = formula.term
            at_start = isinstance(term, At) and not term.time.terms and float(term.time) == times.t0
            operand = term.operand if isinstance(term, At) else formula
            if not at_start or not all(t in known or t.is_data for t in operand.terms):
                raise ModelError(
                    f"an equation holds {formula}, which depends on the future, so it cannot be "
                    "marched. Use fo.solve, with p.minimize(0) if nothing is free."
                )
            values = evaluate(operand, lambda t: known[t] if t in known else times.value(t), 1)
            found[unknown] = float(values[0])
    return found
