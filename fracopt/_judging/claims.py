"""What an answer claims: an optimum obeys everything, and a simulation what it was marched by."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from .._discretisation.warp import MET
from .._modelling.declarations import SENSES, Constraint, end_limits, residual_of
from .._modelling.formula import Formula, constant, leaf
from .._modelling.terms import At, Unknown
from .._operator import SLOPE, VALUE
from .._results.answer import SOLVED, Answer


@dataclass(frozen=True, eq=False)
class Claim:
    """lower <= formula <= upper, at all times if the formula depends on time."""

    #: What messages call it. A constraint is printed only when one needs it.
    title: str | Constraint
    formula: Formula
    lower: float
    upper: float
    is_objective: bool = False

    @property
    def label(self) -> str:
        return self.title if isinstance(self.title, str) else f"constraint '{self.title}'"


def claims_of(answer: Answer) -> list[Claim]:
    model = answer.trajectory.layout.model
    statement, is_optimum = model.statement, answer.status in SOLVED
    marched = {row.source for row in model.equations}
    claims = [
        Claim(c, residual_of(c), *SENSES[c.relation.sense])
        for c in statement.constraints
        if (is_optimum or c in marched) and c.name not in statement.timetable.ties
    ]
    slack = MET * answer.trajectory.length  # A mark's place is rounded.
    ties = (c for c in statement.constraints if c.name in statement.timetable.ties)
    claims += [Claim(c, residual_of(c), -slack, slack) for c in ties if is_optimum]
    for unknown in statement.unknowns:
        if is_optimum and unknown.is_bounded:
            claims.append(
                Claim(f"a bound of {unknown}", unknown.formula(), unknown.lower, unknown.upper)
            )
        if is_optimum or model.is_differentiated(unknown):
            claims += _ends(answer, unknown, is_optimum)
    if is_optimum and statement.objective is not None:
        doubt = answer.error_estimate or 0.0
        limits = answer.objective - doubt, answer.objective + doubt
        claims.append(Claim("the objective", statement.objective, *limits, is_objective=True))
    return claims


def _ends(answer: Answer, state: Unknown, with_final: bool) -> Iterator[Claim]:
    trajectory = answer.trajectory
    for key, limits in end_limits(state, trajectory.layout.model.leading_order(state) > 1).items():
        if with_final or key.startswith("initial"):
            time = trajectory.t0 if key.startswith("initial") else trajectory.tf
            value = At(state.formula(SLOPE if key.endswith("slope") else VALUE), constant(time))
            yield Claim(f"the {key} value of {state}", leaf(value), *limits)
