"""The answer to a problem."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._assignment import read_only
from .._discretisation.points import Points
from .._errors import ModelError
from .._modelling.declarations import Constraint
from .._modelling.expression import Expression, Unpicklable, formula_of
from .._modelling.formula import Formula
from .._modelling.terms import Unknown, declaration
from .._transcription.trajectory import Trajectory
from .answer import Answer
from .files import PathLike, write_csv
from .optimality import Multipliers
from .stats import Stats
from .violations import violations

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@read_only("A solution records what was found. Change the problem, and solve it again.")
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Unpicklable):
    """What `solve` and `simulate` return.

    Attributes
    ----------
    objective : float
        With the user's sign. None for a simulation of a problem that has none.
    status : str
        "optimal" for a local optimum; "inexact" if an `AccuracyWarning` was issued; "simulated"
        from `simulate`. The last iterate of a `SolveError` has the cause, such as "infeasible".
    error_estimate : float or None
        The estimated absolute error of the objective; for a simulation, the largest error of a
        state relative to its size. None on a fixed grid.
    stats : Stats
        The solver that ran, iterations, sizes and times.
    """

    objective: float
    status: str
    error_estimate: float | None
    stats: Stats
    _answer: Answer

    @property
    def _trajectory(self) -> Trajectory:
        return self._answer.trajectory

    @property
    def t(self) -> np.ndarray:
        """The output times, both ends included: the n + 1 nodes for the grid methods."""
        return self._trajectory.times(self._output).t

    @property
    def _output(self) -> Points:
        return self._trajectory.output

    @cached_property
    def _multipliers(self) -> Multipliers:
        return Multipliers(self._answer)

    def value(self, e: Any, t: Any = None) -> Any:
        """Return an expression at the times `sol.t`, or at `t`.

        Parameters
        ----------
        e : Expression or str
            Any expression of the problem, or the name of an unknown.
        t : float or array, optional
            Times in the horizon.

        Returns
        -------
        float or ndarray
            A float for one time, and for a time-free expression.
        """
        expression, solved = self._formula(e), self._answer.obeys_limits
        if not expression.varies and np.ndim(t) == 0:
            return self._trajectory.scalar(expression, solved)
        return self._at_times(lambda at: self._trajectory.evaluate(expression, at, solved), t)

    def multiplier(self, handle: Any, t: Any = None) -> Any:
        """Return the multiplier of a constraint, or of an unknown's bounds.

        The Lagrangian is the objective plus the multiplier times (left side - right side),
        integrated if the relation holds at all times. So the multiplier is minus the derivative
        of the optimum with respect to the right side, for `maximize` too. That of
        ``caputo(x, alpha) == f`` is the costate of the Hamiltonian ``multiplier * f - L``.

        Parameters
        ----------
        handle : Constraint, Expression or str
            What `subject_to` returned, an unknown, or the name of either.
        t : float or array, optional
            Times in the horizon. The default is `sol.t`.

        Returns
        -------
        float or ndarray
            A float for a time-free constraint, otherwise a density in time.
        """
        model = self._trajectory.layout.model
        if isinstance(handle, str):
            handle = next((c for c in model.statement.constraints if c.name == handle), handle)
        source = handle if isinstance(handle, Constraint) else (self._unknown(handle), "bounds")
        found = self._multipliers.of(source)
        return self._at_times(found, t) if callable(found) else found

    def end_multipliers(self, state: Any) -> dict[str, float]:
        """Return the multipliers of a state's end conditions, such as "initial" and "final"."""
        return self._multipliers.of_ends(self._unknown(state))

    def euler_lagrange_residual(self, state: Any = None) -> np.ndarray:
        """Return the residual of the discrete Euler-Lagrange equation, multipliers included.

        For `GrunwaldLetnikov` it is L_x + (right sum of L_Dx) - (difference of L_x') at the nodes
        1..n-1. The other methods give the equation in its integrated form, at their nodes.

        Returns
        -------
        ndarray
            One vector for a single state; otherwise a row for each state.
        """
        states = [u for u in self._functions if u.kind == "state"]
        chosen = states if state is None else [self._unknown(state)]
        if not chosen or chosen[0] not in states:
            raise ModelError("the Euler-Lagrange equation belongs to a state, and there is none.")
        rows = self._multipliers.euler_lagrange(chosen)
        return rows[0] if len(rows) == 1 else np.array(rows)

    def violations(self) -> dict[str, float]:
        """Return the largest violation of each constraint, bound and end value, between nodes too.

        Keys are the names of the constraints, those of the unknowns for their bounds, and
        "x.initial" or "x.final" for end values. Values are in the problem's own units.
        """
        return violations(self._trajectory, self._answer.obeys_limits)

    def errors(self) -> dict[str, float]:
        """Return the largest error at `sol.t` of each unknown given to `Problem.set_exact`."""
        exact = self._trajectory.layout.model.statement.exact.values
        misses = {name: abs(self.value(name) - self.value(e)) for name, e in exact.items()}
        return {name: float(np.max(miss)) for name, miss in misses.items()}

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw each state and control, with its bounds and any exact solution.

        The figure is returned, and also saved if `path` is given.
        """
        from .plots import plot_answer

        return plot_answer(self._answer, path)

    def to_csv(self, path: PathLike) -> None:
        """Write a column for time and one for each unknown, in UTF-8.

        A name that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        model = self._trajectory.layout.model
        names = [u.name for u in model.declared if u is not model.final_time]
        t = self.t
        columns = [t, *(np.broadcast_to(self.value(name), t.shape) for name in names)]
        write_csv(path, ["t", *names], zip(*(column.tolist() for column in columns)))

    def __repr__(self) -> str:
        return "\n".join(f"{key:<16}{value}" for key, value in self._summary())

    def _repr_html_(self) -> str:
        cells = "<tr><th>{}</th><td style='text-align:left'>{}</td></tr>"
        rows = (cells.format(*map(html.escape, row)) for row in self._summary())
        return f"<table>{''.join(rows)}</table>"

    def _summary(self) -> list[tuple[str, str]]:
        stats, model = self.stats, self._trajectory.layout.model
        declared, exact = model.declared, model.statement.exact
        rows = [("status", self.status)]
        if self.objective is not None:
            rows.append(("objective", f"{self.objective:.12g}"))
        if self.error_estimate is not None:
            rows.append(("error estimate", f"{self.error_estimate:.1e}"))
        if exact.objective is not None and model.given is None:
            rows.append(("true error", f"{abs(self.objective - exact.objective):.1e}"))
        rows += [(f"error in {name} ", f"{error:.1e}") for name, error in self.errors().items()]
        numbers = [u.name for u in declared if u.kind == "variable"]
        rows += [(f"{name} ", f"{self.value(name):.10g}") for name in numbers]
        count = "" if stats.iterations is None else f", {stats.iterations} iterations"
        count += ", rescued by the polish" if stats.get("rescued") else ""
        rows.append(("solver", f"{stats.solver} ({stats.route}){count}"))
        rows.append(("size", f"{stats.variables:,} variables, {stats.constraints:,} constraints"))
        seconds = f"{stats.build_seconds:.2g} s to build, {stats.solve_seconds:.2g} s to solve"
        return [*rows, ("time", seconds)]

    @property
    def _functions(self) -> list[Unknown]:
        return [u for u in self._trajectory.layout.model.declared if u.kind != "variable"]

    def _formula(self, e: Any) -> Formula:
        model = self._trajectory.layout.model
        if isinstance(e, str):
            named = {unknown.name: unknown for unknown in model.declared}
            if e not in named:
                raise ModelError(f"no unknown is named {e!r}. There are {list(named)}.")
            return named[e].formula()
        expression = formula_of(e)
        if expression.horizon not in (None, model.horizon):
            raise ModelError(
                f"{expression} belongs to another problem than this solution. Use the solved "
                "problem's own expressions, or give the unknown's name as text."
            )
        return expression

    def _unknown(self, handle: Any) -> Unknown:
        named = isinstance(handle, str | Expression)
        unknown = declaration(self._formula(handle)) if named else None
        if unknown is None:
            raise ModelError(
                f"expected an unknown or what p.subject_to returned, got {handle!r:.80}."
            )
        return unknown

    def _at_times(self, sample: Callable[[Points], np.ndarray], t: Any) -> Any:
        if t is None:
            return sample(self._output)
        try:
            times = np.asarray(self.value(t) if isinstance(t, Expression) else t, dtype=float)
        except (TypeError, ValueError):
            raise ModelError(f"t must be a time or an array of times, got {t!r:.80}.") from None
        if not times.size:
            return times
        values = sample(self._trajectory.points(times.ravel()))
        return values.reshape(times.shape) if times.ndim else float(values[0])


def solution_of(answer: Answer) -> Solution:
    return Solution(answer.objective, answer.status, answer.error_estimate, answer.stats, answer)


def answer_of(solution: Solution) -> Answer:
    return solution._answer
