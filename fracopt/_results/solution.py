"""The answer to a problem."""

from __future__ import annotations

import contextlib
import html
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import array_of
from .._assignment import read_only
from .._caching import cached_property
from .._discretisation.points import Points
from .._errors import FracoptError, ModelError
from .._modelling.declarations import Constraint
from .._modelling.expression import Expression, Unpicklable, formula_of
from .._modelling.formula import Formula, leaf
from .._modelling.past import Past, Remembers
from .._modelling.statement import Statement
from .._modelling.terms import Unknown, declaration
from .._modelling.vector import is_many
from .._transcription.trajectory import Trajectory
from .answer import Answer
from .archive import pack
from .as_past import Outline, past_until
from .files import PathLike, replacing, write_csv
from .optimality import Density, Multipliers
from .record import Record, outline_of, record_of
from .stats import Stats
from .summary import summary
from .view import View
from .violations import violations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure can show no more steps than this.
_MOST_SWITCHES = 2000


@read_only("A solution records what was found. Change the problem, and solve it again.")
@dataclass(frozen=True, eq=False, repr=False)
class Solution(Unpicklable, Remembers):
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
    def optima(self) -> list[Solution]:
        """The distinct optima that `starts=` found, from the best, which is this one, onward.

        A saved result keeps only their objectives, in ``stats["optima"]``.
        """
        return [self, *map(solution_of, self._answer.others)]

    @property
    def _output(self) -> Points:
        return self._trajectory.output

    def _outline(self, unknown: Unknown) -> Outline:
        return outline_of(self._trajectory, unknown)

    def _past_until(self, t0: float) -> Past:
        return past_until(self._answer, t0, self._outline)

    @cached_property
    def _multipliers(self) -> Multipliers:
        return Multipliers(self._answer)

    def value(self, e: Any, t: Any = None) -> Any:
        """Return an expression at the times `sol.t`, or at `t`.

        Parameters
        ----------
        e : Expression, Vector or str
            Any expression of the problem, or the name of an unknown. A vector gives a row for
            each entry.
        t : float or array, optional
            Times in the horizon.

        Returns
        -------
        float or ndarray
            A float for one time, and for a time-free expression.
        """
        if (entries := self._entries(e)) is not None:
            return np.array([self.value(entry, t) for entry in entries])
        return self._measure(e, t, self._answer.obeys_limits)(self._trajectory)

    def sensitivity(self, parameter: Any, e: Any = None, t: Any = None) -> Any:
        """Return the derivative of the optimum, or of an expression there, in a parameter.

        It comes from the optimality conditions, without solving again; for a marched result, from
        one more march. `e` and `t` are as in `value`. A vector of parameters gives a row for each.

        Raises
        ------
        FracoptError
            If there is no derivative. If it cannot be trusted, there is an `AccuracyWarning`.
        """
        if (entries := self._entries(parameter)) is not None:
            return np.array([self.sensitivity(entry, e, t) for entry in entries])
        if self._answer.derivative is None:
            raise FracoptError("only a fresh result of fo.solve or fo.simulate has sensitivities.")
        name = self._statement.name_of(parameter)
        if name not in self._statement.parameters:
            raise ModelError(f"{name!r} is no parameter. Declare it with p.parameter.")
        if e is None:
            return self._answer.derivative(name, None)
        entries, times = self._entries(e), self.t if t is None and self._varies(e) else t
        measures = [self._measure(entry, times, False) for entry in entries or [e]]
        found = self._answer.derivative(name, lambda path: [each(path) for each in measures])
        return found if entries else found[0] if found.ndim > 1 else float(found[0])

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
        if (entries := self._entries(handle)) is not None:
            return np.array([self.multiplier(entry, t) for entry in entries])
        found = self._multiplier_of(handle)
        return self._at_times(found, t) if callable(found) else found

    def _multiplier_of(self, handle: Any) -> float | Density:
        statement = self._statement
        written, bound = statement.written, {c.name: c for c in statement.constraints}
        if isinstance(handle, Constraint) and handle in (*written.constraints, *written.soft):
            handle = handle.name
        if isinstance(handle, str) and any(c.name == handle for c in written.soft):
            raise ModelError(
                f"{handle!r} is soft, so it is part of the cost, and has no multiplier."
            )
        if isinstance(handle, str) and any(c.name == handle for c in written.constraints):
            return self._multipliers.of(bound[handle]) if handle in bound else 0.0
        if isinstance(
            handle := bound.get(handle, handle) if isinstance(handle, str) else handle, Constraint
        ):
            return self._multipliers.of(handle)
        unknown = self._unknown(handle)
        sides = [
            bound[key] for side in ("lower", "upper") if (key := f"{unknown.name}.{side}") in bound
        ]
        if unknown.name not in statement.timetable.whole or not sides:
            return self._multipliers.of((unknown, "bounds"))
        densities: list[Any] = list(map(self._multipliers.of, sides))
        return lambda points: np.sum([density(points) for density in densities], axis=0)

    def end_multipliers(self, state: Any) -> dict[str, Any]:
        """Return the multipliers of a state's end conditions, such as "initial" and "final"."""
        if (entries := self._entries(state)) is None:
            return self._end_multipliers(self._unknown(state))
        each = [self.end_multipliers(entry) for entry in entries]
        keys = dict.fromkeys(key for own in each for key in own)
        return {key: np.array([own.get(key, 0.0) for own in each]) for key in keys}

    def _end_multipliers(self, state: Unknown) -> dict[str, float]:
        return self._multipliers.of_ends(state)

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
        chosen = (
            states if state is None else list(map(self._unknown, self._entries(state) or [state]))
        )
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

    def plot(
        self, path: PathLike | None = None, *, show: Any = None, axes: Any = None, past: Any = False
    ) -> Figure:
        """Draw each state and control, with its bounds and any exact solution.

        The figure is returned, and also saved if `path` is given. The other arguments are as in
        `fracopt.plot`.
        """
        from .plots import draw

        return draw({"computed": self._view()}, path, show, axes, past)

    def _view(self) -> View:
        statement, path = self._statement, self._trajectory
        names = [unknown.name for unknown in self._functions]
        shares = np.unique(
            np.hstack([[], *(self._outline(u).jumps for u in self._functions), self._switches])
        )
        jumps = path.t0 + path.length * shares[(shares > 0) & (shares <= path.reached)]
        return View(self.t, self.value, self._entries, statement, names, self._is_on_grid, jumps)

    @property
    def _switches(self) -> list[float]:
        """The shares at which a control or a rate may step."""
        model = self._trajectory.layout.model
        return [*map(model.place, model.marks), *model.hold_edges[1:-1]][:_MOST_SWITCHES]

    @property
    def _is_on_grid(self) -> bool:
        return self._trajectory.layout.scheme.is_grid

    def _columns(self) -> dict[str, np.ndarray]:
        statement, t = self._statement, self.t
        names = [u.name for u in statement.shown if u is not statement.final_time]
        return {"t": t} | {name: np.broadcast_to(self.value(name), t.shape) for name in names}

    def to_csv(self, path: PathLike) -> None:
        """Write a column for time and one for each unknown, in UTF-8.

        A name that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        columns = self._columns()
        write_csv(path, list(columns), zip(*(column.tolist() for column in columns.values())))

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with the columns of `to_csv`."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def save(self, path: PathLike) -> None:
        """Write the result as an .npz file that `fracopt.load` reads. It gets exactly this name."""
        with replacing(path) as draft:
            draft.write_bytes(packed(self))

    def _record(self) -> Record:
        """All that is kept of it. The multipliers of a marched optimum would need a solve."""
        answer, statement = self._answer, self._statement
        densities, ends = {}, {}
        if answer.iterate.y is not None:
            names = [c.name for c in statement.written.constraints] + [
                u.name for u in statement.shown
            ]
            with contextlib.suppress(FracoptError):  # A solver may have left duals out.
                densities = {name: self._multiplier_of(name) for name in names}
                ends = {u.name: self._end_multipliers(u) for u in self._functions}
        return record_of(answer, self.t, densities, ends, self.violations(), self.errors())

    def __repr__(self) -> str:
        return "\n".join(f"{key:<16}{value}" for key, value in self._summary())

    def _repr_html_(self) -> str:
        cells = "<tr><th>{}</th><td style='text-align:left'>{}</td></tr>"
        rows = (cells.format(*map(html.escape, row)) for row in self._summary())
        return f"<table>{''.join(rows)}</table>"

    def _summary(self) -> list[tuple[str, str]]:
        return summary(self._answer, self.errors())

    @property
    def _statement(self) -> Statement:
        return self._trajectory.layout.model.statement

    @property
    def _functions(self) -> list[Unknown]:
        return [u for u in self._statement.shown if u.kind != "variable"]

    def _entries(self, handle: Any) -> list[Any] | None:
        """The parts of a vector or of a list, or None for anything single."""
        if isinstance(handle, str):
            return self._statement.vectors.get(handle)
        return list(handle) if is_many(handle) else None

    def _varies(self, e: Any) -> bool:
        entries = self._entries(e)
        return self._formula(e).varies if entries is None else any(map(self._varies, entries))

    def _measure(self, e: Any, t: Any, feasible: bool) -> Callable[[Trajectory], Any]:
        """What gives an expression's values on this trajectory, or on one of the same problem."""
        written = self._written(e)

        def measure(trajectory: Trajectory) -> Any:
            formula = trajectory.layout.model.statement.for_sampling(written)
            if not formula.varies and np.ndim(t) == 0:
                return trajectory.scalar(formula, feasible)
            stretch = trajectory.length / self._trajectory.length

            def sample(at: Points) -> np.ndarray:
                if stretch != 1:  # The same times are other shares of another horizon.
                    at = Points.of(at.left / stretch)
                return trajectory.evaluate(formula, at, feasible)

            return self._at_times(sample, t)

        return measure

    def _written(self, e: Any) -> Formula:
        written = self._statement.written
        if isinstance(e, str):
            if e in written.parameters:
                return leaf(written.parameters[e])
            if e not in written.named:
                raise ModelError(f"no unknown is named {e!r}. There are {list(written.named)}.")
            return written.named[e].formula()
        expression = formula_of(e)
        if expression.horizon not in (None, written.horizon):
            raise ModelError(
                f"{expression} belongs to another problem than this solution. Use the solved "
                "problem's own expressions, or give the unknown's name as text."
            )
        return expression

    def _formula(self, e: Any) -> Formula:
        return self._statement.for_sampling(self._written(e))

    def _unknown(self, handle: Any) -> Unknown:
        named = isinstance(handle, str | Expression)
        written = declaration(self._written(handle)) if named else None
        unknown = written and self._statement.named.get(written.name)
        if unknown is None:
            raise ModelError(
                f"expected an unknown or what p.subject_to returned, got {handle!r:.80}."
            )
        return unknown

    def _at_times(self, sample: Callable[[Points], np.ndarray], t: Any) -> Any:
        if t is None:
            return sample(self._output)
        times = array_of(self.value(t) if isinstance(t, Expression) else t, "t")
        if not times.size:
            return times
        values = sample(self._trajectory.points(times.ravel()))
        return values.reshape(times.shape) if times.ndim else float(values[0])


def solution_of(answer: Answer) -> Solution:
    return Solution(answer.objective, answer.status, answer.error_estimate, answer.stats, answer)


def packed(solution: Solution) -> bytes:
    return pack(solution._record())


def record_in(solution: Solution) -> Record:
    return solution._record()


def view_of(solution: Solution) -> View:
    return solution._view()


def answer_of(solution: Solution) -> Answer:
    return solution._answer
