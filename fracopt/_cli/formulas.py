"""Reads formulas on the command line, such as ``sin(2*t) - x``."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ModelError
from .._modelling import functions
from .._modelling.problem import Problem, statement_of
from .._studies.trial import describe_error
from .loading import parse_assignments


def parse_inputs(items: Sequence[str], p: Problem) -> dict[str, Any]:
    """Read NAME=VALUE pairs, whose values are numbers or formulas."""
    pairs = parse_assignments(items, "--input").items()
    return {name: formula(v, p) if isinstance(v, str) else v for name, v in pairs}


def formula(text: str, p: Problem) -> Any:
    """Evaluate Python that may use t, pi, the problem's unknowns and fracopt's functions."""
    statement = statement_of(p)
    names = {name: f for name, f in vars(functions).items() if isinstance(f, np.ufunc)}
    scope: dict[str, Any] = {**names, "where": functions.where, "abs": abs, "pi": math.pi, "t": p.t}
    scope |= {
        name: p[name] for name in (*statement.named, *statement.parameters, *statement.vectors)
    }
    try:
        return eval(text, {"__builtins__": {}}, scope)
    except Exception as error:
        raise ModelError(
            f"cannot read the formula {text!r}: {describe_error(error)}. It may use t, the "
            "model's unknowns and functions such as sin, exp and where."
        ) from None
