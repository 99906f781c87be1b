"""Refuses, before anything is built, a solve that would not fit in memory."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.trapezoidal import Trapezoidal
from .._errors import ModelError, SolveError
from .._transcription.model import Model
from .free_memory import available_bytes
from .request import Form

Grid = GrunwaldLetnikov | Trapezoidal


@contextlib.contextmanager
def explaining_memory() -> Iterator[None]:
    """Give advice if memory runs out although the estimate allowed the solve."""
    try:
        yield
    except MemoryError as error:
        raise SolveError(
            f"the solve ran out of memory ({error}). Use fewer intervals, a looser tol or a "
            "smaller max_unknowns."
        ) from None


def needed_bytes(model: Model, method: Grid, path: Form, backend: str) -> float:
    """Estimate the peak memory on n intervals. The factors are measured ones, rounded up."""
    n, is_nodal = method.n, isinstance(method, GrunwaldLetnikov)
    size = n * (model.function_count + sum(row.path is not None for row in model.rows))
    if is_nodal:
        sums = sum(not t.operator.order.is_integer() or t.operator.order < 0 for t in model.applied)
    else:
        sums = sum(unknown.kind == "state" for unknown in model.unknowns)
        sums += sum(term.operator.order < 0 for term in model.applied)
    weight = (3 if backend == "pyomo" else 1) * (2 if path == "banded" else 1)
    if path == "matrix-free":
        return 300.0 * size + 200.0 * n * sums
    if (path != "dense" and not model.has_kernels) or not sums:
        return weight * (2500.0 * size + 25_000.0 * n * sums)
    return 30.0 * size**2 + weight * 120.0 * n**2 * sums


def check_recursion(model: Model, method: Grid) -> None:
    """Raise ModelError if a grid cannot be marched. A graded one holds its sums as matrices."""
    dense = 32.0 * method.n**2 * len(model.applied) * (getattr(method, "grading", 1) != 1)
    needed, free = dense + 100.0 * method.n * len(model.applied), available_bytes()
    if needed > free:
        raise ModelError(
            f"n = {method.n:,} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:.1f} "
            "GB is free. Use fewer intervals, or Spectral(tol)."
        )


def check_capacity(model: Model, method: Grid, path: Form, backend: str) -> None:
    """Raise ModelError with the size needed and the alternatives."""
    needed, free = needed_bytes(model, method, path, backend), available_bytes()
    if needed <= free:
        return
    options = ["use fewer intervals", "use Spectral(tol), which needs few unknowns"]
    if path == "dense":
        options.append("leave the memory compressed, as it is by default")
    if path != "matrix-free" and not model.has_inequalities:
        options.append("use solver='newton' on an even grid")
    raise ModelError(
        f"n = {method.n:,} needs about {needed / 1e9:,.1f} GB of memory on the {path} path, and "
        f"{free / 1e9:.1f} GB is free. Instead, {'; or '.join(options)}."
    )
