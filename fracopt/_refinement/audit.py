"""A spectral answer, examined at points that the solver never saw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import finer_rule
from .._discretisation.spectral import SpectralScheme
from .._modelling.formula import Clock, Formula, Term, leaf
from .._modelling.sampling import Times, evaluate
from .._modelling.terms import Applied, Known
from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.program import Evaluation
from .._transcription.row import Row
from .._transcription.scaling import rms
from .contacts import Peaks, peaks_of, unsteered_limits
from .crossings import crossings_of

# A function below this share of its expected size is judged against that share, not against itself.
_NOISE_SHARE = 0.01


@cache
def _orthonormal(count: int) -> np.ndarray:
    return legendre.polynomials(finer_rule(count)[0], count) * np.sqrt(2 * np.arange(count) + 1)


@dataclass(frozen=True, eq=False)
class Roughness:
    """Mean squares on each piece, times its width, relative to the whole function's.

    `tail` is the part in the two highest degrees and beyond, `body` that in the four highest and
    beyond, and `variation` all but the mean.
    """

    tail: np.ndarray
    body: np.ndarray
    variation: np.ndarray


class Audit:
    """Arrays have an entry for each piece. Errors are absolute ones of the objective."""

    def __init__(self, answer: Answer) -> None:
        self.trajectory, self.transcription = answer.trajectory, answer.transcription
        scheme, scaling = self.transcription.scheme, answer.scaling
        assert isinstance(scheme, SpectralScheme) and scaling is not None
        self.scheme, self.mesh, self.scaling, self.iterate = (
            scheme,
            scheme.mesh,
            scaling,
            answer.iterate,
        )
        self.rule = scheme.finer
        self._terms: dict[Term, np.ndarray] = {}
        self._samples: dict[Formula, np.ndarray] = {}
        weights = np.hstack([span.weights for span in self.transcription.program.rows])
        # With no multipliers, a relation's natural scale stands in for them.
        natural = scaling.rows / scaling.rows[0] * np.sqrt(weights / scaling.unit)
        self._y = natural if self.iterate.y is None else self.iterate.y
        self.at = Evaluation(self.transcription.program, self.trajectory.c)
        with np.errstate(all="ignore"):
            self._factors = dict(self._lagrangian())
            #: What a finer rule changes, and the sum of the sizes of the Lagrangian's terms.
            self.quadrature_errors, self.mass = self._quadrature()
            #: What the last digit of t changes, where data are singular.
            self.time_rounding = self._time_rounding()
            #: For each limit that no free control reaches, where it is passed between its points.
            self.peaks = dict(self._peaks())
            #: For each kink with cells of its own, where it changes sides.
            self.crossings = {
                top: crossings_of(top, answer, self.at, self._y) for top in self.transcription.cells
            }
            for own in self.crossings.values():
                self.quadrature_errors += own.quadrature_errors
            #: For each other inequality that nothing can jump to obey, its relative violations.
            self.violations_of = dict(self._violations())
            self.violations = np.max([0 * self.mesh.widths, *self.violations_of.values()], axis=0)
            self.gap, self.residual = self._gap(), self._residual()
            self.roughness, self.costate_errors = self._roughness(), self._costate_errors()

    def _sample(self, formula: Formula) -> np.ndarray:
        if formula not in self._samples:
            self._samples[formula] = self.trajectory.evaluate(
                formula, self.rule.points, known=self._terms
            )
        return self._samples[formula]

    def _by_piece(self, values: np.ndarray, reduce: np.ufunc = np.add) -> np.ndarray:
        assert self.rule.starts is not None
        return reduce.reduceat(values, self.rule.starts[:-1])

    def _lagrangian(self) -> Iterator[tuple[Row, np.ndarray]]:
        """The rows that are integrated in the Lagrangian, each with its multiplier."""
        for row, span in self.transcription.rows.items():
            y = self._y[span.entries]
            if row.path is not None and row.is_equality:
                yield row, self.scheme.nodal.sample(y / span.weights, VALUE, self.rule.points)
            elif row.integrand is not None:
                yield row, y

    def _integrands(self) -> Iterator[tuple[Formula, np.ndarray]]:
        for row, factor in self._factors.items():
            yield row.path or row.integrand_without(self.transcription.cells), factor

    def _quadrature(self) -> tuple[np.ndarray, float]:
        used = self.scheme.quadrature
        coarse, mass = np.zeros(len(used)), abs(self.at.values[0])
        for block in self.transcription.program.blocks:
            if block.weights is used.weights:
                for output, values in zip(block.outputs, self.at.pointwise(block)):
                    is_path = self.transcription.row_at(output.rows).path is not None
                    test = self.scheme.projection if is_path else output.map
                    weighted = (test.T @ self._y[output.rows]) * values
                    coarse += weighted
                    mass += float(abs(weighted).sum())
        fine = sum(factor * self._sample(formula) for formula, factor in self._integrands())
        assert used.starts is not None
        change = self._by_piece(fine * self.rule.weights) - np.add.reduceat(
            coarse, used.starts[:-1]
        )
        # A NaN between the quadrature points means that the piece leaves the model's domain.
        unknown = self.mesh.widths * self.scaling.objective
        return np.where(np.isfinite(change), abs(change), unknown), mass

    def _time_rounding(self) -> float:
        """Data such as (1 - t^2)^-0.6 hide part of their integral within one digit of an end."""
        times, total = self.trajectory.times(self.rule.points), 0.0
        nudged = _NextTimes(times.t0, times.tf, times.left, times.right)
        for formula, factor in self._integrands():
            reading = [t for t in formula.terms if isinstance(t, Known) or t is self._clock]
            if reading:
                values = self._terms | {term: nudged.value(term) for term in reading}
                change = evaluate(formula, values.__getitem__, len(self.rule)) - self._sample(
                    formula
                )
                total += np.nan_to_num(abs(factor * change)) @ self.rule.weights
        return float(total)

    @property
    def _clock(self) -> Clock:
        return self.transcription.model.horizon.clocks["time"]

    def size_of(self, row: Row) -> float:
        return self.scaling.size_of(self.transcription.rows[row])

    def _residual(self) -> float:
        """The largest relative root mean square of an equation's residual."""
        equations = ((row, row.path) for row in self.transcription.model.equations if row.path)
        sizes = (rms(self._sample(e), self.rule.weights) / self.size_of(r) for r, e in equations)
        return max(sizes, default=0.0)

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

    def _peaks(self) -> Iterator[tuple[Row, Peaks]]:
        for row in unsteered_limits(self.transcription.model, self.transcription.rows):
            assert row.path is not None
            if not any(map(self.trajectory.may_jump, row.path.terms)):
                yield row, peaks_of(self.trajectory, row, self.rule.points, self._sample(row.path))

    def peak_violations(self, row: Row) -> np.ndarray:
        """Return the relative violation at each of a limit's peaks."""
        return self.peaks[row].excesses / self.size_of(row)

    def peak_costs(self, row: Row) -> np.ndarray:
        """Return what the objective would pay if the whole limit were moved by each peak."""
        return self.peaks[row].excesses * abs(self._y[self.transcription.rows[row].entries]).sum()

    @property
    def worst_violation(self) -> float:
        at_peaks = (self.peak_violations(row).max(initial=0.0) for row in self.peaks)
        return float(max([self.violations.max(), *at_peaks]))

    def _violations(self) -> Iterator[tuple[Row, np.ndarray]]:
        for row in self.transcription.rows:
            if row.path is not None and not row.is_equality and row not in self.peaks:
                # Next to its jump, a control or a leading derivative overshoots on any mesh.
                if any(map(self.trajectory.may_jump, row.path.terms)):
                    continue
                values = self._sample(row.path)
                excess = np.nan_to_num(abs(values - np.clip(values, row.lower, row.upper)))
                yield row, self._by_piece(excess, np.maximum) / self.size_of(row)

    def _terms_to_resolve(self) -> Iterator[tuple[np.ndarray, bool]]:
        """Each term whose error reaches the objective by itself, and whether it may jump.

        That of a control or derivative that enters linearly does so only through the states.
        """
        transcription, length = self.transcription, self.trajectory.length
        curved = transcription.model.curved_terms
        for term in transcription.model.applied:
            # Only the blend of its orders counts, and the residuals show the error of that.
            if term.unknown in transcription.model.blended and term.operator != VALUE:
                continue
            is_state = term.unknown.kind == "state" and term.operator == VALUE
            if term.varies and (is_state or term in curved or not self.trajectory.may_jump(term)):
                yield self._relative(term, length), self.trajectory.may_jump(term)
        for unknown in transcription.model.declared:
            if unknown.kind == "state" and unknown.term() not in self._terms:
                yield self._relative(unknown.term(), length), False

    def _relative(self, term: Applied, length: float) -> np.ndarray:
        size = self.scaling.magnitudes[self.transcription.columns[term.unknown].entries.start]
        if term.operator.kind == "riemann_liouville":  # Its singular part is exact.
            term = term.unknown.term(replace(term.operator, kind="caputo"))
        values = self._sample(leaf(term)) * length**term.operator.order
        return values / max(rms(values, self.rule.weights), _NOISE_SHARE * size)

    def _roughness(self) -> Roughness:
        terms = list(self._terms_to_resolve())
        energies = self._energies([values for values, _ in terms])
        # A cell holds a state's slope, though not a control's.
        energies[:, self.mesh.counts == 1] *= [is_stepped for _, is_stepped in terms]
        return Roughness(*energies.max(axis=2, initial=0.0))

    def _costate_errors(self) -> np.ndarray:
        """An equation's residual reaches the objective times the unresolved part of its costate."""
        pairs = [(self._sample(r.path), f) for r, f in self._factors.items() if r.path is not None]
        if not pairs or self.iterate.y is None:
            return 0 * self.mesh.widths
        residuals = np.nan_to_num(np.array([residual for residual, _ in pairs]).T)
        squares = self._by_piece(residuals**2 * self.rule.weights[:, None])
        return np.sqrt(squares * self._energies([costate for _, costate in pairs])[0]).sum(axis=1)

    def _energies(self, signals: list[np.ndarray]) -> np.ndarray:
        """The three parts of `Roughness`, for each piece and signal."""
        stacked = np.nan_to_num(np.array(signals).reshape(-1, len(self.rule)).T)
        found = np.zeros((3, len(self.mesh), len(signals)))
        assert self.rule.starts is not None
        for count in np.unique(self.mesh.counts[self.mesh.counts > 1]).tolist():
            pieces, weights = np.flatnonzero(self.mesh.counts == count), finer_rule(count)[2]
            values = stacked[self.rule.starts[pieces, None] + np.arange(weights.size)]
            coefficients = (_orthonormal(count).T * weights) @ values
            beyond = weights @ (values - _orthonormal(count) @ coefficients) ** 2
            for j, first in enumerate((count - 2, count - 4, 1)):
                found[j, pieces] = beyond + (coefficients[:, max(first, 1) :] ** 2).sum(axis=1)
        if (cells := np.flatnonzero(self.mesh.counts == 1)).size:
            found[:, cells] = self._unseen_slopes(stacked)[cells] ** 2 / 12
        return found * self.mesh.widths[:, None]

    def _unseen_slopes(self, signals: np.ndarray) -> np.ndarray:
        """The change across each piece that its neighbours suggest. A lone jump suggests none."""
        mesh = self.mesh
        means = self._by_piece(signals * self.rule.weights[:, None]) / mesh.widths[:, None]
        slopes = abs(np.diff(means, axis=0)) / (mesh.middles[1:] - mesh.middles[:-1])[:, None]
        padded = np.pad(slopes, ((2, 2), (0, 0)), mode="edge")
        return np.min([padded[k : k + len(mesh)] for k in range(4)], axis=0) * mesh.widths[:, None]


class _NextTimes(Times):
    """The same times, one digit further into the horizon."""

    @property
    def t(self) -> np.ndarray:
        own = Times(self.t0, self.tf, self.left, self.right).t
        return np.nextafter(own, (self.t0 + self.tf) / 2)
