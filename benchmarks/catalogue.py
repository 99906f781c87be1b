"""The models of the catalogue and of the tests, by name, and one timed solve of any of them."""

import sys
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from measure import measure, warm_up

import fracopt as fo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import applied_models
import hard_models
import ordinary_models  # noqa: F401  Other benchmarks take it from here.


@dataclass(frozen=True)
class Verdict:
    status: str
    objective: float | None


def build(name, **parameters):
    if name in fo.models.names():
        return fo.models.build(name, **parameters)
    return (getattr(hard_models, name, None) or getattr(applied_models, name))(**parameters)


def verdict(name, tol=1e-8, time_limit=None, **parameters):
    with warnings.catch_warnings(action="ignore", category=fo.AccuracyWarning):
        try:
            sol = fo.solve(build(name, **parameters), fo.Spectral(tol), time_limit=time_limit)
        except fo.SolveError as error:
            return Verdict(error.solution.status if error.solution else "time_limit", None)
    return Verdict(sol.status, sol.objective)


def ours(name, **parameters):
    return measure(partial(verdict, name, **parameters), warm_up, 3)
