"""A problem rewritten so that every operator acts directly on an unknown. No mesh is involved.

A fractional integral of an expression, or an integral that is used nonlinearly, gets an auxiliary
unknown and an equation that defines it. What remains is pointwise functions of linear terms.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import casadi as ca

from .._errors import ModelError
from .._modelling.checks import check_problem
from .._modelling.declarations import Constraint, Exact, bounds_of, residual_of, sides_of
from .._modelling.formula import Formula, Horizon, Term, constant, leaf
from .._modelling.problem import Problem, statement_of
from .._modelling.statement import Statement
from .._modelling.terms import Applied, At, FractionalIntegral, Integral, Unknown, declaration
from .._operator import SLOPE, VALUE, Operator
from .kinks import replace_kinks, split_kinks

_BOUNDS = {"==": (0.0, 0.0), "<=": (-math.inf, 0.0), ">=": (0.0, math.inf)}


@dataclass(frozen=True, eq=False)
class Probe(Term):
    """A term at one share of the horizon."""

    term: Term
    share: float

    @property
    def varies(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Row:
    """The objective or one constraint: `path` at all times, or `scalar` + integral of `integrand`.

    `source` is what the user holds: a Constraint, or (unknown, "bounds" or the name of an end).
    """

    name: str
    label: str
    source: object
    lower: float
    upper: float
    path: Formula | None = None
    scalar: Formula | None = None
    integrand: Formula | None = None

    @property
    def parts(self) -> list[Formula]:
        return [part for part in (self.path, self.scalar, self.integrand) if part is not None]

    @property
    def states_alone(self) -> list[Unknown]:
        """The states in a path relation, if no other unknown function or operator is in it."""
        terms = self.path.terms if self.path is not None else ()
        applied = [term for term in terms if isinstance(term, Applied) and term.varies]
        alone = all(term.unknown.kind == "state" and term.operator == VALUE for term in applied)
        return [term.unknown for term in applied] if alone else []

    def at_share(self, share: float) -> Formula:
        """Return a path relation at one share of the horizon."""
        assert self.path is not None
        probes = {term: leaf(Probe(term, share)) for term in self.path.terms if term.varies}
        return self.path.substitute(probes)

    @property
    def is_equality(self) -> bool:
        return self.lower == self.upper


@dataclass(eq=False)
class Model:
    """A snapshot of a problem in lowered form. `rows[0]` is the objective, to be minimised."""

    horizon: Horizon
    sense: float
    final_time: Unknown | None
    declared: list[Unknown]
    constraints: list[Constraint]
    exact: Exact
    rows: list[Row] = field(default_factory=list)
    #: Each auxiliary unknown, with the expression that it equals.
    auxiliary: dict[Unknown, Formula] = field(default_factory=dict)

    @property
    def unknowns(self) -> list[Unknown]:
        return [*self.declared, *self.auxiliary]

    @property
    def function_count(self) -> int:
        return sum(unknown.kind != "variable" for unknown in self.unknowns)

    @property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(t for row in self.rows for e in row.parts for t in e.terms))

    @property
    def applied(self) -> list[Applied]:
        inner = (term.term if isinstance(term, Probe) else term for term in self.terms)
        return list(dict.fromkeys(term for term in inner if isinstance(term, Applied)))

    @property
    def has_inequalities(self) -> bool:
        return any(u.is_bounded for u in self.declared if u is not self.final_time) or any(
            not row.is_equality for row in self.rows[1:]
        )

    def is_differentiated(self, unknown: Unknown) -> bool:
        return any(operator.order > 0 for operator in self.operators(unknown))

    def operators(self, unknown: Unknown) -> set[Operator]:
        return {VALUE} | {term.operator for term in self.applied if term.unknown is unknown}


def lower_problem(problem: Problem) -> Model:
    """Check a problem and return its lowered form."""
    statement = statement_of(problem)
    check_problem(statement)
    return _Lowering(statement).model


def share_of(horizon: Horizon, final_time: Unknown | None, time: Formula) -> float:
    """Return the share of the horizon at which a time lies, whatever the final time."""
    if not set(time.terms) <= ({final_time.term()} if final_time else set()):
        raise ModelError(f"at(..., {time}): the time must be a number or p.tf, with no unknowns.")
    span, shares = horizon.tf - horizon.t0, []
    for length in (span, 1.5 * span) if final_time else (span,):
        known = {final_time.term(): horizon.t0 + length} if final_time else {}
        shares.append((float(time.substitute(known)) - horizon.t0) / length)
    if abs(shares[0] - shares[-1]) > 1e-9:
        raise ModelError(
            f"at(..., {time}): with a free final time, a time is t0, p.tf or a fixed share of the "
            "way between them, such as t0 + (p.tf - t0) / 2."
        )
    share = shares[0]
    if not -1e-12 <= share <= 1 + 1e-12:
        raise ModelError(f"at(..., {time}): the time is outside the horizon.")
    return float(round(share)) if abs(share - round(share)) <= 1e-12 else share


class _Lowering:
    def __init__(self, problem: Statement) -> None:
        self.horizon = problem.horizon
        end = problem.final_time.formula() if problem.final_time else constant(self.horizon.tf)
        self.length = end - self.horizon.t0
        self.model = model = Model(
            problem.horizon,
            problem.sense,
            problem.final_time,
            problem.unknowns,
            problem.constraints,
            problem.exact,
        )
        self.replaced: dict[Term, Formula] = {}
        self.probes: dict[tuple[Term, float], Probe] = {}
        self.definitions: list[Row] = []
        # A point value of y, where y == formula, is better taken from the formula itself.
        self.formulas = _explicit_formulas(problem)
        objective = problem.sense * (problem.objective or constant(0))
        rows = [self.row("objective", "the objective", None, objective, -math.inf, math.inf)]
        for constraint in model.constraints:
            relation, label = constraint.relation, f"constraint '{constraint}'"
            residual, limits = residual_of(constraint), _BOUNDS[relation.sense]
            rows += self.split(self.row(constraint.name, label, constraint, residual, *limits))
        model.rows = rows + self.definitions
        for unknown in model.declared:
            model.rows += self.end_conditions(unknown)

    def row(
        self, name: str, label: str, source: object, e: Formula, lower: float, upper: float
    ) -> Row:
        if e.varies:
            return Row(name, label, source, lower, upper, path=self.along_path(e))
        integrand, direct = constant(0), {}
        for term in e.terms:
            if isinstance(term, Integral):
                factor = ca.jacobian(e.sx, term.symbol)
                if factor.is_constant() and _is_additive(e.sx, term.symbol):
                    integrand = integrand + float(factor) * self.along_path(term.operand)
                    direct[term] = 0.0
        scalar = self.at_points(e.substitute(direct))
        if lower < upper:
            sense = -1.0 if lower == 0 else 1.0
            integrand, scalar = (self.smoothed(part, sense, label) for part in (integrand, scalar))
        weighted = integrand * self.length if direct else None
        return Row(name, label, source, lower, upper, scalar=scalar, integrand=weighted)

    def smoothed(self, cost: Formula, sense: float, label: str) -> Formula:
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

        leaves = dict(cost.leaves)
        return Formula(replace_kinks(cost.sx, sense, epigraph), leaves, self.horizon)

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
        nested = (t for t in e.terms if isinstance(t, Integral | At | FractionalIntegral))
        return e.substitute({term: self.lifted(term) for term in nested})

    def at_points(self, e: Formula) -> Formula:
        replacements: dict[Term, Formula] = {}
        for term in e.terms:
            if isinstance(term, Integral):
                replacements[term] = self.lifted(term)
            elif isinstance(term, At):
                share = share_of(self.horizon, self.model.final_time, term.time)
                inner = self.along_path(term.operand.substitute(self.formulas))
                probes = {t: self.probe(t, share) for t in inner.terms if t.varies}
                replacements[term] = inner.substitute(probes)
        return e.substitute(replacements)

    def probe(self, term: Term, share: float) -> Formula:
        return leaf(self.probes.setdefault((term, share), Probe(term, share)), self.horizon)

    def lifted(self, term: Term) -> Formula:
        if term not in self.replaced:
            if isinstance(term, FractionalIntegral):
                operand = term.operand
                value = self.declare("integrand", "control", operand)
                self.replaced[term] = list(self.model.auxiliary)[-1].formula(term.operator)
            else:
                operand = leaf(term, self.horizon)
                value = self.replaced[term] = self.declare("value", "variable", operand)
            name, label = f"{value}_definition", f"the term {operand}"
            self.definitions.append(
                self.row(name, label, declaration(value), value - operand, 0, 0)
            )
        return self.replaced[term]

    def declare(self, stem: str, kind: Literal["control", "variable"], e: Formula) -> Formula:
        """Return a new auxiliary unknown that stands for e."""
        unknown = Unknown(f"{stem}_{len(self.model.auxiliary) + 1}", kind, self.horizon)
        self.model.auxiliary[unknown] = e
        return leaf(unknown.term(), self.horizon)

    def end_conditions(self, unknown: Unknown) -> list[Row]:
        limits = {key: (value, value) for key, value in unknown.ends.items()}
        limits |= {key: bounds_of(free) for key, free in unknown.free_slopes.items()}
        steep = any(operator.order > 1 for operator in self.model.operators(unknown))
        rows = []
        for key, (lower, upper) in limits.items():
            is_slope = key.endswith("slope")
            if (is_slope and not steep) or (math.isinf(lower) and math.isinf(upper)):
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
            if unknown and one.varies and unknown not in smooth and is_smooth:
                found[unknown.term()] = other
    return found


def _is_additive(e: ca.SX, symbol: ca.SX) -> bool:
    """Whether the symbol is free of steps, such as sign(), that a derivative does not see."""
    rest, factor = ca.substitute(e, symbol, ca.SX(0)), ca.jacobian(e, symbol)
    others = [s for s in ca.symvar(e) if s.element_hash() != symbol.element_hash()]
    miss = ca.Function("miss", [symbol, *others], [e - rest - factor * symbol, rest])
    for value in (-1e9, -1.3, 0.7, 1e9):
        error, size = (abs(float(v)) for v in miss(value, *[0.37] * len(others)))
        if error > 1e-12 * (size + abs(value * float(factor))):
            return False
    return True
