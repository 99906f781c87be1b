"""Gives each time that a user declares a share of the horizon, or a mark that can move."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import casadi as ca
import numpy as np

from .._errors import ModelError
from .._modelling.formula import Clock, Formula, Horizon, constant, leaf
from .._modelling.sampling import number_of
from .._modelling.statement import Statement
from .._modelling.terms import Applied, Placed, Signal, Switch, Unknown
from .._modelling.times import check_bounded
from .._modelling.timetable import Timetable
from .data import ROUNDING, are_same

# A mark's share is its guess's, but this far inside the horizon, and this much later for each
# variable that was declared before its own. So no two are equal, and ties have an order.
_INSIDE, _APART = 1e-6, 1.1e-10


class Timing:
    """`guesses` stand for the declared ones. `end` is a free final time, if this call knows it."""

    def __init__(
        self,
        written: Statement,
        horizon: Horizon,
        fixed: Callable[[Formula], Formula],
        guesses: Mapping[str, float],
        end: float | None,
    ) -> None:
        self.written, self.horizon, self.fixed = written, horizon, fixed
        self.guesses, self.table = guesses, Timetable(guesses)
        self.end = end if horizon.is_free else horizon.tf
        self._switches: dict[float, Formula] = {}

    def place(self, written: Formula, label: str, is_barrier: bool = False) -> float:
        """Return the share that a time is known by."""
        time = self.fixed(written)
        if (share := self._known_share(time)) is None:
            check_bounded(written, label)
            if not 0 <= self._guessed_share(time) <= 1 and not self._variables(time):
                raise ModelError(
                    f"{label} is at t = {time}, outside the guessed horizon. Give fo.Free a "
                    "later guess."
                )
            self.table.optional.discard(share := self._mark(time, written))
            return share
        if not -1e-12 <= share <= 1 + 1e-12:
            raise ModelError(f"{label}: the time {time} is outside the horizon.")
        share = float(round(share)) if abs(share - round(share)) <= 1e-12 else share
        if is_barrier:
            self.table.barriers.add(share := round(share, 13))
        return share

    def time_at(self, share: float) -> Formula:
        horizon, final_time = self.horizon, self.written.final_time
        end = final_time.formula() if final_time else constant(horizon.tf)
        return self.table.marks.get(share) or horizon.t0 + share * (end - horizon.t0)

    def at(self, operand: Formula, *shares: float) -> Formula:
        """Return a plain formula at a share, or in the middle between two."""
        time = sum(map(self.time_at, shares), constant(0)) / len(shares)
        return leaf(Placed(operand, time, shares), self.horizon)

    def step(self, share: float) -> Formula:
        """Return the function that is 1 from a share on."""
        if share not in self._switches:
            name = f"t >= {self.time_at(share)}"
            if share in self.table.marks:
                term: Signal = Switch(name, _is_after, share=share)
            else:
                term = Signal(name, lambda left, _: _is_after(left, share), (share,))
            self._switches[share] = leaf(term, self.horizon)
        return self._switches[share]

    def with_switches(self, formula: Formula) -> Formula:
        """Replace each comparison of t with a time that moves across the mesh by a step."""
        if not any(isinstance(term, Clock) for term in formula.terms) or not formula.tape.switches:
            return formula
        old, new = [], []
        for node in _comparisons(formula.sx):
            if (step := self._compared(formula.part(node.dep(1) - node.dep(0)))) is not None:
                old.append(node)
                new.append(step)
        if not old:
            return formula
        leaves = formula.leaves | {key: term for own in new for key, term in own.leaves.items()}
        return Formula(_replaced(formula.sx, old, [own.sx for own in new]), leaves, formula.horizon)

    def _compared(self, excess: Formula) -> Formula | None:
        """The step that is 1 where a difference is positive, if that is linear in time."""
        clocks = [term for term in excess.terms if term.varies]
        if len(clocks) != 1 or not isinstance(clock := clocks[0], Clock):
            return None
        rate = excess.part(ca.jacobian(excess.sx, clock.symbol))
        others = (term for term in excess.terms if term is not clock)
        if (
            rate.terms
            or not float(rate)
            or not all(t.is_data or isinstance(t, Applied) for t in others)
        ):
            return None
        reading, rises = excess.substitute({clock: 0.0}) * (-1 / float(rate)), float(rate) > 0
        if clock.reading == "remaining":
            reading, rises = self.horizon.tf - reading, not rises
        written = reading + self.horizon.t0 * (clock.reading == "elapsed")
        if written.is_data and self.end is not None:
            return None
        time = self.fixed(written)
        if (share := self._known_share(time)) is None:
            check_bounded(written, "a comparison with t")
            if not self._variables(time) and not 0 < (guessed := self._guessed_share(time)) < 1:
                self.table.beyond.extend([time] * (guessed > 0))
                return None
            known = len(self.table.marks)
            share = self._mark(time, written)
            self.table.optional.update([share] * (len(self.table.marks) > known))
        elif self.end is not None or not 0 < share < 1:
            return None
        else:
            self.table.barriers.add(share := round(share, 13))
        return self.step(share) if rises else 1 - self.step(share)

    def _variables(self, time: Formula) -> list[Unknown]:
        """Those in a time, other than the final time."""
        unknowns = (term.unknown for term in time.terms if isinstance(term, Applied))
        return [unknown for unknown in unknowns if unknown is not self.written.final_time]

    def _known_share(self, time: Formula) -> float | None:
        horizon, final_time = self.horizon, self.written.final_time
        if self._variables(time):
            return None
        if not all(isinstance(term, Applied) for term in time.terms):
            raise ModelError(f"the time {time} must be a number, or depend on variables alone.")
        if self.end is not None:
            return (float(time) - horizon.t0) / (self.end - horizon.t0)
        assert final_time is not None
        lengths = horizon.length * np.array([1, 1.5])
        shares = [
            (float(time.substitute({final_time.term(): horizon.t0 + own})) - horizon.t0) / own
            for own in lengths.tolist()
        ]
        return shares[0] if abs(shares[0] - shares[1]) <= 1e-9 else None

    def _guessed_share(self, time: Formula) -> float:
        known = {
            term: self._guess(term.unknown) for term in time.terms if isinstance(term, Applied)
        }
        end = self.end if self.end is not None else self.guesses.get("tf", self.horizon.tf)
        return (float(time.substitute(known)) - self.horizon.t0) / (end - self.horizon.t0)

    def _guess(self, variable: Unknown) -> float:
        guess = self.guesses.get(variable.name, variable.guess)
        guess = number_of(guess) if isinstance(guess, Formula) else guess
        if not isinstance(guess, float):
            return (variable.lower + variable.upper) / 2
        return min(max(guess, variable.lower), variable.upper)

    def _mark(self, time: Formula, written: Formula) -> float:
        marks, names = self.table.marks, list(self.written.named)
        for share, other in marks.items():
            if are_same(time, other) or (time - other).sx.is_zero():
                return share
        rank = max((names.index(u.name) for u in self._variables(time)), default=0)
        share = float(np.clip(self._guessed_share(time), _INSIDE, 1 - _INSIDE))
        marks[share := share + _APART * (1 + rank + len(marks) / 1000)] = time
        self.table.written[share] = written
        return share


def _is_after(left: np.ndarray, share: float) -> np.ndarray:
    return 1.0 * (left >= share - ROUNDING)


def _nodes(root: ca.SX) -> list[ca.SX]:
    """Every operation in an expression, each after its operands."""
    found, seen, stack = [], set(), [(root, False)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            found.append(node)
        elif node.element_hash() not in seen and node.n_dep():
            seen.add(node.element_hash())
            stack += [(node, True), *((node.dep(k), False) for k in reversed(range(node.n_dep())))]
    return found


def _comparisons(root: ca.SX) -> list[ca.SX]:
    return [node for node in _nodes(root) if node.is_op(ca.OP_LT) or node.is_op(ca.OP_LE)]


def _replaced(root: ca.SX, old: list[ca.SX], new: list[ca.SX]) -> ca.SX:
    changed = {node.element_hash(): other for node, other in zip(old, new)}
    for node in _nodes(root):
        parts = [node.dep(k) for k in range(node.n_dep())]
        if node.element_hash() not in changed and any(p.element_hash() in changed for p in parts):
            parts = [changed.get(part.element_hash(), part) for part in parts]
            make = ca.SX.unary if len(parts) == 1 else ca.SX.binary
            changed[node.element_hash()] = make(node.op(), *parts)
    return changed[root.element_hash()]
