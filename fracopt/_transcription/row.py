"""The objective or one constraint, in lowered form."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import casadi as ca

from .._caching import cached_property
from .._modelling.declarations import Constraint
from .._modelling.formula import Formula, Term, constant, leaf
from .._modelling.terms import Applied, Delayed, Unknown, undelayed
from .._operator import VALUE


@dataclass(frozen=True, eq=False)
class Probe(Term):
    """A term at one share of the horizon, or in the middle between that and another."""

    term: Term
    share: float
    until: float | None = None

    @property
    def varies(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class Row:
    """The objective or one constraint: `path` at all times, or `scalar` + integral of `integrand`.

    `source` is what the user holds: a Constraint, or (unknown, "bounds" or the name of an end).
    """

    name: str
    #: What messages call it. A constraint is printed only when one needs it.
    title: str | Constraint
    source: object
    lower: float
    upper: float
    path: Formula | None = None
    scalar: Formula | None = None
    integrand: Formula | None = None

    @property
    def label(self) -> str:
        return self.title if isinstance(self.title, str) else f"constraint '{self.title}'"

    @property
    def parts(self) -> list[Formula]:
        return [part for part in (self.path, self.scalar, self.integrand) if part is not None]

    @cached_property
    def states_alone(self) -> list[Unknown]:
        """The states in a path relation, if no other unknown function or operator is in it."""
        terms = self.path.terms if self.path is not None else ()
        applied = [term for term in terms if isinstance(term, Applied) and term.varies]
        alone = all(term.unknown.kind == "state" and term.operator == VALUE for term in applied)
        alone &= not any(isinstance(term, Delayed) and not term.is_data for term in terms)
        return [term.unknown for term in applied] if alone else []

    @cached_property
    def is_smooth_limit(self) -> bool:
        """Whether it is a path inequality on the values of states, and of held controls at most."""
        if self.path is None or self.is_equality:
            return False
        inner = (undelayed(term)[0] for term in self.path.terms if term.varies)
        applied = [term for term in inner if isinstance(term, Applied)]
        if not self.holds:
            return bool(self.states_alone)
        states = [term for term in applied if term.unknown.kind == "state"]
        is_plain = all(term.operator == VALUE and term in self.path.terms for term in applied)
        return is_plain and bool(states) and all(t in states or t.unknown.hold for t in applied)

    @property
    def is_stepped(self) -> bool:
        """Whether held controls alone decide a limit, which then changes only where they do."""
        terms = [term for term in (self.path.terms if self.path else ()) if term.varies]
        owners = [getattr(term, "unknown", None) for term in terms]
        return all(u is not None and (u.hold or u is self.source) for u in owners)

    @property
    def holds(self) -> list[float]:
        """The shares of the horizon at which a held control in a path relation may change."""
        terms = self.path.terms if self.path is not None else ()
        return sorted({s for t in terms if isinstance(t, Applied) for s in t.unknown.hold[1:-1]})

    def at_share(self, share: float) -> Formula:
        """Return a path relation at one share of the horizon."""
        assert self.path is not None
        if share not in self._at_shares:
            probes = {term: leaf(Probe(term, share)) for term in self.path.terms if term.varies}
            self._at_shares[share] = self.path.substitute(probes)
        return self._at_shares[share]

    @cached_property
    def _at_shares(self) -> dict[float, Formula]:
        return {}

    def integrand_without(self, tops: Collection[Unknown]) -> Formula:
        """Return the integrand with the tops of these kinks left out. It is linear in them."""
        assert self.integrand is not None
        return self._integrand_for(frozenset(tops))[0]

    def price_of(self, top: Unknown) -> Formula | None:
        """Return what the top of a kink adds to the integrand."""
        return self._integrand_for(frozenset([top]))[1]

    def _integrand_for(self, tops: frozenset[Unknown]) -> tuple[Formula, Formula | None]:
        if tops not in self._splits:
            whole = self.integrand
            terms = [top.term() for top in tops if whole and top.term() in whole.terms]
            if whole is None or not terms:
                return whole or constant(0), None
            part = sum(ca.jacobian(whole.sx, term.symbol) * term.symbol for term in terms)
            self._splits[tops] = whole.substitute(dict.fromkeys(terms, 0.0)), whole.part(part)
        return self._splits[tops]

    @cached_property
    def _splits(self) -> dict[frozenset[Unknown], tuple[Formula, Formula | None]]:
        return {}

    @property
    def is_equality(self) -> bool:
        return self.lower == self.upper
