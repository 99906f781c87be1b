"""A program in which some edges of the mesh are unknowns too.

Its further columns are their motions. An unknown with no memory is held in the mesh's own time, so
the motions enter pointwise, and exactly. A map with a memory is linearised in them at one iterate,
and what that leaves out of the Lagrangian's Hessian joins the objective. Solving such programs in
turn converges quadratically, as in Robinson's linearly constrained method.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from .._discretisation.maps import LinearMap, dense, identity
from .._discretisation.points import Points
from .._discretisation.ritz import RitzStates
from .._discretisation.scheme import Rule
from .._discretisation.spectral import SpectralScheme
from .._discretisation.warp import MET, MovingIntegral, Warp, WarpResponse
from .._modelling.formula import Formula, Term
from .._modelling.terms import Applied, Signal
from .blocks import BlockBuilder
from .model import Model
from .pointwise import Derivatives, Pointwise, differentiated
from .program import Block, Evaluation, Input, Iterate, Output, Program, Span
from .recipe import Datum, Reading, Recipe, is_local, recipe_for
from .scaling import Scaling
from .trajectory import Trajectory
from .transcribe import Transcription

# In one solve, an edge may cross this share of the segment on either side.
_REACH = 0.4
# Functions of time are differenced over this share of the distance to the nearest joint.
_STEP = 1e-3


def can_move_edges(model: Model) -> bool:
    """A delay or a kernel has a length of its own, and a right side would need a mirror image."""
    is_left = all(term.operator.side == "left" for term in model.applied)
    return is_left and not (model.lags or model.has_kernels)


def has_moving_maps(model: Model) -> bool:
    """Whether some maps change as edges move. They must then be dense ones."""
    return not all(is_local(model, term) for term in model.applied)


def warp_of(transcription: Transcription, anchors: Points) -> Warp:
    """Return the motion of a mesh's moving edges, and of its marks. The anchors stay."""
    scheme, model = transcription.scheme, transcription.model
    assert isinstance(scheme, SpectralScheme)
    marks = Points.of([model.place(share) for share in model.marks])
    return Warp.of(anchors, Points.join([scheme.moving, marks]))


class Warped:
    """The program around an iterate of the plain one. `motions` are its further columns."""

    def __init__(
        self, plain: Transcription, warp: Warp, iterate: Iterate, reach: Any = _REACH
    ) -> None:
        self.plain, self.warp, count = plain, warp, warp.moving.size
        self.motions = slice(plain.size, plain.size + count)
        builder, program = _WarpedBuilder(self, iterate), plain.program
        blocks = [builder.block(rule, outputs) for rule, outputs in plain.outputs.items()]
        before, after = reach * warp.lengths[warp.beside]
        self.is_exact = not (builder.responses or builder.has_functions)
        self.program = Program(
            blocks + program.blocks[len(blocks) :] + builder.curvature_blocks(),
            [*program.columns, Span("edges", self.motions, np.ones(count))],
            program.rows,
            np.r_[program.lower, -before],
            np.r_[program.upper, after],
            program.row_lower,
            program.row_upper,
        )
        assert iterate.bound_multipliers is not None
        still = np.zeros(count)
        self.start = Iterate(
            np.r_[iterate.c, still], iterate.y, np.r_[iterate.bound_multipliers, still]
        )

    def scaling(self, plain: Scaling) -> Scaling:
        sizes = np.maximum(self.program.upper, -self.program.lower)[self.motions]
        return replace(plain, columns=np.r_[plain.columns, sizes * math.sqrt(plain.unit)])

    def neglected(self, iterate: Iterate) -> float:
        """Return about how much the linearised maps leave out. It is 1 if the edges must go on."""
        if self.is_stopped(iterate):
            return 1.0
        growth = self.warp.growth @ iterate.c[self.motions]
        return 0.0 if self.is_exact else float(abs(growth).max() ** 2)

    def is_stopped(self, iterate: Iterate) -> bool:
        """Whether an edge has gone as far as one solve allows."""
        return bool(self.stops(iterate).any())

    def stops(self, iterate: Iterate) -> np.ndarray:
        """Return, for each motion, -1 or 1 if it has gone that far back or on, and else 0."""
        motions, program = iterate.c[self.motions], self.program
        limits = np.where(motions < 0, program.lower[self.motions], program.upper[self.motions])
        return np.sign(motions) * (motions / limits > 1 - _STEP)

    def restated(self, iterate: Iterate) -> tuple[Transcription, Iterate]:
        """Return the plain program on the mesh that has moved, and the iterate there."""
        plain, scheme, motions = self.plain, self.plain.scheme, iterate.c[self.motions]
        assert isinstance(scheme, SpectralScheme) and iterate.bound_multipliers is not None
        c, stretch = iterate.c[: plain.size].copy(), self.warp.stretch(scheme.nodes.points)
        for unknown, space in plain.spaces.items():
            if isinstance(space, RitzStates) and is_local(plain.model, unknown.term()):
                c[plain.columns[unknown].entries][: space.count] /= 1 + stretch @ motions
        model, joints = plain.model, self.warp.joints
        if not model.marks:
            moved = scheme.moved(lambda points: self.warp.moved(points, motions))
        else:
            marks = joints.left.searchsorted([model.place(share) for share in model.marks])
            left = joints.left + self.warp.carried @ motions
            left[marks] = _rounded(left[marks], Trajectory(plain, c))
            model, new = model.placed(left[marks]), Points.of(left)
            moved = scheme.moved(lambda points: points.stretched(joints, new))
        return Transcription(model, moved), Iterate(
            c, iterate.y, iterate.bound_multipliers[: plain.size]
        )


def _rounded(places: np.ndarray, trajectory: Trajectory) -> np.ndarray:
    """A user who samples at the time of a jump must find the value after it."""
    model = trajectory.layout.model
    times = [trajectory.scalar(model.statement.timetable.marks[share]) for share in model.marks]
    wanted = (np.array(times) - trajectory.t0) / trajectory.length
    return np.where(abs(wanted - places) < MET / 100, wanted, places).round(13)


class _WarpedBuilder(BlockBuilder):
    def __init__(self, warped: Warped, iterate: Iterate) -> None:
        super().__init__(warped.plain)
        self.plain, self.warp, self.motions = warped.plain, warped.warp, warped.motions
        self.iterate, self.has_functions = iterate, False
        self.responses: dict[Input, WarpResponse] = {}
        self._integrals: dict[LinearMap, MovingIntegral] = {}
        self._weights: dict[Input, np.ndarray] = {}
        if has_moving_maps(self.model):
            assert iterate.y is not None
            self._weights = Evaluation(self.plain.program, iterate.c).cotangents(iterate.y)

    def input(self, term: Term, rule: Rule) -> Input:
        return self.plain.builder.input(term, rule)

    def _recipe(self, outputs: Sequence[tuple[Formula, Output]]) -> Recipe:
        integrands = [self.plain.row_at(out.rows).integrand is e for e, out in outputs]
        return recipe_for(self.model, [e for e, _ in outputs], integrands)

    def _reading(self, term: Term | None, reading: Reading, rule: Rule) -> Input:
        points = rule.points if term is None else self.located(term, rule)[1]
        if reading == "stretch":
            matrix = self.warp.stretch(points)
        elif reading == "shift":
            matrix = sparse.csr_array(self.warp.shift(points))
        elif reading == "motion" and term is not None:
            matrix = self._response(term, rule).slopes
        else:
            return super()._reading(term, reading, rule)
        return Input(reading, self.motions, LinearMap.of(matrix))

    def _response(self, term: Term, rule: Rule) -> WarpResponse:
        item, (applied, points) = self.input(term, rule), self.located(term, rule)
        assert isinstance(applied, Applied) and isinstance(self.scheme, SpectralScheme)
        if item.map not in self._integrals:
            space, order = self.spaces[applied.unknown], applied.operator.order
            depth, basis = (space.leading_order or 0.0) - order, space.basis  # type: ignore[attr-defined]
            powers = [k - order for k in range(space.weights.size - len(basis.nodes))]
            self._integrals[item.map] = MovingIntegral(self.warp, basis.mesh, depth, points, powers)
        weights = np.broadcast_to(self._weights.get(item, 0.0), len(rule))
        self.responses[item] = self._integrals[item.map].response(
            dense(item.map.matrix), self.iterate.c[item.columns], weights
        )
        return self.responses[item]

    def _datum(self, term: Term, points: Points, datum: Datum) -> np.ndarray:
        if datum not in ("slope", "bend"):
            return super()._datum(term, points, datum)
        joints = self.warp.joints
        k, tf = joints.interval_of(points), self.plain.final_time(self.iterate.c)
        step = _STEP * np.maximum(np.minimum(points - joints[k], joints[k + 1] - points), 0)
        if len(points) == 1 and not isinstance(term, Signal):  # A mark's own function is smooth.
            step = np.minimum(_STEP / 10, np.minimum(points.left, points.right))
        before, here, after = (
            self.layout.times(points.shifted(sign * step), tf).value(term) for sign in (-1, 0, 1)
        )
        with np.errstate(all="ignore"):
            slope, bend = (after - before) / (2 * step), (after - 2 * here + before) / step**2
        self.has_functions |= not isinstance(term, Signal) or bool(np.nan_to_num(slope).any())
        return np.nan_to_num(slope if datum == "slope" else bend, posinf=0, neginf=0)

    def curvature_blocks(self) -> list[Block]:
        """The term m . (mixed (c - c0) + curvature m / 2), with a point for each edge."""
        if not self.responses:
            return []
        mixed: dict[tuple[int, int], np.ndarray] = {}
        for item, response in self.responses.items():
            key = item.columns.start, item.columns.stop
            mixed[key] = mixed.get(key, 0.0) + response.mixed
        curvature = sum(response.curvature for response in self.responses.values())
        inputs = [Input("mixed", slice(*key), LinearMap.of(own)) for key, own in mixed.items()]
        at_start = sum(item.map @ self.iterate.c[item.columns] for item in inputs)
        count = self.warp.moving.size
        inputs.append(Input("curvature", self.motions, LinearMap.of(curvature / 2)))
        inputs.append(Input("motions", self.motions, identity(count)))
        function = Pointwise(_times_sum(len(inputs)), count, [at_start])
        total = Output(slice(0, 1), LinearMap.of(np.ones((1, count))))
        shares = self.warp.joints.left[self.warp.moving]
        return [Block(shares, np.ones(count), inputs, [total], function)]


@cache
def _times_sum(count: int) -> Derivatives:
    """The last input, times the sum of the others less a datum."""
    z, datum = [ca.SX.sym("z") for _ in range(count)], ca.SX.sym("datum")
    return differentiated(z, [datum], [z[-1] * (sum(z[:-1]) - datum)])
