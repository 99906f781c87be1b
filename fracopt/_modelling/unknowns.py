"""From what a user declares to a checked `Unknown`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np

from .._arguments import array_of, real, whole
from .._errors import ModelError
from .curves import check_samples
from .declarations import Free, check_bounds, check_inside
from .expression import Expression, formula_of
from .formula import Formula, Horizon
from .sampling import number_of
from .terms import Unknown
from .times import times_of
from .vector import entries_of, is_many

Kind = Literal["state", "control", "variable"]
END_KEYS = ("initial", "final", "initial_slope", "final_slope")
_LARGEST_SIZE = 1_000_000


def make_unknown(name: str, kind: Kind, horizon: Horizon, given: Mapping[str, Any]) -> Unknown:
    """Check the keywords of one declaration."""
    label, formulas = f"{kind} {name!r}", dict[str, Formula]()
    values = {key: value for key, value in given.items() if value is not None}
    for key, value in values.items():
        formula = formula_of(value) if isinstance(value, Expression) else None
        if formula is not None and formula.horizon not in (None, horizon):
            raise ModelError(f"{label}: {key}={value} belongs to another problem.")
        if formula is not None and key != "guess" and formula.is_data and not formula.varies:
            formulas[key], values[key] = formula, number_of(formula)
    low, high = check_bounds(label, values.get("lower"), values.get("upper"))
    ends, free_slopes = {}, {}
    for key, value in ((key, values[key]) for key in END_KEYS if key in values):
        if isinstance(value, Free) and key.endswith("slope"):
            free_slopes[key] = value
        elif isinstance(value, Free | Expression):
            raise ModelError(
                f"{label}: {key} must be a number or a parameter. Leave it out to free that end, "
                "and tie it to other unknowns with p.subject_to(fo.at(x, t) == ...)."
            )
        else:
            ends[key] = real(value, f"{label}: {key}")
            if not key.endswith("slope"):
                check_inside(label, key, ends[key], low, high)
    guess = _guess(label, kind, values.get("guess"))
    hold, times = _hold(label, values["hold"], horizon) if "hold" in values else ((), ())
    if horizon.past is not None and "initial" in ends and "initial" not in formulas:
        horizon.past.start_of(Unknown(name, kind, horizon), ends["initial"])
    return Unknown(name, kind, horizon, low, high, guess, ends, free_slopes, formulas, hold, times)


def spread(label: str, size: Any, given: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the keywords for each entry of a vector."""
    count, columns = whole(size, f"{label}: size", 1, _LARGEST_SIZE), {}
    for key, value in given.items():
        if key == "guess" and _are_samples(value):
            rows = np.asarray(value[1])
            value = [(value[0], row) for row in (rows if rows.ndim > 1 else [rows] * count)]
        elif key == "guess" and callable(value) and not isinstance(value, Expression):
            value = [partial(_entry, value, k, count) for k in range(count)]
        elif key == "hold" or not is_many(value):
            value = [value] * count
        if len(value) != count or (key not in ("guess", "hold") and entries_of(value).ndim > 1):
            shape = np.shape(value) if key != "guess" else (len(value),)
            raise ModelError(f"{label} has the shape ({count},), but its {key} has {shape}.")
        columns[key] = list(value)
    return ({key: column[k] for key, column in columns.items()} for k in range(count))


def _entry(function: Any, k: int, count: int, t: Any) -> Any:
    """One entry of a guess that returns a value for each, or one for all."""
    values = function(t)
    is_shared = not isinstance(values, list | tuple) and np.ndim(values) <= np.ndim(t)
    if not is_shared and len(values) != count:
        raise ValueError(f"it has the shape ({len(values)},), and the vector ({count},)")
    # An array of times may happen to be as long as the vector, so only one time settles it.
    if is_shared and np.shape(t) == (count,):
        raise ValueError("ambiguous")
    return values if is_shared else values[k]


def _are_samples(guess: Any) -> bool:
    return isinstance(guess, tuple | list) and len(guess) == 2 and all(map(is_many, guess))


def _guess(label: str, kind: Kind, guess: Any) -> Any:
    if isinstance(guess, Expression):
        formula = formula_of(guess)
        if not formula.is_data or (kind == "variable" and formula.varies):
            what = "a number" if kind == "variable" else "a function of time alone"
            raise ModelError(f"{label}: the guess {guess} must be {what}.")
        return formula
    if kind == "variable":
        return None if guess is None else real(guess, f"{label}: guess")
    if _are_samples(guess):
        times, values = check_samples(f"{label}: guess", *guess)
        return lambda t: np.interp(t, times, values)
    if guess is None or callable(guess):
        return guess
    return real(guess, f"{label}: guess (a number, a function of time or (times, values))")


def _hold(label: str, hold: Any, horizon: Horizon) -> tuple[tuple[float, ...], tuple[Formula, ...]]:
    """The shares between which it is held; or as many shares, and the times."""
    if not is_many(hold):
        count = whole(hold, f"{label}: hold", 1, _LARGEST_SIZE)
        return tuple(k / count for k in range(count + 1)), ()
    is_duration = getattr(getattr(hold, "dtype", None), "kind", "f") in "mM"
    times = array_of(hold, f"{label}: hold") if is_duration else entries_of(hold)
    numbers = [formula_of(t).number if isinstance(t, Expression) else t for t in times]
    known = [number for number in numbers if number is not None]
    if len(known) > 1 or not times.size:
        check_samples(f"{label}: hold", known, np.zeros(np.shape(known)))
    if horizon.is_free or len(known) < times.size:
        ends = horizon.t0, np.nan if horizon.is_free else horizon.tf
        formulas = zip(times_of(times, f"a hold of {label}", horizon), numbers)
        inner = tuple(
            t for t, n in formulas if n not in ends and not (horizon.is_free and str(t) == "tf")
        )
        return tuple(np.linspace(0, 1, len(inner) + 2).tolist()), inner
    shares = np.round(
        [(real(t, f"{label}: hold") - horizon.t0) / horizon.length for t in known], 13
    )
    if shares[0] < 0 or shares[-1] > 1:
        raise ModelError(f"{label}: the times of hold must lie inside the horizon.")
    return tuple(np.union1d(shares, [0, 1]).tolist()), ()
