"""A last resort: from a start that solves an easy problem, by stages to the real one.

At first every relation is moved to hold at the start, and a spring holds the unknowns near it.
Each stage takes away some of both.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from .._discretisation.maps import LinearMap, identity
from .._results.answer import SOLVED
from .._transcription.nlp import Nlp
from .._transcription.pointwise import Pointwise
from .._transcription.program import Block, Evaluation, Input, Output, Program
from .._transcription.scaling import Scaling, scale
from .request import Request
from .run import run_solver
from .starting_points import StartingPoint

# The shares of the start's violations that remain. The spring's stiffness is the square of that.
_STAGES = (0.9, 0.6, 0.3, 0.1, 0.01)


def continued(start: StartingPoint, request: Request) -> StartingPoint | None:
    """Return a start near a solution of the real problem, or None if a stage fails."""
    program, scaling, c = start.at.program, scale(start.at, start.magnitudes), start.at.c
    for share in _STAGES:
        nlp = Nlp(eased(start.at, scaling, share), scaling, c)
        run = run_solver(nlp, replace(request, polish=False), warm=share != _STAGES[0])
        if run.status not in SOLVED:
            return None
        c = run.iterate.c
    return StartingPoint(Evaluation(program, c), start.magnitudes, warm=True)


def eased(at: Evaluation, scaling: Scaling, share: float) -> Program:
    """Return the program with this share of a point's violations allowed, and a spring to it."""
    program, size = at.program, at.c.size
    moved = share * (at.values - np.clip(at.values, program.row_lower, program.row_upper))
    z, centre, unit = (ca.SX.sym(name) for name in ("z", "centre", "unit"))
    spring = Pointwise([z], [((z - centre) / unit) ** 2], [(centre, at.c), (unit, scaling.columns)])
    stiffness = LinearMap.of(np.full((1, size), share**2 / scaling.rows[0]))
    everything = Input("spring", slice(0, size), identity(size))
    block = Block(
        np.zeros(size),
        np.full(size, 1 / size),
        [everything],
        [Output(slice(0, 1), stiffness)],
        spring,
    )
    limits = {"row_lower": program.row_lower + moved, "row_upper": program.row_upper + moved}
    return replace(program, blocks=[*program.blocks, block], **limits)
