"""The cost and the constraints on a march, as smooth functions of the numbers in its model.

Integrals are split at their kinks. A path inequality gives its highest peak in each of a few fixed
windows, so that two peaks which take turns are two smooth constraints.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._discretisation.mesh import Mesh, gauss_rule
from ..._discretisation.points import BESIDE, Points, point_at
from ..._modelling.declarations import SENSES, residual_of
from ..._modelling.formula import Formula, Term, constant, leaf
from ..._modelling.statement import Statement
from ..._modelling.terms import At, Integral
from ..._solving.first_response import mesh_of
from ..._transcription.data_scan import DataScan
from ..._transcription.trajectory import Trajectory

#: The operations with a kink or a step where their operand is 0, or their two operands are equal.
KINKS = ("fabs", "sign", "fmin", "fmax", "lt", "le")
_WINDOWS = Points.even(24)
# A root is found by this many steps of regula falsi, from a bracket between two nodes.
_SECANT_STEPS = 6
# The search for a peak samples its bracket so many times, and narrows it fourfold this often.
_SAMPLES, _ZOOMS = 9, 7


@dataclass(frozen=True, eq=False)
class Demand:
    """A written formula that must be 0, or at most 0; at all times, if it depends on time."""

    formula: Formula
    is_equality: bool = False

    @property
    def count(self) -> int:
        return len(_WINDOWS) - 1 if self.formula.varies else 1


def demands_of(statement: Statement) -> Iterator[Demand]:
    """Yield all that a march does not obey by itself. The variables' bounds are left out."""
    written = statement.written
    for constraint in written.constraints:
        (lower, upper), residual = SENSES[constraint.relation.sense], residual_of(constraint)
        if lower < upper or not residual.varies:
            yield Demand(residual if upper == 0 else -residual, lower == upper)
    table = statement.timetable
    for state in (unknown for unknown in statement.shown if unknown.kind == "state"):
        value, state = written.named[state.name].formula(), statement.as_declared(state)
        if np.isfinite(state.lower):
            yield Demand(state.lower - value)
        if np.isfinite(state.upper):
            yield Demand(value - state.upper)
        if "final" in state.ends:
            end = leaf(At(value, constant(written.horizon.tf)), written.horizon)
            yield Demand(end - state.ends["final"], True)
    for earlier, later in itertools.pairwise(sorted(table.marks)):
        yield Demand(table.written[earlier] - table.written[later])


class Measures:
    """Each term is taken at the nodes once, since its memory is dear, and is interpolated."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.trajectory, self.mesh = trajectory, mesh_of(trajectory)
        self._nodal: dict[Term, np.ndarray] = {}

    def of(self, written: Formula) -> np.ndarray:
        """Return a time-free formula's value, or else its peak in each window."""
        formula = self.trajectory.layout.model.statement.for_sampling(written)
        if formula.varies:
            return self._peaks(formula)
        integrals = (term for term in formula.terms if isinstance(term, Integral))
        known: dict[Term, np.ndarray] = {
            t: np.array([self._integral(t.operand)]) for t in integrals
        }
        return self.trajectory.evaluate(formula, point_at(0.0), known=known)

    def _terms(self, formula: Formula, points: Points) -> dict[Term, np.ndarray]:
        trajectory, reader = self.trajectory, self.mesh.values(points)
        for term in (t for t in formula.terms if t.varies and not t.is_data):
            if term not in self._nodal:
                nodes = trajectory.layout.scheme.nodes.points[:]
                self._nodal[term] = trajectory.evaluate(leaf(term), nodes)
        return {
            t: reader @ self._nodal[t] if t in self._nodal else trajectory.evaluate(leaf(t), points)
            for t in formula.terms
        }

    def _values(self, formula: Formula, points: Points) -> np.ndarray:
        return self.trajectory.evaluate(formula, points, known=self._terms(formula, points))

    def _covering(self, formula: Formula) -> Mesh:
        return DataScan.of([formula], self.trajectory.times).covering(self.mesh)

    def _integral(self, integrand: Formula) -> float:
        mesh = self._covering(integrand)
        rule = mesh.with_edges(Points.join([mesh.edges, *self._kinks(integrand, mesh)])).rule(
            gauss_rule
        )
        return self.trajectory.length * float(rule.weights @ self._values(integrand, rule.points))

    def _kinks(self, formula: Formula, mesh: Mesh) -> Iterator[Points]:
        nodes = mesh.rule(gauss_rule).points
        for step in (step for step in formula.tape.steps if step.operation in KINKS):
            sides = formula.tape.only(list(step.operands))

            def gap(points: Points, sides=sides) -> np.ndarray:  # type: ignore[no-untyped-def]
                first, *other = sides.run(list(self._terms(formula, points).values()))
                return np.broadcast_to(first - sum(other), len(points))

            values = gap(nodes)
            if not (k := np.flatnonzero(values[:-1] * values[1:] < 0)).size:
                continue
            low, width, near, far = nodes[k], nodes[k + 1] - nodes[k], values[k], values[k + 1]
            for _ in range(_SECANT_STEPS):
                reach = width * near / (near - far)
                root = low.shifted(reach)
                is_beyond = (value := gap(root)) * near > 0
                low, width = (
                    low.shifted(reach * is_beyond),
                    np.where(is_beyond, width - reach, reach),
                )
                near, far = np.where(is_beyond, value, near), np.where(is_beyond, far, value)
            yield root

    def _peaks(self, formula: Formula) -> np.ndarray:
        mesh = self._covering(formula)
        mesh = mesh.with_edges(Points.join([mesh.edges, _WINDOWS]))
        inward = np.minimum(BESIDE, mesh.widths / 4)
        ends = mesh.edges[:-1].shifted(inward), mesh.edges[1:].shifted(-inward)
        shares = np.sort(Points.join([mesh.rule(gauss_rule).points, *ends]).left)
        values, starts = (
            self._values(formula, Points.of(shares)),
            shares.searchsorted(_WINDOWS.left),
        )
        tops = starts[:-1] + np.array([own.argmax() for own in np.split(values, starts[1:-1])])
        low, high = (
            shares[np.maximum(tops - 1, starts[:-1])],
            shares[np.minimum(tops + 1, starts[1:] - 1)],
        )
        heights, rows = values[tops], np.arange(tops.size)
        for _ in range(_ZOOMS):
            tried = np.linspace(low, high, _SAMPLES).T
            found = self._values(formula, Points.of(tried.ravel())).reshape(tried.shape)
            k, heights = found.argmax(axis=1), np.maximum(heights, found.max(axis=1))
            low, high = (
                tried[rows, np.maximum(k - 1, 0)],
                tried[rows, np.minimum(k + 1, _SAMPLES - 1)],
            )
        return heights
