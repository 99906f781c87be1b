"""From the flags of `fracopt fit` to the arguments of `fit`."""

from __future__ import annotations

import inspect
from argparse import Namespace
from typing import Any

import numpy as np

from .._errors import ModelError, suggestion
from .._fitting.reading.data import read_data
from .._modelling.problem import Problem, statement_of
from .formulas import formula
from .loading import parse_assignments


def fit_arguments(arguments: Namespace, p: Problem) -> dict[str, Any]:
    """Return t, the observations and the inputs."""
    options = parse_assignments(arguments.read, "--read")
    known = list(inspect.signature(read_data).parameters)[1:]
    for name in options.keys() - known:
        raise ModelError(f"--read {name}: there is no such argument. There are {', '.join(known)}.")
    frame = read_data(arguments.data, **options).rename(columns=str)
    t = _column(frame, arguments.time or frame.columns[0])
    pairs = [_pair(item, "--observe") for item in arguments.observe]
    states = [u.name for u in statement_of(p).unknowns if u.kind == "state" and u.name in frame]
    if not (pairs or states):
        raise ModelError(
            "no column has a state's name. Say what was measured, as in --observe x=COLUMN. The "
            f"columns are {list(frame)}."
        )
    pairs = pairs or list(zip(states, states))
    observed = {e if e in p else formula(e, p): _column(frame, column) for e, column in pairs}
    inputs = {}
    for name, text in (_pair(item, "--input") for item in arguments.input):
        inputs[name] = _column(frame, text) if text in frame else _formula(text, p, frame)
    return {"t": t, "observed": observed, "inputs": inputs, "join": arguments.join}


def _pair(item: str, flag: str) -> tuple[str, str]:
    name, equals, text = (part.strip() for part in item.partition("="))
    if not (name and equals and text):
        raise ModelError(f"{flag} takes NAME=COLUMN, such as x=Voltage; got {item!r}.")
    return name, text


def _column(frame: Any, name: str) -> np.ndarray:
    """Time stamps count in seconds from the earliest."""
    if name not in frame:
        raise ModelError(
            f"the data have no column {name!r}.{suggestion(name, frame)} They have {list(frame)}."
        )
    column = frame[name]
    if column.dtype.kind in "mM":
        column = (column - column.min() if column.dtype.kind == "M" else column).dt.total_seconds()
    if column.dtype.kind != "f":
        raise ModelError(f"column {name!r} holds text, such as {column.dropna().iloc[0]!r}.")
    return column.to_numpy()


def _formula(text: str, p: Problem, frame: Any) -> Any:
    try:
        return formula(text, p)
    except ModelError as error:
        raise ModelError(f"{error} Nor is it one of the columns, {list(frame)}.") from None
