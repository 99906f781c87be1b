"""The problem, as the user declares it."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Mapping
from typing import Any

from .._arguments import real
from .._assignment import refuse, resembled
from .._errors import ModelError
from .declarations import (
    SHORTEST_SHARE,
    Constraint,
    Exact,
    Free,
    bounds_of,
)
from .events import Jump, jumps_of
from .expression import Expression, Relation, Unpicklable, formula_of
from .formula import Formula, Horizon, leaf
from .functions import data_formula
from .past import read_past
from .soft import price_of, violation_of
from .statement import Statement
from .terms import Parameter, Unknown, declaration
from .unknowns import END_KEYS, Kind, make_unknown, spread
from .vector import Vector, is_many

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
    past : Solution or dict, optional
        What happened before t0, which every left-sided operator and delay then remembers: a result
        that reaches t0, or for each name ``(times, values)`` or ``(start, function)``.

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

    def __init__(self, t0: float, tf: float | Free, *, past: Any = None) -> None:
        start = real(t0, "Problem: t0")
        end = float(tf.guess) if isinstance(tf, Free) else real(tf, "Problem: tf")
        if not 0 < end - start < math.inf:
            raise ModelError(f"Problem: tf={end:g} must be later than t0={start:g}.")
        self._horizon = Horizon(start, end, isinstance(tf, Free), read_past(past, start))
        self._jumps: tuple[Jump, ...] = ()
        self._prices: dict[str, Formula] = {}
        self._unknowns: dict[str, Unknown] = {}
        self._constraints: dict[str, Constraint] = {}
        self._parameters: dict[str, Parameter] = {}
        self._vectors: dict[str, list[str]] = {}
        self._objective: Formula | None = None
        self._sense = 1.0
        self.exact = Exact()
        self._final_time: Unknown | None = None
        if isinstance(tf, Free):
            lower, upper = bounds_of(tf)
            lower = max(lower, start + SHORTEST_SHARE * (end - start))
            self._final_time = Unknown("tf", "variable", self._horizon, lower, upper, end)
            self._unknowns["tf"] = self._final_time
            final = self["tf"]
        else:
            final = Expression(leaf(self._horizon.end, self._horizon))
        time = Expression(leaf(self._horizon.clocks["time"], self._horizon))
        vars(self).update(t0=start, tf=final, t=time)

    def state(
        self,
        name: str,
        *,
        size: int | None = None,
        initial: Any = None,
        final: Any = None,
        initial_slope: Any = None,
        final_slope: Any = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
    ) -> Any:
        """Declare an unknown function that may be differentiated.

        Parameters
        ----------
        name : str
            Any text but "t", used once in the problem.
        size : int, optional
            Makes it a `Vector`, with the entries ``name[0]``, ... Each argument below is then one
            value for all of them, or one for each.
        initial, final : float or parameter, optional
            Its values at t0 and tf. An end left out is free.
        initial_slope, final_slope : float, parameter or Free, optional
            Its derivative at t0 and tf. An order above 1 needs `initial_slope` (a right-sided
            one may have `final_slope` instead). With no order above 1, they have no effect.
        lower, upper : float or parameter, optional
            Bounds that hold at all times.
        guess : optional
            Where the search starts: a number, a function of time, or samples (times, values).
        """
        ends = dict(zip(END_KEYS, (initial, final, initial_slope, final_slope)))
        return self._declare(name, "state", size, lower=lower, upper=upper, guess=guess, **ends)

    def control(
        self,
        name: str,
        *,
        size: int | None = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
        hold: Any = None,
    ) -> Any:
        """Declare an unknown function that may jump. The other parameters are those of `state`.

        Parameters
        ----------
        hold : int or array, optional
            Keeps it constant on this many equal intervals, or between these times, which may be
            variables.
        """
        return self._declare(
            name, "control", size, lower=lower, upper=upper, guess=guess, hold=hold
        )

    def variable(
        self,
        name: str,
        *,
        size: int | None = None,
        lower: Any = None,
        upper: Any = None,
        guess: Any = None,
    ) -> Any:
        """Declare an unknown number. The parameters are those of `state`."""
        return self._declare(name, "variable", size, lower=lower, upper=upper, guess=guess)

    def parameter(self, name: str, value: Any) -> Any:
        """Declare a number that a call can change, by ``parameters={name: ...}``.

        It may stand in expressions, orders, delays, end values and bounds. An array of values
        gives a `Vector`.
        """
        label = f"parameter {name!r}"
        if not is_many(value):
            self._check_name(name)
            self._parameters[name] = Parameter(name, real(value, label))
            return self[name]
        numbers = [real(entry, label) for entry in value]
        for own, number in zip(self._entry_names(name, len(numbers)), numbers):
            self._parameters[own] = Parameter(own, number)
        return self[name]

    def minimize(self, e: Any) -> None:
        """Set the objective: a time-free expression of integrals, point values and variables.

        A later call replaces it.
        """
        self._set_objective(e, 1.0)

    def maximize(self, e: Any) -> None:
        """Set an objective to make largest. `Solution.objective` keeps its sign."""
        self._set_objective(e, -1.0)

    def subject_to(self, relation: Any, name: str | None = None, *, soft: Any = None) -> Any:
        """Add a relation: ``==``, ``<=`` or ``>=``. If it depends on time, it holds at all times.

        A vector or a list of relations adds each, under the names ``name[0]``, ...

        With ``soft=w`` it may be broken, and the cost gains w times the violation, which is
        integrated if it depends on time.

        Returns
        -------
        Constraint or tuple of Constraint
            A handle for `Solution.multiplier`.
        """
        if isinstance(name, Relation):
            raise ModelError("give several relations as one list: p.subject_to([a == b, c <= d]).")
        relations = _flattened(relation)
        for each in relations or [relation]:
            self._check_relation(each)
        price = None if soft is None else price_of(self._owned(soft))
        if name is None:
            entries = (names for names in self._vectors.values() if names[0] in self._constraints)
            number = len(self._constraints) + 1 - sum(len(names) - 1 for names in entries)
            while f"constraint_{number}" in self:
                number += 1
            name = f"constraint_{number}"
        if isinstance(relation, Relation):
            self._check_name(name)
        names = (
            [name] if isinstance(relation, Relation) else self._entry_names(name, len(relations))
        )
        self._constraints.update({own: Constraint(own, r) for own, r in zip(names, relations)})
        self._prices = self._prices | ({} if price is None else dict.fromkeys(names, price))
        return self[name]

    def jump(self, x: Any, by: Any, at: Any) -> None:
        """Make a state rise at once, as by a dose. Its derivatives leave the jump out.

        Parameters
        ----------
        x : Expression, Vector or str
            A state that is differentiated.
        by : float, Expression or list
            The rise, which may depend on variables, parameters and the states just before. A list
            has one for each time; for a vector of states, one for each state.
        at : float, Expression or list
            The times. One may be a variable with bounds. The value there is the one after.
        """
        jumps = tuple(jumps_of(self[x] if isinstance(x, str) else x, by, at, self._horizon))
        for part in (f for own in jumps for f in (own.state.formula(), own.by, own.at)):
            self._owned(Expression(part))
        self._jumps += jumps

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
        for name, value in statement_of(self).by_entry(values or {}):
            e = Expression(data_formula(value))
            if name not in self._unknowns or not self._owned(e).is_data:
                raise ModelError(
                    f"set_exact maps this problem's unknowns to functions of time, got {name}: {e}."
                )
            exact[name] = e
        optimum = None if objective is None else real(objective, "set_exact: objective")
        self.exact = Exact(exact, optimum)

    def __getitem__(self, name: str) -> Any:
        """Return an unknown, a parameter or a constraint by its name."""
        if name in self._unknowns:
            return Expression(self._unknowns[name].formula())
        if name in self._constraints:
            return self._constraints[name]
        if name in self._parameters:
            return Expression(leaf(self._parameters[name], self._horizon))
        if name in self._vectors:
            entries = [self[own] for own in self._vectors[name]]
            return Vector(entries) if isinstance(entries[0], Expression) else tuple(entries)
        names = ", ".join(map(repr, [*self._unknowns, *self._parameters, *self._constraints]))
        raise ModelError(f"the problem has nothing named {name!r}. It has {names}.")

    def __setattr__(self, name: str, value: Any) -> None:
        """Keep the user's own attributes, but refuse those that read as changes to the problem."""
        is_own = name.startswith("_") or (name == "exact" and isinstance(value, Exact))
        # A handle, as in p.time = p.variable("time"), and a subclass's fields are the user's own.
        is_named = isinstance(value, Constraint | Vector) or type(self) is not Problem
        is_named |= isinstance(value, Expression) and str(value) in self
        if not is_own and (name in ("t0", "tf", "t", "exact") or not is_named):
            if keyword := resembled(name, _CURES):
                refuse("Problem", name, _CURES[keyword])
            if name in self._parameters:
                refuse("Problem", name, f"Call fo.solve(p, parameters={{{name!r}: ...}}).")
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
        twin._parameters, twin._vectors = dict(self._parameters), dict(self._vectors)
        return twin

    def __contains__(self, name: object) -> bool:
        kinds = self._unknowns, self._constraints, self._parameters, self._vectors
        return any(name in kind for kind in kinds)

    def __repr__(self) -> str:
        return str(statement_of(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _declare(self, name: str, kind: Kind, size: int | None, **given: Any) -> Any:
        if size is None:
            self._check_name(name)
            self._unknowns[name] = make_unknown(name, kind, self._horizon, given)
            return self[name]
        entries = enumerate(spread(f"{kind} {name!r}", size, given))
        made = [make_unknown(f"{name}[{k}]", kind, self._horizon, own) for k, own in entries]
        self._unknowns.update(zip(self._entry_names(name, len(made)), made))
        return self[name]

    def _entry_names(self, name: str, count: int) -> list[str]:
        """Reserve the names of a vector and of its entries."""
        names = [f"{name}[{k}]" for k in range(count)]
        for each in (name, *names):
            self._check_name(each)
        self._vectors[name] = names
        return names

    def _check_relation(self, relation: Any) -> None:
        if not isinstance(relation, Relation):
            raise ModelError(
                f"subject_to takes one relation such as x <= 1, or a list of them, got "
                f"{relation!r:.80}. Compare an expression of the unknowns with ==, <= or >=."
            )
        if relation.sense not in ("==", "<=", ">="):
            raise ModelError(f"{relation}: a constraint cannot be strict. Use ==, <= or >=.")
        self._owned(relation)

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


def _flattened(relations: Any) -> list[Any]:
    if is_many(relations) or isinstance(relations, Iterator):
        return [each for part in relations for each in _flattened(part)]
    return [relations]


def statement_of(problem: Any) -> Statement:
    """Return a snapshot of all that has been declared."""
    if not isinstance(problem, Problem):
        raise ModelError(f"expected a fracopt Problem, got {problem!r:.80}.")
    constraints, prices = problem._constraints.values(), problem._prices
    soft, objective = [c for c in constraints if c.name in prices], problem._objective
    penalties = {c.name: (prices[c.name], violation_of(c)) for c in soft}
    if objective is not None and soft:
        objective += problem._sense * sum(price * broken for price, broken in penalties.values())
    return Statement(
        problem._horizon,
        problem._final_time,
        list(problem._unknowns.values()),
        [c for c in constraints if c.name not in prices],
        objective,
        problem._sense,
        problem.exact,
        dict(problem._parameters),
        dict(problem._vectors),
        jumps=problem._jumps,
        soft=soft,
        penalties=penalties,
    )
