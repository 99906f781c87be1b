"""SciPy's trust-constr."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._errors import ModelError
from .._outcome import Outcome, Settings, Status
from .._transcription.nlp import Callbacks, hessian_matrix, jacobian_matrix

_STATUS: dict[int, Status] = {0: "iteration_limit", 1: "optimal", 2: "optimal", 3: "interrupted"}
_STATUS[4] = "inexact"  # The steps have vanished, but the residuals are above gtol.


def solve_trust_constr(nlp: Callbacks, settings: Settings) -> Outcome:
    from scipy import optimize

    limits = nlp.limits
    none, constraints = np.zeros(limits.row_lower.size), []
    if none.size:
        constraints.append(
            optimize.NonlinearConstraint(
                nlp.constraints,
                limits.row_lower,
                limits.row_upper,
                jac=lambda x: jacobian_matrix(nlp, x),
                hess=lambda x, y: hessian_matrix(nlp, x, y, 0.0),
            )
        )
    bounded = np.isfinite(limits.lower).any() or np.isfinite(limits.upper).any()
    options = {"gtol": settings.tolerance, "xtol": 1e-12, "maxiter": 1000, "sparse_jacobian": True}
    options |= {"barrier_tol": settings.tolerance, "verbose": 2 if settings.verbose else 0}
    has_inequalities = bounded or (limits.row_lower < limits.row_upper).any()
    if has_inequalities:
        options["gtol"] = 0.0  # It would stop on this alone, with the barrier still in place.
    options |= {"maxiter" if k == "max_iter" else k: v for k, v in settings.options.items()}
    diverged = False

    def watch(intermediate_result: Any) -> None:
        nonlocal diverged
        state = intermediate_result
        diverged = bool(abs(state.x).max() > 1e14)
        if diverged or not settings.proceed(state.nit, state.constr_violation):
            raise StopIteration

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", optimize.OptimizeWarning)
        try:
            result = optimize.minimize(
                nlp.objective,
                nlp.start,
                method="trust-constr",
                jac=nlp.gradient,
                hess=lambda x: hessian_matrix(nlp, x, none, 1.0),
                bounds=optimize.Bounds(limits.lower, limits.upper) if bounded else None,
                constraints=constraints,
                options=options,
                callback=watch,
            )
        except (optimize.OptimizeWarning, TypeError) as error:
            raise ModelError(f"trust-constr does not accept these options: {error}") from None
        except (ValueError, RuntimeError) as error:
            return Outcome(nlp.start, None, None, "failed", str(error), None, "SciPy")
    y = result.v[0] if none.size else none
    z = result.v[-1] if bounded else np.zeros(result.x.size)
    status = "unbounded" if diverged else _STATUS.get(result.status, "failed")
    if has_inequalities and status in ("optimal", "inexact"):
        # Its test of gtol leaves out complementarity. Its test of the steps waits for the barrier.
        status = "optimal" if options["gtol"] == 0 else "inexact"
    return Outcome(result.x, y, z, status, result.message, result.nit, "SciPy")
