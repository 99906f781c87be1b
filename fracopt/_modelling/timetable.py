"""The times at which something happens in a bound problem, each known by a share of the horizon."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from .formula import Formula
from .terms import Unknown


@dataclass(frozen=True, eq=False)
class Event:
    """From this share on, a held control has the value of a formula of what came just before."""

    share: float
    control: Unknown
    level: Formula


@dataclass(frozen=True, eq=False)
class Timetable:
    #: What stands for the declared guesses of some variables.
    guesses: Mapping[str, float] = field(default_factory=dict)
    #: The times whose shares are not known, by the shares of their guesses. Those give their order.
    marks: dict[float, Formula] = field(default_factory=dict)
    #: The same times, as the user wrote them.
    written: dict[float, Formula] = field(default_factory=dict)
    #: The names of the constraints that tie each to its place.
    ties: set[str] = field(default_factory=set)
    #: The known shares of jumps and holds. No mark may pass one.
    barriers: set[float] = field(default_factory=set)
    #: The marks that only comparisons with t have, and the times of those beyond the guessed end.
    optional: set[float] = field(default_factory=set)
    beyond: list[Formula] = field(default_factory=list)
    #: By the name of each state that jumps: the shares, and the sum of its jumps so far.
    jumps: dict[str, list[float]] = field(default_factory=dict)
    offsets: dict[str, Formula] = field(default_factory=dict)
    #: Those states with their limits, which their continuous parts have not.
    whole: dict[str, Unknown] = field(default_factory=dict)
    #: What a march must do for the sums that are held controls, in the order of time.
    events: list[Event] = field(default_factory=list)
