"""Errors and observed orders as a mesh is refined."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.spectral import Spectral
from .._driver.computing import Method, check_method
from .._driver.solve import solve
from .._errors import ModelError
from .._modelling.problem import Problem
from .._results.solution import Solution
from .figures import draw_convergence
from .table import Table
from .trial import known_errors, largest_change, state_names, try_solving, with_exact, with_progress


def convergence(
    p: Problem,
    method: Method | Callable[[int], Method] | Sequence[Method] = GrunwaldLetnikov,
    n: Iterable[int] = (25, 50, 100, 200),
    *,
    exact: Any = None,
    **settings: Any,
) -> Table:
    """Solve a problem on several meshes, and measure the errors and their orders.

    Parameters
    ----------
    p : Problem
        The problem.
    method : class, method or list of methods
        ``GrunwaldLetnikov`` or ``Trapezoidal``; or one such method, whose `n` is replaced; or a
        list of methods from coarse to fine, such as `Spectral` ones.
    n : list of int
        The numbers of intervals.
    exact : float or dict, optional
        The optimum, or ``{unknown: function of time}``, in place of the problem's `set_exact`.
    **settings
        Go to `solve`.

    Returns
    -------
    Table
        Where the solution is known, `objective_error` and `state_error` (the largest at the output
        times). Otherwise `objective_change` and `state_change`, from the mesh before. Each has its
        observed order, `objective_order` and `state_order`.

    Examples
    --------
    >>> import fracopt as fo
    >>> table = fo.convergence(fo.models.build("paper_2"), fo.GrunwaldLetnikov, [50, 100])
    >>> round(table[-1]["objective_order"], 1)
    1.0
    """
    p, methods = with_exact(p, exact), _methods(method, n)
    has_state = any(name in state_names(p) for name in p.exact.values)
    known = {"objective": p.exact.objective is not None, "state": has_state}
    rows: list[dict[str, Any]] = []
    solved: list[tuple[Solution, dict[str, Any]]] = []
    for mesh in with_progress(methods, len(methods), "meshes"):
        solution, outcome = try_solving(partial(solve, p, mesh, **settings))
        size = {"tol": mesh.tol, "n": None} if isinstance(mesh, Spectral) else {"n": mesh.n}
        row: dict[str, Any] = {**size, **outcome}
        rows.append(row)
        for quantity, is_known in known.items():
            row |= dict.fromkeys((_column(quantity, is_known), f"{quantity}_order"))
        if solution is None or row["objective"] is None:
            continue
        row["n"] = row["n"] or solution.stats.variables
        row["seconds"] = solution.stats.build_seconds + solution.stats.solve_seconds
        measured = known_errors(p, solution) | (_changes(solution, solved[-1][0]) if solved else {})
        solved.append((solution, row))
        for quantity, is_known in known.items():
            column = _column(quantity, is_known)
            row[column] = measured.get(column)
            history = [(earlier["n"], earlier[column]) for _, earlier in solved]
            row[f"{quantity}_order"] = _order(history, is_known)
    return Table(rows, draw_convergence)


def _column(quantity: str, is_known: bool) -> str:
    return f"{quantity}_{'error' if is_known else 'change'}"


def _methods(method: Any, n: Iterable[int]) -> list[Method]:
    if isinstance(method, list | tuple):
        return [check_method(entry) for entry in method]
    if method is Spectral or isinstance(method, Spectral):
        return [Spectral(tol) for tol in (1e-4, 1e-6, 1e-8, 1e-10)]
    if not isinstance(n, Iterable):
        raise ModelError(f"n must be a list of grid sizes such as [25, 50, 100], got {n!r}.")
    make = method if callable(method) else lambda size: replace(check_method(method), n=size)
    return sorted({check_method(make(size)) for size in n}, key=lambda mesh: getattr(mesh, "n", 0))


def _changes(fine: Solution, coarse: Solution) -> dict[str, float | None]:
    return {
        "objective_change": abs(fine.objective - coarse.objective),
        "state_change": largest_change(fine, coarse, ["state"]),
    }


def _order(history: list[tuple[int, float | None]], is_known: bool) -> float | None:
    """Return the q for which an error C n^-q explains the last errors, or the last changes."""
    from scipy.optimize import brentq

    sizes = [size for size, _ in history[-2 if is_known else -3 :]]
    values = [value for _, value in history[-2:] if value]
    increasing = all(a < b for a, b in itertools.pairwise(sizes))
    if len(values) < 2 or not increasing:
        return None
    if is_known:
        return math.log(values[0] / values[1], sizes[1] / sizes[0])

    def miss(q: float) -> float:
        first, second = np.diff(np.divide(sizes, sizes[1]) ** -q)
        return math.log(first / second * values[1] / values[0])

    low, high = -9.999, 30.0
    return float(brentq(miss, low, high)) if miss(low) * miss(high) < 0 else None
