"""Marches by strides at ever finer levels, and the choice between those and adaptive ones."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .dynamics import Dynamics
from .patterns import mesh_at, patterns_for
from .response import Proceed, Response, adaptive_response, compared, given_response, response_of
from .stops import Stops, stops_of
from .strides import can_stride, stride
from .system import MarchedSystem

# The nodes times the unknowns of a march by strides, and the knots that an adaptive one can afford.
_MOST_STRIDDEN, _MOST_ADAPTIVE = 4e6, 2000


def response_within(dynamics: Dynamics, tol: float, proceed: Proceed) -> Response:
    """Return the response to a tolerance, by whichever march suits the data."""
    if not dynamics.unknowns:
        return given_response(dynamics)
    system, stops = MarchedSystem(dynamics), stops_of(dynamics)
    found = _by_strides(system, stops, tol, proceed) if can_stride(system, stops) else None
    return found or adaptive_response(system, stops, tol, proceed)


def strided_response(system: MarchedSystem, stops: Stops, level: int, proceed: Proceed) -> Response:
    """March once over the mesh of one level, with no estimate."""
    with np.errstate(all="ignore"):
        path = stride(system, stops, mesh_at(system, stops, level), proceed)
    return replace(response_of(system.dynamics, path), path=path, level=level)


def affordable_levels(system: MarchedSystem, stops: Stops) -> int:
    """Return how many of the levels of a march by strides there is room for."""
    unknowns = stops.breaks.size * len(system.dynamics.unknowns)
    sizes = [own.nodes * own.pieces * unknowns for own in patterns_for(system)]
    return max(2, sum(size <= _MOST_STRIDDEN for size in sizes))


def with_error(dynamics: Dynamics, response: Response, rougher: Response) -> Response:
    """Return a response by strides, with its difference from a rougher one as its error."""
    assert response.path is not None
    if rougher.obstacle:
        return replace(response, error=math.inf)
    return compared(dynamics, response, response.path, rougher)


def _by_strides(
    system: MarchedSystem, stops: Stops, tol: float, proceed: Proceed
) -> Response | None:
    """Go on until two levels agree. Return None if an adaptive march must do, or say why not."""
    best, is_long = None, stops.knots > _MOST_ADAPTIVE
    for level in range(affordable_levels(system, stops)):
        response = strided_response(system, stops, level, proceed)
        if response.obstacle == "stopped":
            return replace(best, obstacle="stopped") if best else response
        if response.obstacle and level:
            return response if is_long else None
        if not response.obstacle:
            best = with_error(system.dynamics, response, best) if best else response
        if best and best.error is not None and best.error <= tol:
            return best
    return replace(best, error=best.error or math.inf) if best and is_long else None
