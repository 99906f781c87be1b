"""The one function that turns the evidence of a solve into its outcome."""

from __future__ import annotations

import math
from dataclasses import replace

from .._errors import SolveError, SolveInterrupted
from .._results.answer import Answer
from .._results.solution import solution_of
from .doubts import first_doubt
from .evidence import Candidate, Evidence, Stop
from .failure import describe_divergence, describe_failure

# An answer that misses its tolerance is still offered for any tolerance up to this.
_LOOSEST = 1e-2
_CAUSES = {
    Stop.SIZE: "the next mesh would pass {limit}",
    Stop.TIME: "it would pass {limit}",
    Stop.SINGULAR_DATA: "the data are so singular that the last digit of t decides the rest",
    Stop.SENSITIVE: "the solution is so sensitive, by chaos or by a close pass of a pole, that "
    "rounding decides",
    Stop.NO_PROGRESS: "finer meshes no longer brought it nearer",
    Stop.CHATTER: "every finer mesh only adds switches",
    Stop.LOOSE_SOLVER: "the solver cannot solve the finer meshes accurately",
    Stop.SOLVER_FAILED: "the solver failed on the next mesh",
}


def verdict(evidence: Evidence) -> tuple[Answer, str | None]:
    """Return the answer with its final status and any warning, or raise SolveError."""
    best = min(evidence.candidates, key=_rank, default=None)
    last = evidence.failures[-1] if evidence.failures else None
    if evidence.stop is Stop.INTERRUPT:
        kept = best.answer if best else last
        raise SolveInterrupted(kept and solution_of(replace(kept, status="interrupted")))
    if best is not None and evidence.stop is Stop.DIVERGES:
        answer = replace(best.answer, status="diverging", error_estimate=None)
        answer.stats["objectives"] = evidence.objectives
        raise SolveError(describe_divergence(answer), solution_of(answer))
    if best is not None and evidence.stop is Stop.ONLY_TRAJECTORY:
        raise SolveError(
            "the problem is infeasible: nothing is free, and on the one trajectory that the "
            f"equations allow, {'; '.join(best.shortfalls)}. Drop that, or free a value.",
            solution_of(replace(best.answer, status="infeasible")),
        )
    if best is None or (best.shortfalls and evidence.is_proved):
        raise _error(evidence, last)
    warning = first_doubt(best.answer, _shortfall(evidence, best) if best.shortfalls else None)
    return replace(best.answer, status="inexact" if warning else "optimal"), warning


def _rank(candidate: Candidate) -> tuple[bool, float, float]:
    return bool(candidate.shortfalls), candidate.reached, candidate.answer.error_estimate or 0.0


def _error(evidence: Evidence, last: Answer | None) -> SolveError:
    if evidence.stop is Stop.TIME or last is None:
        text = f"{evidence.limit} was reached before there was any answer. Raise it."
        return SolveError(text, last and solution_of(replace(last, status="time_limit")))
    advice = None
    if last.status in ("infeasible", "unbounded") and not evidence.is_proved:
        advice = "Another mesh did not confirm that verdict. Try another guess."
        if last.status == "infeasible" and evidence.witness is not None:
            advice = f"The problem is feasible, since {evidence.witness}" + (
                "; this grid may be too coarse for its dynamics. Use more intervals, or Spectral."
                if evidence.tol is None
                else ". Give guesses nearer to the optimum, or tighter bounds."
            )
        last = replace(last, status="failed")
    return SolveError(describe_failure(last, advice, evidence.is_users_limit), solution_of(last))


def _shortfall(evidence: Evidence, best: Candidate) -> str:
    """Say what is missed and why. Each cure is offered only where it would help."""
    missed = "; ".join(best.shortfalls)
    if evidence.stop is None:
        return f"the answer does not bear out the problem as written: {missed}."
    is_limited = evidence.stop in (Stop.SIZE, Stop.TIME)
    if best.jump and not is_limited:
        return best.jump
    cause = _CAUSES[evidence.stop].format(limit=evidence.limit)
    text = f"tol={evidence.tol:g} was not reached: {missed}. It stopped because {cause}."
    cures = []
    if best.chatter is not None:
        text += (
            f" A control chatters near t = {best.chatter:.6g}, and the true optimum may switch "
            "infinitely often."
        )
        cures += ["add a small cost on the control's square", "give it a hold="]
    elif best.trouble is not None:
        text += f" The largest error lies near t = {best.trouble:.6g}."
        cures += [] if is_limited else ["look for a singularity or a lack of smoothness there"]
    if is_limited and evidence.is_improving and best.chatter is None:
        cures.append("raise the limit")
    if best.reached <= _LOOSEST:
        cures.append(f"loosen tol to {10.0 ** math.ceil(math.log10(best.reached)):g}")
    return f"{text} {', or '.join(cures).capitalize()}." if cures else text
