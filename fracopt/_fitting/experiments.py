"""What was measured, checked and laid out for a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import array_of
from .._binding.parameters import read_parameters
from .._errors import ModelError
from .._marching.inputs import by_name
from .._marching.sampled import Sampling
from .._modelling.expression import formula_of
from .._modelling.formula import Formula
from .._modelling.statement import Statement
from .._modelling.vector import is_many


@dataclass(frozen=True, eq=False)
class Observation:
    """One expression's measured values, at the experiment's times that `rows` picks."""

    formula: Formula
    rows: np.ndarray
    values: np.ndarray
    sigma: np.ndarray


@dataclass(frozen=True, eq=False)
class Experiment:
    t: np.ndarray
    observations: list[Observation]
    inputs: dict[str, Any]
    parameters: dict[str, float]

    def residuals(self, predictions: list[np.ndarray]) -> np.ndarray:
        """Return (measured - predicted) / sigma, from predictions at all its times."""
        pairs = zip(self.observations, predictions)
        return np.concatenate([(own.values - found[own.rows]) / own.sigma for own, found in pairs])


def read_experiments(
    statement: Statement, join: str, t: Any, observed: Any, sigma: Any, inputs: Any, parameters: Any
) -> list[Experiment]:
    """A list of observations means several experiments. Any other argument may then be a list."""
    if not isinstance(observed, list | tuple):
        return [_experiment(statement, join, t, observed, sigma, inputs, parameters)]
    columns = []
    for name, value in {"t": t, "sigma": sigma, "inputs": inputs, "parameters": parameters}.items():
        is_list = isinstance(value, list | tuple) and (name != "t" or any(map(is_many, value)))
        columns.append(value if is_list else [value] * len(observed))
        if len(columns[-1]) != len(observed) or not observed:
            raise ModelError(f"there are {len(observed)} experiments, but {name} has {len(value)}.")
    return [
        _experiment(statement, join, own, each, *rest)
        for each, own, *rest in zip(observed, *columns)
    ]


def _experiment(
    statement: Statement, join: str, t: Any, observed: Any, sigma: Any, inputs: Any, parameters: Any
) -> Experiment:
    if not isinstance(observed, Mapping) or not observed:
        raise ModelError(f"observed must be a dict such as {{x: values}}, got {observed!r:.80}.")
    times, observations = array_of(t, "t"), []
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ModelError("t must be one row of finite times. Drop the rows that have no time.")
    spreads = _spreads(statement, sigma, observed)
    for key, given in observed.items():
        formulas = _formulas(statement, key)
        values = array_of(given, f"the values of {key}")
        wanted = (len(formulas), times.size) if _is_vector(statement, key) else times.shape
        if values.shape != wanted:
            raise ModelError(f"the values of {key} have the shape {values.shape}, not {wanted}.")
        if np.isinf(values).any():
            raise ModelError(f"a value of {key} is infinite. Use NaN for one that is missing.")
        spread = _spread(spreads[key], key, values)
        for formula, own, scales in zip(formulas, np.atleast_2d(values), np.atleast_2d(spread)):
            rows = np.flatnonzero(~np.isnan(own))
            observations.append(Observation(formula, rows, own[rows], scales[rows]))
    sampling = Sampling(times, join, needed_until=float(times.max(initial=-np.inf)))
    named = by_name(statement, sampling.joined(statement, {} if inputs is None else inputs))
    return Experiment(times, observations, named, read_parameters(statement, parameters))


def _is_vector(statement: Statement, key: Any) -> bool:
    return key in statement.vectors if isinstance(key, str) else is_many(key)


def _formulas(statement: Statement, key: Any) -> list[Formula]:
    if isinstance(key, str):
        names = statement.vectors.get(key) or [statement.name_of(key)]
        if names[0] not in statement.named:
            raise ModelError(f"{key!r} is no unknown, so measuring it says nothing.")
        return [statement.named[name].formula() for name in names]
    formulas = [formula_of(entry) for entry in (key if is_many(key) else [key])]
    if any(formula.horizon not in (None, statement.horizon) for formula in formulas):
        raise ModelError(f"{key} belongs to another problem. Use this one's own expressions.")
    return formulas


def _spreads(statement: Statement, sigma: Any, observed: Mapping[Any, Any]) -> dict[Any, Any]:
    """The standard deviations for each key of the observations."""
    if not isinstance(sigma, Mapping):
        return dict.fromkeys(observed, 1.0 if sigma is None else sigma)
    given = {str(_formulas(statement, key)): value for key, value in sigma.items()}
    texts = {key: str(_formulas(statement, key)) for key in observed}
    if set(given) != set(texts.values()):
        raise ModelError(f"sigma must have the keys of the observations, {list(observed)}.")
    return {key: given[text] for key, text in texts.items()}


def _spread(given: Any, key: Any, values: np.ndarray) -> np.ndarray:
    spread = array_of(given, f"the sigma of {key}")
    try:
        spread = np.broadcast_to(spread, values.shape)
    except ValueError:
        raise ModelError(f"sigma has the shape {spread.shape}, and {key} {values.shape}.") from None
    if not (np.isnan(values) | ((spread > 0) & (spread < np.inf))).all():
        raise ModelError(f"the sigma of {key} must be positive and finite wherever it is measured.")
    return spread
