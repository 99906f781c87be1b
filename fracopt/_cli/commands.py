"""What each command does."""

from __future__ import annotations

import inspect
import os
import sys
from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import models
from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.spectral import Spectral
from .._discretisation.trapezoidal import Trapezoidal
from .._driver.computing import Method
from .._driver.simulate import simulate
from .._driver.solve import solve
from .._errors import ModelError
from .._fitting.fit import fit
from .._modelling.problem import Problem, statement_of
from .._results.solution import Solution
from .._solvers.registry import find_solver
from .._studies.compare import compare, solvers
from .._studies.convergence import convergence
from .._studies.table import Table
from . import paper
from .formulas import parse_inputs
from .loading import load_problem, parse_assignments
from .measurements import fit_arguments


@dataclass(frozen=True)
class Report:
    """What a command found. Files are written only if it `solved` what it was asked."""

    result: Table | Solution
    data: Any
    solved: bool = True
    #: What to print in place of the result.
    text: str | None = None


def run(arguments: Namespace) -> Report:
    _check_outputs(arguments)
    report = _COMMANDS[arguments.command](arguments)
    if report.solved:
        if getattr(arguments, "plot", None) and arguments.command != "paper":
            report.result.plot(arguments.plot)
        if getattr(arguments, "save", None) and isinstance(report.result, Solution):
            report.result.save(arguments.save)
        if arguments.csv:
            report.result.to_csv(arguments.csv)
    return report


def _check_outputs(arguments: Namespace) -> None:
    """Find a bad path before the solve, not after it."""
    plot = getattr(arguments, "plot", None) if arguments.command != "paper" else None
    given = getattr(arguments, "model", [])
    given = [given, getattr(arguments, "data", given)] if isinstance(given, str) else given
    inputs, outputs = (
        [Path(name).resolve() for name in given],
        (arguments.csv, plot, getattr(arguments, "save", None)),
    )
    for path in (Path(name) for name in outputs if name is not None):
        folder = path.resolve().parent
        if path.is_dir() or not (path.exists() or os.access(folder, os.W_OK)):
            raise ModelError(f"cannot write {str(path)!r}: give a file in a folder that exists.")
        if path.resolve() in inputs:
            raise ModelError(
                f"{str(path)!r} is the model itself, or its data. Choose another output file."
            )
    if plot:
        from .._results.plots import check_format

        check_format(plot)


def _settings(arguments: Namespace) -> dict[str, Any]:
    options = parse_assignments(arguments.option, "--option")
    settings = {"options": options, "verbose": arguments.verbose}
    if arguments.command != "compare":
        settings |= {"backend": arguments.backend or "casadi", "solver": arguments.solver}
        find_solver(settings["backend"], arguments.solver)
    return settings


def _call(arguments: Namespace) -> dict[str, Any]:
    """What solve, simulate and fit all take."""
    parameters = parse_assignments(arguments.parameter, "--parameter")
    return {"parameters": parameters, "time_limit": arguments.time_limit}


def _methods(arguments: Namespace, default_sizes: list[int]) -> list[Method]:
    sizes = [size for group in arguments.n or [] for size in group]
    given = {"--n": sizes or None, "--tol": arguments.tol, "--grading": arguments.grading}
    flags = {flag for flag, value in given.items() if value is not None}
    flags |= {"--shifted"} if arguments.shifted else set()
    takes = {
        "spectral": {"--tol"},
        "grunwald-letnikov": {"--n", "--shifted"},
        "trapezoidal": {"--n", "--grading"},
    }
    fitting = [name for name, accepted in takes.items() if flags <= accepted]
    is_study = arguments.command in ("converge", "compare")
    usual = fitting[0] if fitting and (flags or not is_study) else "grunwald-letnikov"
    name = arguments.method or usual
    if stray := flags - takes[name]:
        raise ModelError(f"the {name} method does not take {' or '.join(sorted(stray))}.")
    if len(sizes) > 1 and arguments.command != "converge":
        raise ModelError("--n takes one number here. `fracopt converge` takes several.")
    if name == "spectral":
        tol = Spectral().tol if arguments.tol is None else arguments.tol
        looser = [t for t in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10) if t > tol and len(default_sizes) > 1]
        return [Spectral(t) for t in (*looser, tol)]
    ordered: list[Any] = sorted(set(sizes)) or default_sizes
    if name == "trapezoidal":
        return [
            Trapezoidal(n, 1 if arguments.grading is None else arguments.grading) for n in ordered
        ]
    return [GrunwaldLetnikov(n, arguments.shifted) for n in ordered]


def _paper(arguments: Namespace) -> Report:
    solutions = paper.solve_examples(**_settings(arguments))
    if arguments.plot:
        Path(arguments.plot).mkdir(parents=True, exist_ok=True)
        saved = paper.save_figures(solutions, Path(arguments.plot))
        print("saved", *saved, file=sys.stderr)
    table = paper.tabulate(solutions)
    return Report(table, table.rows, "no" not in table["agrees"])


def _list(_: Namespace) -> Report:
    rows = []
    for name in models.names():
        build = models.builder(name)
        defaults = (f"{p.name}={p.default}" for p in inspect.signature(build).parameters.values())
        about = inspect.getdoc(inspect.getmodule(build))
        rows.append({"name": name, "parameters": " ".join(defaults), "description": about})
    return Report(Table(rows), rows)


def _solvers(_: Namespace) -> Report:
    table = solvers()
    return Report(table, table.rows)


def _solve(arguments: Namespace) -> Report:
    (method,), settings = _methods(arguments, [100]), _settings(arguments)
    p = load_problem(arguments.model, arguments.set)
    solution = solve(p, method, starts=arguments.starts, **settings, **_call(arguments))
    exact = {"exact_objective": p.exact.objective, "errors": solution.errors()}
    return Report(solution, _summary(p, solution) | exact)


def _simulate(arguments: Namespace) -> Report:
    (method,), p = _methods(arguments, [100]), load_problem(arguments.model, arguments.set)
    solution = simulate(p, parse_inputs(arguments.input, p), method, **_call(arguments))
    states = [u.name for u in statement_of(p).unknowns if u.kind == "state"]
    final = {name: solution.value(name, solution.t[-1]) for name in states}
    violations = solution.violations()
    lines = [
        str(solution),
        *(f"{f'final {name}':<15} {value:.10g}" for name, value in final.items()),
    ]
    data = _summary(p, solution) | {"final": final, "violations": violations}
    return Report(solution, data, text="\n".join(lines))


def _fit(arguments: Namespace) -> Report:
    (method,), p = _methods(arguments, [100]), load_problem(arguments.model, arguments.set)
    settings = {"sigma": arguments.sigma, "starts": arguments.starts, "method": method}
    result = fit(p, **fit_arguments(arguments, p), **settings, **_call(arguments))
    data = {
        "status": result.status,
        "ssr": result.ssr,
        "aic": result.aic,
        "variables": result.values,
    }
    for key, robust in (("stderr", False), ("robust_stderr", True)):
        data[key] = {name: result.stderr(name, robust=robust) for name in result.names}
    return Report(result, data | {"covariance": result.covariance.tolist()})


def _summary(p: Problem, solution: Solution) -> dict[str, Any]:
    data = {key: getattr(solution, key) for key in ("status", "objective", "error_estimate")}
    numbers = [u.name for u in statement_of(p).unknowns if u.kind == "variable"]
    return data | {"variables": {n: solution.value(n) for n in numbers}, "stats": solution.stats}


def _converge(arguments: Namespace) -> Report:
    methods, settings = _methods(arguments, [25, 50, 100, 200]), _settings(arguments)
    table = convergence(load_problem(arguments.model, arguments.set), methods, **settings)
    if set(table["status"]) == {"error"}:
        raise ModelError(table[0]["message"])
    return Report(table, table.rows, all(row["objective"] is not None for row in table))


def _compare(arguments: Namespace) -> Report:
    (method,), settings = _methods(arguments, [50]), _settings(arguments)
    names = arguments.solver and [name for group in arguments.solver for name in group.split(",")]
    if arguments.all == bool(arguments.model):
        raise ModelError("give one or more models, or --all for the whole catalogue.")
    problems = {m: load_problem(m, arguments.set) for m in arguments.model or models.names()}
    chosen = problems if len(problems) > 1 else next(iter(problems.values()))
    table = compare(chosen, method, names, backend=arguments.backend, **settings)
    solved = any(row["objective"] is not None for row in table)
    return Report(table, table.rows, solved, _without_missing(table))


def _without_missing(table: Table) -> str:
    """The table, with one line for all the solvers that could not be run."""
    ran = [row for row in table if row["status"] != "missing"]
    missing = {f"{r['backend']}:{r['solver']}": 0 for r in table if r["status"] == "missing"}
    parts = [str(Table(ran))] if ran else []
    parts += [f"Not available: {', '.join(missing)}. See `fracopt solvers`."] if missing else []
    return "\n\n".join(parts)


_COMMANDS = {
    "paper": _paper,
    "list": _list,
    "solvers": _solvers,
    "solve": _solve,
    "simulate": _simulate,
    "fit": _fit,
    "converge": _converge,
    "compare": _compare,
}
