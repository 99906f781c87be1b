"""The same discrete problems, solved by several solvers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any

from .. import models
from .._arguments import choice
from .._discretisation.grunwald import GrunwaldLetnikov
from .._driver.computing import Method, check_method
from .._driver.solve import solve
from .._errors import ModelError
from .._modelling.operators import integral
from .._modelling.problem import Problem
from .._results.solution import Solution
from .._solvers.registry import BACKENDS, find_solver, list_solvers
from .._solving.fixed_grid import newton_obstacle
from .._transcription.lowering import lower_problem
from .figures import draw_comparison
from .profiles import draw_profiles
from .table import Table
from .trial import known_errors, largest_change, state_names, try_solving, with_exact, with_progress

_STATS = ("iterations", "polish_steps", "build_seconds", "solve_seconds")
_ERRORS = ("objective_gap", "distance", "objective_error", "state_error", "violation")
_COLUMNS = ("objective", *_ERRORS, *_STATS)


def solvers() -> Table:
    """Return the solvers that are usable here, and how to get the rest."""
    return Table([vars(listing) for listing in list_solvers()])


def compare(
    p: Problem | str | Iterable[Problem | str] | Mapping[str, Problem],
    method: Method | None = None,
    solvers: Iterable[str | tuple[str, str]] | None = None,
    *,
    backend: str | None = None,
    exact: Any = None,
    **settings: Any,
) -> Table:
    """Solve one or more problems with each of several solvers, and show what each reached.

    The polish is off, so that every figure is the solver's own. A solver that fails or is missing
    is a row too.

    Parameters
    ----------
    p : Problem, list or dict
        A problem; or several, as a list of problems and catalogue names or as a dict from labels
        to problems. ``fo.models.names()`` is the whole catalogue.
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
        Go to `solve`, such as ``options={"max_iter": 50}``.

    Returns
    -------
    Table
        The status, objective, errors, constraint violation, iterations and times of each run.
        `distance` is the largest difference of its states and variables from IPOPT's polished
        optimum, and `objective_gap` that of its objective. For several problems, `plot` draws
        performance profiles.

    Examples
    --------
    >>> import fracopt as fo
    >>> table = fo.compare(fo.models.build("regulator"), solvers=["ipopt", "sqpmethod"])
    >>> table["status"]
    ['optimal', 'optimal']
    """
    labelled, method = _labelled(p), check_method(method or GrunwaldLetnikov(50))
    if exact is not None and len(labelled) > 1:
        raise ModelError("exact= is for one problem. For several, call p.set_exact on each.")
    problems = {label: with_exact(problem, exact) for label, problem in labelled.items()}
    pairs = _pairs(solvers, backend, list(problems.values()), method)
    missing = {pair: _try_out(*pair) for pair in pairs}
    optimum = cache(lambda label: _polished(problems[label], method, settings))

    def row(label: str, backend: str, solver: str) -> dict[str, Any]:
        head: dict[str, Any] = {} if isinstance(p, Problem) else {"problem": label}
        head |= {"backend": backend, "solver": solver, "status": "missing"}
        head |= dict.fromkeys(_COLUMNS) | {"message": missing[backend, solver]}
        if head["message"]:
            return head
        route = {"polish": False, "backend": backend, "solver": solver} | settings
        return head | _measure(problems[label], method, route, optimum(label))

    runs = [(label, *pair) for label in problems for pair in pairs]
    rows = [row(*run) for run in with_progress(runs, len(runs), "solves")]
    return Table(rows, draw_profiles if len(problems) > 1 else draw_comparison)


def _labelled(p: Any) -> dict[str, Problem]:
    if isinstance(p, Problem | str) or not isinstance(p, Iterable):
        p = [p]
    if isinstance(p, Mapping):
        items = [(str(label), entry) for label, entry in p.items()]
    else:
        items = [(e if isinstance(e, str) else f"problem {k}", e) for k, e in enumerate(p, 1)]
    if not items:
        raise ModelError("there is nothing to compare. Give a problem, or a list of them.")
    return {label: models.build(e) if isinstance(e, str) else e for label, e in items}


def _pairs(
    solvers: Any, backend: str | None, problems: list[Problem], method: Method
) -> list[tuple[str, str]]:
    default = choice(backend or "casadi", "backend", BACKENDS)
    if solvers is None:
        unsuited = any(newton_obstacle(lower_problem(p), method) for p in problems)
        listed = (entry for entry in list_solvers() if backend in (None, entry.backend))
        return [(e.backend, e.solver) for e in listed if not (unsuited and e.solver == "newton")]
    return [_pair(entry, default) for entry in ([solvers] if isinstance(solvers, str) else solvers)]


def _pair(entry: Any, backend: str) -> tuple[str, str]:
    parts = entry.split(":") if isinstance(entry, str) else entry
    if not isinstance(parts, list | tuple) or len(parts) not in (1, 2):
        raise ModelError(
            f"a solver is 'ipopt', 'pyomo:ipopt' or ('pyomo', 'ipopt'), not {entry!r}."
        )
    return (backend, parts[0]) if len(parts) == 1 else (parts[0], parts[1])


def _try_out(backend: str, solver: str) -> str | None:
    """Return why a solver is missing. If it is not, load it, so that no run is timed for that."""
    try:
        find_solver(backend, solver)
    except ModelError as error:
        return str(error)
    p = Problem(0, 1)
    p.minimize(integral((p.control("u") - 1) ** 2))
    try_solving(partial(solve, p, GrunwaldLetnikov(2), backend=backend, solver=solver))
    return None


def _polished(p: Problem, method: Method, settings: Mapping[str, Any]) -> Solution | None:
    shared = {key: settings[key] for key in ("guess", "compress", "parameters") if key in settings}
    solution, outcome = try_solving(partial(solve, p, method, **shared))
    return None if outcome["objective"] is None else solution


def _measure(
    p: Problem, method: Method, route: Mapping[str, Any], optimum: Solution | None
) -> dict[str, Any]:
    last, row = try_solving(partial(solve, p, method, **route))
    if last is None:
        return row
    row |= {key: last.stats[key] for key in _STATS}
    row["violation"] = last.stats.constraint_violation
    if row["objective"] is not None:
        row |= known_errors(p, last)
    if optimum is not None:
        functions = ["state", "variable"] if state_names(p) else ["control", "variable"]
        row["distance"] = largest_change(last, optimum, functions)
        row["objective_gap"] = abs(last.objective - optimum.objective)
    return row
