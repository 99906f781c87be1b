"""All that is kept of a result once its problem is gone."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._discretisation.held import HeldValues
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.ritz import RitzStates
from .._discretisation.spectral import SpectralScheme
from .._modelling.terms import Unknown
from .._transcription.trajectory import Trajectory
from .answer import Answer
from .as_past import Outline, past_record
from .series import Series, broken_line, tabulated

#: A tree of dicts, lists, text, numbers, arrays and `Series`. The manual describes its keys.
Record = dict[str, Any]


def record_of(
    answer: Answer,
    t: np.ndarray,
    multipliers: Mapping[str, Any],
    ends: Mapping[str, Mapping[str, float]],
    violations: Mapping[str, float],
    errors: Mapping[str, float],
) -> Record:
    trajectory = answer.trajectory
    statement = trajectory.layout.model.statement
    holds = {
        unknown.name: trajectory.layout.model.hold_of(unknown) for unknown in statement.unknowns
    }
    return {
        **{key: getattr(answer, key) for key in ("status", "objective", "error_estimate")},
        "stats": dict(answer.stats),
        "horizon": [trajectory.t0, trajectory.tf],
        "has_free_time": statement.horizon.is_free,
        "reached": trajectory.reached,
        "is_on_grid": trajectory.layout.scheme.is_grid,
        "t": t,
        "unknowns": {unknown.name: _unknown(answer, unknown) for unknown in statement.shown},
        "parameters": statement.values,
        "vectors": statement.vectors,
        "multipliers": {
            name: _series(trajectory, f, holds.get(name, ())) if callable(f) else f
            for name, f in multipliers.items()
        },
        "end_multipliers": dict(ends),
        "violations": dict(violations),
        "errors": dict(errors),
    } | ({"past": past} if (past := past_record(statement)) else {})


def outline_of(trajectory: Trajectory, unknown: Unknown) -> Outline:
    model, scheme = trajectory.layout.model, trajectory.layout.scheme
    jumps = np.array([*map(model.place, model.statement.timetable.jumps.get(unknown.name, ()))])
    if isinstance(scheme, SpectralScheme):
        return Outline(scheme.mesh, jumps, model.leading_order(unknown) >= 1)
    edges = HeldValues(scheme, unknown.hold).switches if unknown.hold else scheme.output
    return Outline(Mesh(edges, np.ones((len(edges) - 1) * bool(unknown.hold), int)), jumps, False)


def _jumps(trajectory: Trajectory, unknown: Unknown) -> Record:
    """The shares of a state's jumps, and the sum of those so far from each on."""
    shares = outline_of(trajectory, unknown).jumps
    offset = trajectory.layout.model.statement.timetable.offsets[unknown.name]
    middles = Points.of((shares + np.r_[shares[1:], 1]) / 2)
    return {"shares": shares, "sums": trajectory.evaluate(offset, middles)}


def _unknown(answer: Answer, unknown: Unknown) -> Record:
    trajectory, layout = answer.trajectory, answer.trajectory.layout
    space, scheme = layout.spaces.get(unknown), layout.scheme
    value: Series | float
    if unknown.kind == "variable":
        value = trajectory.scalar(unknown.formula(), answer.obeys_limits)
    elif isinstance(space, RitzStates) and isinstance(scheme, SpectralScheme):
        own = trajectory.c[layout.columns[unknown].entries][: space.own]
        value = Series(scheme.mesh, own, space.order, space.side)
    else:
        sample = partial(trajectory.evaluate, unknown.formula(), feasible=answer.obeys_limits)
        value = _series(trajectory, sample, layout.model.hold_of(unknown))
    statement = layout.model.statement
    declared = statement.as_declared(unknown)
    facts = {key: getattr(declared, key) for key in ("kind", "lower", "upper")} | {
        "start": unknown.start
    }
    if unknown.name in statement.timetable.jumps:
        facts["jumps"] = _jumps(trajectory, unknown)
    return facts | {"is_clipped": answer.obeys_limits, "value": value}


def _series(
    trajectory: Trajectory, f: Callable[[Points], np.ndarray], hold: tuple[float, ...] = ()
) -> Series:
    scheme = trajectory.layout.scheme
    with np.errstate(all="ignore"):
        if hold:
            return tabulated(
                f, Mesh(HeldValues(scheme, hold).switches, np.ones(len(hold) - 1, dtype=int))
            )
        if isinstance(scheme, SpectralScheme):
            return tabulated(f, scheme.mesh)
        return broken_line(scheme.output, f(scheme.output))
