"""The values and duals of a Pyomo model, as it stands after whatever was done to it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from ..._errors import ModelError
from ..._transcription.nlp import Nlp
from ..._transcription.program import Iterate


class PyomoReading:
    """`nlp` is the program with the model's own values, bounds and fixed variables.

    `variables` and `constraints` have an entry for each column and row, or None.
    """

    def __init__(self, nlp: Nlp, model: Any, variables: list[Any], constraints: list[Any]) -> None:
        if any(variable is None or variable.value is None for variable in variables):
            raise ModelError("a variable of the exported model was deleted, or has no value.")
        scale = nlp.scaling.columns
        c = np.array([variable.value for variable in variables], dtype=float) * scale
        lower, upper = np.array([_limits(variable) for variable in variables]).T * scale
        self.nlp = Nlp(replace(nlp.program, lower=lower, upper=upper), nlp.scaling, c)
        self.model = model
        self.imposed = [row for row, kept in zip(constraints, nlp.program.imposed) if kept]

    def scaled(self) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Return x, with the multipliers y and z if the solver left duals. A missing one is NaN."""
        nlp, duals = self.nlp, self.model.component("dual") or {}
        x, y = nlp.start, np.array([_dual(row, duals) for row in self.imposed])
        if y.size and not duals:
            return x, None, None

        def miss(sign: float) -> float:
            signed = sign * np.nan_to_num(y)
            residual = nlp.lagrangian_gradient(x, signed) + nlp.bound_multipliers(x, signed)
            return float(abs(residual).sum())

        # Solvers differ in the sign of their duals, above all in a maximum. Stationarity decides.
        y *= min(-1.0, 1.0, key=miss)
        return x, y, nlp.bound_multipliers(x, y)

    def iterate(self) -> Iterate:
        return replace(self.nlp.unscale(*self.scaled()), c=self.nlp.c)

    def violation(self) -> float:
        """Return the largest violation of the model's active constraints."""
        rows = self.model.component_data_objects(pyo.Constraint, active=True)
        return max([0.0, *(-float(row.slack()) for row in rows)])


def _limits(variable: Any) -> tuple[float, float]:
    if not variable.is_variable_type() or variable.fixed:
        return variable.value, variable.value
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _dual(row: Any, duals: Any) -> float:
    if row is None or not (row.active and row.parent_block().active):
        return 0.0
    if row in duals:
        return float(duals[row])
    # Solvers are never shown a row whose variables are all fixed.
    return np.nan if any(True for _ in identify_variables(row.body, include_fixed=False)) else 0.0
