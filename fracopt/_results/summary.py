"""The few lines that a result prints as."""

from __future__ import annotations

from collections.abc import Mapping

from .answer import SOLVED, Answer

# More numbers than this would bury the rest.
_MOST_NUMBERS, _MOST_OPTIMA = 20, 5


def summary(answer: Answer, errors: Mapping[str, float]) -> list[tuple[str, str]]:
    """Return pairs of a label and a text. `errors` are those against a known solution."""
    stats, statement = answer.stats, answer.trajectory.layout.model.statement
    rows = [("status", answer.status)]
    if answer.objective is not None:
        rows.append(("objective", f"{answer.objective:.12g}"))
    if answer.error_estimate is not None:
        rows.append(("error estimate", f"{answer.error_estimate:.1e}"))
    if optima := stats.get("optima"):
        shown = ", ".join(f"{value:.8g}" for value in optima[:_MOST_OPTIMA])
        shown += ", ..." * (len(optima) > _MOST_OPTIMA)
        rows.append(("optima", f"{len(optima)} from {stats.starts} starts: {shown}"))
    if statement.exact.objective is not None and answer.status in (*SOLVED, "external"):
        rows.append(("true error", f"{abs(answer.objective - statement.exact.objective):.1e}"))
    rows += [(f"error in {name} ", f"{error:.1e}") for name, error in errors.items()]
    variables = (unknown for unknown in statement.shown if unknown.kind == "variable")
    numbers = {
        u.name: answer.trajectory.scalar(u.formula(), answer.obeys_limits) for u in variables
    }
    listed = list((numbers | statement.values).items())
    rows += [(f"{name} ", f"{value:.10g}") for name, value in listed[:_MOST_NUMBERS]]
    rows += [("...", f"{len(listed) - _MOST_NUMBERS} more")] * (len(listed) > _MOST_NUMBERS)
    count = "" if stats.iterations is None else f", {stats.iterations} iterations"
    count += ", rescued by the polish" if stats.get("rescued") else ""
    rows.append(("solver", f"{stats.solver} ({stats.route}){count}"))
    rows.append(("size", f"{stats.variables:,} variables, {stats.constraints:,} constraints"))
    seconds = f"{stats.build_seconds:.2g} s to build, {stats.solve_seconds:.2g} s to solve"
    return [*rows, ("time", seconds)]
