"""What NumPy's functions other than ufuncs do to expressions.

Most of them are written in terms of arithmetic and ufuncs, and are right as they stand. The rest
are rewritten here, or refused.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._errors import ModelError

_OVER_TIME = "An expression is no array of samples: use fo.derivative or fo.integral."
_AFTERWARDS = "Apply it to sol.value(e), after solving."
# These would return something without looking at the value, or as if it were a single sample.
_REFUSED = {
    **dict.fromkeys(("gradient", "ediff1d", "trapz", "trapezoid"), _OVER_TIME),
    **dict.fromkeys(("nan_to_num", "isreal", "iscomplex", "angle", "isin", "in1d"), _AFTERWARDS),
    **dict.fromkeys(("array_equal", "array_equiv", "argmax", "argmin"), _AFTERWARDS),
    "interp": "Use fo.interpolate(e, xs, ys), which never extrapolates in silence.",
    "where": "Use fo.where(condition, a, b).",
}


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **limits: Any) -> Any:
    low, high = limits.pop("min", a_min), limits.pop("max", a_max)
    if limits:
        raise TypeError(f"{', '.join(limits)} cannot be given")
    for limit, clamp, idle in ((low, np.maximum, -np.inf), (high, np.minimum, np.inf)):
        if limit is not None and not (isinstance(limit, float) and limit == idle):
            a = clamp(a, limit)
    return a


_RULES: dict[str, Callable[..., Any]] = {
    "clip": _clip,
    "real": lambda a: a,
    "imag": lambda a: 0 * a,
}


def apply_function(function: Any, arguments: tuple[Any, ...], options: Mapping[str, Any]) -> Any:
    """Return the function's right value, or raise ModelError."""
    name = function.__name__
    if name in _REFUSED:
        raise ModelError(f"np.{name} cannot take an expression. {_REFUSED[name]}")
    try:
        return _RULES.get(name, getattr(function, "_implementation", None))(*arguments, **options)  # type: ignore[misc]
    except ModelError:
        raise
    except Exception as error:  # Each function fails on objects in its own way.
        raise ModelError(
            f"np.{name} cannot take an expression ({error}). Write it with fo.exp, fo.where and "
            "the other elementary functions."
        ) from None
