"""Terms and conditions that act at one instant only, which no integral can feel."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._discretisation.points import Points
from .._marching.matching import match
from .._modelling.formula import Formula
from .._modelling.instructions import Tape
from .._modelling.terms import Applied
from .._operator import VALUE
from .._transcription.model import Model
from .._transcription.row import Probe

# What each comparison gives where its two sides are equal.
_WHEN_EQUAL = {"eq": 1.0, "le": 1.0, "ne": 0.0, "lt": 0.0}
# The times at which a comparison is seen to be linear in time, and the distance, as a share of the
# horizon, at which a guard such as that of sin(t) / t is seen to agree with its surroundings.
_SAMPLES, _NEARBY = np.array([0.137, 0.571, 0.893]), 1e-5
_ROUNDING = 1e-12


def without_effect(model: Model) -> str | None:
    """Describe the first such term, and what to write instead."""
    for row in model.rows:
        for formula in filter(None, (row.path, row.integrand)):
            for time in _lone_instants(model, formula):
                return (
                    f"{row.label} has a term that acts only at the instant t = {time:.6g}, so it "
                    f"has no effect. For a dose, write p.jump(x, by, at={time:.6g})."
                )
    return None if model.given is not None else _point_of_a_control(model)


def _point_of_a_control(model: Model) -> str | None:
    """A control that no equation ties down can take any value at one time, at no cost."""
    probed = [
        (row, term.term.unknown)
        for row in model.rows
        for term in (row.scalar.terms if row.scalar else ())
        if isinstance(term, Probe) and isinstance(term.term, Applied)
        if term.term.operator == VALUE and model.is_steering(term.term.unknown)
    ]
    functions = [u for u in model.unknowns if u.kind != "variable" and not u.hold]
    tied = match(model, model.equations, functions) if probed else {}
    for row, control in probed:
        if control in functions and control not in tied:
            return (
                f"{row.label} takes {control} at one time, which has no effect: a control may "
                f"jump, so a spike meets it. Make {control.name!r} a state and its rate the "
                "control, with a bound or a cost on that; or give it a hold=."
            )
    return None


def _lone_instants(model: Model, formula: Formula) -> Iterator[float]:
    """The times at which a formula differs from both of its limits."""
    tape, terms = formula.tape, formula.terms
    steps = [
        step
        for step in tape.steps
        if step.operation in _WHEN_EQUAL and all(terms[k].is_data for k in tape.sources[step.slot])
    ]
    if sum(1 + (step.operation in ("eq", "ne")) for step in steps) < 2:
        return
    numbers = np.random.default_rng(0).uniform(0.2, 0.8, len(terms))

    def run(own: Tape, shares: np.ndarray) -> list[np.ndarray]:
        times = model.times(Points.of(shares))
        inputs = [times.value(t) if t.is_data else number for t, number in zip(terms, numbers)]
        return [np.broadcast_to(values, shares.shape) for values in own.run(inputs)]

    roots = {s.slot: _root(np.subtract(*run(tape.only(s.operands), _SAMPLES))) for s in steps}
    for share in sorted({root for root in roots.values() if root is not None}):
        equal = {
            step.slot: _WHEN_EQUAL[step.operation]
            for step in steps
            if (root := roots[step.slot]) is not None and abs(root - share) < _ROUNDING
        }
        others = [step for step in tape.steps if step.slot not in equal]
        value = run(Tape(others, tape.constants | equal, tape.results), np.array([share]))[0][0]
        sides = (share + sign * _NEARBY * np.array([1.0, 2.0]) for sign in (-1, 1))
        if all(_differs(value, *run(tape, own)[0]) for own in sides if 0 < own[1] < 1):
            yield float(model.times(Points.of(share)).t[0])


def _root(differences: np.ndarray) -> float | None:
    """The share of the horizon at which a difference vanishes, if it is linear in time."""
    first, second = np.diff(differences) / np.diff(_SAMPLES)
    if not abs(first - second) < 1e-6 * abs(first):
        return None
    share = float(_SAMPLES[0] - differences[0] / first)
    return min(max(share, 0.0), 1.0) if -_ROUNDING < share < 1 + _ROUNDING else None


def _differs(value: float, near: float, further: float) -> bool:
    with np.errstate(invalid="ignore"):  # The formula may be infinite at these arbitrary states.
        return abs(value - near) > 100 * abs(near - further) + _NEARBY * abs(near)
