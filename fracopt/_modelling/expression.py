"""Expressions: the face of a formula that users see. It refuses to turn into a wrong number."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import casadi as ca
import numpy as np

from .._arguments import real
from .._assignment import refuse
from .._errors import ModelError
from .array_functions import apply_function
from .formula import Formula, combine, constant
from .terms import Unknown, declaration
from .ufuncs import apply_ufunc


class Unpicklable:
    """An immutable value that holds CasADi's symbols, which cannot leave the process."""

    def __copy__(self) -> Any:
        return self

    def __deepcopy__(self, memo: Any) -> Any:
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise ModelError(
            f"a fracopt {type(self).__name__} cannot be pickled. Send other processes a function "
            "that builds the problem, as fo.sweep does. Solutions can be pickled."
        )


class Broadcasting:
    """An array of expressions. It takes over any operation that it shares with a single one."""


def _relating(sense: str) -> Callable[[Any, Any], Any]:
    def method(self: Expression, other: Any) -> Any:
        return NotImplemented if isinstance(other, Broadcasting) else Relation(self, sense, other)

    return method


def _binary(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Expression, other: Any) -> Any:
        if isinstance(other, Broadcasting):
            return NotImplemented
        return call_ufunc(ufunc, other, self) if reflected else call_ufunc(ufunc, self, other)

    return method


class Expression(Unpicklable):
    """A formula in time, the unknowns and their derivatives and integrals.

    Expressions come from a `Problem` and combine with ``+ - * / **``, fracopt's functions and
    NumPy's. Comparing two gives a relation, for `Problem.subject_to` or `where`.
    """

    _formula: Formula

    def __init__(self, formula: Formula) -> None:
        vars(self)["_formula"] = formula

    __add__, __radd__ = _binary(np.add), _binary(np.add, True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, True)
    __mul__, __rmul__ = _binary(np.multiply), _binary(np.multiply, True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, True)
    __pow__, __rpow__ = _binary(np.power), _binary(np.power, True)
    __mod__, __floordiv__ = _binary(np.remainder), _binary(np.floor_divide)

    def __neg__(self) -> Expression:
        return Expression(-self._formula)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return call_ufunc(np.absolute, self)

    __eq__, __ne__ = _relating("=="), _relating("!=")
    __le__, __lt__ = _relating("<="), _relating("<")
    __ge__, __gt__ = _relating(">="), _relating(">")

    __hash__ = object.__hash__

    def __float__(self) -> float:
        if self._formula.number is not None:
            return self._formula.number
        raise ModelError(
            f"{self} is an expression, not a number, so float() and the math module cannot take "
            "it. Use fracopt's functions (fo.sin, fo.exp, fo.sqrt, fo.gamma, ...) or NumPy's; "
            "fo.known(f) for any other function of time; sol.value(e) for its value."
        )

    __int__ = __round__ = __float__

    def __bool__(self) -> bool:
        if self._formula.number is not None:
            return bool(self._formula.number)
        raise ModelError(
            f"'{self}' has no truth value until the problem is solved. For `if`, use "
            "fo.where(condition, a, b); for max and min, fo.maximum and fo.minimum; for `and` "
            "and `or`, & and |. Split a chain such as 0 <= x <= 1 into two p.subject_to calls, "
            "or declare x with lower= and upper=. To compare an array of expressions, make it "
            "a fo.Vector."
        )

    def __call__(self, *arguments: Any) -> NoReturn:
        raise ModelError(
            f"{self} cannot be called. For its value at one time, use fo.at(e, t); for a "
            "delay, fo.delay(e, tau, history=...)."
        )

    def __xor__(self, other: Any) -> NoReturn:
        raise ModelError(f"'^' is not a power in Python. Write ({self}) ** {other}.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(value, Broadcasting) for value in inputs):
            return NotImplemented
        if ufunc is np.matmul:
            raise ModelError(
                f"@ cannot join the shapes {' and '.join(str(np.shape(v)) for v in inputs)}. "
                "Multiply by one expression with *, or declare it with size=1."
            )
        if method == "reduce" and ufunc in (np.add, np.multiply):
            return ufunc.reduce(np.asarray(inputs[0], dtype=object), **options)
        if method != "__call__" or options:
            raise ModelError(
                f"np.{ufunc.__name__} takes expressions only in a plain call, with no out= or "
                "in-place update. Write a = a + b, and use fo.maximum and fo.minimum for the "
                "larger or smaller of two."
            )
        return call_ufunc(
            ufunc, *(np.array(v) if isinstance(v, list | tuple) else v for v in inputs)
        )

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if any(issubclass(kind, Broadcasting) for kind in types):
            return NotImplemented
        return apply_function(function, arguments, options)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling a method of the same name.
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            raise AttributeError(f"an expression has no {name!r}. For its values, use sol.value.")
        return partial(ufunc, self)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("label", "unit", "units", "description") and isinstance(value, str):
            vars(self)[name] = value  # The user's own note, which changes no answer.
            return
        unknown = declaration(self._formula)
        if unknown is None:
            refuse(self, name, "An expression is fixed once it is made. Write a new one.")
        cure = (
            f"Give it in the declaration, as in p.{unknown.kind}({unknown.name!r}, lower=...), or "
            "add a condition with p.subject_to."
        )
        refuse(unknown, name, cure)

    def __repr__(self) -> str:
        return repr(self._formula)


class Condition(Expression):
    """An expression that is 1 where it holds and 0 elsewhere; combine them with & | ~."""

    __and__ = __rand__ = _binary(np.logical_and)
    __or__ = __ror__ = _binary(np.logical_or)

    def __invert__(self) -> Condition:
        return call_ufunc(np.logical_not, self)


_SENSES = {"==": ca.eq, "!=": ca.ne, "<=": ca.le, "<": ca.lt, ">=": ca.ge, ">": ca.gt}


class Relation(Condition):
    """Two expressions compared."""

    left: Expression
    sense: str
    right: Expression

    def __init__(self, left: Any, sense: str, right: Any) -> None:
        sides = formula_of(left), formula_of(right)
        super().__init__(combine(_SENSES[sense], *sides))
        vars(self).update(left=Expression(sides[0]), sense=sense, right=Expression(sides[1]))

    def __repr__(self) -> str:
        return f"{self.left} {self.sense} {self.right}"


def formula_of(value: Any) -> Formula:
    """Return the formula of an expression, or of a finite number."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Expression):
        return value._formula
    if isinstance(value, ca.SX | ca.MX | ca.DM):
        raise ModelError("CasADi's own values cannot enter an expression. Use fracopt's functions.")
    if callable(value):
        raise ModelError(f"{value!r} is a Python function. Wrap it: fo.known(f).")
    if isinstance(value, list | tuple | Broadcasting) or np.ndim(value) > 0:
        raise ModelError(
            f"expected one expression or number, got a sequence of length {len(value)}. For data "
            "over time, use fo.interpolate(p.t, times, values). For a vector, take an entry or "
            "np.sum."
        )
    number = float(value) if isinstance(value, bool | np.bool_) else value
    return constant(real(number, "a constant in an expression"))


def unknown_of(value: Any) -> Unknown | None:
    """Return the declaration of a state, control or variable, and None for anything else."""
    return declaration(value._formula) if isinstance(value, Expression) else None


_COMPARISONS: dict[np.ufunc, Callable[..., Any]] = {
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
}
# What & | ~ on a NumPy boolean call.
_BITWISE = {np.bitwise_and: np.logical_and, np.bitwise_or: np.logical_or, np.invert: np.logical_not}


def call_ufunc(ufunc: Any, *inputs: Any) -> Any:
    """Apply a ufunc. An array among the inputs gives an array of expressions."""
    if any(isinstance(value, np.ndarray) and value.ndim for value in inputs):
        boxed = (np.asarray(value, dtype=object) for value in inputs)
        return np.frompyfunc(partial(call_ufunc, ufunc), ufunc.nin, 1)(*boxed)
    if ufunc in _COMPARISONS:
        # Python moves a plain number to the right of a relation; a NumPy number follows suit.
        sides = (v if isinstance(v, Expression) else float(formula_of(v)) for v in inputs)
        return _COMPARISONS[ufunc](*sides)
    if all(isinstance(value, Condition | bool | np.bool_) for value in inputs):
        ufunc = _BITWISE.get(ufunc, ufunc)
    kind = Condition if ufunc in _BITWISE.values() else Expression
    return kind(apply_ufunc(ufunc, *map(formula_of, inputs)))
