"""What a figure needs to know of a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._modelling.statement import Statement


@dataclass(frozen=True, eq=False)
class View:
    t: np.ndarray
    #: Gives an expression or a name at some times, and the entries of a vector.
    value: Callable[[Any, np.ndarray], Any]
    entries: Callable[[Any], list[Any] | None]
    statement: Statement
    #: The names of its states and controls.
    names: list[str]
    is_on_grid: bool
    #: The times at which something may jump, so that a curve needs a point on each side.
    jumps: np.ndarray
    #: For a fit, the times and values that were measured, by the text of their expression.
    data: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    #: For a closed loop, the limits that its controller knew, by name.
    limits: Mapping[str, list[float]] = field(default_factory=dict)
