"""What every adapter is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Status = Literal[
    "optimal",
    "inexact",  # Stopped near a point that it could not confirm.
    "infeasible",
    "unbounded",
    "iteration_limit",
    "time_limit",
    "not_a_number",
    "saddle_point",
    "interrupted",
    "failed",
]


def _carry_on(iteration: int, violation: float) -> bool:
    return True


@dataclass(frozen=True)
class Settings:
    """How to run a solver.

    `options` are the user's and override all else. `tolerance` is for the scaled optimality
    conditions. `proceed` is told of each iteration, and returns False to stop.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False
    warm: bool = False
    tolerance: float = 1e-9
    proceed: Callable[[int, float], bool] = _carry_on
    #: Multipliers y and z to start from, if there are any.
    duals: tuple[np.ndarray, np.ndarray] | None = None
    #: The iterations that a run is worth, for solvers that take few.
    patience: int = 500
    #: For a solver that never calls `proceed`.
    seconds: float = np.inf


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last iterate, scaled, with the multipliers y and z of f + y . g + z . x if known."""

    x: np.ndarray
    y: np.ndarray | None
    z: np.ndarray | None
    status: Status
    message: str
    iterations: int | None
    route: str
    details: Mapping[str, Any] = field(default_factory=dict)
    #: The part of the adapter's time that went into building a model.
    build_seconds: float = 0.0


def violation(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Return the largest distance of the values from their limits."""
    with np.errstate(invalid="ignore"):
        return float(abs(values - np.clip(values, lower, upper)).max(initial=0.0))
