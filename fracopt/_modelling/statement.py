"""A problem as the rest of the library reads it, and as it prints."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .._errors import ModelError, suggestion
from .declarations import Constraint, Exact
from .expression import unknown_of
from .formula import Formula, Horizon
from .terms import Unknown


@dataclass(frozen=True, eq=False)
class Statement:
    """A snapshot of a problem. `sense` is 1 to minimise and -1 to maximise."""

    horizon: Horizon
    final_time: Unknown | None
    unknowns: list[Unknown]
    constraints: list[Constraint]
    objective: Formula | None
    sense: float
    exact: Exact

    def unknown(self, key: object) -> Unknown:
        """Return the unknown that a user means by an expression or a name."""
        named = {unknown.name: unknown for unknown in self.unknowns}
        found = named.get(key) if isinstance(key, str) else unknown_of(key)
        if found is None or named.get(found.name) is not found:
            raise ModelError(
                f"{key!r} is not an unknown of this problem.{suggestion(key, named)} It has "
                f"{', '.join(map(repr, named))}."
            )
        return found

    def __str__(self) -> str:
        end = "tf" if self.horizon.is_free else f"{self.horizon.tf:g}"
        objective = "(no objective yet)" if self.objective is None else str(self.objective)
        sections = {
            "minimize" if self.sense > 0 else "maximize": [objective],
            "over": [f"t in [{self.horizon.t0:g}, {end}]", *map(_describe, self.unknowns)],
            "subject to": list(map(repr, self.constraints)),
        }
        return "\n".join(
            f"{'' if k else title:<12}{line}"
            for title, lines in sections.items()
            for k, line in enumerate(lines)
        )


def _describe(unknown: Unknown) -> str:
    facts = {**unknown.ends, "lower": unknown.lower, "upper": unknown.upper}
    parts = [f"{key}={value:g}" for key, value in facts.items() if math.isfinite(value)]
    parts += [f"{key} free" for key in unknown.free_slopes]
    return ", ".join([f"{unknown.kind} {unknown.name}", *parts])
