"""Formulas: what an expression is to the rest of the library. Users never see one."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import casadi as ca

from .._caching import cached_property
from .._errors import ModelError
from .instructions import Tape
from .printing import render


@dataclass(frozen=True, eq=False)
class Horizon:
    """The time interval of one problem, and the mark of everything that belongs to it.

    With a free final time, `tf` is its guess.
    """

    t0: float
    tf: float
    is_free: bool
    #: The `Past` before t0, if there is one.
    past: Any = None
    #: If it is a window on another horizon, that one. They share their expressions.
    origin: Horizon | None = None

    @property
    def length(self) -> float:
        return self.tf - self.t0

    @cached_property
    def clocks(self) -> dict[str, Clock]:
        readings = "time", "elapsed", "remaining", "since", "until"
        clocks = {reading: Clock(self, reading) for reading in readings}
        # A number that happens to be tf does not move with a window, as p.tf does.
        return (
            self.origin.clocks if self.origin else clocks | {"countdown": Clock(self, "remaining")}
        )

    @cached_property
    def end(self) -> End:
        return End(self.tf)

    def window(self, t0: float, tf: float, past: Any) -> Horizon:
        return Horizon(t0, tf, False, past, self.origin or self)


@dataclass(frozen=True, eq=False)
class Term:
    """A leaf of a formula. It owns one CasADi symbol, and prints as it is typed."""

    @cached_property
    def symbol(self) -> ca.SX:
        return ca.SX.sym(type(self).__name__.lower())

    @cached_property
    def key(self) -> int:
        """What its symbol is found by."""
        return self.symbol.element_hash()

    @cached_property
    def variants(self) -> dict[Any, Term]:
        """The terms made from it, kept so that each is made once."""
        return {}

    @property
    def varies(self) -> bool:
        """Whether it depends on time."""
        return True

    @property
    def is_data(self) -> bool:
        """Whether it is known before the problem is solved."""
        return False

    @property
    def operands(self) -> tuple[Formula, ...]:
        """The formulas inside it."""
        return ()


@dataclass(frozen=True, eq=False)
class Clock(Term):
    """Time t, t - t0 or tf - t. The last two keep their digits next to the ends.

    "since" and "until" are those two as a grid's sums feel them: never less than one step.
    """

    horizon: Horizon
    reading: str

    @property
    def is_data(self) -> bool:
        return True

    def __str__(self) -> str:
        if self.reading in ("remaining", "until"):
            return f"{self.horizon.tf:g} - t"
        return f"t - {self.horizon.t0:g}" if self.reading != "time" and self.horizon.t0 else "t"


@dataclass(frozen=True, eq=False)
class End(Term):
    """A fixed final time."""

    value: float

    @property
    def varies(self) -> bool:
        return False

    @property
    def is_data(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"{self.value:g}"


class Formula:
    """A CasADi scalar, with the term that each of its symbols stands for."""

    def __init__(self, sx: ca.SX, leaves: dict[int, Term], horizon: Horizon | None) -> None:
        self.sx, self.leaves, self.horizon = sx, leaves, horizon

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The terms it really depends on: x - x has none."""
        return tuple(self.leaves[s.element_hash()] for s in ca.symvar(self.sx))

    @cached_property
    def tape(self) -> Tape:
        """Its operations, which take the values of its terms."""
        return Tape.of([term.symbol for term in self.terms], [self.sx])

    @cached_property
    def term(self) -> Term | None:
        """The term that it is, if it is nothing more."""
        return self.terms[0] if self.sx.is_symbolic() else None

    @property
    def varies(self) -> bool:
        return any(term.varies for term in self.terms)

    @property
    def is_data(self) -> bool:
        """Whether it is free of unknowns."""
        return all(term.is_data for term in self.terms)

    @property
    def number(self) -> float | None:
        """Its value, if no call can change that."""
        if not all(isinstance(term, End) for term in self.terms):
            return None
        return float(self.substitute({term: term.value for term in self.terms}))  # type: ignore[attr-defined]

    def all_terms(self) -> Iterator[Term]:
        """Yield its terms, and those inside them."""
        for term in self.terms:
            yield term
            for operand in term.operands:
                yield from operand.all_terms()

    def part(self, sx: ca.SX) -> Formula:
        """Return another formula in the same terms, such as a derivative."""
        return Formula(sx, self.leaves, self.horizon)

    def substitute(self, replacements: Mapping[Any, Formula | float]) -> Formula:
        """Replace terms by formulas or numbers."""
        present = [term for term in self.terms if term in replacements]
        if not present:
            return self
        parts = [_lifted(replacements[term]) for term in present]
        old, new = ca.vcat([term.symbol for term in present]), ca.vcat([part.sx for part in parts])
        return Formula(ca.substitute(self.sx, old, new), _leaves(self, *parts), self.horizon)

    def __add__(self, other: Formula | float) -> Formula:
        return combine(operator.add, self, other)

    def __sub__(self, other: Formula | float) -> Formula:
        return _difference(self, _lifted(other))

    def __rsub__(self, other: float) -> Formula:
        return _difference(constant(other), self)

    def __mul__(self, other: Formula | float) -> Formula:
        return combine(operator.mul, self, other)

    def __truediv__(self, other: Formula | float) -> Formula:
        if _lifted(other).sx.is_zero():
            raise ModelError(f"{self} is divided by zero. Check the data.")
        return combine(operator.truediv, self, other)

    def __pow__(self, other: Formula | float) -> Formula:
        return combine(operator.pow, self, other)

    def __neg__(self) -> Formula:
        return combine(operator.neg, self)

    __radd__, __rmul__ = __add__, __mul__

    def __float__(self) -> float:
        return float(self.sx)

    def __repr__(self) -> str:
        leaves = [(t.symbol, str(t), isinstance(t, Clock) and str(t) != "t") for t in self.terms]
        return render(self.sx, leaves)


def constant(number: float) -> Formula:
    return Formula(ca.SX(number), {}, None)


def leaf(term: Term, horizon: Horizon | None = None) -> Formula:
    """Return the formula that is this term alone."""
    formula = Formula(term.symbol, {term.key: term}, horizon)
    vars(formula).update(terms=(term,), term=term)
    return formula


def combine(function: Callable[..., ca.SX], *operands: Formula | float) -> Formula:
    """Apply a CasADi function to formulas and numbers."""
    parts = [_lifted(operand) for operand in operands]
    horizon = shared_horizon(*parts)
    sx = function(*(part.sx for part in parts))
    if sx.is_constant() and not math.isfinite(float(sx)):
        shown = ", ".join(map(str, parts))
        raise ModelError(f"{function.__name__}({shown}) is {float(sx)}. Check the data.")
    return Formula(sx, _leaves(*parts), horizon)


def shared_horizon(*formulas: Formula) -> Horizon | None:
    """Return the horizon of the one problem that the formulas belong to."""
    owned = [formula for formula in formulas if formula.horizon is not None]
    for other in owned[1:]:
        if other.horizon.clocks is not owned[0].horizon.clocks:  # type: ignore[union-attr]
            raise ModelError(
                f"{owned[0]} and {other} belong to different problems. Declare both on the same "
                "Problem; in a notebook, run the cells that declare them again."
            )
    return owned[0].horizon if owned else None


def _lifted(value: Formula | float) -> Formula:
    return value if isinstance(value, Formula) else constant(float(value))


def _leaves(*formulas: Formula) -> dict[int, Term]:
    leaves: dict[int, Term] = {}
    for formula in formulas:
        leaves.update(formula.leaves)
    return leaves


def _difference(left: Formula, right: Formula) -> Formula:
    """Subtract, taking t - t0 and tf - t as clocks of their own."""
    for reading, time, end in (("elapsed", left, right), ("countdown", right, left)):
        clock = time.term
        if isinstance(clock, Clock) and clock.reading == "time" and end.number is not None:
            span = clock.horizon
            fixed_end = math.nan if span.is_free else span.tf
            if end.number == (span.t0 if reading == "elapsed" else fixed_end):
                key = "remaining" if end.term is span.end else reading
                return leaf(span.clocks[key], shared_horizon(left, right))
    return combine(operator.sub, left, right)
