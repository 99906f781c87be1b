"""CasADi's formulas as readable text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from .instructions import NUMPY, Tape

# Text, with how tightly it binds.
_Text = tuple[str, int]
_TEST, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(6)
_TESTS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "and": "&", "or": "|"}
_LONGEST = 400


def render(sx: ca.SX, leaves: Sequence[tuple[ca.SX, str, bool]]) -> str:
    """Write a formula much as it was typed. Each leaf is (symbol, text, whether it is a sum)."""
    tape = Tape.of([symbol for symbol, _, _ in leaves], [sx])
    texts = [(text, _SUM if is_sum else _ATOM) for _, text, is_sum in leaves]
    return _text(tape.run(texts, _RULES)[0])[0]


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
