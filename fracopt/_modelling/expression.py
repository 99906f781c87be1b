"""Expressions: a thin wrapper of CasADi's SX that refuses to turn into a wrong number."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from .._arguments import real
from .._errors import ModelError
from .terms import Applied, At, Clock, FractionalIntegral, Horizon, Integral, Known, Term


class Unpicklable:
    """An immutable value that holds CasADi's symbols, which cannot leave the process."""

    def __copy__(self) -> Any:
        return self

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise ModelError(
            f"a fracopt {type(self).__name__} cannot be pickled. Send other processes a function "
            "that builds the problem, as fo.sweep does, and keep arrays from sol.value or a file "
            "from sol.to_csv."
        )


class Expression(Unpicklable):
    """A formula in time, the unknowns and their derivatives and integrals.

    Expressions come from a `Problem` and combine with ``+ - * / **``, fracopt's functions and
    NumPy's ufuncs. Comparing two gives a relation, for `Problem.subject_to` or `where`.
    """

    def __init__(self, sx: ca.SX, leaves: dict[int, Term], horizon: Horizon | None) -> None:
        self._sx = sx
        self._leaves = leaves
        self._horizon = horizon

    @cached_property
    def _terms(self) -> tuple[Term, ...]:
        """The terms it really depends on: x - x has none."""
        return tuple(self._leaves[s.element_hash()] for s in ca.symvar(self._sx))

    @property
    def _varies(self) -> bool:
        return any(term.varies for term in self._terms)

    @property
    def _term(self) -> Term | None:
        """The term that it is, if it is nothing more."""
        return self._terms[0] if self._sx.is_symbolic() else None

    def __add__(self, other: Any) -> Any:
        return _arithmetic(operator.add, self, other)

    def __radd__(self, other: Any) -> Any:
        return _arithmetic(operator.add, other, self)

    def __sub__(self, other: Any) -> Any:
        return _arithmetic(operator.sub, self, other)

    def __rsub__(self, other: Any) -> Any:
        return _arithmetic(operator.sub, other, self)

    def __mul__(self, other: Any) -> Any:
        return _arithmetic(operator.mul, self, other)

    def __rmul__(self, other: Any) -> Any:
        return _arithmetic(operator.mul, other, self)

    def __truediv__(self, other: Any) -> Any:
        return _arithmetic(operator.truediv, self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return _arithmetic(operator.truediv, other, self)

    def __pow__(self, other: Any) -> Any:
        return _arithmetic(operator.pow, self, other)

    def __rpow__(self, other: Any) -> Any:
        return _arithmetic(operator.pow, other, self)

    def __mod__(self, other: Any) -> Expression:
        return self - other * combine(ca.floor, self / other)

    def __neg__(self) -> Expression:
        return combine(operator.neg, self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return combine(ca.fabs, self)

    def __eq__(self, other: Any) -> Relation:  # type: ignore[override]
        return Relation(self, "==", other)

    def __ne__(self, other: Any) -> Relation:  # type: ignore[override]
        return Relation(self, "!=", other)

    def __le__(self, other: Any) -> Relation:
        return Relation(self, "<=", other)

    def __lt__(self, other: Any) -> Relation:
        return Relation(self, "<", other)

    def __ge__(self, other: Any) -> Relation:
        return Relation(self, ">=", other)

    def __gt__(self, other: Any) -> Relation:
        return Relation(self, ">", other)

    __hash__ = object.__hash__

    def __float__(self) -> float:
        if not self._terms:
            return float(self._sx)
        raise ModelError(
            f"{self} is an expression, not a number, so float() and the math module cannot take "
            "it. Use fracopt's functions (fo.sin, fo.exp, fo.sqrt, fo.gamma, ...) or NumPy's; "
            "fo.known(f) for any other function of time; sol.value(e) for its value."
        )

    __int__ = __round__ = __float__

    def __bool__(self) -> bool:
        if not self._terms:
            return bool(float(self._sx))
        raise ModelError(
            f"'{self}' has no truth value until the problem is solved. For `if`, use "
            "fo.where(condition, a, b); for max and min, fo.maximum and fo.minimum; for `and` "
            "and `or`, & and |. Split a chain such as 0 <= x <= 1 into two p.subject_to calls, "
            "or declare x with lower= and upper=."
        )

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ModelError(f"{self} cannot be called. For its value at one time, use fo.at(e, t).")

    def __xor__(self, other: Any) -> NoReturn:
        raise ModelError(f"'^' is not a power in Python. Write ({self}) ** {other}.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from .ufuncs import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, options)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling a method of the same name.
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(f"an expression has no {name!r}. For its values, use sol.value.")
        return partial(ufunc, self)

    def __repr__(self) -> str:
        from .display import formula

        return formula(self)


_COMPARISONS = {"==": ca.eq, "!=": ca.ne, "<=": ca.le, "<": ca.lt, ">=": ca.ge, ">": ca.gt}


class Condition(Expression):
    """An expression that is 1 where it holds and 0 elsewhere; combine them with & | ~."""

    def __init__(self, indicator: Expression) -> None:
        super().__init__(indicator._sx, indicator._leaves, indicator._horizon)

    def __and__(self, other: Any) -> Condition:
        return Condition(combine(ca.logic_and, self, other))

    def __or__(self, other: Any) -> Condition:
        return Condition(combine(ca.logic_or, self, other))

    def __invert__(self) -> Condition:
        return Condition(combine(ca.logic_not, self))

    __rand__, __ror__ = __and__, __or__


class Relation(Condition):
    """Two expressions compared."""

    def __init__(self, left: Any, sense: str, right: Any) -> None:
        self.left, self.sense, self.right = as_expression(left), sense, as_expression(right)
        super().__init__(combine(_COMPARISONS[sense], self.left, self.right))

    def __repr__(self) -> str:
        return f"{self.left} {self.sense} {self.right}"


def leaf(term: Term, horizon: Horizon | None) -> Expression:
    """Return the expression that is this term alone."""
    return Expression(term.symbol, {term.symbol.element_hash(): term}, horizon)


def as_expression(value: Any) -> Expression:
    """Return an expression as it is, and a finite number as a constant."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Expression):
        return value
    if isinstance(value, ca.SX | ca.MX | ca.DM):
        raise ModelError("CasADi's own values cannot enter an expression. Use fracopt's functions.")
    if callable(value):
        raise ModelError(f"{value!r} is a Python function. Wrap it: fo.known(f).")
    if isinstance(value, list | tuple) or np.ndim(value) > 0:
        raise ModelError(
            "expected one expression or number, got a sequence. For data over time, interpolate "
            "it: fo.known(lambda t: np.interp(t, times, values)). For a system, take the "
            "components one at a time."
        )
    number = float(value) if isinstance(value, bool | np.bool_) else value
    return Expression(ca.SX(real(number, "a constant in an expression")), {}, None)


def shared_horizon(*expressions: Expression) -> Horizon | None:
    """Return the horizon of the one problem that the expressions belong to."""
    owned = [e for e in expressions if e._horizon is not None]
    for other in owned[1:]:
        if other._horizon is not owned[0]._horizon:
            raise ModelError(
                f"{owned[0]} and {other} belong to different problems. Declare both on the same "
                "Problem; in a notebook, run the cells that declare them again."
            )
    return owned[0]._horizon if owned else None


def combine(function: Callable[..., ca.SX], *operands: Any) -> Expression:
    """Apply a CasADi function to expressions and numbers."""
    parts = [as_expression(operand) for operand in operands]
    horizon = shared_horizon(*parts)
    sx = function(*(part._sx for part in parts))
    if sx.is_constant() and not math.isfinite(float(sx)):
        shown = ", ".join(map(str, parts))
        raise ModelError(f"{function.__name__}({shown}) is {float(sx)}. Check the data.")
    leaves: dict[int, Term] = {}
    for part in parts:
        leaves.update(part._leaves)
    return Expression(sx, leaves, horizon)


def substitute(expression: Expression, replacements: Mapping[Term, Any]) -> Expression:
    """Replace terms by expressions or numbers."""
    if not replacements:
        return expression
    old = ca.vertcat(*(term.symbol for term in replacements))
    parts = [as_expression(value) for value in replacements.values()]
    leaves = dict(expression._leaves)
    for part in parts:
        leaves.update(part._leaves)
    sx = ca.substitute(expression._sx, old, ca.vertcat(*(part._sx for part in parts)))
    return Expression(sx, leaves, expression._horizon)


def all_terms(expression: Expression) -> Iterator[Term]:
    """Yield its terms, and those inside them."""
    for term in expression._terms:
        yield term
        if isinstance(term, Integral | FractionalIntegral | At):
            yield from all_terms(term.operand)
        if isinstance(term, At):
            yield from all_terms(term.time)
        if isinstance(term, Known):
            for argument in term.arguments:
                yield from all_terms(argument)


def is_data(expression: Expression) -> bool:
    """Whether it is a function of time alone."""
    return all(isinstance(term, Clock | Known) for term in expression._terms)


def declaration(expression: Any) -> Any:
    """Return the Unknown that the expression is, or None."""
    term = expression._term if isinstance(expression, Expression) else None
    return term.unknown if isinstance(term, Applied) and term.operator.kind == "value" else None


def _arithmetic(function: Callable[..., Any], left: Any, right: Any) -> Any:
    if any(isinstance(side, np.ndarray) and side.ndim for side in (left, right)):
        boxed = (np.asarray(side, dtype=object) for side in (left, right))
        return np.frompyfunc(function, 2, 1)(*boxed)
    left, right = as_expression(left), as_expression(right)
    if function is operator.truediv and right._sx.is_zero():
        raise ModelError(f"{left} is divided by zero. Check the data.")
    if function is operator.sub:
        for reading, time, end in (("elapsed", left, right), ("remaining", right, left)):
            clock = time._term
            if isinstance(clock, Clock) and clock.reading == "time" and not end._terms:
                span = clock.horizon
                fixed_end = math.nan if span.is_free else span.tf
                if float(end) == (span.t0 if reading == "elapsed" else fixed_end):
                    return leaf(span.clocks[reading], shared_horizon(left, right))
    return combine(function, left, right)
