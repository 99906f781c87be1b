"""The small values that go into a problem or come out of it, and the checks of their bounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from .._arguments import real
from .._assignment import read_only
from .._errors import ModelError
from .expression import Expression, Relation, formula_of
from .formula import Formula
from .terms import Unknown

# A free horizon keeps this share of its guessed length: with none, it has no derivatives.
SHORTEST_SHARE = 1e-6
#: The limits that each kind of relation puts on its left side minus its right side.
SENSES = {"==": (0.0, 0.0), "<=": (-math.inf, 0.0), ">=": (0.0, math.inf)}


@read_only("Make a new fo.Free(guess, lower, upper), and declare the problem with it.")
@dataclass(frozen=True)
class Free:
    """A final time or an end slope that is left to the optimiser.

    Parameters
    ----------
    guess : float
        Where the search starts.
    lower, upper : float, optional
        Bounds on it.
    """

    guess: float
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        lower, upper = bounds_of(self)
        check_inside("Free", "guess", real(self.guess, "Free: guess"), lower, upper)


@read_only("Give the relation and its name to p.subject_to.")
@dataclass(frozen=True, eq=False)
class Constraint:
    """The handle that `Problem.subject_to` returns; `Solution.multiplier` takes it."""

    name: str
    relation: Relation

    def __repr__(self) -> str:
        return f"{self.name}: {self.relation}"


@read_only("Call p.set_exact.")
@dataclass(frozen=True, eq=False)
class Exact:
    """What is known of the solution: unknowns by name, and the objective."""

    values: Mapping[str, Expression] = field(default_factory=dict)
    objective: float | None = None


def bounds_of(free: Free) -> tuple[float, float]:
    return check_bounds("Free", free.lower, free.upper)


def end_limits(state: Unknown, has_slopes: bool) -> dict[str, tuple[float, float]]:
    """Return the range of each declared end value. Slopes count only above order 1."""
    limits = {key: (value, value) for key, value in state.ends.items()}
    limits |= {key: bounds_of(free) for key, free in state.free_slopes.items()}
    return {key: own for key, own in limits.items() if has_slopes or not key.endswith("slope")}


def sides_of(constraint: Constraint) -> tuple[Formula, Formula]:
    return formula_of(constraint.relation.left), formula_of(constraint.relation.right)


@lru_cache(maxsize=1024)
def residual_of(constraint: Constraint) -> Formula:
    """Return its left side minus its right side."""
    left, right = sides_of(constraint)
    return left - right


def check_bounds(label: str, lower: Any, upper: Any) -> tuple[float, float]:
    if callable(lower) or callable(upper):
        raise ModelError(
            f"{label}: a bound must be a number or a parameter. For one that varies, use "
            "p.subject_to(x >= ...)."
        )
    low = -math.inf if lower is None else real(lower, f"{label}: lower", infinite=True)
    high = math.inf if upper is None else real(upper, f"{label}: upper", infinite=True)
    if low > high or low == math.inf or high == -math.inf:
        raise ModelError(
            f"{label}: no value lies between lower={low:g} and upper={high:g}. Change one of them."
        )
    return low, high


def check_inside(label: str, key: str, value: float, lower: float, upper: float) -> None:
    if not lower <= value <= upper:
        fault = f"above upper={upper:g}" if value > upper else f"below lower={lower:g}"
        raise ModelError(f"{label}: {key}={value:g} is {fault}. Change one of them.")
