"""A problem in lowered form: pointwise formulas of operators that act directly on unknowns."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca

from .._caching import cached_property
from .._discretisation.points import Points
from .._modelling.formula import Formula, Horizon, Term
from .._modelling.sampling import Times
from .._modelling.statement import Statement
from .._modelling.terms import Applied, Delayed, Unknown, undelayed
from .._operator import VALUE, Operator
from .data_scan import DataScan
from .row import Probe, Row


@dataclass(frozen=True, eq=False)
class Model:
    """A snapshot of a problem in lowered form. `rows[0]` is the objective, to be minimised."""

    statement: Statement
    rows: list[Row]
    #: Each auxiliary unknown, with the formula that it equals.
    auxiliary: dict[Unknown, Formula]
    #: In a simulation, what stands for each operator of the unknowns that are not solved for.
    given: Mapping[Unknown, Callable[[Operator], Formula]] | None = None
    #: For a further start, what stands for the declared guesses.
    guesses: Mapping[Unknown, Any] = field(default_factory=dict)
    #: Where the marks of its timetable now are, if they have left the shares they are known by.
    places: Mapping[float, float] = field(default_factory=dict)

    @property
    def marks(self) -> list[float]:
        """The shares that its moving times are known by, in their order."""
        return sorted(self.statement.timetable.marks)

    def place(self, *shares: float | None) -> float:
        """Return where a share now is, or the middle between two."""
        own = [self.places.get(share, share) for share in shares if share is not None]
        return sum(own) / len(own)

    def placed(self, places: Iterable[float]) -> Model:
        """Return the same model with its marks at these places."""
        moved = replace(self, places=dict(zip(self.marks, map(float, places))))
        vars(moved)["recipes"] = self.recipes
        return moved

    def hold_of(self, control: Unknown) -> tuple[float, ...]:
        return tuple(map(self.place, control.hold))

    def guess_of(self, unknown: Unknown) -> Any:
        return self.guesses.get(
            unknown, self.statement.timetable.guesses.get(unknown.name, unknown.guess)
        )

    @property
    def horizon(self) -> Horizon:
        return self.statement.horizon

    @property
    def final_time(self) -> Unknown | None:
        return self.statement.final_time

    @property
    def declared(self) -> list[Unknown]:
        return self.statement.unknowns

    @cached_property
    def unknowns(self) -> list[Unknown]:
        return [u for u in (*self.declared, *self.auxiliary) if u not in (self.given or ())]

    @cached_property
    def recipes(self) -> dict[Any, Any]:
        """The pointwise functions that have been made of its rows."""
        return {}

    @property
    def function_count(self) -> int:
        return sum(unknown.kind != "variable" for unknown in self.unknowns)

    @cached_property
    def terms(self) -> list[Term]:
        return list(dict.fromkeys(t for row in self.rows for e in row.parts for t in e.terms))

    @cached_property
    def applied(self) -> list[Applied]:
        inner = (
            undelayed(term.term if isinstance(term, Probe) else term)[0] for term in self.terms
        )
        return list(dict.fromkeys(term for term in inner if isinstance(term, Applied)))

    @cached_property
    def lags(self) -> list[float]:
        """The delays of its unknowns, as shares of the horizon."""
        inner = (term.term if isinstance(term, Probe) else term for term in self.terms)
        return sorted({t.lag for t in inner if isinstance(t, Delayed) and not t.is_data})

    @property
    def hold_edges(self) -> list[float]:
        """The edges of its held controls' intervals, as shares of the horizon."""
        return sorted({share for unknown in self.declared for share in self.hold_of(unknown)})

    @property
    def blended(self) -> Collection[Unknown]:
        """The states whose derivative is a blend of fixed orders. It has no value at its end."""
        return self.statement.binding.blended if self.statement.binding else ()

    @cached_property
    def weak_ends(self) -> frozenset[str]:
        """The ends at which an equation's main terms are fractional integrals, and so vanish.

        Imposed there, it would leave the integrand's value free, as a control that costs nothing.
        """

        def is_weak(term: Applied) -> bool:
            unknown, operator = term.unknown, term.operator
            if operator.order > 0:
                return not (self.leading_order(unknown) - operator.order).is_integer()
            inner = self.auxiliary[unknown].terms if unknown in self.auxiliary else ()
            is_rate = any(isinstance(t, Applied) and t.operator.order > 0 for t in inner)
            is_singular = operator.has_memory and not (
                operator.kernel and operator.kernel.is_bounded
            )
            return is_singular and (is_rate or unknown.kind == "state")

        terms = (term for row in self.equations if row.path for term in row.path.terms)
        weak = [term for term in terms if isinstance(term, Applied) and is_weak(term)]
        weak += [
            term for term in self.applied if term.unknown in self.blended and term.operator.order
        ]
        return frozenset(term.operator.side for term in weak)

    @cached_property
    def has_kernels(self) -> bool:
        return any(term.operator.kernel is not None for term in self.applied)

    @cached_property
    def equations(self) -> list[Row]:
        """The equations that hold at all times."""
        return [row for row in self.rows if row.path is not None and row.is_equality]

    @cached_property
    def sides(self) -> frozenset[str]:
        """The sides of its fractional operators."""
        operators = (term.operator for term in self.applied)
        return frozenset(op.side for op in operators if op.has_memory)

    @cached_property
    def has_inequalities(self) -> bool:
        return any(u.is_bounded for u in self.declared if u is not self.final_time) or any(
            not row.is_equality for row in self.rows[1:]
        )

    @cached_property
    def may_have_poles(self) -> bool:
        """Whether an equation divides by something that depends on an unknown function."""
        return any(
            isinstance(row.path.terms[k], Applied) and row.path.terms[k].varies
            for row in self.equations
            if row.path is not None
            for sources in row.path.tape.divisors.values()
            for k in sources
        )

    @cached_property
    def curved_terms(self) -> set[Term]:
        """The terms in which a path relation or an integrand has a second derivative."""
        found: set[Term] = set()
        for row in self.rows:
            formula = row.integrand or row.path
            if formula is not None and formula.terms:
                symbols = ca.vcat([term.symbol for term in formula.terms])
                pattern = ca.jacobian_sparsity(ca.gradient(formula.sx, symbols), symbols)
                found |= {formula.terms[i] for i, j in zip(*pattern.get_triplet()) if i == j}
        return found

    @cached_property
    def tops(self) -> list[Unknown]:
        """The functions that stand for the kinks of its integrands."""
        return list(filter(self.is_steering, self.auxiliary))

    @cached_property
    def smooth_kinks(self) -> list[Unknown]:
        """The tops of the kinks in which there is no control and no leading derivative."""

        def may_jump(term: Term) -> bool:
            inner = undelayed(term)[0]
            if not (isinstance(inner, Applied) and inner.varies):
                return False
            return inner.operator.order == self.leading_order(inner.unknown)

        return [top for top in self.tops if not any(map(may_jump, self.auxiliary[top].terms))]

    @cached_property
    def _operators(self) -> dict[Unknown, set[Operator]]:
        found: dict[Unknown, set[Operator]] = {}
        for term in self.applied:
            found.setdefault(term.unknown, {VALUE}).add(term.operator)
        return found

    def times(self, points: Points, tf: float | None = None) -> Times:
        """Return the times at these points, if the horizon ends at `tf` or as declared."""
        tf = self.horizon.tf if tf is None else tf
        return Times(self.horizon.t0, tf, points.left, points.right, places=self.places)

    def scan(self, tf: float) -> DataScan:
        """Return what its data show, if the horizon ends at this time."""
        return self._declared_scan if tf == self.horizon.tf else self._scan(tf)

    @cached_property
    def _declared_scan(self) -> DataScan:
        return self._scan(self.horizon.tf)

    def _scan(self, tf: float) -> DataScan:
        parts = [e for row in self.rows for e in (row.path, row.integrand) if e is not None]
        return DataScan.of(parts, lambda points: self.times(points, tf))

    def operators(self, unknown: Unknown) -> set[Operator]:
        return self._operators.get(unknown, {VALUE})

    def leading_order(self, unknown: Unknown) -> float:
        return max(operator.order for operator in self.operators(unknown))

    @property
    def root(self) -> float:
        """The power of the distance by which its roughest state leaves a singular place."""
        return min(1.0, *(self.leading_order(u) or 1.0 for u in self.declared))

    def is_differentiated(self, unknown: Unknown) -> bool:
        return self.leading_order(unknown) > 0

    def is_steering(self, unknown: Unknown) -> bool:
        """Whether it is a control that no equation defines: the user's, or the top of a kink."""
        is_defined = any(row.source is unknown for row in self.equations)
        is_defined = (is_defined and unknown in self.auxiliary) or self.statement.is_hidden(unknown)
        return unknown.kind == "control" and not is_defined
