"""Checks of a whole problem, made before any mesh is built."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from .._errors import ModelError
from .declarations import residual_of
from .formula import Formula, Term
from .sampling import Times, evaluate
from .statement import Statement
from .terms import Applied, Integral


def check_problem(problem: Statement, needs_objective: bool = True) -> None:
    """Raise ModelError unless the problem is complete and has a meaning."""
    if problem.objective is None and needs_objective:
        raise ModelError(
            "the problem has no objective. Call p.minimize(...) or p.maximize(...), or use "
            "fo.simulate(p) to follow its equations from the initial values."
        )
    if not problem.unknowns:
        raise ModelError("the problem has no unknowns. Declare one with p.state(...).")
    terms = list(problem.objective.all_terms()) if problem.objective is not None else []
    for constraint in problem.constraints:
        own = list(residual_of(constraint).all_terms())
        if not any(isinstance(term, Applied) for term in own) and not (
            own and problem.horizon.is_free
        ):
            raise ModelError(f"constraint '{constraint}' involves no unknown. Remove it.")
        terms += own
    applied = list(dict.fromkeys(term for term in terms if isinstance(term, Applied)))
    used = {term.unknown for term in applied} | {problem.final_time}
    frozen = problem.binding.frozen if problem.binding else ()
    for unknown in problem.shown:
        if unknown not in used and unknown.name not in frozen and needs_objective:
            raise ModelError(
                f"{unknown} is not used by the objective or by any constraint, so nothing decides "
                "it. Use it or remove it."
            )
    for term in applied:
        _check_slope(term)
        if term.operator.kind == "riemann_liouville":
            _check_integrable(problem, term, terms)


def _check_slope(term: Applied) -> None:
    unknown, operator = term.unknown, term.operator
    declared = unknown.ends.keys() | unknown.free_slopes.keys()
    accepted = {"initial_slope", "final_slope"} if operator.side == "right" else {"initial_slope"}
    if operator.order > 1 and not declared & accepted:
        raise ModelError(
            f"{unknown}: {operator.label(unknown.name)} has an order above 1, which needs "
            f"{' or '.join(sorted(accepted, reverse=True))}. Give a number, or fo.Free(guess) "
            "to leave it to the optimiser."
        )


def _check_integrable(problem: Statement, term: Applied, terms: list[Term]) -> None:
    """Follow each integrand toward the end where a Riemann-Liouville derivative is infinite.

    Measuring its growth, not its form, lets a model cancel the singularity with its own data.
    """
    end, time = ("initial", "t0") if term.operator.side == "left" else ("final", "tf")
    ends, alpha = term.unknown.ends, term.operator.alpha
    slope = ends.get(f"{end}_slope", 0.0) if alpha > 1 else 0.0
    if not ends.get(end) and not slope:
        return
    # Far enough in for the singular part to lead, not so far that cancellation fails.
    shares = 10.0 ** (-np.array([6.0, 9.0]) / max(alpha, 0.75))
    near = [_NearEnd(problem, term, share) for share in shares]
    for integrand in (t.operand for t in terms if isinstance(t, Integral)):
        mass = [abs(point(integrand)) * share for point, share in zip(near, shares)]
        if mass[0] > 1e-12 and mass[1] >= 0.9 * mass[0]:
            key = end if ends.get(end) else f"{end}_slope"
            raise ModelError(
                f"integral({integrand}) is infinite: with {key}={ends[key]:g}, "
                f"{term.operator.label(term.unknown.name)} is unbounded at {time}, and the "
                "integrand is not integrable there. Use the Caputo derivative, "
                f"fo.caputo({term.unknown.name}, {alpha:g}), which allows any end value."
            )


class _NearEnd:
    """The model at one time next to an end, with the controls that its equations force there."""

    def __init__(self, problem: Statement, singular: Applied, share: float) -> None:
        self.side, horizon = singular.operator.side, problem.horizon
        near, far = np.array([share]), np.array([1 - share])
        shares = (near, far) if self.side == "left" else (far, near)
        self.times = Times(horizon.t0, horizon.tf, *shares)
        self.distance = share * (horizon.tf - horizon.t0)
        self.controls: dict[Term, float] = {}
        for constraint in problem.constraints:
            residual = residual_of(constraint)
            if constraint.relation.sense == "==" and singular in residual.terms:
                self._balance(residual)

    def __call__(self, expression: Formula) -> float:
        return float(evaluate(expression, self._value, 1)[0])

    def _balance(self, residual: Formula) -> None:
        for term in residual.terms:
            if isinstance(term, Applied) and term.unknown.kind == "control":

                def miss(value: float, control: Term = term) -> float:
                    self.controls[control] = value
                    return self(residual)

                with np.errstate(all="ignore"):
                    found = optimize.root(lambda v: miss(v[0]), [abs(miss(0.0)) + 1.0])
                self.controls[term] = found.x[0] if found.success else 0.5
                return

    def _value(self, term: Term) -> object:
        if term.is_data:
            return self.times.value(term)
        if term in self.controls or not isinstance(term, Applied):
            return self.controls.get(term, 0.5)
        end, direction = ("initial", 1) if self.side == "left" else ("final", -1)
        ends, operator = term.unknown.ends, term.operator
        if operator.kind == "value":
            return ends.get(end, 0.5)
        if operator.kind != "riemann_liouville" or operator.side != self.side:
            return 0.5
        taylor = (ends.get(end, 0.0), direction * ends.get(f"{end}_slope", 0.0))
        return sum(
            c * self.distance ** (k - operator.alpha) * special.rgamma(k + 1 - operator.alpha)
            for k, c in enumerate(taylor)
        )
