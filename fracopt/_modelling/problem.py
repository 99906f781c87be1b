"""The problem, as the user declares it."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import Any, Literal

from .._arguments import real
from .._assignment import refuse, resembled
from .._errors import ModelError
from .declarations import (
    SHORTEST_SHARE,
    Constraint,
    Exact,
    Free,
    Guess,
    bounds_of,
    check_bounds,
    check_inside,
)
from .expression import Expression, Relation, Unpicklable, formula_of, unknown_of
from .formula import Formula, Horizon, constant, leaf
from .functions import known
from .statement import Statement
from .terms import Unknown, declaration

_NEW_HORIZON = "Make a new fo.Problem(t0, tf); fo.sweep solves one for each of several horizons."
# What people assign to, here or in other libraries, when they mean to change the problem.
_CURES = {
    **dict.fromkeys(("t0", "tf", "t", "time", "horizon"), _NEW_HORIZON),
    **dict.fromkeys(("final_time", "initial_time", "t_end", "t_final"), _NEW_HORIZON),
    **dict.fromkeys(("objective", "obj", "sense"), "Call p.minimize(e) or p.maximize(e)."),
    **dict.fromkeys(("minimize", "maximize"), "Call it: p.minimize(e) or p.maximize(e)."),
    **dict.fromkeys(("subject_to", "constraints"), "Call p.subject_to(relation)."),
    **dict.fromkeys(("exact", "set_exact"), "Call p.set_exact(values, objective=...)."),
    **dict.fromkeys(("method", "solver", "options", "tol", "guess"), "Give it to fo.solve."),
}


class Problem(Unpicklable):
    """A variational or optimal control problem on the horizon [t0, tf].

    Parameters
    ----------
    t0 : float
        The initial time.
    tf : float or Free
        The final time.

    Attributes
    ----------
    t, tf : Expression
        Time, and the final time.
    t0 : float
        The initial time.
    exact
        What `set_exact` was given, as ``exact.values`` (by name) and ``exact.objective``.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 1)
    >>> x = p.state("x", initial=0, final=1)
    >>> p.minimize(fo.integral(fo.caputo(x, 0.75) ** 2))
    >>> print(p)
    minimize    integral(caputo(x, 0.75)**2)
    over        t in [0, 1]
                state x, initial=0, final=1
    """

    t0: float
    tf: Expression
    t: Expression

    def __init__(self, t0: float, tf: float | Free) -> None:
        start = real(t0, "Problem: t0")
        end = float(tf.guess) if isinstance(tf, Free) else real(tf, "Problem: tf")
        if not 0 < end - start < math.inf:
            raise ModelError(f"Problem: tf={end:g} must be later than t0={start:g}.")
        self._horizon = Horizon(start, end, isinstance(tf, Free))
        self._unknowns: dict[str, Unknown] = {}
        self._constraints: dict[str, Constraint] = {}
        self._objective: Formula | None = None
        self._sense = 1.0
        self.exact = Exact()
        self._final_time: Unknown | None = None
        if isinstance(tf, Free):
            lower, upper = bounds_of(tf)
            lower = max(lower, start + SHORTEST_SHARE * (end - start))
            self._final_time = Unknown("tf", "variable", self._horizon, lower, upper, end)
            final = self._declare(self._final_time)
        else:
            final = Expression(Formula(constant(end).sx, {}, self._horizon))
        time = Expression(leaf(self._horizon.clocks["time"], self._horizon))
        vars(self).update(t0=start, tf=final, t=time)

    def state(
        self,
        name: str,
        *,
        initial: float | None = None,
        final: float | None = None,
        initial_slope: float | Free | None = None,
        final_slope: float | Free | None = None,
        lower: float | None = None,
        upper: float | None = None,
        guess: Guess = None,
    ) -> Expression:
        """Declare an unknown function that may be differentiated.

        Parameters
        ----------
        name : str
            Any text but "t", used once in the problem.
        initial, final : float, optional
            Its values at t0 and tf. An end left out is free.
        initial_slope, final_slope : float or Free, optional
            Its derivative at t0 and tf. An order above 1 needs `initial_slope` (a right-sided
            one may have `final_slope` instead). With no order above 1, they have no effect.
        lower, upper : float, optional
            Bounds that hold at all times.
        guess : float or callable, optional
            Where the search starts: a number or a function of time.
        """
        label = f"state {name!r}"
        low, high = check_bounds(label, lower, upper)
        given = {"initial": initial, "final": final}
        given |= {"initial_slope": initial_slope, "final_slope": final_slope}  # type: ignore[dict-item]
        ends: dict[str, float] = {}
        free_slopes: dict[str, Free] = {}
        for key, value in given.items():
            if isinstance(value, Free) and key.endswith("slope"):
                free_slopes[key] = value
            elif isinstance(value, Free | Expression):
                raise ModelError(
                    f"{label}: {key} must be a number. Leave it out to free that end, and tie it "
                    "to other unknowns with p.subject_to(fo.at(x, t) == ...)."
                )
            elif value is not None:
                ends[key] = real(value, f"{label}: {key}")
                if not key.endswith("slope"):
                    check_inside(label, key, ends[key], low, high)
        start = self._guess(label, guess)
        return self._declare(
            Unknown(name, "state", self._horizon, low, high, start, ends, free_slopes)
        )

    def control(
        self,
        name: str,
        *,
        lower: float | None = None,
        upper: float | None = None,
        guess: Guess = None,
    ) -> Expression:
        """Declare an unknown function that may jump. The parameters are those of `state`."""
        return self._declare_plain(name, "control", lower, upper, guess)

    def variable(
        self,
        name: str,
        *,
        lower: float | None = None,
        upper: float | None = None,
        guess: float | None = None,
    ) -> Expression:
        """Declare an unknown number."""
        start = None if guess is None else real(guess, f"variable {name!r}: guess")
        return self._declare_plain(name, "variable", lower, upper, start)

    def minimize(self, e: Any) -> None:
        """Set the objective: a time-free expression of integrals, point values and variables.

        A later call replaces it.
        """
        self._set_objective(e, 1.0)

    def maximize(self, e: Any) -> None:
        """Set an objective to make largest. `Solution.objective` keeps its sign."""
        self._set_objective(e, -1.0)

    def subject_to(self, relation: Relation, name: str | None = None) -> Constraint:
        """Add a relation: ``==``, ``<=`` or ``>=``. If it depends on time, it holds at all times.

        Returns
        -------
        Constraint
            A handle for `Solution.multiplier`.
        """
        if not isinstance(relation, Relation):
            raise ModelError(
                f"subject_to takes one relation such as x <= 1, got {relation!r:.80}. Compare an "
                "expression of the unknowns with ==, <= or >=, and add one relation a call."
            )
        if relation.sense not in ("==", "<=", ">="):
            raise ModelError(f"{relation}: a constraint cannot be strict. Use ==, <= or >=.")
        self._owned(relation)
        if name is None:
            number = len(self._constraints) + 1
            while f"constraint_{number}" in self._constraints | self._unknowns:
                number += 1
            name = f"constraint_{number}"
        self._check_name(name)
        self._constraints[name] = Constraint(name, relation)
        return self._constraints[name]

    def set_exact(
        self, values: Mapping[Any, Any] | None = None, *, objective: float | None = None
    ) -> None:
        """Record a known solution. Plots show it and studies measure against it; no solve uses it.

        Parameters
        ----------
        values : dict, optional
            From unknowns, or their names, to expressions or functions of time.
        objective : float, optional
            The optimal value.
        """
        exact = {}
        for key, value in (values or {}).items():
            unknown = unknown_of(self[key] if isinstance(key, str) else key)
            is_function = callable(value) and not isinstance(value, Expression)
            e = known(value) if is_function else Expression(formula_of(value))
            is_data = self._owned(e).is_data
            if unknown is None or unknown not in self._unknowns.values() or not is_data:
                raise ModelError(
                    f"set_exact maps this problem's unknowns to functions of time, got {key}: {e}."
                )
            exact[unknown.name] = e
        optimum = None if objective is None else real(objective, "set_exact: objective")
        self.exact = Exact(exact, optimum)

    def __getitem__(self, name: str) -> Any:
        """Return a state, control, variable or constraint by its name."""
        if name in self._unknowns:
            return Expression(self._unknowns[name].formula())
        if name in self._constraints:
            return self._constraints[name]
        names = ", ".join(map(repr, self._unknowns | self._constraints))
        raise ModelError(f"the problem has nothing named {name!r}. It has {names}.")

    def __setattr__(self, name: str, value: Any) -> None:
        """Keep the user's own attributes, but refuse those that read as changes to the problem."""
        is_own = name.startswith("_") or (name == "exact" and isinstance(value, Exact))
        # A handle, as in p.time = p.variable("time"), and a subclass's fields are the user's own.
        is_named = isinstance(value, Constraint) or unknown_of(value) or type(self) is not Problem
        if not is_own and (name in ("t0", "tf", "t", "exact") or not is_named):
            if keyword := resembled(name, _CURES):
                refuse("Problem", name, _CURES[keyword])
            if name in self:
                refuse("Problem", name, f"To fix it, call p.subject_to(p[{name!r}] == ...).")
        vars(self)[name] = value

    def __setitem__(self, name: str, value: Any) -> None:
        refuse("Problem", name, "Add to it with p.state, p.control, p.variable and p.subject_to.")

    def __copy__(self) -> Problem:
        """A copy can be changed on its own, and the original's expressions serve in it too."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._unknowns, twin._constraints = dict(self._unknowns), dict(self._constraints)
        return twin

    def __contains__(self, name: object) -> bool:
        return name in self._unknowns or name in self._constraints

    def __repr__(self) -> str:
        return str(statement_of(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _declare_plain(
        self, name: str, kind: Literal["control", "variable"], lower: Any, upper: Any, guess: Guess
    ) -> Expression:
        label = f"{kind} {name!r}"
        low, high = check_bounds(label, lower, upper)
        return self._declare(
            Unknown(name, kind, self._horizon, low, high, self._guess(label, guess))
        )

    def _declare(self, unknown: Unknown) -> Expression:
        self._check_name(unknown.name)
        self._unknowns[unknown.name] = unknown
        return self[unknown.name]

    def _guess(self, label: str, guess: Guess) -> Any:
        if isinstance(guess, Expression):
            if not self._owned(guess).is_data:
                raise ModelError(f"{label}: the guess {guess} must be a function of time alone.")
            return formula_of(guess)
        if guess is None or callable(guess):
            return guess
        return real(guess, f"{label}: guess (a number or a function of time)")

    def _set_objective(self, e: Any, sense: float) -> None:
        objective = self._owned(e)
        if isinstance(e, Relation):
            raise ModelError(f"the objective is a relation, {e}. Use p.subject_to for it.")
        if objective.varies:
            raise ModelError(
                f"the objective {objective} still depends on time. Wrap it in fo.integral(...), "
                "or take it at one time with fo.at(..., p.tf)."
            )
        self._objective, self._sense = objective, sense

    def _owned(self, e: Any) -> Formula:
        formula = formula_of(e)
        if formula.horizon not in (None, self._horizon):
            subject = declaration(formula) or f"'{e}'"
            raise ModelError(
                f"{subject} belongs to another problem. Build it from this problem's own states, "
                "controls and p.t."
            )
        return formula

    def _check_name(self, name: Any) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ModelError(f"a name must be printable text on one line, got {name!r}.")
        if name == "t":
            raise ModelError("the name 't' is already used for time. Choose another name.")
        if name in self:
            raise ModelError(f"the name {name!r} is already used here. Choose another name.")


def statement_of(problem: Any) -> Statement:
    """Return a snapshot of all that has been declared."""
    if not isinstance(problem, Problem):
        raise ModelError(f"expected a fracopt Problem, got {problem!r:.80}.")
    return Statement(
        problem._horizon,
        problem._final_time,
        list(problem._unknowns.values()),
        list(problem._constraints.values()),
        problem._objective,
        problem._sense,
        problem.exact,
    )
