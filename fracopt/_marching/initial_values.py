"""The numbers that must be known before the first step."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.sparse.csgraph import maximum_bipartite_matching

from .._discretisation.points import point_at
from .._errors import ModelError
from .._modelling.formula import Term
from .._modelling.instructions import SX
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, At, Unknown
from .._operator import SLOPE, VALUE
from .._transcription.model import Model
from .._transcription.row import Probe
from .equations import Equations
from .inputs import Inputs
from .step import PATIENT_ITERATIONS, Allowance, Piece, solve_step

_START_KEYS = ("initial", "initial_slope")
# Conditions are solved to this share of each value, from guesses of these sizes in turn.
_ACCURACY = 1e-12
_SIZES = sorted(10.0 ** np.arange(-24, 24.5, 0.5), key=lambda size: abs(math.log(size)))


def taylor_coefficients(
    model: Model, system: Model, inputs: Inputs, numbers: dict[Unknown, float], length: float
) -> dict[Unknown, list[float]]:
    """Each state's Taylor coefficients: declared, given, fixed by relations at t0, or offered.

    What the source offers may be a mere guess, so it comes last.
    """
    known: dict[Term, float] = {}
    offered: dict[Term, float] = {}
    needed: list[Applied] = []
    algebraic: list[Applied] = []
    for state in (u for u in system.unknowns if u.kind == "state"):
        count = math.ceil(system.leading_order(state))
        for k, (key, operator) in enumerate(zip(_START_KEYS[: count or 1], (VALUE, SLOPE))):
            value = state.ends.get(key, inputs.numbers.get(state) if k == 0 else None)
            if value is not None:
                known[state.term(operator)] = value
                continue
            if (found := inputs.source(state, operator, point_at(0.0))) is not None:
                offered[state.term(operator)] = float(found[0]) / length**k
            (needed if count else algebraic).append(state.term(operator))
    known |= {u.term(): v for u, v in numbers.items()}
    for links in ([], algebraic):  # An algebraic state may pass a value on, but keeps its guess.
        lacking = [term for term in needed if term not in known]
        implied = _implied(model, [*lacking, *links], known, offered) if lacking else {}
        known |= {term: implied[term] for term in lacking if term in implied}
    known = offered | known
    if missing := [term for term in needed if term not in known]:
        term = missing[0]
        key = _START_KEYS[term.operator != VALUE]
        raise ModelError(
            f"{term.unknown} has no {key} value to start from, and none follows from the "
            f"conditions at t0. Declare it with {key}=, or give it a guess= near their root."
        )
    return {
        state: [known[term] * length**k for k, term in enumerate(terms) if term in known]
        for state in system.unknowns
        for terms in [(state.term(), state.term(SLOPE))]
        if state.kind == "state"
    }


def _implied(
    model: Model, needed: list[Applied], known: dict[Term, float], offered: dict[Term, float]
) -> dict[Term, float]:
    """Solve the relations that hold at t0 and involve nothing else, for the values they fix."""
    if not needed:
        return {}
    z, times = ca.SX.sym("z", len(needed)), model.times(point_at(0.0))
    symbols, residuals = dict[Term, ca.SX](zip(needed, ca.vertsplit(z))), []

    def value_of(term: Term) -> ca.SX | float | None:
        inner = term.term if isinstance(term, Probe) and term.share == 0 else term
        return (
            float(times.value(inner)[0]) if inner.is_data else known.get(inner, symbols.get(inner))
        )

    formulas = [row.at_share(0.0) for row in model.equations if row.states_alone]
    formulas += [
        row.scalar - row.lower
        for row in model.rows[1:]
        if row.is_equality and row.scalar and not row.integrand
    ]
    for formula in formulas:
        values = [value_of(term) for term in formula.terms]
        if not any(value is None for value in values):
            residuals.append(ca.SX(formula.tape.run(values, SX)[0]))
    pattern = ca.DM.ones(ca.jacobian_sparsity(ca.vcat([ca.SX(0, 1), *residuals]), z)).sparse()
    chosen = maximum_bipartite_matching(pattern.tocsr(), "row")
    if chosen.min() < 0:  # These are free, so a relation that holds one of them fixes nothing.
        return _implied(model, [t for t, row in zip(needed, chosen) if row >= 0], known, offered)
    rows = ca.vcat([residuals[k] for k in chosen])
    guesses = [offered.get(term, term.unknown.guess) for term in needed]
    root = _root(Equations(z, ca.SX(0, 1), rows, np.arange(len(needed))), guesses)
    return {} if root is None else dict(zip(needed, root.tolist()))


def _root(equations: Equations, guesses: Sequence[object]) -> np.ndarray | None:
    """Newton's method from the guesses that are numbers, and then from numbers of every size."""
    count = len(guesses)
    piece = Piece(np.zeros((1, count)), np.ones((count, 1, 1)), np.zeros((1, 0)))
    # Unequal numbers keep a symmetric system from being singular.
    spread = 1 + np.arange(count) / (2 * count)
    declared = np.array([g if isinstance(g, float) else own for g, own in zip(guesses, spread)])
    allowed = Allowance(np.full(count, np.inf), roughly=_ACCURACY)
    with np.errstate(all="ignore"):
        for guess in (declared, *(sign * size * spread for size in _SIZES for sign in (1, -1))):
            if step := solve_step(equations, piece, guess[None], allowed, PATIENT_ITERATIONS):
                return step.v[0]
    return None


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
