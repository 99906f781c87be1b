"""Why a solve failed, in the words of the user's model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.points import Points
from .._errors import FracoptError, ModelError, SolveError
from .._modelling.declarations import SHORTEST_SHARE
from .._modelling.instructions import Tape
from .._modelling.terms import Known
from .._operator import VALUE
from .._results.answer import Answer
from .._results.solution import solution_of
from .._transcription.lowering import Probe, Row
from .._transcription.program import Evaluation
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription

_KINKS = {"fabs", "fmin", "fmax", "sign", "floor", "ceil", "lt", "le", "eq", "ne"}
_LOCAL = "A local solver's verdict is local: another guess may end elsewhere."


@dataclass(frozen=True)
class NotFinite:
    """Where the model, or its derivative, is NaN or infinite. `data` names the data at fault."""

    place: str
    in_derivative: bool
    data: str | None
    only_at_ends: bool

    def error(self) -> FracoptError:
        if self.data is not None:
            return ModelError(
                f"{self.data} is NaN or infinite in {self.place}. Check the data, or guard it "
                "with fo.where."
            )
        subject = "the derivative of " if self.in_derivative else ""
        return SolveError(
            f"{subject}{self.place} is NaN or infinite at every starting point that was tried. "
            "Look for a root, power, logarithm or division outside its domain. Give a guess= "
            "inside the domain, and keep the unknown there with lower= and upper=."
        )


def find_not_finite(transcription: Transcription, at: Evaluation) -> NotFinite | None:
    """Return the first place where the program is not finite, if there is one."""
    program = transcription.program
    values_fine = np.isfinite(at.values).all()
    if values_fine and np.isfinite(at.gradient(np.ones(at.values.size))[program.free]).all():
        return None
    trajectory = Trajectory(transcription, at.c)
    for block in program.blocks:
        entries = at.first[block].items() if values_fine else ()
        found = [(o, v) for (o, _), v in entries] or list(enumerate(at.pointwise(block)))
        for o, values in found:
            bad = np.flatnonzero(~np.isfinite(np.broadcast_to(values, len(block))))
            if bad.size:
                row, shares = transcription.row_at(block.outputs[o].rows), block.shares[bad]
                at_ends = bool(np.isin(shares, (0, 1)).all())
                if len(block) == 1:
                    probes = (t.share for e in row.parts for t in e.terms if isinstance(t, Probe))
                    shares = np.array([next(probes, 0.0)])
                place = f"{row.label} at t = {trajectory.t0 + trajectory.length * shares[0]:.6g}"
                data = _bad_data(row, trajectory, Points.of(shares[0]))
                return NotFinite(place, bool(values_fine), data, at_ends)
    return NotFinite("the model", True, None, False)


def _bad_data(row: Row, trajectory: Trajectory, point: Points) -> str | None:
    for part in row.parts:
        for term in part.terms:
            inner = term.term if isinstance(term, Probe) else term
            if isinstance(inner, Known) and not np.isfinite(trajectory.times(point).value(inner)):
                return inner.name
        if part.is_data and not np.isfinite(trajectory.evaluate(part, point)):
            return str(part)
    return None


def failure(solution: Answer) -> SolveError:
    """Return the error for a last iterate that is no optimum."""
    stats, model = solution.stats, solution.trajectory.transcription.model
    verdict = f"{stats.solver} stopped with '{stats.message}'"
    if solution.status == "unbounded":
        used, other = ("minimize", "maximize")[:: int(model.sense)]
        text = (
            f"the functional appears unbounded {'below' if model.sense > 0 else 'above'} "
            f"({verdict}). If you meant the other extremum, use p.{other} instead of p.{used}; "
            f"otherwise add bounds or a cost. {_LOCAL}"
        )
    elif solution.status in ("iteration_limit", "time_limit"):
        limit = solution.status.replace("_", " ")
        text = f"the {limit} was reached before an optimum ({verdict}). Raise it in options, or "
        text += f"give a better guess.{_violated(solution)}{_kinks(solution)}"
    elif solution.status == "saddle_point":
        text = f"{stats.solver} stopped at a saddle point, not at an optimum. Give another guess."
    elif solution.status == "infeasible":
        text = f"the problem appears infeasible ({verdict}).{_violated(solution)} {_LOCAL} If it "
        text += "does not, relax a bound or an end value, or lengthen the horizon."
    else:
        text = f"no optimum was found: {verdict}.{_violated(solution)}{_domain(solution)}"
        text += f"{_kinks(solution)}{_surplus(solution)} {_LOCAL}"
    return SolveError(text, solution_of(solution))


def _violated(solution: Answer) -> str:
    """The violated constraints, worst first, and the bounds that stand in their way."""
    trajectory = solution.trajectory
    transcription, notes = trajectory.transcription, []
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
    others = [label for label in held if label not in text][:8]
    return text + (f" Also in force: {'; '.join(others)}." if others else "")


def _domain(solution: Answer) -> str:
    """The place where the last iterate, or a point right next to it, is not finite."""
    transcription, c = solution.trajectory.transcription, solution.trajectory.c
    for direction in (0, -1, 1):
        with np.errstate(all="ignore"):
            nearby = Evaluation(transcription.program, c + direction * 1e-5 * abs(c).max())
        if fault := find_not_finite(transcription, nearby):
            return (
                f" At or next to the last iterate, {fault.place} is NaN or infinite. Keep the "
                "unknowns inside its domain with lower= and upper=."
            )
    return ""


def _surplus(solution: Answer) -> str:
    program = solution.trajectory.transcription.program
    if (program.row_lower == program.row_upper).sum() <= program.free.sum():
        return ""
    return " There are more equations than unknowns: remove a relation or free an end."


def _kinks(solution: Answer) -> str:
    transcription = solution.trajectory.transcription
    for block in transcription.program.blocks:
        f = block.function
        for output, formula in zip(block.outputs, f.outputs):
            if any(
                step.operation in _KINKS for step in Tape(f.tape_symbols, [formula], f.data).steps
            ):
                return (
                    f" Note that {transcription.row_at(output.rows).label} is not smooth in the "
                    "unknowns. Replace abs(e) by a control s with s >= e and s >= -e, and "
                    "maximum or where likewise."
                )
    return ""


def unfelt_end(solution: Answer) -> str | None:
    """Describe an end value that the grid's sums do not reach, if the solution jumps to it."""
    trajectory = solution.trajectory
    scheme, model = trajectory.transcription.scheme, trajectory.transcription.model
    if not isinstance(scheme, GrunwaldScheme) or not scheme.first:
        return None
    for state in model.declared:
        sides = {operator.side for operator in model.operators(state) if operator.order > 0}
        if "initial" in state.ends and sides == {"right"}:
            steps = abs(np.diff(trajectory.sample(state, VALUE, scheme.output)))
            if steps[0] > 5 * steps[1:].max() + 1e-9 * abs(state.ends["initial"]):
                return (
                    f"{state} jumps to initial={state.ends['initial']:g}: right-sided sums at the "
                    "nodes 1..n never reach x_0, so this grid ignores that condition. Use "
                    "GrunwaldLetnikov(n, shifted=True), Trapezoidal or Spectral."
                )
    return None


def collapsed_horizon(solution: Answer) -> str | None:
    """Describe a free final time that fell to the floor which keeps the horizon from vanishing."""
    trajectory = solution.trajectory
    horizon = trajectory.transcription.model.horizon
    if trajectory.length > 1.01 * SHORTEST_SHARE * (horizon.tf - horizon.t0):
        return None
    return (
        f"the final time fell to {trajectory.tf:.6g}, the least that its guess allows. If the "
        "optimum is no horizon at all, add a condition; otherwise give fo.Free a smaller guess."
    )
