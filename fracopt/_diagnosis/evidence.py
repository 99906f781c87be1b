"""What a solve has found out, in the terms that its verdict depends on."""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from .._results.answer import Answer


class Stop(enum.Enum):
    """Why the search ended without an answer that meets the tolerance."""

    SIZE = enum.auto()
    TIME = enum.auto()
    INTERRUPT = enum.auto()
    SINGULAR_DATA = enum.auto()
    SENSITIVE = enum.auto()
    NO_PROGRESS = enum.auto()
    CHATTER = enum.auto()
    LOOSE_SOLVER = enum.auto()
    SOLVER_FAILED = enum.auto()
    NO_MINIMISER = enum.auto()
    DIVERGES = enum.auto()
    #: The equations and the initial values allow one trajectory, which breaks a condition.
    ONLY_TRAJECTORY = enum.auto()


@dataclass(frozen=True, eq=False)
class Candidate:
    """An answer of any route, after the judge has seen it. With no `shortfalls`, it is optimal."""

    answer: Answer
    shortfalls: Sequence[str] = ()
    #: The tightest tolerance that it would meet.
    reached: float = math.inf
    #: The times of its largest error, and at which a control chatters.
    trouble: float | None = None
    chatter: float | None = None
    #: A description of the jump that it tends to.
    jump: str | None = None


@dataclass(eq=False)
class Evidence:
    """`tol` is None on a fixed grid."""

    tol: float | None
    #: The best answer of each route that gave one.
    candidates: list[Candidate] = field(default_factory=list)
    #: The runs that failed since the last answer, on ever finer meshes.
    failures: list[Answer] = field(default_factory=list)
    stop: Stop | None = None
    #: The limit that was met, as a user would set it.
    limit: str = ""
    #: Whether the last meshes were still closing in on the tolerance.
    is_improving: bool = True
    #: The objective on each mesh.
    objectives: list[float] = field(default_factory=list)
    #: What shows that the problem is feasible, if anything does.
    witness: str | None = None
    #: Whether the last failure is a limit that the user gave the solver.
    is_users_limit: bool = False

    def forget(self) -> None:
        """Drop all that a route has found, before another one begins."""
        self.candidates, self.failures, self.objectives, self.stop = [], [], [], None

    @property
    def is_proved(self) -> bool:
        """Whether the failures show that there is no optimum. Two meshes must agree on that.

        A grid's problem is the grid's own, so one failure is enough there.
        """
        needed = 1 if self.tol is None else 2
        last = [failure.status for failure in self.failures[-needed:]]
        is_infeasible = last == ["infeasible"] * needed and self.witness is None
        return is_infeasible or last == ["unbounded"] * needed
