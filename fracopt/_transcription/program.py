"""The discrete program: F(c) = sum over blocks of R f(A c), with bounds on c and on F.

Row 0 of F is the objective. Everything nonlocal (A, R) is linear; everything nonlinear (f) is
pointwise.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._caching import cached_property
from .._discretisation.maps import LinearMap
from .._discretisation.stack import Stack
from .pointwise import Entries, Pointwise


@dataclass(frozen=True, eq=False)
class Span:
    """The columns of one unknown or the rows of one relation.

    `weights` is the share of the horizon that each entry stands for. The first `values` entries
    belong to nodes, which are numbered from `first`. The last `carried` only carry the past.
    """

    name: str
    entries: slice
    weights: np.ndarray
    values: int = 0
    first: int = 0
    carried: int = 0


@dataclass(frozen=True, eq=False)
class Input:
    """z = map @ c[columns].

    It is `leading` if z_i is the i-th of those columns, but for a map of no higher order, and
    `plain` if it is exactly that. `growth` is about how much the map magnifies rounding errors.
    """

    name: str
    columns: slice
    map: LinearMap
    leading: bool = False
    plain: bool = False
    growth: float = 1.0


@dataclass(frozen=True, eq=False)
class Output:
    """F[rows] += map @ f_o."""

    rows: slice
    map: LinearMap


@dataclass(frozen=True, eq=False)
class Block:
    """One pointwise function on one set of points, at these shares of the horizon.

    `starts` divides the points into runs that depend on much the same columns.
    """

    shares: np.ndarray
    weights: np.ndarray
    inputs: list[Input]
    outputs: list[Output]
    function: Pointwise
    starts: np.ndarray | None = None

    def __len__(self) -> int:
        return self.weights.size


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise F_0(c) with lower <= c <= upper and row_lower <= F(c) <= row_upper."""

    blocks: list[Block]
    columns: list[Span]
    rows: list[Span]
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    @cached_property
    def inputs(self) -> list[Input]:
        return list(dict.fromkeys(item for block in self.blocks for item in block.inputs))

    @cached_property
    def free(self) -> np.ndarray:
        """Which columns are not fixed."""
        return self.lower < self.upper

    @cached_property
    def imposed(self) -> np.ndarray:
        """Which rows are constraints."""
        return np.isfinite(self.row_lower) | np.isfinite(self.row_upper)

    @cached_property
    def is_dense(self) -> bool:
        return any(item.map.is_dense for item in self.inputs)

    @cached_property
    def _input_maps(self) -> Stack:
        return Stack({item: (item.map, item.columns) for item in self.inputs}, self.lower.size)

    @cached_property
    def output_maps(self) -> Stack:
        """The transposes of R: they take multipliers to the points."""
        outputs = (output for block in self.blocks for output in block.outputs)
        return Stack({out: (out.map.T, out.rows) for out in outputs}, self.row_lower.size)

    def within(self, *limits: np.ndarray) -> Program:
        """Return the same program with four other arrays of limits. It shares the joined maps."""
        other = Program(self.blocks, self.columns, self.rows, *limits)
        vars(other).update(_input_maps=self._input_maps, output_maps=self.output_maps)
        return other

    def spread(self, c: np.ndarray, inputs: Iterable[Input] | None = None) -> Values:
        """Return A c."""
        if inputs is None:
            return self._input_maps.apply(c)
        return {item: item.map @ c[item.columns] for item in inputs}

    def gather(self, values: Values) -> np.ndarray:
        """Return A' z."""
        return self._input_maps.apply_transposed(values)


Values = dict[Input, np.ndarray]


def accumulate(values: Values, item: Input, addend: Any) -> None:
    values[item] = values[item] + addend if item in values else addend


class Evaluation:
    """The program at one point: its values, and products with its derivatives."""

    def __init__(self, program: Program, c: np.ndarray, z: Values | None = None) -> None:
        self.program, self.c = program, c
        self.z = program.spread(c) if z is None else z

    def arguments(self, block: Block) -> list[np.ndarray]:
        return [self.z[item] for item in block.inputs]

    def pointwise(self, block: Block) -> list[np.ndarray]:
        """Return each of the block's outputs at its points."""
        values = block.function.tape.run(block.function.extended(self.arguments(block)))
        return [v if getattr(v, "ndim", 0) else np.full(len(block), v) for v in values]

    @cached_property
    def values(self) -> np.ndarray:
        found = {o: f for b in self.program.blocks for o, f in zip(b.outputs, self.pointwise(b))}
        with np.errstate(all="ignore"):
            return self.program.output_maps.apply_transposed(found)

    @cached_property
    def violations(self) -> np.ndarray:
        below, above = self.program.row_lower, self.program.row_upper
        with np.errstate(invalid="ignore"):
            return abs(self.values - np.clip(self.values, below, above))

    @cached_property
    def first(self) -> dict[Block, Entries]:
        return {b: b.function.first(self.arguments(b)) for b in self.program.blocks}

    def second(self, y: np.ndarray) -> dict[Block, Entries]:
        """Return the pointwise Hessians of y . F."""
        weights = self.program.output_maps.apply(y)
        return {
            b: b.function.second(self.arguments(b), [weights[o] for o in b.outputs])
            for b in self.program.blocks
            if b.function.second_keys
        }

    def tangent(self, dz: Values, rows: Iterable[slice] | None = None) -> np.ndarray:
        """Return the change of F, or of some of its rows, for a change of the inputs."""
        total = np.zeros(self.program.row_lower.size)
        for block, entries in self.first.items():
            for (o, k), slope in entries.items():
                output, item = block.outputs[o], block.inputs[k]
                if item in dz and (rows is None or output.rows in rows):
                    total[output.rows] += output.map @ (slope * dz[item])
        return total

    def cotangents(self, y: np.ndarray) -> Values:
        """Return the derivatives of y . F with respect to the inputs."""
        found: Values = {}
        spread = self.program.output_maps.apply(y, skip_zeros=True)
        for block, entries in self.first.items():
            weights = [spread[o] if np.count_nonzero(y[o.rows]) else None for o in block.outputs]
            for (o, k), slope in entries.items():
                if weights[o] is not None:
                    item, part = block.inputs[k], weights[o] * slope
                    found[item] = found[item] + part if item in found else part
        return found

    def gradient(self, y: np.ndarray) -> np.ndarray:
        """Return the gradient of y . F."""
        with np.errstate(all="ignore"):
            return self.program.gather(self.cotangents(y))


def objective_weights(program: Program) -> np.ndarray:
    """Return the y for which y . F is the objective."""
    y = np.zeros(program.row_lower.size)
    y[0] = 1.0
    return y


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with its multipliers: gradient(y) + bound_multipliers = 0 at an optimum, y[0] = 1."""

    c: np.ndarray
    y: np.ndarray | None = None
    bound_multipliers: np.ndarray | None = None
