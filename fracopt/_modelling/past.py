"""What the unknowns did before t0."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._arguments import array_of, real, rounding_of
from .._caching import cached_property
from .._errors import ModelError, suggestion
from .curves import check_samples
from .expression import unknown_of
from .sampling import call_on_times
from .terms import Unknown
from .trace import Trace
from .vector import Vector

# An initial value is the past's last one if they differ by no more than this share of their size.
_SAME_VALUE = 1e-7
# A function is first seen on this many even pieces, and on this many that halve toward t0.
_EVEN_PIECES, _HALVINGS = 64, 20


@dataclass(frozen=True, eq=False)
class Course:
    """One unknown's past. Its traces are made when an operator first needs them."""

    last: float
    make_values: Callable[[], Trace]
    #: For a state whose slope is known better than its values would tell.
    make_slopes: Callable[[], Trace] | None = None

    @cached_property
    def values(self) -> Trace:
        return self.make_values()

    @cached_property
    def slopes(self) -> Trace:
        return self.make_slopes() if self.make_slopes else self.values.slope

    @property
    def last_slope(self) -> float:
        return float(self.slopes(np.zeros(1))[0])


@dataclass(frozen=True, eq=False)
class Past:
    """`named` has the names that the user gave, which must then be unknowns."""

    courses: Mapping[str, Course]
    named: Collection[str] = ()

    def of(self, unknown: Unknown) -> Course | None:
        """A past under a vector's name that has only one row serves each entry."""
        stem = unknown.name.rpartition("[")[0]
        found = self.courses.get(unknown.name) or self.courses.get(
            stem if stem in self.named else ""
        )
        return None if unknown.kind == "variable" else found

    def check_names(self, unknowns: Collection[Unknown], vectors: Mapping[str, list[str]]) -> None:
        functions = [u.name for u in unknowns if u.kind != "variable"]
        for name in self.named:
            if vectors.get(name, [name])[0] not in functions:
                raise ModelError(
                    f"past has {name!r}, which is no state or control of this problem."
                    f"{suggestion(name, functions)} It has {functions}."
                )
        if not any(map(self.of, unknowns)):
            raise ModelError(
                f"the past has {list(self.courses)}, and this problem {functions}. Unknowns are "
                "matched by name, so nothing would be remembered."
            )

    def start_of(self, state: Unknown, initial: float | None) -> float | None:
        """Return the initial value, which must be the past's last."""
        if (course := self.of(state)) is None:
            return initial
        wanted = np.clip(course.last, state.lower, state.upper) if initial is None else initial
        miss = abs(wanted - course.last)
        if not miss or miss <= _SAME_VALUE * abs(course.values.series[:, 0]).max():
            return float(wanted)
        if initial is None:
            return course.last
        raise ModelError(
            f"{state} has initial={initial:.9g}, but its past ends at {course.last:.9g}. Leave "
            "initial out. For a sudden change, add p.jump(x, by, at=p.t0)."
        )


class Remembers:
    """A result, which can be the past of another problem."""

    def _past_until(self, t0: float) -> Past:
        raise NotImplementedError


def read_past(given: Any, t0: float) -> Past | None:
    """Check what a user gave as a past."""
    if isinstance(given, Remembers):
        return given._past_until(t0)  # noqa: SLF001
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(
            f"past must be a Solution, or a dict such as {{'x': (times, values)}}; got "
            f"{given!r:.80}."
        )
    courses: dict[str, Course] = {}
    for key, value in (given or {}).items():
        courses |= _courses(_name_of(key), value, t0)
    return Past(courses, list(courses)) if courses else None


def _name_of(key: Any) -> str:
    if unknown := unknown_of(key[0] if isinstance(key, Vector) else key):
        return unknown.name.rpartition("[")[0] if isinstance(key, Vector) else unknown.name
    if not isinstance(key, str):
        raise ModelError(f"the keys of past are the names of unknowns, got {key!r:.80}.")
    return key


def _courses(name: str, given: Any, t0: float) -> dict[str, Course]:
    label = f"the past of {name!r}"
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ModelError(
            f"{label} must be (times, values) or (start, function), got {given!r:.80}."
        )
    when, what = given
    if callable(what):
        start = real(when, f"the start of {label}")
        if not start < t0:
            raise ModelError(f"{label} starts at {start:g}, which is not before t0={t0:g}.")
        if not (shape := np.shape(what((start + t0) / 2))):
            return {name: _of_function(label, what, start, t0)}
        entries = (lambda t, k=k: what(t)[k] for k in range(shape[0]))
        return {f"{name}[{k}]": _of_function(label, f, start, t0) for k, f in enumerate(entries)}
    values = array_of(what, label)
    if values.ndim == 2:
        return {f"{name}[{k}]": _of_samples(label, when, row, t0) for k, row in enumerate(values)}
    return {name: _of_samples(label, when, values, t0)}


def _of_samples(label: str, times: Any, values: np.ndarray, t0: float) -> Course:
    times, values = check_samples(label, times, values)
    slack = rounding_of(times[0], times[-1])
    if times[-1] < t0 - slack or times[0] >= t0:
        fault = "leaves a gap before" if times[0] < t0 else "does not start before"
        raise ModelError(
            f"{label} covers [{times[0]:g}, {times[-1]:g}], which {fault} t0={t0:g}. "
            "It must reach t0."
        )
    count, last = max(1, int(times.searchsorted(t0 - slack))), float(np.interp(t0, times, values))
    ages, values = np.r_[0, t0 - times[:count][::-1]], np.r_[last, values[:count][::-1]]
    return Course(last, partial(Trace.through, ages, values))


def _of_function(label: str, function: Callable[..., Any], start: float, t0: float) -> Course:
    def at(ages: np.ndarray) -> np.ndarray:
        values = call_on_times(function, label, np.where(ages < t0 - start, t0 - ages, start))
        for k in np.flatnonzero(~np.isfinite(values)):
            raise ModelError(
                f"{label} is {values[k]} at t = {t0 - ages[k]:.6g}. It must be finite."
            )
        return values

    even = np.linspace(0, t0 - start, _EVEN_PIECES + 1)
    trace = Trace.following(at, np.union1d(even, even[1] * 0.5 ** np.arange(_HALVINGS)))
    slopes = Trace.following(at, even).slope  # Short pieces would turn rounding into slopes.
    return Course(float(at(np.zeros(1))[0]), lambda: trace, lambda: slopes)


def with_ends_from(past: Past, state: Unknown, needs_slope: bool) -> Unknown:
    """Return a differentiated state that starts where its past ends."""
    if (course := past.of(state)) is None:
        return state
    ends = state.ends | {"initial": past.start_of(state, state.ends.get("initial"))}
    if needs_slope and "initial_slope" not in state.ends | state.free_slopes:
        ends["initial_slope"] = course.last_slope
    return replace(state, ends=ends)  # type: ignore[arg-type]
