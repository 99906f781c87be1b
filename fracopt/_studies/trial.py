"""One solve as a row of a table. A failure is a row too."""

from __future__ import annotations

import copy
import sys
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from .._errors import AccuracyWarning, FracoptError, SolveError
from .._lock import SOLVER_LOCK
from .._modelling.problem import Problem, statement_of
from .._operator import VALUE
from .._results.solution import Solution, answer_of
from .._solving.monitor import on_terminal
from .._transcription.lowering import lower_problem

Item = TypeVar("Item")


def try_solving(solve: Callable[[], Solution]) -> tuple[Solution | None, dict[str, Any]]:
    """Return the last iterate, if there is one, and the row's status, objective and message.

    The objective is None unless the problem was solved.
    """
    with SOLVER_LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        try:
            solution = solve()
        except Exception as error:  # Even a fault in the user's own code must lose no other row.
            last = error.solution if isinstance(error, SolveError) else None
            status = "failed" if isinstance(error, SolveError) else "error"
            row = {"status": last.status if last else status, "objective": None}
            return last, row | {"message": describe_error(error)}
    notes = [str(w.message) for w in caught if issubclass(w.category, AccuracyWarning)]
    row = {"status": solution.status, "objective": solution.objective}
    return solution, row | {"message": " ".join(notes) or None}


def describe_error(error: BaseException) -> str:
    return str(error) if isinstance(error, FracoptError) else f"{type(error).__name__}: {error}"


def with_exact(p: Problem, exact: Any) -> Problem:
    """Check the problem, and return it with the given optimum or {unknown: function}, if any."""
    lower_problem(p)
    if exact is None:
        return p
    twin = copy.copy(p)
    if isinstance(exact, Mapping):
        twin.set_exact(exact, objective=p.exact.objective)
    else:
        twin.set_exact(p.exact.values, objective=exact)
    return twin


def state_names(p: Problem) -> list[str]:
    return [unknown.name for unknown in statement_of(p).unknowns if unknown.kind == "state"]


def known_errors(p: Problem, solution: Solution) -> dict[str, float | None]:
    """Return the errors of the objective and of the states, where the exact ones are known."""
    optimum = p.exact.objective
    states = [error for name, error in solution.errors().items() if name in state_names(p)]
    return {
        "objective_error": None if optimum is None else abs(solution.objective - optimum),
        "state_error": max(states, default=None),
    }


def with_progress(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield the items, with a progress bar if standard error is a terminal."""
    if not on_terminal():
        yield from items
        return
    from rich import console, progress

    screen = console.Console(file=sys.stderr)
    # Refreshing only between solves leaves the line to a long solve's own progress.
    with progress.Progress(
        *progress.Progress.get_default_columns()[:2],
        progress.MofNCompleteColumn(),
        console=screen,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(label, total=total)
        bar.refresh()
        for item in items:
            yield item
            bar.update(task, advance=1, refresh=True)


def largest_change(new: Solution, old: Solution, kinds: Container[str]) -> float | None:
    """Return the largest difference of the unknowns of these kinds, at the old output times."""
    now, then = answer_of(new).trajectory, answer_of(old).trajectory
    points = then.layout.scheme.output
    twins = then.layout.model.statement.named
    changes = (
        abs(
            now.sample(unknown, VALUE, points) - then.sample(twins[unknown.name], VALUE, points)
        ).max()
        for unknown in now.layout.model.declared
        if unknown.kind in kinds
    )
    return max(map(float, changes), default=None)
