"""A result as the past of a later problem, and a past as part of a saved result."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .._errors import ModelError
from .._modelling.formula import Formula
from .._modelling.past import Course, Past
from .._modelling.statement import Statement
from .._modelling.terms import Unknown
from .._modelling.trace import Trace
from .._operator import SLOPE
from .answer import Answer

# Edges this near to a jump or to the cut are left out, since rounding decides their side.
_NEAR = 1e-9


@dataclass(frozen=True, eq=False)
class Outline:
    """A function's pieces, with no counts if it is a broken line, and the shares of its jumps."""

    mesh: Mesh
    jumps: np.ndarray
    has_slope: bool


def past_until(answer: Answer, t0: float, outline_of: Callable[[Unknown], Outline]) -> Past:
    """Return all that a result knows of the time before t0, its own past included."""
    path, statement = answer.trajectory, answer.trajectory.layout.model.statement
    try:
        cut = path.points(np.array([t0]))
    except ModelError:
        end = path.t0 + path.reached * path.length
        fault = "leaves a gap before" if t0 > end else "starts after"
        raise ModelError(
            f"the past covers [{path.t0:g}, {end:g}], which {fault} t0={t0:g}."
        ) from None
    older, courses = statement.horizon.past, {}
    if cut.left[0] <= _NEAR and older is None:
        raise ModelError(f"the past starts at t0={t0:g} itself, so nothing lies before it.")
    for unknown in (u for u in statement.shown if u.kind != "variable"):
        before, leg = older.of(unknown) if older else None, _Leg(answer, unknown, cut, outline_of)
        last = float(leg.sample(leg.value, cut)[0])
        if cut.left[0] > _NEAR:
            courses[unknown.name] = Course(
                last, partial(leg.values, before), partial(leg.slopes, before)
            )
        elif before is not None:
            courses[unknown.name] = Course(last, before.make_values, before.make_slopes)
    return Past(courses)


@dataclass(frozen=True, eq=False)
class _Leg:
    answer: Answer
    unknown: Unknown
    cut: Points
    outline_of: Callable[[Unknown], Outline]

    @property
    def value(self) -> Formula:
        statement = self.answer.trajectory.layout.model.statement
        return statement.for_sampling(statement.written.named[self.unknown.name].formula())

    def sample(self, formula: Formula, points: Points) -> np.ndarray:
        is_clipped = self.answer.obeys_limits and self.unknown.kind == "control"
        return self.answer.trajectory.evaluate(formula, points, is_clipped)

    def values(self, before: Course | None) -> Trace:
        own = self._trace(self.value)
        return own.after(before.values) if before else own

    def slopes(self, before: Course | None) -> Trace:
        has_slope = self.outline_of(self.unknown).has_slope
        own = (
            self._trace(self.unknown.formula(SLOPE)) if has_slope else self._trace(self.value).slope
        )
        return own.after(before.slopes) if before else own

    def _trace(self, formula: Formula) -> Trace:
        outline, cut, length = (
            self.outline_of(self.unknown),
            self.cut,
            self.answer.trajectory.length,
        )
        jumps = cut.left - outline.jumps[::-1]
        is_inner = (jumps > _NEAR / 2) & (jumps < cut.left - _NEAR / 2)
        kept = np.r_[0, jumps[is_inner], cut.left]
        exact = Points.join([cut, Points.of(outline.jumps[::-1][is_inner]), Points.of(0)])

        def at(ages: np.ndarray) -> np.ndarray:
            points, k = (
                cut.shifted(-ages / length),
                (length * kept).searchsorted(ages).clip(0, kept.size - 1),
            )
            is_kept = length * kept[k] == ages
            points.left[is_kept], points.right[is_kept] = (
                exact.left[k[is_kept]],
                exact.right[k[is_kept]],
            )
            return self.sample(formula, points)

        ages = cut - outline.mesh.edges
        after = kept.searchsorted(ages).clip(1, kept.size - 1)
        ages = ages[np.minimum(ages - kept[after - 1], kept[after] - ages) > _NEAR]
        if outline.mesh.counts.size:
            return Trace.following(
                at,
                length * np.union1d(ages, kept),
                length * kept[1:-1],
            )
        ages = np.sort(np.r_[ages, kept, kept[1:-1]])
        is_before = (np.diff(ages, prepend=-1) == 0) | (
            (ages == 0) & (abs(jumps) <= _NEAR / 2).any()
        )
        return Trace.through(
            length * ages, self.sample(formula, cut.shifted(-ages - BESIDE * is_before))
        )


def past_record(statement: Statement) -> dict[str, Any]:
    """Return the pasts of a problem's unknowns as plain arrays."""
    past, found = statement.horizon.past, {}
    for unknown in statement.shown if past else ():
        if (course := past.of(unknown)) is not None:
            found[unknown.name] = {"last": course.last, "values": trace_record(course.values)}
            if "initial_slope" in unknown.ends:
                found[unknown.name]["slopes"] = trace_record(course.slopes)
    return found


def trace_record(trace: Trace) -> dict[str, np.ndarray]:
    return {"ages": trace.ages, "series": trace.series, "jumps": trace.jumps}


def stored_past(record: Mapping[str, Any]) -> Past | None:
    def course(own: Mapping[str, Any]) -> Course:
        slopes = partial(Trace, **own["slopes"]) if "slopes" in own else None
        return Course(own["last"], partial(Trace, **own["values"]), slopes)

    return Past({name: course(own) for name, own in record.items()}) if record else None
