"""The response of an initial-value problem, by any method."""

from __future__ import annotations

from .._discretisation.spectral import Spectral
from .._marching.dynamics import Dynamics
from .._marching.levels import response_within
from .._marching.recursion import grid_response
from .._marching.response import Response
from .._solving.capacity import check_recursion
from .._solving.monitor import Monitor
from .computing import Method


def respond(dynamics: Dynamics, method: Method, monitor: Monitor) -> Response:
    if isinstance(method, Spectral):
        return response_within(dynamics, method.tol, monitor.marching)
    check_recursion(dynamics.model, method)
    return grid_response(method, dynamics, monitor.marching)
