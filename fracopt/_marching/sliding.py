"""Sliding along a switch, as when dry friction sticks or a relay holds a level.

Where the rates on both sides of a step function point back at it, no solution leaves it. Filippov's
solution stays on it, with the step at whatever height between its two values keeps it there. That
height is then an unknown of the piece, and the switch's argument being 0 is its equation.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from .._caching import cached_property
from .._modelling.instructions import SX, Rules
from .._transcription.compiled import Compiled
from .equations import Equations
from .step import Allowance, Piece, Step, solve_step

# Where a node lies: below a switch, on it or above. The first and last are also the step's heights.
_BELOW, _ON, _ABOVE = 0.0, 0.5, 1.0
# How deep two arguments are compared to find that they are the same.
_DEPTH = 20
_COMPARISONS = ("lt", "le", "sign")
# Logic on heights between 0 and 1.
_BLENDS: Rules = {
    "not": lambda a: 1 - a,
    "and": lambda a, b: a * b,
    "or": lambda a, b: a + b - a * b,
    "if_else_zero": lambda a, x: ca.if_else(a == 0, 0, a * x),
}


@dataclass(frozen=True, eq=False)
class Threshold:
    """An argument, with the slots that step where it is 0, and whether each steps up with it."""

    argument: ca.SX
    slots: dict[int, bool]


class Sliding:
    """Remembers which switches the march is sliding along."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._opened: dict[tuple[int, ...], Equations] = {}
        #: The switches that the last accepted piece ended on, and those that the last try did.
        self.held: tuple[int, ...] = ()
        self._ends_on: tuple[int, ...] = ()

    @cached_property
    def switches(self) -> list[Threshold]:
        tape, found = self.equations.tape, list[Threshold]()
        moving = set(self.equations.switches)
        for step in (s for s in tape.steps if s.slot in moving and s.operation in _COMPARISONS):
            sides = [ca.SX(v) for v in tape.only(step.operands).run(self.equations.inputs, SX)]
            low, high = (ca.SX(0), *sides)[-2:]
            for known in found:
                same = [ca.is_equal(known.argument, e, _DEPTH) for e in (high - low, low - high)]
                if any(same):
                    known.slots[step.slot] = same[0]
                    break
            else:
                found.append(Threshold(high - low, {step.slot: True}))
        return found

    @cached_property
    def _arguments(self) -> Compiled:
        column = ca.vcat([ca.SX(0, 1), *(switch.argument for switch in self.switches)])
        inputs = [self.equations.z, self.equations.data]
        return Compiled(ca.Function("switches", inputs, [ca.densify(column)]))

    def sides(self, z: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return whether each node is above each switch."""
        return self._arguments(z, data)[0] > 0

    def has_jumped(self, step: Step, piece: Piece, last: Step | None) -> bool:
        """Whether it slid, or most of the change of a rate came where a switch was crossed."""
        if not self.equations.switches or not step.slopes.size:
            return bool(self.equations.switches)
        before = last or step
        z, v = (
            np.vstack([before.z[-bool(last)], step.z]),
            np.vstack([before.v[-bool(last)], step.v]),
        )
        crossed = np.diff(self.sides(z, np.vstack([piece.data[0], piece.data])), axis=0).any(axis=1)
        changes = abs(np.diff(v, axis=0))
        return bool((2 * changes[crossed].sum(axis=0) > changes.sum(axis=0) + step.noise).any())

    def accept(self) -> None:
        self.held = self._ends_on

    def solve(
        self, piece: Piece, v: np.ndarray, allowed: Allowance, iterations: int, last: Step | None
    ) -> Step | None:
        """Return the step. Sliding is tried where there is none, or only one that zigzags."""
        self._ends_on, step = (), None
        if not self.held:
            step = solve_step(self.equations, piece, v, allowed, iterations, last)
            if not self.equations.switches:
                return step
        if step is None:
            opened = tuple(sorted({*self.held, *self._crossed(piece, v, last)}))
        else:
            crossings = np.diff(self.sides(step.z, piece.data), axis=0).sum(axis=0)
            opened = tuple(np.flatnonzero(crossings > 1).tolist())
        return (self._slide(opened, piece, v, allowed, last) if opened else None) or step

    def _crossed(self, piece: Piece, v: np.ndarray, last: Step | None) -> list[int]:
        """The switches that the piece would cross if it went on as it begins."""
        if last is None:  # It may begin on one.
            arguments = self._arguments(piece.past[:1], piece.data[:1])[0][0]
            return np.flatnonzero(arguments == 0).tolist()
        z = np.vstack([last.z[-1], piece.terms(v, self.equations.owners)])
        sides = self.sides(z, np.vstack([piece.data[0], piece.data]))
        return np.flatnonzero(np.diff(sides, axis=0).any(axis=0)).tolist()

    def _slide(
        self,
        opened: tuple[int, ...],
        piece: Piece,
        v: np.ndarray,
        allowed: Allowance,
        last: Step | None,
    ) -> Step | None:
        """Move each node between the sides and the switch, until every one is where it belongs."""
        (nodes, count), terms, extra = v.shape, piece.past.shape[1], len(opened)
        equations = self._with_heights(opened)
        past = np.pad(piece.past, ((0, 0), (0, extra)))
        local = np.concatenate([piece.local, np.tile(np.eye(nodes), (extra, 1, 1))])
        places = np.full((nodes, extra), _ON)
        if last is not None:
            sides = self.sides(last.z[-1:], piece.data[:1])[0, list(opened)]
            places[:] = np.where(np.isin(opened, self.held), _ON, sides)
        both, wider = np.hstack([v, places]), _widened(allowed, count, extra)
        for _ in range(nodes + 2):
            step = solve_step(
                equations, Piece(past, local, np.hstack([piece.data, places])), both, wider
            )
            if step is None:
                return None
            both, z = step.v, step.z[:, :terms]
            moved = _places(places, both[:, count:], self._arguments(z, piece.data)[0][:, opened])
            if np.array_equal(moved, places):
                self._ends_on = tuple(np.array(opened)[places[-1] == _ON].tolist())
                sides = self.equations.sample(z, piece.data).divisors[-1] > 0
                own = both[:, :count], z, step.noise[:count], sides
                return Step(*own, step.slopes[:, :0], step.solve)
            places = moved
        return None

    def _with_heights(self, opened: tuple[int, ...]) -> Equations:
        """The equations with an unknown height for each of these switches, and its place."""
        if opened not in self._opened:
            plain, count = self.equations, len(opened)
            heights, places = ca.SX.sym("height", count), ca.SX.sym("place", count)
            rows = self._blended(dict(zip(opened, ca.vertsplit(heights))))
            for k, number in enumerate(opened):
                argument = self.switches[number].argument
                rows.append(ca.if_else(places[k] == _ON, argument, heights[k] - places[k]))
            owners = np.r_[plain.owners, plain.residual.numel() + np.arange(count)]
            self._opened[opened] = Equations(
                ca.vertcat(plain.z, heights), ca.vertcat(plain.data, places), ca.vcat(rows), owners
            )
        return self._opened[opened]

    def _blended(self, heights: dict[int, ca.SX]) -> list[ca.SX]:
        tape = self.equations.tape
        stepped = {
            slot: height if rises else 1 - height
            for number, height in heights.items()
            for slot, rises in self.switches[number].slots.items()
        }
        values, partial = tape.constants | dict(enumerate(self.equations.inputs)), set(stepped)
        for slot, operation, operands in tape.steps:
            logical = operands[:1] if operation == "if_else_zero" else operands
            if slot in stepped:
                values[slot] = 2 * stepped[slot] - 1 if operation == "sign" else stepped[slot]
            elif operation in _BLENDS and partial.intersection(logical):
                values[slot] = _BLENDS[operation](*(ca.SX(values[j]) for j in operands))
                partial.add(slot)
            else:
                values[slot] = SX[operation](*(values[j] for j in operands))
        return [ca.SX(values[slot]) for slot in tape.results]


def _places(places: np.ndarray, heights: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """A node leaves a switch whose height is out of range, and returns to one it has passed."""
    on_switch = np.where(heights > _ABOVE, _ABOVE, np.where(heights < _BELOW, _BELOW, _ON))
    has_passed = np.where(places == _ABOVE, arguments < 0, arguments > 0)
    return np.where(places == _ON, on_switch, np.where(has_passed, _ON, places))


def _widened(allowed: Allowance, count: int, extra: int) -> Allowance:
    """A height matters only through the rates, which have their own allowance."""

    def padded(values: np.ndarray | float) -> np.ndarray:
        return np.r_[np.broadcast_to(values, count), np.full(extra, np.inf)]

    own = padded(allowed.error), padded(allowed.noise), allowed.roughly, padded(allowed.least_rate)
    return Allowance(*own)
