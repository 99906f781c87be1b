"""A program as solvers expect it: scaled, over the free columns, with flat derivative arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from .._discretisation.maps import Matrix
from .._modelling.instructions import MX
from .assembly import Assembly
from .floor import CurvatureFloor
from .program import Evaluation, Iterate, Program, objective_weights
from .scaling import Scaling

Coordinates = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Limits:
    """lower <= x <= upper and row_lower <= g(x) <= row_upper."""

    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


class Callbacks(Protocol):
    """Minimise f(x) within the limits. Entries of matrices come column by column."""

    start: np.ndarray
    limits: Limits

    @property
    def jacobian_entries(self) -> Coordinates: ...
    @property
    def hessian_entries(self) -> Coordinates:
        """The upper triangle."""

    def objective(self, x: np.ndarray) -> float: ...
    def gradient(self, x: np.ndarray) -> np.ndarray: ...
    def constraints(self, x: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...
    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        """The Hessian of weight * f + y . g."""

    def symbolic(self) -> dict[str, ca.MX]:
        """Return x, f and g for `nlpsol`."""


def jacobian_matrix(nlp: Callbacks, x: np.ndarray) -> sparse.csr_array:
    shape = nlp.limits.row_lower.size, x.size
    return sparse.csr_array((nlp.jacobian(x), nlp.jacobian_entries), shape=shape)


def hessian_matrix(nlp: Callbacks, x: np.ndarray, y: np.ndarray, weight: float) -> sparse.csr_array:
    shape = x.size, x.size
    upper = sparse.csr_array((nlp.hessian(x, y, weight), nlp.hessian_entries), shape=shape)
    return upper + sparse.triu(upper, k=1).T


def to_dm(matrix: Matrix) -> ca.DM:
    entries = sparse.csc_array(matrix)
    entries.sort_indices()
    pattern = ca.Sparsity(*entries.shape, entries.indptr.tolist(), entries.indices.tolist())
    return ca.DM(pattern, entries.data.tolist())


class Nlp:
    """The Callbacks of a program, and the way back from a solver's vectors to the program's."""

    def __init__(self, program: Program, scaling: Scaling, c: np.ndarray) -> None:
        self.program, self.scaling, self.c = program, scaling, c
        free, imposed = program.free, program.imposed
        self.column_scale, self.row_scale = scaling.columns[free], scaling.rows[imposed]
        self.start = self.variables(c)
        self.limits = Limits(
            program.lower[free] / self.column_scale,
            program.upper[free] / self.column_scale,
            program.row_lower[imposed] * self.row_scale,
            program.row_upper[imposed] * self.row_scale,
        )
        #: Set it to steady Newton's steps on a degenerate Hessian.
        self.floor: CurvatureFloor | None = None
        self._assembly = Assembly(program)
        self._last: tuple[np.ndarray, Evaluation] | None = None

    @cached_property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each variable and of each constraint: 1 on the coarsest part of a mesh."""
        program, unit = self.program, self.scaling.unit
        columns, rows = (np.hstack([s.weights for s in v]) for v in (program.columns, program.rows))
        return columns[program.free] / unit, rows[program.imposed] / unit

    @property
    def growth(self) -> float:
        """About how much the steepest operator magnifies rounding errors."""
        return max(item.growth for item in self.program.inputs)

    @property
    def noise(self) -> float:
        """About the smallest residual that rounding allows."""
        return 2e-15 * self.growth

    def variables(self, c: np.ndarray) -> np.ndarray:
        return c[self.program.free] / self.column_scale

    def point(self, x: np.ndarray) -> np.ndarray:
        c = self.c.copy()
        c[self.program.free] = x * self.column_scale
        return c

    def unscale(self, x: np.ndarray, y: np.ndarray | None, z: np.ndarray | None) -> Iterate:
        program, factor = self.program, self.scaling.rows[0]
        c = np.clip(self.point(x), program.lower, program.upper)
        if y is None or z is None:
            return Iterate(c)
        bounds = np.zeros(c.size)
        bounds[program.free] = z / (self.column_scale * factor)
        return Iterate(c, self._row_weights(y, 1.0) / factor, bounds)

    def rescale(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse of `unscale`."""
        assert iterate.y is not None and iterate.bound_multipliers is not None
        free, factor = self.program.free, self.scaling.rows[0]
        y = iterate.y[self.program.imposed] * factor / self.row_scale
        z = iterate.bound_multipliers[free] * factor * self.column_scale
        return self.variables(iterate.c), y, z

    def bound_multipliers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return what stationarity leaves over, where a bound is near enough to supply it."""
        z = -self.lagrangian_gradient(x, y)
        distance = np.where(z < 0, x - self.limits.lower, self.limits.upper - x)
        bounded = np.isfinite(self.limits.lower) | np.isfinite(self.limits.upper)
        return np.where(bounded & ~(distance >= np.maximum(abs(z), 1e-6)), z, 0.0)

    def lagrangian_gradient(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        gradient = self._at(x).gradient(self._row_weights(y, 1.0))
        return gradient[self.program.free] * self.column_scale

    def _row_weights(self, y: np.ndarray, weight: float) -> np.ndarray:
        weights = objective_weights(self.program) * (weight * self.scaling.rows[0])
        weights[self.program.imposed] = y * self.row_scale
        return weights

    def _at(self, x: np.ndarray) -> Evaluation:
        if self._last is None or not np.array_equal(self._last[0], x):
            with np.errstate(all="ignore"):
                self._last = x.copy(), Evaluation(self.program, self.point(x))
        return self._last[1]

    def objective(self, x: np.ndarray) -> float:
        return float(self._at(x).values[0]) * float(self.scaling.rows[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.lagrangian_gradient(x, np.zeros(self.row_scale.size))

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._at(x).values[self.program.imposed] * self.row_scale

    @property
    def jacobian_entries(self) -> Coordinates:
        return self._assembly.jacobian_pattern.rows, self._assembly.jacobian_pattern.columns

    @property
    def hessian_entries(self) -> Coordinates:
        return self._assembly.hessian_pattern.rows, self._assembly.hessian_pattern.columns

    @cached_property
    def _jacobian_scale(self) -> np.ndarray:
        rows, columns = self.jacobian_entries
        return self.row_scale[rows] * self.column_scale[columns]

    @cached_property
    def _hessian_scale(self) -> np.ndarray:
        rows, columns = self.hessian_entries
        return self.column_scale[rows] * self.column_scale[columns]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._assembly.jacobian(self._at(x)) * self._jacobian_scale

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        second = self._at(x).second(self._row_weights(y, weight))
        floored = self.floor(second) if self.floor else second
        return self._assembly.hessian(floored) * self._hessian_scale

    def symbolic(self) -> dict[str, ca.MX]:
        program = self.program
        x = ca.MX.sym("x", self.start.size)
        c = self.symbolic_point(x)
        z = {i: ca.mtimes(to_dm(i.map.matrix), c[i.columns]) for i in program.inputs}
        rows = {span.entries.start: ca.MX.zeros(span.weights.size) for span in program.rows}
        for block in program.blocks:
            block.function.require_formulas()
            results = block.function.tape.run([z[item] for item in block.inputs], MX)
            for output, values in zip(block.outputs, results):
                if not isinstance(values, ca.MX):
                    values = ca.DM(np.broadcast_to(values, len(block)).tolist())
                rows[output.rows.start] += ca.mtimes(to_dm(output.map.matrix), values)
        total = ca.vertcat(*rows.values())
        select = sparse.diags_array(self.scaling.rows, format="csr")[
            np.flatnonzero(program.imposed)
        ]
        g = ca.densify(ca.mtimes(to_dm(select), total))
        return {"x": x, "f": ca.densify(rows[0] * float(self.scaling.rows[0])), "g": g}

    def symbolic_point(self, x: ca.MX) -> ca.MX:
        """Return all the program's columns in terms of the variables."""
        free = self.program.free
        place = sparse.diags_array(self.scaling.columns, format="csc")[:, np.flatnonzero(free)]
        return ca.mtimes(to_dm(place), x) + ca.DM(np.where(free, 0.0, self.c).tolist())
