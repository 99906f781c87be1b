"""The arguments of `solve`, as they travel down to one run of a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .._newton.polish import Goal
from .._outcome import Settings
from .._results.answer import SOLVED
from .._results.stats import Stats
from .monitor import Monitor

#: How a program's memory is held. "compressed" is for Grunwald-Letnikov sums.
Form = Literal["dense", "banded", "condensed", "compressed", "matrix-free"]


@dataclass(eq=False)
class Tally:
    """The work done so far, over all meshes and starts."""

    #: None once a solver has not told its count.
    iterations: int | None = 0
    polish_steps: int = 0
    solve_seconds: float = 0.0
    levels: int = 0
    rescued: bool = False

    def count(self, iterations: int | None) -> None:
        known = iterations is not None and self.iterations is not None
        self.iterations = (self.iterations or 0) + (iterations or 0) if known else None


@dataclass(frozen=True)
class Request:
    """`solver` may still be "auto"; `form` and `goal` are decided for each mesh."""

    backend: str
    solver: str
    options: Mapping[str, Any]
    verbose: bool
    polish: bool
    monitor: Monitor
    form: Form = "dense"
    goal: Goal = field(default_factory=Goal)
    #: Whether Newton steps from the optimum of another mesh may stand in for the solver.
    may_continue: bool = False
    #: Whether the full space can take over if condensing proves unsafe.
    has_fallback: bool = False
    patience: int = Settings.patience
    tally: Tally = field(default_factory=Tally)

    def stats(self, facts: Mapping[str, Any]) -> Stats:
        head = {"solver": self.solver, "backend": self.backend, "form": self.form}
        return Stats(
            head | {"kernel_error": None, "build_seconds": 0.0} | dict(facts) | vars(self.tally)
        )

    def is_worth_retrying(self, status: str) -> bool:
        """Whether another start or mesh might end better. A limit that the user set is final."""
        limited = status.endswith("limit") and bool(self.options)
        return status not in SOLVED and not limited and self.monitor.halt is None
