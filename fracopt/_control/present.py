"""All that a controller knows at one step."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from .._modelling.terms import Unknown


@dataclass(frozen=True, eq=False)
class Present:
    """It is never changed, so a step that is refused leaves nothing behind."""

    #: The number of the step, from 0, and the values of the parameters.
    count: int
    values: dict[str, float]
    #: By `start_key`, each state's value and, above order 1, its slope.
    starts: dict[str, float] = field(default_factory=dict)
    #: The disturbance in each state's equation.
    drifts: dict[str, float] = field(default_factory=dict)
    #: The last inputs, and the variables of the plan that they came from.
    given: dict[str, float] = field(default_factory=dict)
    #: The coefficients of each channel of the memory.
    memories: dict[str, np.ndarray] = field(default_factory=dict)
    #: In a window that shrinks, what integrals and point values have come to so far.
    done: dict[str, float] = field(default_factory=dict)


@dataclass(eq=False)
class Holder:
    """What a model's data read. Another present makes it the model of another step."""

    present: Present
    t0: float
    tf: float
    #: Whether the model serves many steps, so that matrices for its memory are worth making.
    is_reused: bool


def start_key(state: Unknown, end: str = "initial") -> str:
    """The library numbers the states that it adds, and two windows may count differently."""
    return re.sub(r" \(added \d+\)$", "", state.name) + "'" * (end == "initial_slope")
