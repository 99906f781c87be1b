"""A problem rewritten so that every operator acts directly on an unknown. No mesh is involved.

A fractional integral of an expression, or an integral that is used nonlinearly, gets an auxiliary
unknown and an equation that defines it. What remains is pointwise functions of linear terms.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal

import casadi as ca
import numpy as np

from .._binding.bind import bind
from .._binding.parameters import read_parameters
from .._binding.translation import Scope
from .._modelling.checks import check_problem
from .._modelling.declarations import SENSES, Constraint, end_limits, residual_of, sides_of
from .._modelling.formula import Formula, Term, constant, leaf
from .._modelling.problem import Problem, statement_of
from .._modelling.sampling import Times
from .._modelling.statement import Statement
from .._modelling.terms import (
    Applied,
    At,
    FractionalIntegral,
    Integral,
    Placed,
    Unknown,
    declaration,
    delayed,
    undelayed,
)
from .._operator import SLOPE, VALUE
from .bounded_kernels import check_bounded_kernels
from .kinks import replace_kinks, split_kinks
from .model import Model
from .row import Probe, Row

# Where the sign of a kink's weight is examined. The judge sees what lies between.
_SHARES = (np.arange(2048) + 0.5) / 2048


def lower_problem(problem: Problem, parameters: Any = None, scope: Scope | None = None) -> Model:
    """Check a problem and return its lowered form, for these values of its parameters."""
    written = statement_of(problem)
    return lower(bind(written, read_parameters(written, parameters), scope=scope))


def lower(statement: Statement, needs_objective: bool = True) -> Model:
    """Check a bound statement and return its lowered form."""
    check_problem(statement, needs_objective)
    model = _Lowering(statement).model()
    check_bounded_kernels(model)
    return model


class _Lowering:
    def __init__(self, problem: Statement) -> None:
        self.horizon = problem.horizon
        end = problem.final_time.formula() if problem.final_time else constant(self.horizon.tf)
        self.length = end - self.horizon.t0
        self.problem = problem
        self.auxiliary: dict[Unknown, Formula] = {}
        self.replaced: dict[Formula, Unknown] = {}
        self.leaves: dict[Term, Formula] = {}
        self.probes: dict[tuple[Term, tuple[float, ...]], Probe] = {}
        self.definitions: list[Row] = []
        # A point value of y, where y == formula, is better taken from the formula itself.
        self.formulas = _explicit_formulas(problem)

    def model(self) -> Model:
        problem = self.problem
        objective = problem.sense * (problem.objective or constant(0))
        rows = [self.row("objective", "the objective", None, objective, -math.inf, math.inf)]
        for constraint in problem.constraints:
            residual, limits = residual_of(constraint), SENSES[constraint.relation.sense]
            rows += self.split(self.row(constraint.name, constraint, constraint, residual, *limits))
        model = Model(problem, rows + self.definitions, self.auxiliary)
        ends = (self.end_conditions(u, model.leading_order(u) > 1) for u in problem.unknowns)
        return replace(model, rows=model.rows + [row for own in ends for row in own])

    def row(
        self,
        name: str,
        label: str | Constraint,
        source: object,
        e: Formula,
        lower: float,
        upper: float,
    ) -> Row:
        if e.varies:
            return Row(name, label, source, lower, upper, path=self.along_path(e))
        integrand, direct = constant(0), {}
        for k, term in enumerate(e.terms):
            if isinstance(term, Integral):
                factor = e.part(ca.jacobian(e.sx, term.symbol))
                # A derivative does not see what passes through a step, such as sign().
                if factor.is_data and not any(k in own for own in e.tape.switches.values()):
                    integrand = integrand + factor * self.along_path(term.operand)
                    direct[term] = 0.0
        scalar = self.at_points(e.substitute(direct))
        if lower < upper:
            sense = -1.0 if lower == 0 else 1.0
            integrand, scalar = (self.smoothed(part, sense, label) for part in (integrand, scalar))
        weighted = integrand * self.length if direct else None
        return Row(name, label, source, lower, upper, scalar=scalar, integrand=weighted)

    def smoothed(self, cost: Formula, sense: float, label: str | Constraint) -> Formula:
        """Replace each convex kink of sense * cost, max(a, b), by an unknown above both a and b."""

        def epigraph(kink: ca.SX, sign: float, sides: tuple[ca.SX, ca.SX]) -> ca.SX:
            whole, *parts = (cost.part(sx) for sx in (kink, *sides))
            if whole.is_data:
                return kink
            top = self.declare("kink", "control" if whole.varies else "variable", whole)
            leaves.update(top.leaves)
            for k, part in enumerate(parts, 1):
                excess, name = sign * (top - part), f"{top}_side_{k}"
                path, scalar = (excess, None) if whole.varies else (None, excess)
                self.definitions.append(
                    Row(name, label, declaration(top), 0, math.inf, path, scalar)
                )
            return top.sx

        def sign_of(factor: ca.SX) -> float:
            if not (formula := cost.part(factor)).is_data or self.horizon.is_free:
                return 0.0
            values = Times(self.horizon.t0, self.horizon.tf, _SHARES, 1 - _SHARES).evaluate(formula)
            return float(values.min() >= 0) - float(values.max() <= 0)

        if not any(step.operation in ("fabs", "fmax", "fmin") for step in cost.tape.steps):
            return cost
        leaves = dict(cost.leaves)
        return Formula(replace_kinks(cost.sx, sense, epigraph, sign_of), leaves, self.horizon)

    def split(self, row: Row) -> list[Row]:
        """Write a path inequality such as abs(u) <= 1 as smooth ones, one for each side."""
        if row.path is None or row.is_equality:
            return [row]
        path, sense = row.path, -1.0 if row.lower == 0 else 1.0
        cases = split_kinks(path.sx, sense, lambda kink: not path.part(kink).is_data)
        names = [row.name, *(f"{row.name}_side_{k + 1}" for k in range(1, len(cases)))]
        paths = (path.part(case) for case in cases)
        return [replace(row, name=name, path=path) for name, path in zip(names, paths)]

    def along_path(self, e: Formula) -> Formula:
        replacements = {}
        for term in e.terms:
            inner, lag = undelayed(term)
            if isinstance(inner, Integral | At | FractionalIntegral):
                replacements[term] = delayed(self.lifted(inner), lag)
        return e.substitute(replacements)

    def at_points(self, e: Formula) -> Formula:
        replacements: dict[Term, Formula] = {}
        for term in e.terms:
            if isinstance(term, Integral):
                replacements[term] = self.lifted(term)
            elif isinstance(term, At):
                assert isinstance(term, Placed)
                inner = self.along_path(term.operand.substitute(self.formulas))
                probes = {t: self.probe(t, *term.shares) for t in inner.terms if t.varies}
                replacements[term] = inner.substitute(probes)
        return e.substitute(replacements)

    def probe(self, term: Term, *shares: float) -> Formula:
        return leaf(self.probes.setdefault((term, shares), Probe(term, *shares)), self.horizon)

    def lifted(self, term: Term) -> Formula:
        if isinstance(term, FractionalIntegral):
            return self.defined("integrand", "control", term.operand).formula(term.operator)
        operand = self.leaves.setdefault(term, leaf(term, self.horizon))
        return self.defined("value", "variable", operand).formula()

    def defined(self, stem: str, kind: Literal["control", "variable"], e: Formula) -> Unknown:
        """Return the one auxiliary unknown that an equation ties to e."""
        if e not in self.replaced:
            value = self.declare(stem, kind, e)
            self.replaced[e] = unknown = list(self.auxiliary)[-1]
            name, label = f"{value}_definition", f"the term {e}"
            self.definitions.append(self.row(name, label, unknown, value - e, 0, 0))
        return self.replaced[e]

    def declare(self, stem: str, kind: Literal["control", "variable"], e: Formula) -> Formula:
        """Return a new auxiliary unknown that stands for e."""
        unknown = Unknown(f"{stem}_{len(self.auxiliary) + 1}", kind, self.horizon)
        self.auxiliary[unknown] = e
        return leaf(unknown.term(), self.horizon)

    def end_conditions(self, unknown: Unknown, steep: bool) -> list[Row]:
        rows = []
        for key, (lower, upper) in end_limits(unknown, steep).items():
            is_slope = key.endswith("slope")
            if math.isinf(lower) and math.isinf(upper):
                continue
            value = self.probe(unknown.term(SLOPE if is_slope else VALUE), float("final" in key))
            label = f"{unknown}: {key}" + (f"={lower:g}" if lower == upper else "")
            rows.append(
                Row(f"{unknown.name}_{key}", label, (unknown, key), lower, upper, scalar=value)
            )
        return rows


def _explicit_formulas(problem: Statement) -> dict[Term, Formula]:
    """The states and controls that an equation gives in terms of differentiated states alone."""
    formulas = [problem.objective or constant(0), *map(residual_of, problem.constraints)]
    terms = [term for formula in formulas for term in formula.all_terms()]
    smooth = {t.unknown for t in terms if isinstance(t, Applied) and t.operator.order > 0}
    found: dict[Term, Formula] = {}
    for sides in (sides_of(c) for c in problem.constraints if c.relation.sense == "=="):
        for one, other in (sides, sides[::-1]):
            unknown = declaration(one)
            inner = [
                term for term in other.all_terms() if isinstance(term, Applied) and term.varies
            ]
            is_smooth = all(t.unknown in smooth and t.operator == VALUE for t in inner)
            if unknown and one.varies and unknown not in smooth and is_smooth and not unknown.hold:
                found[unknown.term()] = other
    return found
