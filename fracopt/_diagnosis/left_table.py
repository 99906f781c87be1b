"""Finds an unknown that ended up outside a table, where its values were made up."""

from __future__ import annotations

from .._transcription.trajectory import Trajectory

# A state on a bound at the table's end passes it by no more than this share of the table's size.
_OVERSHOOT = 1e-6


def left_table(trajectory: Trajectory) -> str | None:
    """Describe the first table that was extrapolated, if there is one."""
    binding = trajectory.layout.model.statement.binding
    for term in binding.tables if binding else ():
        values = trajectory.evaluate(term.operand, trajectory.output, feasible=True)
        if fault := term.curve.stray(values, _OVERSHOOT):
            return f"{term} {fault}, so it was extrapolated. Extend the table, or add bounds."
    return None
