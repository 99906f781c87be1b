"""Jumps of states, the moves of held controls, and the times at which such things happen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ModelError
from .._operator import VALUE
from .expression import Expression, formula_of, unknown_of
from .formula import Formula, Horizon, leaf
from .terms import Applied, Nested, Unknown
from .times import time_of, times_of
from .vector import Vector, is_many
from .written import Move


@dataclass(frozen=True, eq=False)
class Jump:
    state: Unknown
    by: Formula
    at: Formula

    def __str__(self) -> str:
        return f"jump({self.state.name}, {self.by}, at={self.at})"


def jumps_of(x: Any, by: Any, at: Any, horizon: Horizon) -> Iterator[Jump]:
    """Check the arguments of `Problem.jump`."""
    if is_many(x):
        if is_many(by) and len(by) != len(x):
            raise ModelError(f"jump: there are {len(x)} states, but by has {len(by)} entries.")
        for state, own in zip(x, by if is_many(by) else [by] * len(x)):
            yield from jumps_of(state, own, at, horizon)
        return
    state = unknown_of(x)
    if state is None or state.kind != "state":
        cure = " A control may jump by itself." if state and state.kind == "control" else ""
        raise ModelError(f"only a state can be given a jump, not {state or repr(x)}.{cure}")
    label = f"the jump of {state}"
    times = times_of(at, label, horizon) if is_many(at) else [time_of(at, label, horizon)]
    sizes = list(by) if is_many(by) else [by] * len(times)
    if len(sizes) != len(times):
        raise ModelError(f"{label} has {len(times)} times, but {len(sizes)} sizes.")
    for size, time in zip(map(formula_of, sizes), times):
        for term in (term for term in size.terms if not term.is_data):
            is_value = isinstance(term, Applied) and term.operator == VALUE
            if isinstance(term, Nested) or not is_value or term.unknown.kind == "control":  # type: ignore[attr-defined]
                raise ModelError(
                    f"the size of {label} may depend on time, variables, parameters and the states "
                    f"just before, but not on {term}."
                )
        yield Jump(state, size, time)


def moves(u: Any, previous: Any = None) -> Vector:
    """Return the changes of a held control, one for each interval, for costs and limits.

    Parameters
    ----------
    u : Expression or Vector
        A control that has ``hold=``. A vector gives the moves of one entry after another.
    previous : float or Expression, optional
        The value that the first move counts from. Without it, that move is 0. A `RecedingHorizon`
        supplies the input that it last gave.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 1)
    >>> u = p.control("u", hold=2)
    >>> _ = p.subject_to(abs(fo.moves(u, previous=0)) <= 0.3)
    >>> p.maximize(fo.integral(u))
    >>> fo.solve(p).value(fo.moves(u, 0)).round(6)
    array([0.3, 0.3])
    """
    if is_many(u):
        before = list(previous) if is_many(previous) else [previous] * len(u)
        if len(before) != len(u):
            raise ModelError(
                f"moves: there are {len(u)} controls, but {len(before)} previous values."
            )
        return Vector(np.concatenate([list(moves(*pair)) for pair in zip(u, before)]))
    control = unknown_of(u)
    if control is None or not control.hold:
        raise ModelError(f"moves takes a control that has hold=, and {u!r:.60} is none.")
    start = None if previous is None else formula_of(previous)
    if start is not None and start.varies:
        raise ModelError(f"moves({u}): previous must be a number, not the function {previous}.")
    terms = (Move(control.formula(), k, start) for k in range(len(control.hold) - 1))
    return Vector([Expression(leaf(term, control.horizon)) for term in terms])


def check_linear_in_jumps(operand: Formula, jumps: Sequence[Jump]) -> None:
    """A derivative can leave out the jumps of a fixed multiple of a state, and of nothing else."""
    for state in {jump.state for jump in jumps if jump.state.term() in operand.terms}:
        if operand.part(ca.jacobian(operand.sx, state.term().symbol)).varies:
            raise ModelError(
                f"{operand} cannot be differentiated, since {state} jumps in it. Make that "
                "expression a state, and give the jump to it."
            )
