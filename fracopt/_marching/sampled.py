"""Inputs that were measured: from samples to a table of time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import array_of, choice, rounding_of
from .._errors import ModelError
from .._modelling.curves import KINDS, Curve
from .._modelling.expression import Expression
from .._modelling.formula import leaf
from .._modelling.statement import Statement
from .._modelling.terms import Lookup
from .._modelling.vector import Vector, is_many


@dataclass(frozen=True, eq=False)
class Sampling:
    """`t` has the times of a bare array. No input matters after `needed_until`."""

    t: Any
    join: str
    needed_until: float = np.inf

    def joined(self, statement: Statement, inputs: Any) -> Any:
        """Return a user's inputs with a table in place of each set of samples."""
        choice(self.join, "join", KINDS)
        if not isinstance(inputs, Mapping):
            return inputs
        return {key: self._input(statement, key, value) for key, value in inputs.items()}

    def _input(self, statement: Statement, key: Any, value: Any) -> Any:
        entries = statement.vectors.get(key) if isinstance(key, str) else None
        entries = list(key) if isinstance(key, Vector) else entries
        unknown = statement.named.get(statement.name_of(entries[0] if entries else key))
        if unknown is None or unknown.kind != "control" or not is_many(value):
            return value
        if entries is None:
            return self._table(statement, str(unknown), *self._samples(str(unknown), value))
        if self._is_pair(value) and (np.ndim(value[1]) == 2 or len(value) != len(entries)):
            rows = np.asarray(value[1])
            value = [(value[0], row, *value[2:]) for row in (rows if rows.ndim == 2 else [rows])]
            value *= len(entries) if rows.ndim < 2 else 1
        elif hasattr(value, "columns"):  # A DataFrame has a column for each entry.
            value = [value[name] for name in value.columns]
        if len(value) != len(entries):
            return value
        return [self._input(statement, *pair) for pair in zip(entries, value)]

    def _is_pair(self, value: Any) -> bool:
        is_short = isinstance(value, tuple | list) and len(value) in (2, 3)
        is_plain = is_short and all(isinstance(own, str) for own in value[2:])
        return is_plain and all(is_many(own) and not self._is_pair(own) for own in value[:2])

    def _samples(self, label: str, value: Any) -> tuple[np.ndarray, np.ndarray, str]:
        """The times in order, and their values, without those that were not measured."""
        if self._is_pair(value):
            times, values = value[:2]
            join = choice([*value[2:], self.join][0], "join", KINDS)
        elif self.t is not None:
            times, values, join = self.t, value, self.join
        else:
            raise ModelError(f"the samples of {label} have no times. Give (times, values), or t=.")
        times, values = array_of(times, f"the times of {label}"), array_of(values, str(label))
        if times.ndim != 1 or times.shape != values.shape:
            raise ModelError(
                f"{label} needs one value for each time, but their shapes are {values.shape} and "
                f"{times.shape}. For other times, give (times, values)."
            )
        kept = np.flatnonzero(~np.isnan(values))
        if not (kept.size and np.isfinite(times[kept] + values[kept]).all()):
            raise ModelError(f"the samples of {label} must be finite. NaN leaves a value out.")
        kept = kept[np.argsort(times[kept], kind="stable")]
        return times[kept], values[kept], join

    def _table(
        self, statement: Statement, label: str, times: np.ndarray, values: np.ndarray, join: str
    ) -> Expression:
        """The first and last values are held to the ends, if those are within one step."""
        horizon = statement.horizon
        reach = np.diff(times).max(initial=0.0) + rounding_of(horizon.t0, horizon.tf)
        end = -np.inf if join == "previous" or horizon.is_free else horizon.tf
        if times[0] - reach > horizon.t0 or times[-1] + reach < min(end, self.needed_until):
            raise ModelError(
                f"the samples of {label} cover [{times[0]:g}, {times[-1]:g}], and the horizon is "
                f"[{horizon.t0:g}, {horizon.tf:g}]. Add a sample at each end, or shorten it."
            )
        if join == "linear" or times[0] == times[-1]:
            knots = np.r_[min(times[0], horizon.t0), times, max(times[-1], horizon.tf)]
            curve = Curve.with_jumps(knots, np.pad(values, 1, "edge"))
        else:
            is_last = np.diff(times, append=np.inf) > 0  # Of several at one time, the last holds.
            curve = Curve.through(times[is_last], values[is_last], join)
            curve = curve.held_over(horizon.t0, horizon.tf)
        time = leaf(horizon.clocks["time"], horizon)
        return Expression(leaf(Lookup(time, curve), horizon))
