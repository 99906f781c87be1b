"""A program without the unknowns that its causal equations determine.

A solver sees only the controls, the variables and the free initial values. At each of its points
the equations are solved for the rest, and the chain rule gives exact derivatives.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._caching import cached_property
from .._marching.damped import Correction, Singular, damped_newton
from .._marching.substitution import Causal, Substitution
from .._transcription.assembly import Coordinates, dense, scaled_product
from .._transcription.nlp import Nlp
from .._transcription.pointwise import Entries, same_entries
from .._transcription.program import Block, Evaluation, Input, Iterate, Program
from .._transcription.scaling import Scaling

# The scaled correction at which the states are settled, and below which a stall is rounding.
_SETTLED, _ROUNDING = 1e-13, 1e-9
# Old factors are kept while each correction is at most this share of the one before.
_GOOD_RATE = 0.1
_MOST_CORRECTIONS = 30
# With this many variables for each node, it pays to sum the curvature onto the nodes first.
_MANY = 0.5


class _Linearisation:
    """How every column moves with the solver's scaled variables, at one point."""

    def __init__(self, nlp: Condensed, at: Evaluation, substitution: Substitution) -> None:
        self.nlp, self.substitution, self.first = nlp, substitution, at.first[nlp.causal.block]
        self._inputs: dict[Input, np.ndarray] = {}

    @cached_property
    def motion(self) -> np.ndarray:
        """A step with old factors needs only the gradient, and so never forms this."""
        nlp, causal, count = self.nlp, self.nlp.causal, self.nlp.start.size
        motion = np.zeros((nlp.c.size, count))
        motion[nlp.free, np.arange(count)] = nlp.column_scale
        right = np.zeros((*causal.rows.shape, count))
        equation = {start: e for e, start in enumerate(causal.rows[0].tolist())}
        for (o, k), slope in self.first.items():
            out, item = causal.block.outputs[o], causal.block.inputs[k]
            own, part = nlp.variables_of(item)
            if out.rows.start in equation and own.size:
                matrix = dense(scaled_product(out.map.matrix, slope, item.map.matrix[:, own]))
                right[:, equation[out.rows.start], part] -= matrix * nlp.column_scale[part]
        motion[causal.columns] = self.substitution.forward(right)
        nlp.predictor = motion
        return motion

    def of(self, item: Input) -> np.ndarray:
        """Return how an input moves."""
        if item not in self._inputs:
            self._inputs[item] = item.map.matrix @ self.motion[item.columns]
        return self._inputs[item]


class Condensed(Nlp):
    """Its derivatives are dense. Where the equations cannot be solved, its values are NaN."""

    def __init__(
        self, causal: Causal, scaling: Scaling, c: np.ndarray, program: Program | None = None
    ) -> None:
        """`program` may be that of `causal` within other limits."""
        program = program or causal.program
        free, imposed = program.free.copy(), program.imposed.copy()
        free[causal.columns] = imposed[causal.rows] = False
        super().__init__(program, scaling, c, seen=(free, imposed))
        self.causal, self._determined = causal, set(causal.columns[0].tolist())
        self._before = np.cumsum(free) - free
        function, outputs = causal.block.function, causal.block.outputs
        starts = set(causal.rows[0].tolist())
        self._keys = [key for key in function.first_keys if outputs[key[0]].rows.start in starts]
        self._is_linear = function.linear_keys.issuperset(self._keys) and not function.moving
        #: The last point with derivatives, from which the states at a new one are predicted.
        self._base: tuple[np.ndarray, Evaluation, _Linearisation] | None = None
        self.predictor: np.ndarray | None = None
        self._substitution: Substitution | None = None
        self._curvature: tuple[_Linearisation, dict[Block, Entries], np.ndarray] | None = None

    @property
    def is_dense(self) -> bool:
        return True

    def _is_determined(self, item: Input) -> bool:
        return item.columns.start in self._determined

    def variables_of(self, item: Input) -> tuple[np.ndarray, slice]:
        """Return which of an input's columns the solver sees, and their place among its own."""
        own, first = np.flatnonzero(self.free[item.columns]), self._before[item.columns.start]
        return own, slice(first, first + own.size)

    def amplification(self) -> float:
        """Return how much the states can magnify a change of the variables, at the start."""
        if not np.isfinite(self.at(self.start).values).all():
            return np.inf
        if not self.start.size:
            return 0.0
        with np.errstate(all="ignore"):
            motion = self._linearised(self.start).motion
            response = np.einsum("ij,ij->i", motion, motion) @ self.scaling.columns**-2
        return float(np.sqrt(response))

    def _evaluated(self, x: np.ndarray) -> Evaluation:
        c = self.c.copy()
        if self._base is not None:
            before, at, _ = self._base
            c = at.c + (0.0 if self.predictor is None else self.predictor @ (x - before))
        c[self.free] = x * self.column_scale
        return self._settled(c)

    def _settled(self, c: np.ndarray) -> Evaluation:
        """Newton's method on the equations, which keeps its factors while they serve."""
        columns, rows = self.causal.columns, self.causal.rows
        scale, sizes, latest = self.scaling.columns[columns], [np.inf], list[Evaluation]()

        def correct(states: np.ndarray) -> Correction | None:
            point = c.copy()
            point[columns] = states
            latest[:] = [at := Evaluation(self.program, point)]
            if not np.isfinite(residuals := at.values[rows][:, :, None]).all():
                return None
            unit = scale * max(1.0, abs(states / scale).max())
            for is_fresh in (self._substitution is None, True):
                substitution = self._factorised(at) if is_fresh else self._substitution
                assert substitution is not None
                step = -substitution.forward(residuals)[:, :, 0]
                size = float(abs(step / unit).max())
                is_slow = not size < _GOOD_RATE * sizes[-1]
                if is_fresh or self._is_linear or not is_slow or size < _ROUNDING:
                    break
            if is_fresh and not size < max(sizes[-1], _ROUNDING):
                raise Singular  # It diverges. The solver's shorter step is the cheaper cure.
            sizes.append(size)
            is_last = size < _SETTLED or (is_slow and size < _ROUNDING)
            return Correction(step, _SETTLED * unit, is_last)

        if damped_newton(c[columns], correct, _MOST_CORRECTIONS) is not None:
            return latest[0]
        self._substitution = self._base[2].substitution if self._base else None
        return Evaluation(self.program, np.where(self.free, c, np.nan))

    def _factorised(self, at: Evaluation) -> Substitution:
        self._substitution = Substitution(self.causal, self.causal.slopes(at))
        return self._substitution

    def _linearised(self, x: np.ndarray) -> _Linearisation:
        at, base = self.at(x), self._base
        if base is not None and (base[1] is at or self._is_linear):
            self._base = x.copy(), at, base[2]
            return base[2]
        known = self._substitution if self._is_linear else None
        self._base = x.copy(), at, _Linearisation(self, at, known or self._factorised(at))
        return self._base[2]

    def _with_costates(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Add the multipliers of the equations, which make the gradient in the states vanish."""
        gradient, weights = self.at(x).gradient(weights), weights.copy()
        substitution = self._linearised(x).substitution
        weights[self.causal.rows] = -substitution.backward(gradient[self.causal.columns])
        return weights

    def _is_defined(self, x: np.ndarray) -> bool:
        try:
            with np.errstate(all="ignore"):
                return bool(np.isfinite(self.at(x).c).all() and self._linearised(x))
        except Singular:
            return False

    def unscale(self, x: np.ndarray, y: np.ndarray | None, z: np.ndarray | None) -> Iterate:
        iterate = super().unscale(x, y, z)
        if not self._is_defined(x):
            return Iterate(self._base[1].c if self._base else iterate.c)
        c = np.clip(self.at(x).c, self.program.lower, self.program.upper)
        return replace(
            iterate, c=c, y=None if iterate.y is None else self._with_costates(x, iterate.y)
        )

    def lagrangian_gradient(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self._is_defined(x):
            return np.full(x.size, np.nan)
        gradient = self.at(x).gradient(self._with_costates(x, self.row_weights(y, 1.0)))
        return gradient[self.free] * self.column_scale

    @cached_property
    def jacobian_entries(self) -> Coordinates:  # type: ignore[override]
        columns, rows = np.indices((self.start.size, self.row_scale.size), dtype=np.int32)
        return rows.ravel(), columns.ravel()

    @cached_property
    def _triangle(self) -> np.ndarray:
        return np.tri(self.start.size, dtype=bool)

    @cached_property
    def hessian_entries(self) -> Coordinates:  # type: ignore[override]
        columns, rows = np.nonzero(self._triangle)
        return rows, columns

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.jacobian_array(x).T.ravel()

    def hessian(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        return self.hessian_array(x, y, weight)[self._triangle]

    def jacobian_array(self, x: np.ndarray) -> np.ndarray:
        if not (self.row_scale.size and self._is_defined(x)):
            return np.full((self.row_scale.size, x.size), np.nan)
        motion, numbers = self._linearised(x), np.cumsum(self.imposed) - 1
        total = np.zeros((self.row_scale.size, x.size))
        for block, entries in self.at(x).first.items():
            for (o, k), slope in entries.items():
                out = block.outputs[o]
                if (kept := self.imposed[out.rows]).any():
                    matrix = scaled_product(out.map.matrix, slope, motion.of(block.inputs[k]))
                    total[numbers[out.rows][kept]] += matrix[kept]
        return total * self.row_scale[:, None]

    def hessian_array(self, x: np.ndarray, y: np.ndarray, weight: float) -> np.ndarray:
        """Both its triangles are valid."""
        if not self._is_defined(x):
            return np.full((x.size, x.size), np.nan)
        motion, weights = self._linearised(x), self.row_weights(y, weight)
        second = self._second(x, weights if self._is_linear else self._with_costates(x, weights))
        last = self._curvature
        if last and last[0] is motion and all(same_entries(second[b], last[1][b]) for b in second):
            return last[2]
        half = np.zeros((x.size, x.size))
        is_wide = x.size > _MANY * len(self.causal.rows)
        for block, entries in second.items():
            add = self._add_by_nodes if is_wide and len(block) > 1 else self._add_by_points
            add(half, motion, block, entries)
        self._curvature = motion, second, half + half.T
        return self._curvature[2]

    def _add_by_nodes(
        self, half: np.ndarray, motion: _Linearisation, block: Block, entries: Entries
    ) -> None:
        """Terms with the same maps and weights, as in a sum over many states, share a product."""
        products, inners = dict[tuple[object, ...], Any](), dict[int, dict[int, Any]]()
        items = {item.columns.start: item for item in block.inputs}
        for (k, j), value in entries.items():
            left, right = sorted((block.inputs[k], block.inputs[j]), key=self._is_determined)
            weight = value / (1 + (k == j))
            if (key := (left.map, right.map, np.asarray(weight).tobytes())) not in products:
                products[key] = dense(scaled_product(left.map.matrix.T, weight, right.map.matrix))
            own, start = inners.setdefault(left.columns.start, {}), right.columns.start
            own[start] = own[start] + products[key] if start in own else products[key]
        for start, own in inners.items():
            total = np.zeros((items[start].map.shape[1], len(half)))
            for right, inner in ((items[other], inner) for other, inner in own.items()):
                if self._is_determined(right):
                    total += inner @ motion.motion[right.columns]
                else:
                    columns, part = self.variables_of(right)
                    total[:, part] += inner[:, columns] * self.column_scale[part]
            if self._is_determined(items[start]):
                half += motion.motion[items[start].columns].T @ total
            else:
                columns, part = self.variables_of(items[start])
                half[part] += total[columns] * self.column_scale[part, None]

    def _add_by_points(
        self, half: np.ndarray, motion: _Linearisation, block: Block, entries: Entries
    ) -> None:
        sums: dict[Input, np.ndarray] = {}
        for (k, j), value in entries.items():
            left, right = sorted((block.inputs[k], block.inputs[j]), key=self._is_determined)
            part = np.reshape(value / (1 + (k == j)), (-1, 1)) * motion.of(right)
            sums[left] = np.add(sums[left], part, out=part) if left in sums else part
        for item, total in sums.items():
            if self._is_determined(item):
                half += motion.of(item).T @ total
            else:  # It moves with its own variables only, so this is a few rows.
                own, part = self.variables_of(item)
                half[part] += (item.map.matrix.T @ total)[own] * self.column_scale[part, None]
