"""A spectral solution, examined at points that the solver never saw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._discretisation import legendre
from .._discretisation.spectral import SpectralScheme, crowded_gauss
from .._modelling.formula import Term, leaf
from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.program import Evaluation, Span
from .._transcription.scaling import Scaling, rms
from .next_mesh import Roughness

_BOTH = frozenset(("left", "right"))


def _finer(count: int) -> tuple[np.ndarray, ...]:
    return crowded_gauss(count, _BOTH, extra=count + 5)


class Audit:
    """For each piece: its roughness, quadrature error and violation of state constraints."""

    def __init__(self, solution: Answer, scaling: Scaling) -> None:
        self.trajectory, self.iterate, self.scaling = (
            solution.trajectory,
            solution.iterate,
            scaling,
        )
        self.transcription = self.trajectory.transcription
        scheme = self.transcription.scheme
        assert isinstance(scheme, SpectralScheme)
        self.scheme, self.mesh = scheme, scheme.mesh
        self.rule = self.mesh.rule(_finer)
        self._starts = np.cumsum([0, *(_finer(int(count))[0].size for count in self.mesh.counts)])
        self._terms: dict[Term, np.ndarray] = {}
        self._sample = partial(self.trajectory.evaluate, points=self.rule.points, known=self._terms)
        # With no multipliers, a relation's natural scale stands in for them.
        natural = scaling.rows / scaling.rows[0]
        self._natural = natural * np.sqrt(self._row_weights() / scaling.unit)
        self.y = self._natural if self.iterate.y is None else self.iterate.y
        self.at = Evaluation(self.transcription.program, self.trajectory.c)
        with np.errstate(all="ignore"):
            self.quadrature_errors, self.mass = self._quadrature()
            self.violations, self.gap = self._violations(), self._gap()
            self.roughness, self.residual = self._roughness(), self._residual()

    def _row_weights(self) -> np.ndarray:
        return np.hstack([span.weights for span in self.transcription.program.rows])

    def _by_piece(self, values: np.ndarray, reduce: np.ufunc = np.add) -> np.ndarray:
        return reduce.reduceat(values, self._starts[:-1])

    def _density(self, masses: np.ndarray) -> np.ndarray:
        nodal = masses / self.scheme.nodes.weights
        return self.scheme.controls.sample(nodal, VALUE, self.rule.points)

    def _quadrature(self) -> tuple[np.ndarray, float]:
        """How much the Lagrangian changes under the finer rule, and the sum of its terms' sizes."""
        rows, used = self.transcription.rows, self.scheme.quadrature
        fine, coarse, mass = np.zeros(len(self.rule)), np.zeros(len(used)), abs(self.at.values[0])
        for block in self.transcription.program.blocks:
            outputs = zip(block.outputs, self.at.pointwise(block))
            for output, values in outputs if block.weights is used.weights else ():
                row = self.transcription.row_at(output.rows)
                y = self.y[rows[row].entries]
                test = output.map if row.path is None else self.scheme.projection
                weighted = (test.T @ y) * values
                coarse += weighted
                mass += float(abs(weighted).sum())
                if row.path is not None:
                    fine += self._density(y) * self._sample(row.path)
                elif row.integrand is not None:
                    fine += y * self._sample(row.integrand)
        counts = [
            crowded_gauss(int(count), self.scheme.sides)[0].size for count in self.mesh.counts
        ]
        before = np.add.reduceat(coarse, np.cumsum([0, *counts[:-1]]))
        change = self._by_piece(fine * self.rule.weights) - before
        # A NaN between the quadrature points means that the piece leaves the model's domain.
        unknown = self.mesh.widths * self.scaling.objective
        return np.where(np.isfinite(change), change, unknown), mass

    def _residual(self) -> float:
        """The largest relative root mean square of an equation's residual."""
        spans = self.transcription.rows.items()
        equations = [(r.path, s) for r, s in spans if r.path is not None and r.is_equality]
        sizes = (
            rms(self._sample(e), self.rule.weights) * self._inverse_size(s) for e, s in equations
        )
        return max(sizes, default=0.0)

    def _inverse_size(self, span: Span) -> float:
        return self.scaling.rows[span.entries.start] / np.sqrt(span.weights[0] / self.scaling.unit)

    def _gap(self) -> float:
        """What the solver's slacks and residuals, at their multipliers, cost in the objective."""
        program, total = self.transcription.program, 0.0
        for values, duals, lower, upper in (
            (self.at.c, self.iterate.bound_multipliers, program.lower, program.upper),
            (self.at.values, self.iterate.y, program.row_lower, program.row_upper),
        ):
            if duals is not None:
                costs = abs(duals * (values - np.where(duals < 0, lower, upper)))
                total += float(costs[np.isfinite(costs)].sum())
        return total

    def _violations(self) -> np.ndarray:
        """The largest relative violation of the inequalities that nothing can jump to satisfy."""
        worst = np.zeros(self.mesh.counts.size)
        for row, span in self.transcription.rows.items():
            if row.path is None or row.is_equality:
                continue
            if not any(map(self.trajectory.may_jump, row.path.terms)):
                values = self._sample(row.path)
                excess = np.nan_to_num(abs(values - np.clip(values, row.lower, row.upper)))
                worst = np.maximum(
                    worst, self._by_piece(excess, np.maximum) * self._inverse_size(span)
                )
        return worst

    def _terms_to_resolve(self) -> Iterator[tuple[np.ndarray, float]]:
        """Each term of the model, and the size below which it is noise."""
        transcription = self.transcription
        for term in transcription.model.applied:
            if term.varies:
                size = self.scaling.magnitudes[transcription.columns[term.unknown].entries.start]
                if term.operator.kind == "riemann_liouville":  # Its singular part is exact.
                    term = term.unknown.term(replace(term.operator, kind="caputo"))
                values = self._sample(leaf(term, None))
                yield values * self.trajectory.length**term.operator.order, 0.1 * size

    def _costates(self) -> Iterator[tuple[np.ndarray, float]]:
        for row, span in self.transcription.rows.items() if self.iterate.y is not None else ():
            if row.path is not None and row.is_equality:
                natural = self._natural[span.entries.start] / span.weights[0]
                yield self._density(self.y[span.entries]), 0.1 * natural

    def _roughness(self) -> Roughness:
        primal, dual = self._energies(self._terms_to_resolve()), self._energies(self._costates())
        # A costate's error reaches the objective only times the error of its equation.
        return Roughness(*np.maximum(primal, np.sqrt(primal * dual)))

    def _energies(self, signals: Iterator[tuple[np.ndarray, float]]) -> np.ndarray:
        weights = self.rule.weights
        relative = [values / max(rms(values, weights), floor) for values, floor in signals]
        stacked = np.nan_to_num(np.array(relative or [0 * weights]).T)
        found = np.zeros((3, self.mesh.counts.size))
        for k, count in enumerate(self.mesh.counts.tolist()):
            shares, _, local = _finer(count)
            values = stacked[self._starts[k] : self._starts[k + 1]]
            basis = legendre.polynomials(shares, count) * np.sqrt(2 * np.arange(count) + 1)
            coefficients = (basis.T * local) @ values
            beyond = local @ (values - basis @ coefficients) ** 2
            for j, first in enumerate((count - 2, max(count - 4, 1), 1)):
                found[j, k] = (beyond + (coefficients[first:] ** 2).sum(axis=0)).max()
        return found * self.mesh.widths

    def _activities(self) -> Iterator[np.ndarray]:
        """For each inequality and node: -1 or 1 on a limit, and 0 between them."""
        program, count = self.transcription.program, len(self.scheme.nodes)
        groups = [
            (
                self.trajectory.c,
                program.lower,
                program.upper,
                1 / self.scaling.columns,
                program.columns,
            ),
            (self.at.values, program.row_lower, program.row_upper, self.scaling.rows, program.rows),
        ]
        duals = self.iterate.bound_multipliers, self.iterate.y
        for (values, lower, upper, factors, spans), dual in zip(groups, duals):
            for span in spans:
                start = span.entries.start + (span.values - count) // 2
                nodes = slice(start, start + count)
                if span.values >= count and (lower[nodes] < upper[nodes]).all():
                    force: np.ndarray = 1e-6 * np.sqrt(self.scheme.nodes.weights)
                    if dual is not None:
                        force = abs(dual[nodes]) * self.scaling.rows[0] / factors[nodes]
                    above = (upper[nodes] - values[nodes]) * factors[nodes] < force
                    below = (values[nodes] - lower[nodes]) * factors[nodes] < force
                    yield above.astype(int) - below

    def switches(self, closest: np.ndarray) -> tuple[dict[int, list[float]], bool]:
        """Return the cuts that bracket each change of activity, and whether there is any change.

        Nodes that are nearer to each other than their piece's `closest` are left alone.
        """
        nodes, mesh = self.scheme.nodes.points, self.mesh
        piece = np.repeat(np.arange(mesh.counts.size), mesh.counts)
        shares = (nodes - mesh.edges[piece]) / mesh.widths[piece]
        wide = nodes[1:] - nodes[:-1] > np.minimum(closest[piece[1:]], closest[piece[:-1]])
        marked, any_change = np.zeros(len(nodes), dtype=bool), False
        for activity in self._activities():
            changes = np.diff(activity) != 0
            any_change |= bool(changes.any())
            # Activity that flickers over a piece marks no single place.
            calm = np.bincount(piece[1:], changes) <= 2
            chosen = np.flatnonzero(changes & wide & calm[piece[1:]] & calm[piece[:-1]])
            marked[chosen] = marked[chosen + 1] = True
        cuts = {
            k: shares[marked & (piece == k)].tolist() for k in np.unique(piece[marked]).tolist()
        }
        return cuts, any_change
