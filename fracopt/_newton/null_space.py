"""A program's null space, applied without matrices.

Each path equation is solved for one unknown function. If that is a control, the solve is
pointwise. Otherwise it is a Volterra equation of the second kind, and GMRES needs a number of
steps that does not grow with the grid.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, gmres

from .._transcription.pointwise import Entries
from .._transcription.program import Block, Evaluation, Input, Program, Values, accumulate
from .._transcription.scaling import Magnitudes


class Unsuitable(Exception):
    """The matrix-free method cannot go on; the message says why."""


class Elimination:
    """Which columns are functions on the grid, and which rows hold at every node."""

    def __init__(self, program: Program, tick: Callable[[], None]) -> None:
        #: `tick` is called at every product, so that a long Krylov solve can be stopped.
        self.program, self.tick = program, tick
        self.block = max(program.blocks, key=len)
        self.n = n = len(self.block)
        self.paths = [span.entries for span in program.rows if span.weights.size > 1]
        self.scalars = [span.entries.start for span in program.rows[1:] if span.weights.size == 1]
        spans = [span.entries for span in program.columns]
        self.functions = [slice(s.start, s.start + n) for s in spans if s.stop - s.start >= n > 1]
        numbers = program.free.copy()
        for nodes in self.functions:
            numbers[nodes] = False
        self.numbers = np.flatnonzero(numbers)
        # Of two leading inputs, the first stands for both: only the preconditioner depends on it.
        self.leading = [
            next((k for k, item in self._inputs_of(nodes) if item.leading), None)
            for nodes in self.functions
        ]
        self.plain = [all(item.plain for _, item in self._inputs_of(s)) for s in self.functions]
        if not all(program.imposed[rows].all() for rows in self.paths):
            raise Unsuitable("a relation on the states alone repeats an end condition")

    def _inputs_of(self, nodes: slice) -> list[tuple[int, Input]]:
        return [(k, i) for k, i in enumerate(self.block.inputs) if i.columns.start == nodes.start]


class Reduction:
    """The directions along which the path equations hold, to first order, at one point."""

    def __init__(self, layout: Elimination, at: Evaluation, magnitudes: Magnitudes) -> None:
        self.layout, self.at, self.program = layout, at, at.program
        block, entries = layout.block, at.first[layout.block]
        outputs = {output.rows.start: o for o, output in enumerate(block.outputs)}
        #: The derivative of each path equation with respect to each function, node by node.
        self.local = [
            [entries.get((outputs[rows.start], k), 0.0) for k in layout.leading]  # type: ignore[arg-type]
            for rows in layout.paths
        ]
        chosen = self._choose([magnitudes[nodes.start] for nodes in layout.functions])
        self.chosen, self.dependent = chosen, [layout.functions[j] for j in chosen]
        self.others = [j for j in range(len(layout.functions)) if j not in chosen]
        self.is_pointwise = all(layout.plain[j] for j in chosen)
        starts = {nodes.start for nodes in self.dependent}
        self._dependent_inputs = [i for i in self.program.inputs if i.columns.start in starts]
        self.krylov_steps = 0

    def _square(self, chosen: list[int]) -> np.ndarray:
        entries = np.broadcast_arrays(*(row[j] for row in self.local for j in chosen))
        return np.stack(entries, axis=-1).reshape(-1, len(chosen), len(chosen))

    def _choose(self, sizes: list[float]) -> list[int]:
        layout, m = self.layout, len(self.local)
        if not m:
            return []
        typical = np.array([[np.mean(np.abs(v)) for v in row] for row in self.local]) * sizes
        usable = [self.program.free[nodes].all() for nodes in layout.functions]
        typical = typical * usable / np.maximum(typical.max(axis=1, keepdims=True), 1e-300)
        # A control is the cheapest to solve for, but only if its factor keeps away from zero.
        for favour in (1e4, 1e-4) if m <= len(sizes) else ():
            weighted = typical * np.where(layout.plain, favour, 1.0)
            chosen = sorted(linalg.qr(weighted, mode="r", pivoting=True)[1][:m].tolist())
            square = self._square(chosen)
            determinant = abs(square[:, 0, 0] if m == 1 else np.linalg.det(square))
            if all(usable[j] for j in chosen) and determinant.min() > 1e-2 * determinant.max() > 0:
                self.inverse = 1 / square if m == 1 else np.linalg.inv(square)
                return chosen
        raise Unsuitable("the path equations cannot be solved for controls or leading derivatives")

    def _locally(self, right: list[Any], transposed: bool = False) -> list[np.ndarray]:
        inverse = self.inverse.transpose(0, 2, 1) if transposed else self.inverse
        terms = ((inverse[:, i, j] * r for j, r in enumerate(right)) for i in range(len(right)))
        return [sum(row, start=next(row)) for row in terms]

    def _solve(self, right: list[np.ndarray], transposed: bool) -> list[np.ndarray]:
        """Solve with the Jacobian of the path equations in the dependent functions."""
        start = self._locally(right, transposed)
        if self.is_pointwise:
            return start
        paths, m = self.layout.paths, len(right)

        def apply(vector: np.ndarray) -> np.ndarray:
            self.krylov_steps += 1
            self.layout.tick()
            if transposed:
                y = _placed(np.split(vector, m), paths, self.program.row_lower.size)
                image = self._dependent_part(self.at.cotangents(y))
            else:
                change = self.at.tangent(self._spread_dependent(np.split(vector, m))[1], paths)
                image = [change[rows] for rows in paths]
            return np.hstack(self._locally(image, transposed))

        size = m * self.layout.n
        operator = LinearOperator((size, size), apply, dtype=float)
        solution, failed = gmres(operator, np.hstack(start), rtol=1e-12, restart=40, maxiter=5)
        if failed:
            raise Unsuitable("GMRES did not converge on the linearised dynamics")
        return np.split(solution, m)

    def _spread_dependent(self, parts: list[np.ndarray]) -> tuple[np.ndarray, Values]:
        step = _placed(parts, self.dependent, self.at.c.size)
        return step, self.program.spread(step, self._dependent_inputs)

    def _dependent_part(self, cotangents: Values) -> list[np.ndarray]:
        own = {item: cotangents[item] for item in self._dependent_inputs if item in cotangents}
        gradient = self.program.gather(own)
        return [gradient[nodes] for nodes in self.dependent]

    def restore(self, residuals: np.ndarray) -> tuple[np.ndarray, Values]:
        """Return the step of the dependent functions that cancels these path residuals."""
        right = [-residuals[rows] for rows in self.layout.paths]
        return self._spread_dependent(self._solve(right, False) if right else [])

    def expand(self, reduced: np.ndarray) -> tuple[np.ndarray, Values]:
        """Return the whole step, and that of the inputs, for a step of the independent part."""
        layout, n = self.layout, self.layout.n
        parts = [reduced[k * n : (k + 1) * n] for k in range(len(self.others))]
        step = _placed(parts, [layout.functions[j] for j in self.others], self.at.c.size)
        step[layout.numbers] = reduced[len(parts) * n :]
        dz = self.program.spread(step)
        if layout.paths:
            rest, rest_dz = self.restore(self.at.tangent(dz, layout.paths))
            step = step + rest  # Not in place: dz may hold views of it.
            for item, values in rest_dz.items():
                accumulate(dz, item, values)
        return step, dz

    def multipliers(self, cotangents: Values) -> np.ndarray:
        """Return the path multipliers that make a gradient vanish in the dependent functions."""
        paths = self.layout.paths
        parts = self._solve([-g for g in self._dependent_part(cotangents)], True) if paths else []
        return _placed(parts, paths, self.program.row_lower.size)

    def reduce(self, cotangents: Values) -> np.ndarray:
        """The transpose of `expand`."""
        total = dict(cotangents)
        if self.layout.paths:
            for item, values in self.at.cotangents(self.multipliers(cotangents)).items():
                accumulate(total, item, values)
        return self.select(self.program.gather(total))

    def select(self, columns: np.ndarray) -> np.ndarray:
        """Return the independent part of a vector."""
        parts = [columns[self.layout.functions[j]] for j in self.others]
        return np.concatenate([*parts, columns[self.layout.numbers]])

    def local_curvatures(self, second: dict[Block, Entries]) -> list[Any]:
        """Return the reduced Hessian's diagonal for each function, leaving out what is compact."""
        leading, entries = self.layout.leading, second.get(self.layout.block, {})
        found = []
        for j in self.others:
            direction = {leading[j]: 1.0}
            if self.chosen:
                response = self._locally([-np.asarray(row[j]) for row in self.local])
                direction |= {leading[i]: r for i, r in zip(self.chosen, response)}  # type: ignore[misc]
            found.append(
                sum(
                    value * (direction[a] * direction[b] * (1 if a == b else 2))
                    for (a, b), value in entries.items()
                    if a in direction and b in direction
                )
            )
        return found


def _placed(parts: list[np.ndarray], places: list[slice], size: int) -> np.ndarray:
    vector = np.zeros(size)
    for part, place in zip(parts, places):
        vector[place] = part
    return vector
