"""The sums of jumps whose sizes only the march itself can tell."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._discretisation.points import point_at
from .._errors import ModelError
from .._modelling.formula import Term, leaf
from .._modelling.sampling import evaluate
from .._modelling.terms import Applied, Placed, Signal, Unknown
from .._transcription.model import Model
from .._transcription.row import Row

# A march stops within this share of the horizon of each event.
_SAME_TIME = 1e-11


class Events:
    """Each sum is an unknown that equals its present level. One march at a time sets those."""

    def __init__(self, model: Model, numbers: dict[Unknown, float], tf: float) -> None:
        self.model, self.numbers, self.tf = model, numbers, tf
        self.events = model.statement.timetable.events
        self.levels = {event.control: 0.0 for event in self.events}
        self._done = 0

    @property
    def rows(self) -> list[Row]:
        found = []
        for control in self.levels:
            level = leaf(Signal(control.name, partial(self._level, control)))
            found.append(Row(control.name, control.name, control, 0, 0, control.formula() - level))
        return found

    def _level(self, control: Unknown, left: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.full(left.size, self.levels[control])

    def reach(self, position: float, value_of: Callable[[Unknown], float]) -> None:
        """Make the jumps that are due, given the states' values just before."""
        if not position:
            self.levels, self._done = dict.fromkeys(self.levels, 0.0), 0
        while self._is_due(position):
            share, changes = self.events[self._done].share, {}
            while self._is_due(position) and (event := self.events[self._done]).share == share:
                read = partial(self._value, position, value_of)
                changes[event.control] = level = float(evaluate(event.level, read, 1)[0])
                if not np.isfinite(level):
                    time = self.model.times(point_at(position), self.tf).t[0]
                    raise ModelError(f"the size of the jump at t = {time:.6g} is {level}.")
                self._done += 1
            self.levels |= changes

    def _is_due(self, position: float) -> bool:
        if self._done == len(self.events):
            return False
        return self.model.place(self.events[self._done].share) <= position + _SAME_TIME

    def _value(self, position: float, value_of: Callable[[Unknown], float], term: Term) -> object:
        inner = term.operand.term if isinstance(term, Placed) else term
        assert inner is not None
        if not isinstance(inner, Applied):
            return self.model.times(point_at(position), self.tf).value(inner)
        known = self.levels.get(inner.unknown, self.numbers.get(inner.unknown))
        return value_of(inner.unknown) if known is None else known
