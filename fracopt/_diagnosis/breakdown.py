"""Why a march could not go on, or why its result may mislead."""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._discretisation.points import point_at
from .._judging.judge import judge
from .._marching.controller import Controller
from .._marching.dynamics import Dynamics
from .._marching.response import Response
from .._modelling.terms import Applied
from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.scaling import rms
from .left_table import left_table
from .no_effect import without_effect

# A state that ends this many times its size at the middle of what was computed has blown up.
_BLOWN_UP = 1e3
# A relation that the march did not use is broken if it misses by this share of its largest term.
_BROKEN = 1e-4


def breakdown(dynamics: Dynamics, response: Response) -> str:
    """Describe the obstacle that ended a march."""
    trajectory = response.trajectory
    time = f"t = {trajectory.t0 + trajectory.reached * trajectory.length:.8g}"
    kept = "The part before that is this error's .solution."
    if response.ends_at_a_jump:
        return (
            f"the solution cannot be followed past {time}, where a step function of the states in "
            f"{_switching(dynamics)} switches back and forth without end. Smooth it: write "
            f"fo.tanh(e / width) for fo.sign(e), and likewise for fo.where. {kept}"
        )
    if response.obstacle == "endless":
        period = trajectory.reached * trajectory.length / max(response.steps, 1)
        return (
            f"the march would need more than its limit of {Controller().most_pieces:,} pieces: up "
            f"to {time} they were about {period:.1e} long, since the data or the solution change "
            f"that fast. Shorten the horizon, or average what is fast out of the model. {kept}"
        )
    if not trajectory.reached:
        hint = _hint(dynamics)
        return f"the equations have no solution near the initial values, at {time}. {hint}"
    ends = [point_at(trajectory.reached * share) for share in (1.0, 0.5)]
    growths = []
    for unknown in (u for u in dynamics.unknowns if not dynamics.is_added(u)):
        last, middle = (abs(trajectory.sample(unknown, VALUE, end)[0]) for end in ends)
        growths.append((last / max(middle, 1e-300), last, str(unknown)))
    growth, size, name = max(growths, default=(0.0, 0.0, ""))
    if growth > _BLOWN_UP and size > _BLOWN_UP:
        return f"the solution blows up at {time}, where {name} has reached {size:.3g}. {kept}"
    advice = " More intervals may get past it." if trajectory.layout.scheme.is_grid else ""
    return (
        f"the solution cannot be continued past {time}: the equations have a pole there, leave "
        f"their domain, or lose the branch that it follows.{advice} {kept}"
    )


def _switching(dynamics: Dynamics) -> str:
    rows = zip(dynamics.model.equations, dynamics.formulas)
    labels = (
        row.label
        for row, formula in rows
        if any(not formula.terms[k].is_data for own in formula.tape.switches.values() for k in own)
    )
    return next(labels, "an equation")


def _hint(dynamics: Dynamics) -> str:
    for term in dynamics.model.applied:
        if term.operator.kind == "riemann_liouville" and any(dynamics.starts.get(term.unknown, ())):
            return f"{term} is infinite there unless the state starts at 0. Use fo.caputo."
    return (
        "Look for a root, logarithm or division outside its domain, or for an equation that "
        "cannot be solved for its highest derivative. Give an algebraic state a guess=."
    )


def simulation_doubt(
    dynamics: Dynamics, response: Response, answer: Answer, tol: float | None
) -> str | None:
    """Describe a tolerance that was missed, or a statement that the march could not honour."""
    error = response.error
    if tol is not None and error is not None and not error <= tol:
        cure = f"Shorten the horizon{f', or loosen tol to {10 * error:.0e}' * (error < 1e-3)}."
        return (
            f"tol={tol:g} was not reached: a state's estimated relative error is {error:.1e}. The "
            f"solution may be chaotic, or so singular that rounding decides. {cure}"
        )
    doubt = without_effect(dynamics.model) or left_table(response.trajectory)
    doubt = doubt or _broken_surplus(dynamics, response) or _ignored_start(dynamics, response)
    if doubt is None and (findings := judge(answer, tol).findings):
        return f"the result does not bear out the problem as written: {findings[0]}."
    return doubt


def _broken_surplus(dynamics: Dynamics, response: Response) -> str | None:
    trajectory = response.trajectory
    rule = trajectory.layout.scheme.nodes
    for row in dynamics.surplus:
        assert row.path is not None
        path, size = row.path, 0.0
        if any(
            isinstance(t, Applied) and t.unknown not in trajectory.layout.columns
            for t in path.terms
        ):
            continue
        for term in path.terms:
            part = path.part(ca.jacobian(path.sx, term.symbol) * term.symbol)
            size = max(size, rms(trajectory.evaluate(part, rule.points), rule.weights))
        miss = rms(trajectory.evaluate(path, rule.points), rule.weights)
        if miss > _BROKEN * size and not trajectory.layout.scheme.is_grid:
            return (
                f"{row.label} is missed by {miss:.2g}. The other equations and the inputs already "
                "determine every unknown, so it was not imposed. Remove an input or an equation."
            )
    return None


def _ignored_start(dynamics: Dynamics, response: Response) -> str | None:
    trajectory = response.trajectory
    for state, order in zip(dynamics.unknowns, dynamics.orders):
        if not order and "initial" in state.ends and not trajectory.layout.scheme.is_grid:
            values = trajectory.sample(state, VALUE, trajectory.output)
            if abs(values[0] - state.ends["initial"]) > 100 * _BROKEN * np.abs(values).max():
                return (
                    f"{state} has initial={state.ends['initial']:g}, but its equation makes it "
                    f"start at {values[0]:.6g}. Change that value, or leave it out."
                )
    return None
