"""Expressions and problems as readable text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .expression import Expression
from .instructions import NUMPY, Tape
from .terms import Applied, At, Clock, FractionalIntegral, Integral, Known, Term, Unknown

if TYPE_CHECKING:
    from .problem import Problem

# Text, with how tightly it binds.
_Text = tuple[str, int]
_TEST, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)
_TESTS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "and": "&", "or": "|"}
_LONGEST = 400


def formula(expression: Expression) -> str:
    """Write an expression much as it was typed."""
    terms = expression._terms
    tape = Tape([term.symbol for term in terms], [expression._sx])
    return _text(tape.run([_term(term) for term in terms], _RULES)[0])[0]


def describe(problem: Problem) -> str:
    """Write a problem as it would stand on paper."""
    end = "tf" if problem._horizon.is_free else f"{problem._horizon.tf:g}"
    objective = "(no objective yet)" if problem._objective is None else str(problem._objective)
    sections = {
        "minimize" if problem._sense > 0 else "maximize": [objective],
        "over": [f"t in [{problem.t0:g}, {end}]", *map(_unknown, problem._unknowns.values())],
        "subject to": list(map(repr, problem._constraints.values())),
    }
    return "\n".join(
        f"{'' if k else title:<12}{line}"
        for title, lines in sections.items()
        for k, line in enumerate(lines)
    )


def _unknown(unknown: Unknown) -> str:
    facts = {**unknown.ends, "lower": unknown.lower, "upper": unknown.upper}
    parts = [f"{key}={value:g}" for key, value in facts.items() if math.isfinite(value)]
    parts += [f"{key} free" for key in unknown.free_slopes]
    return ", ".join([f"{unknown.kind} {unknown.name}", *parts])


def _term(term: Term) -> _Text:
    match term:
        case Clock(horizon, "elapsed") if horizon.t0:
            return _RULES["sub"](("t", _ATOM), horizon.t0)
        case Clock(horizon, "remaining"):
            return f"{horizon.tf:g} - t", _SUM
        case Applied(unknown, operator):
            return operator.label(unknown.name), _ATOM
        case Known(function, arguments) if arguments:
            return f"{function.__name__}({', '.join(map(str, arguments))})", _ATOM
        case Known():
            return term.name, _ATOM
        case FractionalIntegral(operand, operator):
            return operator.label(str(operand)), _ATOM
        case Integral(operand):
            return f"integral({operand})", _ATOM
        case At(operand, time):
            return f"at({operand}, {time})", _ATOM
    return "t", _ATOM


def _text(value: Any) -> _Text:
    if not isinstance(value, tuple):
        return f"{value:.6g}", _SIGNED if value < 0 else _ATOM
    if len(value[0]) > _LONGEST:
        return f"{value[0][: _LONGEST // 2]} ... {value[0][-_LONGEST // 4 :]}", value[1]
    return value


def _wrap(value: Any, binding: int) -> str:
    text, own = _text(value)
    return text if own >= binding else f"({text})"


def _infix(sign: str, binding: int, left: int, right: int) -> Callable[[Any, Any], _Text]:
    return lambda a, b: (f"{_wrap(a, left)}{sign}{_wrap(b, right)}", binding)


def _call(name: str) -> Callable[..., _Text]:
    return lambda *operands: (f"{name}({', '.join(_text(v)[0] for v in operands)})", _ATOM)


_RULES: dict[str, Callable[..., _Text]] = {
    **{name: _call(name) for name in NUMPY},
    "add": _infix(" + ", _SUM, _SUM, _SUM),
    "sub": _infix(" - ", _SUM, _SUM, _PRODUCT),
    "mul": _infix("*", _PRODUCT, _PRODUCT, _PRODUCT),
    "div": _infix("/", _PRODUCT, _PRODUCT, _SIGNED),
    **{name: _infix("**", _POWER, _ATOM, _ATOM) for name in ("pow", "constpow")},
    **{name: _infix(f" {sign} ", _TEST, _SUM, _SUM) for name, sign in _TESTS.items()},
    "neg": lambda x: (f"-{_wrap(x, _PRODUCT)}", _PRODUCT),
    "sq": lambda x: _RULES["pow"](x, 2),
    "twice": lambda x: _RULES["mul"](2, x),
    "inv": lambda x: _RULES["div"](1, x),
    "fabs": _call("abs"),
    "fmin": _call("minimum"),
    "fmax": _call("maximum"),
    "if_else_zero": lambda condition, x: _call("where")(condition, x, 0),
}
