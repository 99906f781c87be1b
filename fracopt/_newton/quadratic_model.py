"""One Newton step: conjugate gradients on the reduced Hessian, within the scalar constraints."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from .._transcription.program import Values, accumulate, objective_weights
from .._transcription.scaling import Scaling
from .null_space import Reduction, Unsuitable

_MAX_CG_STEPS = 600


class NegativeCurvature(Exception):
    """The model falls without end along `direction`, a step of the independent part."""

    def __init__(self, direction: np.ndarray) -> None:
        self.direction = direction


class QuadraticModel:
    """The Lagrangian's second-order model in the independent unknowns.

    In the variables w = step * root, with root^2 the pointwise part of the Hessian, the Hessian is
    the identity plus a compact term. That keeps the count of CG steps flat as the grid is refined.
    """

    def __init__(self, reduction: Reduction, scaling: Scaling, scalar_y: np.ndarray) -> None:
        self.reduction, self.at, self.scaling = reduction, reduction.at, scaling
        program, self.rows = reduction.program, reduction.layout.scalars
        y = objective_weights(program)
        self.cotangents = self.at.cotangents(y)
        y[self.rows] = scalar_y
        self.y = y + reduction.multipliers(self.at.cotangents(y))
        self.second = self.at.second(self.y)
        self.scale = reduction.select(scaling.columns)
        self.free = reduction.select(program.free)
        self.normals = np.array([self._normal(row) for row in self.rows]).reshape(
            len(self.rows), self.free.size
        )
        self.curvature, self.typical = self._diagonal()
        self.cg_steps = 0

    def _normal(self, row: int) -> np.ndarray:
        y = np.zeros(self.y.size)
        y[row] = 1.0
        return self.reduction.reduce(self.at.cotangents(y))

    def bend(self, dz: Values) -> Values:
        """Multiply a change of the inputs by the pointwise Hessians."""
        found: Values = {}
        for block, entries in self.second.items():
            for (k, j), value in entries.items():
                for a, b in {(k, j), (j, k)}:
                    if block.inputs[b] in dz:
                        accumulate(found, block.inputs[a], value * dz[block.inputs[b]])
        return found

    def product(self, reduced: np.ndarray) -> np.ndarray:
        """Return the exact reduced Hessian times a vector."""
        return self.reduction.reduce(self.bend(self.reduction.expand(reduced)[1]))

    def _diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """The pointwise part of the Hessian, and its typical size in each unknown."""
        n, layout = self.reduction.layout.n, self.reduction.layout
        local = self.reduction.local_curvatures(self.second)
        curvature, typical = np.zeros(self.free.size), np.zeros(self.free.size)
        groups = [slice(k * n, (k + 1) * n) for k in range(len(local))]
        groups += [slice(k, k + 1) for k in range(len(local) * n, self.free.size)]
        for group, values in zip(groups, local + [0.0] * layout.numbers.size):
            if not np.any(values):  # Only the compact part is left: take its Rayleigh quotient.
                probe = np.zeros(self.free.size)
                probe[group] = 1.0
                typical[group] = abs(self.product(probe)[group].mean())
                curvature[group] = typical[group]
            else:
                curvature[group], typical[group] = values, np.mean(np.abs(values))
            if not typical[group.start]:
                typical[group] = 1 / (self.scaling.rows[0] * self.scale[group] ** 2)
        return curvature, typical

    def regularise(self, floor: float) -> None:
        """Lift the pointwise part where it is negative or below `floor` times its typical size."""
        diagonal = np.maximum(abs(self.curvature), floor * self.typical)
        self.lift = 1 - self.curvature / diagonal
        self.shrink = self.free / np.sqrt(diagonal)
        normals = self.normals * self.shrink
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.unit_normals = normals / self.lengths[:, None]
        gram = self.unit_normals @ self.unit_normals.T
        self.gram_inverse = linalg.pinvh(gram, atol=1e-13) if gram.size else gram

    def _along_normals(self, amounts: np.ndarray) -> Any:
        return sum(map(np.multiply, self.gram_inverse @ amounts, self.unit_normals))

    def _project(self, w: np.ndarray) -> np.ndarray:
        return w - self._along_normals(self.unit_normals @ w) if self.rows else w

    def correction(self, values: np.ndarray) -> tuple[np.ndarray, Values, np.ndarray]:
        """Return a step that satisfies the linearised constraints, as its two parts.

        The first restores the path equations; the second, in w, the scalar constraints.
        """
        residuals = values - np.where(self.at.program.imposed, self.at.program.row_lower, 0)
        step, dz = self.reduction.restore(residuals)
        rows = [slice(row, row + 1) for row in self.rows]
        missed = residuals[self.rows] + self.at.tangent(dz, rows)[self.rows]
        return step, dz, np.zeros(self.free.size) - self._along_normals(missed / self.lengths)

    def prepare(self) -> float:
        """Form the right-hand side, and return the size of the step that the diagonal suggests."""
        self.restoring, dz, self.base = self.correction(self.at.values)
        cotangents = self.bend(dz)
        for item, values in self.cotangents.items():
            accumulate(cotangents, item, values)
        self.gradient = self.reduction.reduce(cotangents) * self.shrink
        guess = (self.base - self._project(self.gradient)) * self.shrink / self.scale
        restoring = abs(self.restoring / self.scaling.columns).max() if dz else 0.0
        return float(max(abs(guess).max(initial=0.0), restoring))

    def scalar_multipliers(self, gradient: np.ndarray) -> np.ndarray:
        return -(self.gram_inverse @ (self.unit_normals @ gradient)) / self.lengths

    def _regularised(self, w: np.ndarray, shift: float) -> np.ndarray:
        return self.product(w * self.shrink) * self.shrink + (self.lift + shift) * w

    def step(self, shift: float, rtol: float) -> tuple[np.ndarray, Values, np.ndarray, float]:
        """Return the step, that of the inputs, the scalar multipliers and the step's curvature."""
        gradient = self.gradient
        if self.base.any():
            gradient = gradient + self._regularised(self.base, shift)
        free_part = self._minimise(self._project(-gradient), shift, rtol)
        if self.rows and self.cg_steps > 1:
            gradient = gradient + self._regularised(free_part, shift)
        step, dz = self.reduction.expand((self.base + free_part) * self.shrink)
        if self.reduction.dependent:
            step = step + self.restoring
            dz = self.at.program.spread(step)
        curvature = sum(float(dz[item] @ values) for item, values in self.bend(dz).items())
        return step, dz, self.scalar_multipliers(gradient), curvature

    def _minimise(self, right: np.ndarray, shift: float, rtol: float) -> np.ndarray:
        def apply(w: np.ndarray) -> np.ndarray:
            self.cg_steps += 1
            self.reduction.layout.tick()
            tangent = self._project(w)
            image = self._project(self._regularised(tangent, shift))
            if tangent @ image < -1e-10 * (tangent @ tangent):
                raise NegativeCurvature(tangent * self.shrink)
            # The identity across the constraints keeps rounding errors there from growing.
            return image + (w - tangent) if self.rows else image

        operator = LinearOperator((right.size, right.size), apply, dtype=float)
        w, failed = cg(operator, right, rtol=rtol, maxiter=_MAX_CG_STEPS)
        if failed or not np.isfinite(w).all():
            raise Unsuitable("conjugate gradients did not converge: the Hessian is nearly singular")
        return self._project(w)

    def check_minimum(self) -> None:
        """Raise NegativeCurvature if a feasible direction curves downward."""
        if all(_is_dominant(entries) for entries in self.second.values()):
            return
        # CG cannot converge on a random right-hand side without meeting every eigenvalue's sign.
        self.lift = np.zeros(self.free.size)
        noise = np.random.default_rng(0).standard_normal(self.free.size) * self.free
        self._minimise(self._project(noise), 1e-6, 1e-2 / np.sqrt(noise.size) / 100)


def _is_dominant(entries: dict[tuple[int, int], Any]) -> bool:
    """Whether each pointwise Hessian, scaled to a unit diagonal, is diagonally dominant."""
    if any(np.any(value < 0) for (k, j), value in entries.items() if k == j):
        return False
    sums: dict[int, Any] = {}
    for (k, j), value in entries.items():
        if k != j:
            size = np.sqrt(entries.get((k, k), 0.0) * entries.get((j, j), 0.0))
            for row in (k, j):
                sums[row] = sums.get(row, 0.0) + abs(value) / np.maximum(size, 1e-300)
    return all(np.all(total <= 1 + 1e-9) for total in sums.values())
