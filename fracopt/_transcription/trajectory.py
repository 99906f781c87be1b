"""Any expression of the user's, evaluated from a vector of coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import casadi as ca
import numpy as np

from .._arguments import rounding_of
from .._caching import cached_property
from .._discretisation.points import Points, point_at
from .._discretisation.scheme import Space
from .._discretisation.spectral import SpectralScheme
from .._errors import ModelError
from .._modelling.formula import Formula, Term
from .._modelling.instructions import Tape
from .._modelling.sampling import Times, evaluate
from .._modelling.terms import (
    Applied,
    At,
    Delayed,
    FractionalIntegral,
    Integral,
    Lookup,
    Placed,
    Unknown,
    delayed,
)
from .._operator import VALUE, Operator
from .data_scan import DataScan
from .delays import delayed_map, earlier, is_averaged
from .layout import Layout
from .row import Probe, Row


class Trajectory:
    """The unknown functions and numbers that a vector of coefficients stands for."""

    def __init__(self, layout: Layout, c: np.ndarray, reached: float = 1.0) -> None:
        self.layout, self.c = layout, c
        #: The share of the horizon up to which it is known.
        self.reached = reached
        self.t0, self.tf = layout.model.horizon.t0, layout.final_time(c)

    @property
    def length(self) -> float:
        return self.tf - self.t0

    @property
    def is_marched(self) -> bool:
        """Whether it came from a march or a file, and so not from a program."""
        return self.layout.model.given is not None

    def times(self, points: Points) -> Times:
        return self.layout.times(points, self.tf)

    @cached_property
    def output(self) -> Points:
        """The times that a solution reports."""
        points = self.layout.scheme.output
        return points if self.reached == 1 else points[points.left <= self.reached]

    def points(self, t: np.ndarray) -> Points:
        slack = rounding_of(self.t0, self.tf)
        end = self.tf if self.reached == 1 else self.t0 + self.reached * self.length
        outside = ~((t >= self.t0 - slack) & (t <= end + slack))
        if outside.any():
            known = "the horizon" if self.reached == 1 else "the part that was computed,"
            raise ModelError(
                f"the time {t[outside][0]:g} is outside {known} [{self.t0:g}, {end:g}]."
            )
        t = np.clip(t, self.t0, end)
        shares = (t - self.t0) / self.length, (self.tf - t) / self.length
        # Rounding in t must not decide on which side of a piece's edge a round time falls.
        inside = np.minimum(*shares) > 1e-3
        return Points(*(np.where(inside, share.round(13), share) for share in shares))

    def sample(self, unknown: Unknown, operator: Operator, points: Points) -> np.ndarray:
        """Return an operator's values, with time measured in lengths of the horizon."""
        layout = self.layout
        if layout.model.given and unknown in layout.model.given:
            formula = layout.model.given[unknown](operator)
            return self.evaluate(formula, points) * self.length**operator.order
        if unknown not in layout.columns:
            raise ModelError(f"{unknown} was declared after this solution was found. Solve again.")
        own = self.c[layout.columns[unknown].entries]
        if unknown.kind == "variable":
            return np.full(len(points), own[0])
        values = layout.spaces[unknown].sample(own, operator, points)
        if unknown.start is not None and operator == VALUE:
            return np.where(points.left == 0, unknown.start, values)
        return values

    def sample_together(self, terms: Iterable[Term], points: Points) -> dict[Term, np.ndarray]:
        """Return, for `evaluate`, those of the terms that can share a pass over a spectral mesh."""
        layout, groups = self.layout, dict[tuple[Space, Operator], list[Applied]]()
        for term in terms if isinstance(layout.scheme, SpectralScheme) else ():
            if isinstance(term, Applied) and term.unknown in layout.spaces:
                is_served = term.operator in layout.model.operators(term.unknown)
                if is_served and term.unknown.start is None:
                    groups.setdefault((layout.spaces[term.unknown], term.operator), []).append(term)
        found: dict[Term, np.ndarray] = {}
        for (space, operator), own in groups.items():
            columns = np.column_stack([self.c[layout.columns[t.unknown].entries] for t in own])
            values = (space.map(operator, points) @ columns) * self.length**-operator.order
            found.update(zip(own, values.T))
        return found

    def evaluate(
        self,
        e: Formula,
        points: Points,
        feasible: bool = False,
        known: dict[Term, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Return an expression at the points. `known` keeps its terms' values for later calls.

        A polynomial overshoots next to a switch, and so may an extrapolation to an end. With
        `feasible`, controls are first moved to the nearest values that the inequalities allow.
        """
        values = {} if known is None else known

        def value_of(term: Term) -> np.ndarray:
            if term not in values:
                values[term] = self._term(term, points, feasible)
            return values[term]

        if feasible and any(map(self._is_movable, e.terms)):
            for _ in range(50):
                moved = [self._project(*row, values, value_of) for row in self._inequalities]
                if not any(moved):
                    break
        return evaluate(e, value_of, len(points))

    def scalar(self, e: Formula, feasible: bool = False) -> float:
        return float(self.evaluate(e, point_at(0.0), feasible)[0])

    def point_of(self, term: At | Probe) -> Points:
        if isinstance(term, Probe):
            return point_at(self.layout.model.place(term.share, term.until))
        if isinstance(term, Placed):
            return point_at(self.layout.model.place(*term.shares))
        return self.points(np.array([self.scalar(term.time)]))

    def may_jump(self, term: Term) -> bool:
        """Whether a term is a control or a leading derivative."""
        space = self.layout.spaces.get(term.unknown) if isinstance(term, Applied) else None
        return space is not None and term.operator.order == space.leading_order  # type: ignore[attr-defined]

    def _is_movable(self, term: Term) -> bool:
        """A derivative is never moved, since it would then disagree with its state."""
        return isinstance(term, Applied) and term.operator == VALUE and self.may_jump(term)

    def _term(self, term: Term, points: Points, feasible: bool) -> np.ndarray:
        scheme = self.layout.scheme
        if isinstance(term, Applied):
            values = self.sample(term.unknown, term.operator, points)
            if feasible and term.operator == VALUE:
                return np.clip(values, term.unknown.lower, term.unknown.upper)
            return values * self.length**-term.operator.order
        if isinstance(term, Delayed):
            return self._delayed(term, points, feasible)
        if isinstance(term, Lookup):
            return term.curve(self.evaluate(term.operand, points, feasible))
        if isinstance(term, Probe):
            return np.full(len(points), self._term(term.term, self.point_of(term), feasible)[0])
        if isinstance(term, At):
            return np.full(
                len(points), self.evaluate(term.operand, self.point_of(term), feasible)[0]
            )
        if not isinstance(term, Integral | FractionalIntegral):
            return self.times(points).value(term)
        if isinstance(term, Integral):
            return np.full(len(points), self.length * self._mean(term.operand))
        # A scheme forms whole matrices for its own points, and a long march has no room for them.
        nodes = scheme.quadrature.points[:] if self.is_marched else scheme.quadrature.points
        inner = self.evaluate(term.operand, nodes)
        sums = scheme.nodal.sample(scheme.projection @ inner, term.operator, points)
        return sums * self.length**term.operator.alpha

    def _delayed(self, term: Delayed, points: Points, feasible: bool) -> np.ndarray:
        layout, inner = self.layout, term.term
        if isinstance(inner, Applied):
            space, given = layout.spaces.get(inner.unknown), layout.model.given or {}
            if inner.unknown in given and inner.operator == VALUE:
                return self.evaluate(delayed(given[inner.unknown](VALUE), term.lag), points)
            if space and is_averaged(layout.scheme, space, inner.operator, points):
                own = self.c[layout.columns[inner.unknown].entries]
                return delayed_map(layout.scheme, space, VALUE, term.lag, points) @ own
        return self._term(inner, earlier(points, term.lag), feasible)

    def _mean(self, integrand: Formula) -> float:
        """A solve's mesh resolves its integrands, but a simulation's knows only the equations."""
        scheme = self.layout.scheme
        if self.is_marched and isinstance(scheme, SpectralScheme):
            mesh = DataScan.of([integrand], self.times).covering(scheme.mesh)
            return mesh.adaptive_mean(partial(self.evaluate, integrand))
        rule = (
            scheme.on_cells
            if isinstance(scheme, SpectralScheme) and scheme.cells
            else scheme.quadrature
        )
        return float(rule.weights @ self.evaluate(integrand, rule.points))

    @cached_property
    def _inequalities(self) -> list[tuple[Row, Tape, list[Term]]]:
        """Each path inequality that a control can satisfy, with its gradient in those."""
        found = []
        for row in self.layout.model.rows:
            if row.path is not None and not row.is_equality:
                moving = [term for term in row.path.terms if self._is_movable(term)]
                slopes = [ca.jacobian(row.path.sx, term.symbol) for term in moving]
                symbols = [term.symbol for term in row.path.terms]
                if moving:
                    found.append((row, Tape.of(symbols, [row.path.sx, *slopes]), moving))
        return found

    def _project(
        self,
        row: Row,
        tape: Tape,
        moving: list[Term],
        values: dict[Term, np.ndarray],
        value_of: Callable[[Term], np.ndarray],
    ) -> bool:
        """Take one Gauss-Newton step toward the row's limits; return whether anything moved."""
        assert row.path is not None
        residual, *slopes = tape.run([value_of(term) for term in row.path.terms])
        with np.errstate(all="ignore"):
            excess = residual - np.clip(residual, row.lower, row.upper)
            step = excess / sum(np.square(slope) for slope in slopes)
        step, moved = np.where(np.isfinite(step), step, 0.0), False
        for term, slope in zip(moving, slopes):
            assert isinstance(term, Applied)
            before, after = values[term], values[term] - np.where(step != 0, step * slope, 0)
            after = np.clip(after, term.unknown.lower, term.unknown.upper)
            moved |= bool(abs(after - before).max() > 1e-14 * abs(before).max())
            values[term] = after
        return moved
