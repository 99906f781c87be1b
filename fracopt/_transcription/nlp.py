"""A program as solvers expect it: scaled, over the free columns, with flat derivative arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import casadi as ca
import numpy as np
from scipy import sparse

from .._caching import cached_property
from .._discretisation.maps import Matrix
from .._modelling.instructions import MX
from .assembly import Assembly, Coordinates, assembly_of
from .floor import CurvatureFloor
from .pointwise import Entries, same_entries
from .poles import PoleGuard
from .program import Block, Evaluation, Iterate, Program, objective_weights
from .scaling import Scaling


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


def jacobian_matrix(nlp: Callbacks, x: np.ndarray) -> sparse.csc_array:
    return _by_columns(nlp.jacobian(x), nlp.jacobian_entries, nlp.limits.row_lower.size, x.size)


def hessian_matrix(nlp: Callbacks, x: np.ndarray, y: np.ndarray, weight: float) -> sparse.csc_array:
    upper = _by_columns(nlp.hessian(x, y, weight), nlp.hessian_entries, x.size, x.size)
    return upper + sparse.triu(upper, k=1).T


def _by_columns(values: np.ndarray, entries: Coordinates, *shape: int) -> sparse.csc_array:
    starts = np.searchsorted(entries[1], np.arange(shape[1] + 1))
    return sparse.csc_array((values, entries[0], starts), shape=shape)


def _scaled_in_place(array: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    array *= rows[:, None]
    array *= columns
    return array


def to_dm(matrix: Matrix) -> ca.DM:
    entries = sparse.csc_array(matrix)
    entries.sort_indices()
    pattern = ca.Sparsity(*entries.shape, entries.indptr.tolist(), entries.indices.tolist())
    return ca.DM(pattern, entries.data.tolist())


class Nlp:
    """The Callbacks of a program, and the way back from a solver's vectors to the program's."""

    def __init__(
        self,
        program: Program,
        scaling: Scaling,
        c: np.ndarray,
        assembly: Assembly | None = None,
        seen: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.program, self.scaling, self.c = program, scaling, c
        #: The columns and the rows that the solver sees.
        self.free, self.imposed = free, imposed = seen or (program.free, program.imposed)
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
        #: Set them to make the program undefined beyond the poles of its equations.
        self.guards: list[PoleGuard] = []
        self._assembly = assembly or assembly_of(program)
        self._last_hessian: tuple[dict[Block, Entries], np.ndarray] | None = None
        self._last: tuple[np.ndarray, Evaluation] | None = None

    @cached_property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each variable and of each constraint: 1 on the coarsest part of a mesh."""
        program, unit = self.program, self.scaling.unit
        columns, rows = (np.hstack([s.weights for s in v]) for v in (program.columns, program.rows))
        return columns[self.free] / unit, rows[self.imposed] / unit

    @property
    def is_dense(self) -> bool:
        return self.program.is_dense

    @cached_property
    def growth(self) -> float:
        """About how much the steepest operator magnifies rounding errors."""
        return max(item.growth for item in self.program.inputs)

    @property
    def noise(self) -> float:
        """About the smallest residual that rounding allows."""
        return 2e-15 * self.growth

    def variables(self, c: np.ndarray) -> np.ndarray:
        return c[self.free] / self.column_scale

    def point(self, x: np.ndarray) -> np.ndarray:
        c = self.c.copy()
        c[self.free] = x * self.column_scale
        return c

    def unscale(self, x: np.ndarray, y: np.ndarray | None, z: np.ndarray | None) -> Iterate:
        program, factor = self.program, self.scaling.rows[0]
        c = np.clip(self.point(x), program.lower, program.upper)
        if y is None or z is None:
            return Iterate(c)
        bounds = np.zeros(c.size)
        bounds[self.free] = z / (self.column_scale * factor)
        return Iterate(c, self.row_weights(y, 1.0) / factor, bounds)

    def rescale(self, iterate: Iterate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The inverse of `unscale`."""
        assert iterate.y is not None and iterate.bound_multipliers is not None
        free, factor = self.free, self.scaling.rows[0]
        y = iterate.y[self.imposed] * factor / self.row_scale
        z = iterate.bound_multipliers[free] * factor * self.column_scale
        return self.variables(iterate.c), y, z

    def bound_multipliers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return what stationarity leaves over, where a bound is near enough to supply it."""
        z = -self.lagrangian_gradient(x, y)
        distance = np.where(z < 0, x - self.limits.lower, self.limits.upper - x)
        bounded = np.isfinite(self.limits.lower) | np.isfinite(self.limits.upper)
        return np.where(bounded & ~(distance >= np.maximum(abs(z), 1e-6)), z, 0.0)

    def lagrangian_gradient(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        gradient = self.at(x).gradient(self.row_weights(y, 1.0))
        return gradient[self.free] * self.column_scale

    def row_weights(self, y: np.ndarray, weight: float) -> np.ndarray:
        """Return the factor of each of the program's rows in weight * f + y . g."""
        weights = objective_weights(self.program) * (weight * self.scaling.rows[0])
        weights[self.imposed] = y * self.row_scale
        return weights

    def at(self, x: np.ndarray) -> Evaluation:
        """Return the program at a solver's point."""
        if self._last is None or not (self._last[0] == x).all():
            with np.errstate(all="ignore"):
                self._last = x.copy(), self._guarded(self._evaluated(x))
        return self._last[1]

    def _evaluated(self, x: np.ndarray) -> Evaluation:
        return Evaluation(self.program, self.point(x))

    def _guarded(self, at: Evaluation) -> Evaluation:
        if any(guard.is_crossed(at) for guard in self.guards):
            return Evaluation(self.program, np.where(self.free, np.nan, at.c))
        return at

    def objective(self, x: np.ndarray) -> float:
        return float(self.at(x).values[0]) * float(self.scaling.rows[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.lagrangian_gradient(x, np.zeros(self.row_scale.size))

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.at(x).values[self.imposed] * self.row_scale

    @property
    def jacobian_entries(self) -> Coordinates:
        return self._assembly.jacobian_entries

    @property
    def hessian_entries(self) -> Coordinates:
        return self._assembly.hessian_entries

    @cached_property
    def _jacobian_scale(self) -> np.ndarray:
        rows, columns = self.jacobian_entries
        return self.row_scale[rows] * self.column_scale[columns]

    @cached_property
    def _hessian_scale(self) -> np.ndarray:
        rows, columns = self.hessian_entries
        return self.column_scale[rows] * self.column_scale[columns]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._assembly.jacobian(self.at(x)) * self._jacobian_scale

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        second = self._second(x, self.row_weights(y, weight))
        last = self._last_hessian
        if last is None or not all(same_entries(second[b], last[0][b]) for b in second):
            self._last_hessian = last = second, self._assembly.hessian(second) * self._hessian_scale
        return last[1]

    def _second(self, x: np.ndarray, weights: np.ndarray) -> dict[Block, Entries]:
        second = self.at(x).second(weights)
        return self.floor(second) if self.floor else second

    def jacobian_array(self, x: np.ndarray) -> np.ndarray:
        array = self._assembly.jacobian_array(self.at(x))
        return _scaled_in_place(array, self.row_scale, self.column_scale)

    def hessian_array(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        """Only its upper triangle is valid."""
        array = self._assembly.hessian_array(self._second(x, self.row_weights(y, weight)))
        return _scaled_in_place(array, self.column_scale, self.column_scale)

    def symbolic(self, parameters: Sequence[int] = ()) -> dict[str, ca.MX]:
        """The fixed columns that are `parameters` become the entries of "p"."""
        program = self.program
        x, p = ca.MX.sym("x", self.start.size), ca.MX.sym("p", len(parameters))
        c = self.symbolic_point(x)
        if parameters:
            c[list(parameters)] = p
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
        select = sparse.diags_array(self.scaling.rows, format="csr")[np.flatnonzero(self.imposed)]
        g = ca.densify(ca.mtimes(to_dm(select), total))
        f = ca.densify(rows[0] * float(self.scaling.rows[0]))
        return {"x": x, "f": f, "g": g} | ({"p": p} if parameters else {})

    def symbolic_point(self, x: ca.MX) -> ca.MX:
        """Return all the program's columns in terms of the variables."""
        free = self.free
        place = sparse.diags_array(self.scaling.columns, format="csc")[:, np.flatnonzero(free)]
        return ca.mtimes(to_dm(place), x) + ca.DM(np.where(free, 0.0, self.c).tolist())
