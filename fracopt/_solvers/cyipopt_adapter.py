"""The IPOPT of a conda or system install, through cyipopt."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._errors import ModelError
from .._lock import NATIVE_RUN
from .._outcome import Outcome, Settings, Status
from .._transcription.nlp import Callbacks
from .ipopt_options import check_ipopt, for_version, ipopt_options, reject_option
from .silence import silenced

# IPOPT's ApplicationReturnStatus.
STATUS: dict[int, Status] = {
    0: "optimal",
    1: "inexact",
    2: "infeasible",
    3: "inexact",
    4: "unbounded",
    5: "interrupted",
    6: "optimal",
    -1: "iteration_limit",
    -4: "time_limit",
    -5: "time_limit",
    -13: "not_a_number",
}
# An invalid option, and the two exceptions that loading a linear solver can end in.
_REJECTED = (-12, -100, -101)


def _checked(derivative: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """A NaN in a derivative would reach the linear solver, and can crash it."""

    def call(*arguments: Any) -> np.ndarray:
        from cyipopt import CyIpoptEvaluationError

        values = derivative(*arguments)
        if not np.isfinite(values).all():
            raise CyIpoptEvaluationError
        return values

    return call


class _CyipoptCallbacks:
    """The methods that cyipopt looks for."""

    def __init__(self, nlp: Callbacks, settings: Settings) -> None:
        self.objective, self.constraints = nlp.objective, nlp.constraints
        self.gradient, self.jacobian = _checked(nlp.gradient), _checked(nlp.jacobian)
        self.hessian = _checked(nlp.hessian)
        self._nlp, self._settings, self.iterations = nlp, settings, 0

    def jacobianstructure(self) -> Any:
        return self._nlp.jacobian_entries

    def hessianstructure(self) -> Any:
        return self._nlp.hessian_entries[::-1]

    def intermediate(self, _mode: int, iteration: int, _f: float, missed: float, *_: Any) -> bool:
        self.iterations = iteration
        return self._settings.proceed(iteration, missed)


def solve_cyipopt(nlp: Callbacks, settings: Settings) -> Outcome:
    import cyipopt

    limits, callbacks = nlp.limits, _CyipoptCallbacks(nlp, settings)
    problem = cyipopt.Problem(
        nlp.start.size,
        limits.row_lower.size,
        callbacks,
        limits.lower,
        limits.upper,
        limits.row_lower,
        limits.row_upper,
    )
    for name, value in typed_options(settings).items():
        problem.add_option(name, value)
    with NATIVE_RUN, np.errstate(all="ignore"):
        y, z = settings.duals or (np.zeros(0), np.zeros(0))
        x, info = problem.solve(nlp.start, y, np.maximum(-z, 0), np.maximum(z, 0))
    return Outcome(
        x,
        info["mult_g"],
        info["mult_x_U"] - info["mult_x_L"],
        STATUS.get(info["status"], "failed"),
        info["status_msg"].decode(),
        callbacks.iterations,
        "cyipopt",
    )


def typed_options(settings: Settings) -> dict[str, Any]:
    """Return all the options, each of the type that IPOPT wants."""
    import cyipopt

    with silenced():
        return _set_options(_trivial_problem(), ipopt_options(settings, cyipopt.IPOPT_VERSION))


def check_options(options: Mapping[str, Any]) -> None:
    """Raise ModelError unless this IPOPT accepts the options."""
    import cyipopt

    def runs(some: dict[str, Any]) -> bool:
        trial = _trivial_problem()
        with silenced():
            try:
                _set_options(trial, for_version(some, cyipopt.IPOPT_VERSION))
            except ModelError:
                return False
            return trial.solve(np.ones(1))[1]["status"] not in _REJECTED

    check_ipopt("cyipopt", options, runs)


def _trivial_problem() -> Any:
    import cyipopt

    square = SimpleNamespace(objective=lambda x: x @ x, gradient=lambda x: 2 * x)
    return cyipopt.Problem(1, 0, square)


def _set_options(problem: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """cyipopt picks an option's type from Python's, but users write max_cpu_time=5."""

    def typed(name: str, value: Any) -> Any:
        is_whole = isinstance(value, int | float) and float(value).is_integer()
        for form in [value, float(value), int(value)] if is_whole else [value]:
            with contextlib.suppress(TypeError, OverflowError):
                problem.add_option(name, form)
                return form
        reject_option("cyipopt", name, value)

    return {name: typed(name, value) for name, value in options.items()}
