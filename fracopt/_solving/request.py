"""The arguments of `solve`, as they travel down to one run of a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from .._newton.polish import Goal
from .._outcome import Settings
from .._results.answer import SOLVED
from .._results.stats import Stats
from .._solvers.ipopt_options import file_options, flatten
from .monitor import Monitor

#: How a program's memory is held. "compressed" is for Grunwald-Letnikov sums.
Form = Literal["dense", "banded", "condensed", "compressed", "matrix-free"]
# Solvers name their limits in many ways, but with these words in them.
_LIMITS = {"iteration_limit": "iter", "time_limit": "time"}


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
    #: Whether the user left the solver to us. Marches and Newton steps may then stand in for it.
    is_automatic: bool = False
    #: Whether the full space can take over if condensing proves unsafe.
    has_fallback: bool = False
    patience: int = Settings.patience
    tally: Tally = field(default_factory=Tally)

    @property
    def may_follow(self) -> bool:
        """Whether Newton steps from a nearby optimum may stand in for the solver."""
        return self.is_automatic and self.polish

    def stats(self, facts: Mapping[str, Any]) -> Stats:
        head = {"solver": self.solver, "backend": self.backend, "form": self.form}
        return Stats(
            head | {"kernel_error": None, "build_seconds": 0.0} | dict(facts) | vars(self.tally)
        )

    def is_users_limit(self, status: str) -> bool:
        """Whether a run ended at a limit that the user's options set, which is final."""
        if status not in _LIMITS:
            return False
        given = flatten(self.options, self.solver) | file_options(self.options)[1]
        limits = (name for name in map(str.lower, given) if "max" in name or "limit" in name)
        return any(_LIMITS[status] in name for name in limits)

    def is_worth_retrying(self, status: str) -> bool:
        """Whether another start or mesh might end better."""
        return status not in SOLVED and not self.is_users_limit(status) and not self.monitor.halt
