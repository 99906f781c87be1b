"""The values that a call gives to parameters, variables and initial values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from .._arguments import real
from .._errors import ModelError
from .._modelling.declarations import check_inside
from .._modelling.statement import Statement
from .._modelling.terms import Unknown


def read_parameters(statement: Statement, given: Any) -> dict[str, float]:
    """Return the value of every parameter: the user's for this call, or the declared one.

    A variable that is given a value becomes a parameter for this call. So does an initial value,
    under the name that a fit gives it.
    """
    return statement.values | given_parameters(statement, given)


def given_parameters(statement: Statement, given: Any) -> dict[str, float]:
    """Return only the user's values. Of the initial values of several experiments, the first."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(f"parameters must be a dict such as {{'k': 2}}, got {given!r:.80}.")
    values, others = dict[str, float](), {}
    for key, value in (given or {}).items():
        if (state := _state_started_by(statement, key)) is None:
            others[key] = value
        else:
            values.setdefault(f"{state.name}.initial", real(value, f"the value of {key!r}"))
    for name, value in statement.by_entry(others):
        if name not in statement.parameters:
            _check_fixable(statement, statement.named[name], real(value, f"the value of {name!r}"))
        values[name] = real(value, f"parameter {name!r}")
    return values


def _state_started_by(statement: Statement, key: Any) -> Unknown | None:
    found = re.fullmatch(r"(.+)\.initial(\[\d+\])?", key) if isinstance(key, str) else None
    if not found or key in statement.named or key in statement.parameters:
        return None
    state = statement.named.get(found[1])
    return state if state is not None and state.kind == "state" else None


def _check_fixable(statement: Statement, unknown: Unknown, value: float) -> None:
    if unknown.kind != "variable" or unknown is statement.final_time:
        raise ModelError(f"{unknown} is no parameter. Declare one with p.parameter.")
    check_inside(str(unknown), "value", value, unknown.lower, unknown.upper)
