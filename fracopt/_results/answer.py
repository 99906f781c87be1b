"""A result as the rest of the library reads it. Users see it as a Solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from .._caching import cached_property
from .._transcription.guess import ReadAt
from .._transcription.program import Iterate
from .._transcription.scaling import Scaling
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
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
    #: The sizes at this point. A simulation has none.
    scaling: Scaling | None = None
    #: Whether it solves an exported program, whose limits the user may have changed.
    is_exported: bool = False
    #: For an optimum that was only marched, what solves it again with multipliers.
    with_multipliers: Callable[[], Answer] | None = None
    #: For an optimum: from a parameter's name and a measure of trajectories to its derivative.
    #: With no measure, it is that of the objective.
    derivative: Callable[[str, Callable[[Trajectory], Any] | None], Any] | None = None
    #: What the refinement knew of its mesh, for a solve that takes that mesh over.
    calibration: Any = None
    #: As a start, it is read at these points instead. That makes a smeared switch sharp.
    sharpened: ReadAt | None = None
    #: The distinct optima that other starts led to, the best first.
    others: Sequence[Answer] = ()

    @property
    def obeys_limits(self) -> bool:
        """Whether a sample beyond the problem's inequalities can only be an overshoot."""
        return self.status in SOLVED and not self.is_exported

    @property
    def transcription(self) -> Transcription:
        """The program that was solved. A simulation has none."""
        assert isinstance(self.trajectory.layout, Transcription)
        return self.trajectory.layout

    @cached_property
    def magnitudes(self) -> dict[str, float]:
        """The size of each unknown, by name, for a later solve that starts from this one."""
        layout = self.trajectory.layout
        if self.scaling is None:
            return {}
        sizes = self.scaling.magnitudes
        return {u.name: sizes[layout.columns[u].entries.start] for u in layout.model.declared}
