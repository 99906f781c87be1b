"""Why a solve failed, in the words of the user's model."""

from __future__ import annotations

import numpy as np

from .._results.answer import Answer
from .._transcription.program import Evaluation
from .not_finite import find_not_finite

_KINKS = {"fabs", "fmin", "fmax", "sign", "floor", "ceil", "lt", "le", "eq", "ne"}
_NEXT = "Try another guess, bounds that keep the unknowns in range, or fo.simulate to check them."
_LOCAL = "A local solver's verdict is local: another guess may end elsewhere."


def describe_divergence(answer: Answer) -> str:
    values = ", ".join(f"{value:.4g}" for value in answer.stats.objectives[-5:])
    trend = "grows" if answer.transcription.model.statement.sense > 0 else "falls"
    return (
        f"the objective {trend} without limit as the mesh is refined ({values}), so the "
        "problem is probably infeasible: each mesh meets the constraints only by its own "
        "error. Check the end values against the bounds. A Caputo derivative below order 1 is "
        "not 0 at an extreme value, so a state cannot come to rest on its bound."
    )


def describe_failure(answer: Answer, advice: str | None = None, is_users_limit: bool = True) -> str:
    """Describe a last iterate that is no optimum."""
    stats, model = answer.stats, answer.transcription.model
    verdict = f"{stats.solver} stopped with '{stats.message}'"
    if answer.status == "unbounded":
        used, other = ("minimize", "maximize")[:: int(model.statement.sense)]
        text = (
            f"the functional appears unbounded {'below' if model.statement.sense > 0 else 'above'} "
            f"({verdict}). If you meant the other extremum, use p.{other} instead of p.{used}; "
            f"otherwise add bounds or a cost. {_LOCAL}"
        )
    elif answer.status in ("iteration_limit", "time_limit") and is_users_limit:
        limit = answer.status.replace("_", " ")
        text = f"the {limit} was reached before an optimum ({verdict}). Raise it in options, or "
        text += f"give a better guess.{_violated(answer)}{_kinks(answer)}"
    elif answer.status == "saddle_point":
        text = f"{stats.solver} stopped at a saddle point, not at an optimum. Give another guess."
    elif answer.status == "infeasible":
        text = f"the problem appears infeasible ({verdict}).{_violated(answer)} {_LOCAL} If it "
        text += "does not, relax a bound or an end value, or lengthen the horizon."
    else:
        text = f"no optimum was found: {verdict}.{_violated(answer)}{_domain(answer)}"
        text += f"{_kinks(answer)}{_surplus(answer)} {advice or _NEXT}"
    return text


def _violated(answer: Answer) -> str:
    """The violated constraints, worst first, and the bounds that stand in their way."""
    trajectory = answer.trajectory
    transcription, notes = answer.transcription, []
    at = Evaluation(transcription.program, trajectory.c)
    for row, span in list(transcription.rows.items())[1:]:
        misses = np.nan_to_num(at.violations[span.entries])
        worst = int(misses.argmax())
        if misses[worst] > 1e-6 * np.nan_to_num(at.violations).max():
            rule, when = transcription.row_rules.get(row), ""
            if rule is not None:
                when = f" at t = {trajectory.times(rule.points[worst]).t[0]:.4g}"
            notes.append((misses[worst], f"{row.label} (by {misses[worst]:.3g}{when})"))
    if not notes or max(notes)[0] < 1e-12 * abs(trajectory.c).max():
        return ""
    text = " Violated: " + "; ".join(note for _, note in sorted(notes, reverse=True)[:5]) + "."
    held = [row.label for row in transcription.model.rows if isinstance(row.source, tuple)]
    held += [f"the bounds of {u}" for u in transcription.model.declared if u.is_bounded]
    held += [row.label for row in transcription.model.rows if row.path is not None]
    others = [label for label in dict.fromkeys(held) if label not in text][:8]
    return text + (f" Also in force: {'; '.join(others)}." if others else "")


def _domain(answer: Answer) -> str:
    """The place where the last iterate, or a point right next to it, is not finite."""
    transcription, c = answer.transcription, answer.trajectory.c
    for direction in (0, -1, 1):
        with np.errstate(all="ignore"):
            nearby = Evaluation(transcription.program, c + direction * 1e-5 * abs(c).max())
        if fault := find_not_finite(transcription, nearby):
            return (
                f" At or next to the last iterate, {fault.place} is NaN or infinite. Keep the "
                "unknowns inside its domain with lower= and upper=."
            )
    return ""


def _surplus(answer: Answer) -> str:
    program = answer.transcription.program
    if (program.row_lower == program.row_upper).sum() <= program.free.sum():
        return ""
    return " There are more equations than unknowns: remove a relation or free an end."


def _kinks(answer: Answer) -> str:
    transcription = answer.transcription
    for block in transcription.program.blocks:
        tape = block.function.tape
        kinks = {step.slot for step in tape.steps if step.operation in _KINKS}
        for step in tape.steps:
            if kinks.intersection(step.operands):
                kinks.add(step.slot)
        for output, slot in zip(block.outputs, tape.results):
            if slot in kinks:
                return (
                    f" Note that {transcription.row_at(output.rows).label} is not smooth in the "
                    "unknowns. Replace abs(e) by a control s with s >= e and s >= -e, and "
                    "maximum or where likewise."
                )
    return ""
