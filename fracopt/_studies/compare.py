"""The same discrete problem, solved by several solvers."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from .._arguments import choice
from .._discretisation.grunwald import GrunwaldLetnikov
from .._driver.solve import Method, check_method, solve
from .._errors import ModelError
from .._modelling.problem import Problem
from .._solvers.registry import BACKENDS, find_solver, list_solvers
from .._solving.fixed_grid import newton_obstacle
from .._transcription.lowering import lower_problem
from .figures import draw_comparison
from .table import Table
from .trial import known_errors, try_solving, with_exact, with_progress

_STATS = ("iterations", "polish_steps", "build_seconds", "solve_seconds")


def solvers() -> Table:
    """Return the solvers that are usable here, and how to get the rest."""
    return Table([vars(listing) for listing in list_solvers()])


def compare(
    p: Problem,
    method: Method | None = None,
    solvers: Iterable[str | tuple[str, str]] | None = None,
    *,
    backend: str | None = None,
    exact: Any = None,
    **settings: Any,
) -> Table:
    """Solve a problem with each of several solvers. One that fails or is missing is a row.

    Parameters
    ----------
    p : Problem
        The problem.
    method : optional
        The default is ``GrunwaldLetnikov(50)``: a fixed grid gives all the same program.
    solvers : list, optional
        Names such as "ipopt" or "pyomo:pounce", or pairs (backend, solver). The default is all
        that `fracopt.solvers` lists.
    backend : str, optional
        For the names that have none. It also limits the default list.
    exact : float or dict, optional
        The optimum, or ``{unknown: function of time}``, in place of the problem's `set_exact`.
    **settings
        Go to `solve`, such as ``polish=False``.

    Returns
    -------
    Table
        The status, objective, errors, constraint violation, iterations and times of each.

    Examples
    --------
    >>> import fracopt as fo
    >>> table = fo.compare(fo.models.build("regulator"), solvers=["ipopt", "sqpmethod"])
    >>> table["status"]
    ['optimal', 'optimal']
    """
    p, method = with_exact(p, exact), check_method(method or GrunwaldLetnikov(50))
    default = choice(backend or "casadi", "backend", BACKENDS)
    if solvers is None:
        skipped = "newton" if newton_obstacle(lower_problem(p), method) else None
        listed = (entry for entry in list_solvers() if backend in (None, entry.backend))
        solvers = [(entry.backend, entry.solver) for entry in listed if entry.solver != skipped]
    pairs = [
        _pair(entry, default) for entry in ([solvers] if isinstance(solvers, str) else solvers)
    ]
    rows = [
        _row(p, method, *pair, settings) for pair in with_progress(pairs, len(pairs), "solvers")
    ]
    return Table(rows, draw_comparison)


def _pair(entry: Any, backend: str) -> tuple[str, str]:
    parts = entry.split(":") if isinstance(entry, str) else entry
    if not isinstance(parts, list | tuple) or len(parts) not in (1, 2):
        raise ModelError(
            f"a solver is 'ipopt', 'pyomo:ipopt' or ('pyomo', 'ipopt'), not {entry!r}."
        )
    return (backend, parts[0]) if len(parts) == 1 else (parts[0], parts[1])


def _row(p: Problem, method: Method, backend: str, solver: str, settings: Any) -> dict[str, Any]:
    row: dict[str, Any] = {"backend": backend, "solver": solver, "status": "missing"}
    row |= dict.fromkeys(("objective", "objective_error", "state_error", "violation", *_STATS))
    try:
        find_solver(backend, solver)
    except ModelError as error:
        return row | {"message": str(error)}
    solution, outcome = try_solving(
        partial(solve, p, method, backend=backend, solver=solver, **settings)
    )
    if solution is not None:
        row |= known_errors(p, solution) | {key: solution.stats[key] for key in _STATS}
        row["violation"] = solution.stats.constraint_violation
    return row | outcome
