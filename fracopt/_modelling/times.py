"""The checks of a time that a user declares, which may be a variable."""

from __future__ import annotations

import math
from typing import Any

from .._arguments import array_of, real
from .._errors import ModelError
from .expression import Expression, formula_of
from .formula import Formula, Horizon, constant
from .sampling import number_of
from .terms import Applied, declaration

# A time may lie this share of the horizon outside it.
_ROUNDING = 1e-12


def time_of(given: Any, label: str, horizon: Horizon) -> Formula:
    """Return a time as a formula of parameters and variables."""
    is_number = not isinstance(given, Expression)
    time = constant(real(given, f"the time of {label}")) if is_number else formula_of(given)
    if time.varies or not all(term.is_data or isinstance(term, Applied) for term in time.terms):
        raise ModelError(
            f"the time of {label} must be a number, or an expression of variables and parameters; "
            f"got {time}."
        )
    check_bounded(time, label)
    variable, slack = declaration(time), _ROUNDING * horizon.length
    if variable is not None and variable.name != "tf":
        span, what = (variable.lower, variable.upper), f"the bounds of {variable}, which are"
    elif time.is_data:
        span, what = (number_of(time),) * 2, f"{time}, which is"
    else:
        return time
    if span[0] < horizon.t0 - slack or (span[1] > horizon.tf + slack and not horizon.is_free):
        end = "tf" if horizon.is_free else f"{horizon.tf:g}"
        raise ModelError(
            f"{label} has its time at {what} outside the horizon [{horizon.t0:g}, {end}]."
        )
    return time


def times_of(given: Any, label: str, horizon: Horizon) -> list[Formula]:
    is_duration = getattr(getattr(given, "dtype", None), "kind", "f") in "mM"
    entries = array_of(given, f"the times of {label}") if is_duration else given
    return [time_of(entry, label, horizon) for entry in entries]


def check_bounded(time: Formula, label: str) -> None:
    for unknown in (term.unknown for term in time.terms if isinstance(term, Applied)):
        is_end = unknown.name == "tf" and unknown.horizon is not None and unknown.horizon.is_free
        if math.isinf(unknown.upper - unknown.lower) and not is_end:
            raise ModelError(
                f"{unknown} sets the time of {label}, so it needs bounds inside the horizon. "
                "Declare it with lower= and upper=."
            )
