"""A result as the rest of the library reads it. Users see it as a Solution."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._transcription.program import Iterate
from .._transcription.trajectory import Trajectory
from .stats import Stats

SOLVED = ("optimal", "inexact")


@dataclass(frozen=True, eq=False)
class Answer:
    """A point of a discrete program, with any status. `objective` has the user's sign."""

    objective: float
    status: str
    error_estimate: float | None
    stats: Stats
    trajectory: Trajectory
    iterate: Iterate
    #: The size of each unknown, by name, for a later solve that starts from this one.
    magnitudes: dict[str, float] = field(default_factory=dict)
    #: Whether it solves an exported program, whose limits the user may have changed.
    is_exported: bool = False

    @property
    def obeys_limits(self) -> bool:
        """Whether a sample beyond the problem's inequalities can only be an overshoot."""
        return self.status in SOLVED and not self.is_exported
