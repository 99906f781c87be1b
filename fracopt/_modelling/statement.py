"""A problem as the rest of the library reads it, and as it prints."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from .._caching import cached_property
from .._errors import ModelError, suggestion
from .declarations import Constraint, Exact
from .events import Jump
from .expression import Expression, formula_of, unknown_of
from .formula import Formula, Horizon
from .terms import Lookup, Parameter, Unknown
from .timetable import Timetable
from .unknowns import spread
from .vector import Vector


@dataclass(frozen=True, eq=False)
class Binding:
    """How a plain statement came from the one that the user wrote."""

    written: Statement
    #: From a formula of the user's to one for a program, and to one that is only evaluated.
    translate: Callable[[Formula], Formula]
    for_sampling: Callable[[Formula], Formula]
    #: The tables whose arguments are known only afterwards, and must then lie inside them.
    tables: Sequence[Lookup] = ()
    #: The parameters and variables whose numbers went into orders, delays, limits or times.
    frozen: Container[str] = ()
    #: The states whose derivative is a blend of many fixed orders.
    blended: Collection[Unknown] = ()
    timetable: Timetable = field(default_factory=Timetable)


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
    parameters: dict[str, Parameter] = field(default_factory=dict)
    #: The names of the entries of each vector of unknowns, parameters or constraints.
    vectors: dict[str, list[str]] = field(default_factory=dict)
    binding: Binding | None = None
    jumps: Sequence[Jump] = ()
    #: The constraints that may be broken, at a price that the objective already has.
    soft: Sequence[Constraint] = ()
    #: By the name of each, its price and the violation that the objective holds.
    penalties: Mapping[str, tuple[Formula, Formula]] = field(default_factory=dict)

    @property
    def timetable(self) -> Timetable:
        return self.binding.timetable if self.binding else Timetable()

    @property
    def written(self) -> Statement:
        """The problem as the user wrote it."""
        return self.binding.written if self.binding else self

    @property
    def values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    @cached_property
    def named(self) -> dict[str, Unknown]:
        return {unknown.name: unknown for unknown in self.unknowns}

    @property
    def shown(self) -> list[Unknown]:
        """The unknowns that the user declared, without those that binding added."""
        return [unknown for unknown in self.unknowns if not self.is_hidden(unknown)]

    def as_declared(self, unknown: Unknown) -> Unknown:
        """Return it with its limits. For a state that jumps, those have become constraints."""
        return self.timetable.whole.get(unknown.name, unknown)

    def is_hidden(self, unknown: Unknown) -> bool:
        return unknown.name not in self.written.named and self.named.get(unknown.name) is unknown

    def translated(self, formula: Formula) -> Formula:
        """Return a formula of the user's in this statement's own terms."""
        return self.binding.translate(formula) if self.binding else formula

    def for_sampling(self, formula: Formula) -> Formula:
        return self.binding.for_sampling(formula) if self.binding else formula

    def name_of(self, key: object) -> str:
        """Return the name of the unknown or parameter that a user means."""
        written = self.written
        owners: dict[str, object] = {**written.named, **written.parameters}
        term = formula_of(key).term if isinstance(key, Expression) else None
        meant = unknown_of(key) or term
        name = key if isinstance(key, str) else getattr(meant, "name", None)
        if name not in owners or not (isinstance(key, str) or owners[name] is meant):
            raise ModelError(
                f"{key!r} is not an unknown or a parameter of this problem."
                f"{suggestion(key, owners)} It has {', '.join(map(repr, owners)):.300}."
            )
        return name

    def by_entry(self, given: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
        """Yield the names and values of a user's dict, with vectors taken entry by entry."""
        for key, value in given.items():
            keys = self.vectors.get(key) if isinstance(key, str) else None
            keys = list(key) if isinstance(key, Vector) else keys
            if keys is None:
                yield self.name_of(key), value
            else:
                values = spread(
                    str(key), len(keys), {"guess" if callable(value) else "value": value}
                )
                yield from ((self.name_of(k), own.popitem()[1]) for k, own in zip(keys, values))

    def __str__(self) -> str:
        end = "tf" if self.horizon.is_free else f"{self.horizon.tf:g}"
        objective = "(no objective yet)" if self.objective is None else str(self.objective)
        sections = {
            "minimize" if self.sense > 0 else "maximize": [objective],
            "over": [f"t in [{self.horizon.t0:g}, {end}]", *map(_describe, self.unknowns)],
            "with": [f"parameter {name}={value:g}" for name, value in self.values.items()],
            "subject to": [*map(repr, self.constraints), *(f"{c!r}, soft" for c in self.soft)],
            "jumps": list(map(str, self.jumps)),
        }
        return "\n".join(
            f"{'' if k else title:<12}{line}"
            for title, lines in sections.items()
            for k, line in enumerate(lines)
        )


def _describe(unknown: Unknown) -> str:
    facts = {**unknown.ends, "lower": unknown.lower, "upper": unknown.upper}
    parts = [
        f"{key}={unknown.formulas.get(key) or format(value, 'g')}"
        for key, value in facts.items()
        if math.isfinite(value)
    ]
    parts += [f"{key} free" for key in unknown.free_slopes]
    parts += [f"held on {len(unknown.hold) - 1} intervals"] * bool(unknown.hold)
    return ", ".join([f"{unknown.kind} {unknown.name}", *parts])
