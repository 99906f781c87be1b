"""One problem solved over a grid of parameters, in this process or in others."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

import numpy as np

from .._driver.computing import Method, check_method
from .._driver.solve import solve
from .._errors import ModelError
from .._modelling.problem import Problem, statement_of
from .._results.solution import Solution
from .figures import draw_sweep
from .table import Table
from .trial import describe_error, try_solving, with_progress

_COLUMNS = ("status", "objective", "error_estimate", "seconds", "message")
_Point = dict[str, Any]


def sweep(
    build: Problem | Callable[..., Problem],
    parameters: Mapping[Any, Iterable[Any]],
    method: Method | None = None,
    *,
    executor: Any = None,
    measure: Callable[[Solution], Mapping[str, Any]] | None = None,
    **settings: Any,
) -> Table:
    """Solve a problem, or ``build(**point)``, at every combination of the parameters' values.

    A point that fails is a row with its message, and loses no other.

    Parameters
    ----------
    build : Problem or callable
        A Problem with these parameters is solved in this process, each point from the one before.
        A function returns a Problem. For other processes, define it at the top level of a module.
    parameters : dict
        The values of each parameter, such as ``{"alpha": [0.5, 0.7, 0.9]}``.
    method : optional
        The default is ``Spectral()``.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the points run. Threads gain nothing, because they take turns to solve.
    measure : callable, optional
        Takes each Solution and returns a dict of further columns, which may hold arrays.
    **settings
        Go to `solve`.

    Examples
    --------
    >>> import fracopt as fo
    >>> table = fo.sweep(fo.models.builder("regulator"), {"alpha": [0.5, 1]})
    >>> table["objective"].round(6).tolist()
    [0.135344, 0.192909]
    """
    method = check_method(method)
    if isinstance(build, Problem):
        parameters = _named(build, parameters, executor)
        solve_point = _Continuation(build, method, settings).solve
    elif callable(build):
        solve_point = partial(_solve_built, build, method, settings)
    else:
        raise ModelError("sweep takes a Problem, or a function that builds one from parameters.")
    points, run = _points(parameters), partial(_run_point, solve_point, measure)
    results = enumerate(map(run, points)) if executor is None else _submit(executor, run, points)
    found = dict(with_progress(results, len(points), "points"))
    rows = [
        {**point, **dict.fromkeys(_COLUMNS), **found[k], **point} for k, point in enumerate(points)
    ]
    return Table(rows, partial(draw_sweep, parameters=list(parameters)))


def _points(parameters: Any) -> list[_Point]:
    example = "such as {'alpha': [0.5, 0.8]}"
    if not isinstance(parameters, Mapping) or not parameters:
        raise ModelError(f"parameters must be a dict of lists, {example}.")
    axes = []
    for name, values in parameters.items():
        if name in _COLUMNS:
            raise ModelError(f"the table has its own column {name!r}. Rename that parameter.")
        listed = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed:
            raise ModelError(f"the parameter {name!r} needs a list of values, {example}.")
        axes.append([v.item() if isinstance(v, np.generic) else v for v in listed])
    return [dict(zip(parameters, values)) for values in itertools.product(*axes)]


def _named(p: Problem, parameters: Any, executor: Any) -> Any:
    if executor is not None and not isinstance(executor, futures.ThreadPoolExecutor):
        raise ModelError("a Problem cannot go to another process. Give a function that builds it.")
    if not isinstance(parameters, Mapping):
        return parameters
    statement = statement_of(p)
    named = {k if isinstance(k, str) else statement.name_of(k): v for k, v in parameters.items()}
    list(statement.by_entry(dict.fromkeys(named, 0.0)))  # A wrong name is refused at once.
    return named


class _Continuation:
    """Solves each point from the last optimum."""

    def __init__(self, p: Problem, method: Method, settings: dict[str, Any]) -> None:
        self.p, self.method, self.settings = p, method, settings
        self.last: Solution | None = None

    def solve(self, point: _Point) -> Solution:
        fixed = dict(statement_of(self.p).by_entry(self.settings.get("parameters") or {}))
        settings = {"guess": self.last, **self.settings, "parameters": fixed | point}
        self.last = solve(self.p, self.method, **settings)
        return self.last


def _solve_built(build: Any, method: Method, settings: Any, point: _Point) -> Solution:
    return solve(build(**point), method, **settings)


def _run_point(solve_point: Callable[[_Point], Solution], measure: Any, point: _Point) -> _Point:
    began, extra = time.perf_counter(), {}

    def run() -> Solution:
        solution = solve_point(point)
        extra["error_estimate"] = solution.error_estimate
        extra.update(measure(solution) if measure else {})
        return solution

    row = try_solving(run)[1]
    return extra | row | {"seconds": time.perf_counter() - began}


def _submit(
    executor: Any, run: Callable[[_Point], _Point], points: list[_Point]
) -> Iterator[tuple[int, _Point]]:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures.Executor, got {executor!r:.80}.")
    pending = {_start(executor, run, point): k for k, point in enumerate(points)}
    try:
        for future in futures.as_completed(pending):
            k = pending[future]
            if not future.cancelled() and isinstance(future.exception(), BrokenProcessPool):
                future = _alone(executor, run, points[k]) or future
            try:
                yield k, future.result()
            except (Exception, futures.CancelledError) as error:
                yield k, {"status": "error", "message": describe_error(error)}
    finally:
        for future in pending:
            future.cancel()


def _start(executor: Any, run: Callable[[_Point], _Point], point: _Point) -> futures.Future[_Point]:
    try:
        return executor.submit(run, point)
    except BrokenProcessPool as error:
        broken: futures.Future[_Point] = futures.Future()
        broken.set_exception(error)
        return broken


def _alone(
    pool: Any, run: Callable[[_Point], _Point], point: _Point
) -> futures.Future[_Point] | None:
    """Run a point again in a pool of its own, since one crash breaks a whole pool.

    Its worker must be set up as the user's are. If that cannot be copied, the point stays lost.
    """
    setup = [vars(pool).get(name, ...) for name in ("_mp_context", "_initializer", "_initargs")]
    if type(pool) is not futures.ProcessPoolExecutor or any(part is ... for part in setup):
        return None
    with futures.ProcessPoolExecutor(1, *setup) as alone:
        return _start(alone, run, point)
