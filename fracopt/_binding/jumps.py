"""A state that jumps is a continuous one plus the sum of its jumps so far.

Known sizes make that sum a known function. Sizes that depend on the states, or many unknown ones,
make it a held control, whose levels are tied to the states just before each jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from .._modelling.events import Jump
from .._modelling.formula import Clock, Formula, combine, constant, leaf
from .._modelling.terms import Applied, Signal, Unknown
from .._modelling.timetable import Event
from .data import ADDED_DEFINITION, ROUNDING

if TYPE_CHECKING:
    from .translation import Translation

# Each unknown size is an input of every formula that holds its state. More are a held control.
_FEW_SIZES = 4


class Staircases:
    """Puts the sum of each state's jumps into the timetable."""

    def __init__(self, translate: Translation, jumps: Sequence[Jump]) -> None:
        self.translate, self.timing, self.table = (
            translate,
            translate.timing,
            translate.timing.table,
        )
        #: For each state and share, the size in terms of the continuous parts.
        self.sizes: dict[Unknown, dict[float, Formula]] = {}
        for jump in jumps:
            share = self.timing.place(jump.at, f"the jump of {jump.state}", is_barrier=True)
            own, size = self.sizes.setdefault(jump.state, {}), self._size(jump)
            own[share] = own[share] + size if share in own else size
        self.held = {x: self._control(x, own) for x, own in self.sizes.items() if _is_held(own)}

    def _size(self, jump: Jump) -> Formula:
        clocks = (t for t in jump.by.terms if isinstance(t, Clock) and t.reading == "time")
        with self.translate.mode(leaves_jumps_out=True):
            return self.translate.fixed(jump.by.substitute(dict.fromkeys(clocks, jump.at)))

    def _control(self, state: Unknown, sizes: dict[float, Formula]) -> Unknown:
        hold = tuple(sorted({0.0, 1.0, *sizes}))
        return self.translate.declare(f"the jumps of {state.name}", "control", hold=hold, guess=0.0)

    def enter(self) -> None:
        inner = {state: self._sum(state) for state in self.sizes}
        just_before = {
            self._value(state): self._value_plus(state, own) for state, own in inner.items()
        }
        for state, sizes in self.sizes.items():
            self.table.jumps[state.name], self.table.offsets[state.name] = (
                sorted(sizes),
                inner[state],
            )
            if 1.0 in sizes:  # No interval follows tf, and the states are still those before it.
                last = sizes[1.0].substitute(just_before)
                self.table.offsets[state.name] += combine(
                    ca.if_else, self.timing.step(1.0), last, 0.0
                )
        self.table.events.sort(key=lambda event: event.share)

    def _value(self, state: Unknown) -> Applied:
        return self.translate.twins.get(state, state).term()

    def _value_plus(self, state: Unknown, offset: Formula) -> Formula:
        return leaf(self._value(state), state.horizon) + offset

    def _sum(self, state: Unknown) -> Formula:
        """The sum of the jumps before tf."""
        sizes = {share: size for share, size in self.sizes[state].items() if share < 1}
        if (control := self.held.get(state)) is not None:
            for k, share in enumerate(control.hold[:-1]):
                level = self._before(state, share) + self._taken(
                    sizes.get(share, constant(0)), share
                )
                own = self.timing.at(control.formula(), *control.hold[k : k + 2])
                self.translate.require(f"jump {k} of {state}{ADDED_DEFINITION}", own, "==", level)
                self.table.events.append(Event(share, control, level))
            return control.formula()
        total, groups = constant(0), dict[str, tuple[Formula, dict[float, float]]]()
        for share, size in sizes.items():
            if share in self.table.marks:
                total += size * self.timing.step(share)
            else:
                factor, rise = (size, 1.0) if size.terms else (constant(1), float(size))
                groups.setdefault(str(factor.sx) + str(factor), (factor, {}))[1][share] = rise
        for factor, rises in groups.values():
            total += factor * leaf(_staircase(f"the jumps of {state.name}", rises), state.horizon)
        return total

    def _before(self, state: Unknown, share: float) -> Formula:
        """The sum of a state's jumps before a share."""
        if (control := self.held.get(state)) is None:
            return sum((own for s, own in self.sizes[state].items() if s < share), constant(0))
        k = int(np.searchsorted(control.hold, share))
        return self.timing.at(control.formula(), *control.hold[k - 1 : k + 1]) if k else constant(0)

    def _taken(self, size: Formula, share: float) -> Formula:
        """A size, with all in it taken just before its share."""
        values = {term: self.timing.at(leaf(term), share) for term in size.terms if term.varies}
        for state in (state for state in self.sizes if self._value(state) in values):
            values[self._value(state)] += self._before(state, share)
        return size.substitute(values)


def _is_held(sizes: dict[float, Formula]) -> bool:
    inner = [size for share, size in sizes.items() if share < 1 and size.terms]
    return any(size.varies for size in inner) or len(set(map(str, inner))) > _FEW_SIZES


def _staircase(name: str, rises: dict[float, float]) -> Signal:
    shares = np.array(sorted(rises))
    levels = np.r_[0, np.cumsum([rises[share] for share in shares.tolist()])]
    breaks = tuple(shares[shares > 0].tolist())
    return Signal(
        name, lambda left, _: levels[shares.searchsorted(left + ROUNDING, "right")], breaks
    )
