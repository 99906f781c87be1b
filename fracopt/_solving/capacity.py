"""Refuses, before anything is built, a solve that would not fit in memory."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Literal

import psutil

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.trapezoidal import Trapezoidal
from .._errors import ModelError
from .._transcription.lowering import Model

Grid = GrunwaldLetnikov | Trapezoidal
Route = Literal["dense", "compressed", "matrix-free"]


def available_bytes() -> float:
    """Return the free memory, within a container's limit if there is one."""
    free = float(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free = min(free, float(Path("/sys/fs/cgroup", name).read_text()))
    return free


def needed_bytes(model: Model, method: Grid, path: Route, backend: str) -> float:
    """Estimate the peak memory on n intervals. The factors are measured ones, rounded up."""
    n, is_nodal = method.n, isinstance(method, GrunwaldLetnikov)
    size = n * (model.function_count + sum(row.path is not None for row in model.rows))
    if is_nodal:
        sums = sum(not t.operator.order.is_integer() or t.operator.order < 0 for t in model.applied)
    else:
        sums = sum(unknown.kind == "state" for unknown in model.unknowns)
        sums += sum(term.operator.order < 0 for term in model.applied)
    weight = 3 if backend == "pyomo" else 1
    if path == "matrix-free":
        return 300.0 * size + 200.0 * n * sums
    if path == "compressed" or not sums:
        return weight * (2500.0 * size + 25_000.0 * n * sums)
    return 30.0 * size**2 + weight * 120.0 * n**2 * sums


def check_capacity(model: Model, method: Grid, path: Route, backend: str) -> None:
    """Raise ModelError with the size needed and the alternatives."""
    needed, free = needed_bytes(model, method, path, backend), available_bytes()
    if needed <= free:
        return
    options = ["use fewer intervals", "use Spectral(tol), which needs few unknowns"]
    if path == "dense":
        options.append("use GrunwaldLetnikov(n) with its memory compressed, as it is by default")
    if path != "matrix-free" and not model.has_inequalities:
        options.append("use solver='newton' on an even grid")
    raise ModelError(
        f"n = {method.n:,} needs about {needed / 1e9:,.1f} GB of memory on the {path} path, and "
        f"{free / 1e9:.1f} GB is free. Instead, {'; or '.join(options)}."
    )
