"""The result of a fit."""

from __future__ import annotations

import html
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._discretisation.points import Points, point_at
from .._errors import FracoptError, ModelError
from .._modelling.formula import Formula
from .estimates import Estimates
from .files import PathLike
from .record import Record
from .solution import Solution, answer_of, record_in
from .stored import StoredSolution
from .view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The times at which a series' curve and band are kept for its figure, on each of two scales.
_CURVE_POINTS = 300


class Fit(Solution):
    """What `fit` returns: the simulation at the fitted values, with their errors.

    It prints as a report. With several experiments, it is the simulation of the first.
    """

    _estimates: Estimates
    _experiments: list[Solution]

    @property
    def names(self) -> list[str]:
        """The fitted numbers, in the order of `covariance`. A free initial value is "x.initial"."""
        return list(self._estimates.names)

    @property
    def values(self) -> dict[str, float]:
        """The fitted numbers by name."""
        return dict(zip(self.names, self._estimates.values.tolist()))

    @property
    def residuals(self) -> np.ndarray:
        """(measured - predicted) / sigma, one series after another, without the NaNs."""
        return self._estimates.residuals.copy()

    @property
    def ssr(self) -> float:
        """The sum of the squares of the residuals."""
        return self._estimates.ssr

    @property
    def aic(self) -> float:
        """Akaike's criterion: n ln(ssr / n) + 2 k, or ssr + 2 k if `sigma` was given."""
        return self._estimates.aic

    @property
    def covariance(self) -> np.ndarray:
        """That of the fitted numbers. One that the data do not determine has inf."""
        return self._estimates.covariance.copy()

    @property
    def notes(self) -> list[str]:
        """The reasons to distrust the errors."""
        return list(self._estimates.notes)

    @property
    def experiments(self) -> list[Solution]:
        """The simulation of each experiment."""
        if len(self._experiments) <= max(own["experiment"] for own in self._estimates.data):
            raise FracoptError(
                "this fit was saved with the simulation of its first experiment alone, which is "
                "the fit itself. Fit it again, or simulate the others with parameters=fit.values."
            )
        return list(self._experiments)

    def stderr(self, variable: Any, *, robust: bool = False) -> Any:
        """Return the standard error of a variable, or of a state's free initial value.

        The `robust` one allows for the correlation of neighbouring residuals.
        """
        if (entries := self._entries(variable)) is not None:
            return np.array([self.stderr(entry, robust=robust) for entry in entries])
        for name in (str(variable), f"{variable}.initial", f"{variable}.initial[0]"):
            if name in self.names:
                return float(self._estimates.errors(robust)[self.names.index(name)])
        raise ModelError(f"{variable!r} was not fitted. These were: {', '.join(self.names)}.")

    def interval(self, e: Any, t: Any = None, level: float = 0.95, *, robust: bool = False) -> Any:
        """Return the lower and upper confidence limits of an expression, shaped as by `value`.

        They come from the linearised model, and are those of the curve, not of a new measurement.
        """
        if (entries := self._entries(e)) is not None:
            limits = [self.interval(entry, t, level, robust=robust) for entry in entries]
            return tuple(np.array(side) for side in zip(*limits))
        written, middle = self._written(e), self.value(e, t)

        def widths(points: Points) -> np.ndarray:
            return self._estimates.half_widths(self._slopes(written, points), level, robust)

        is_number = not written.varies and np.ndim(t) == 0
        half = float(widths(point_at(0.0))[0]) if is_number else self._at_times(widths, t)
        return middle - half, middle + half

    def _slopes(self, written: Formula, points: Points) -> np.ndarray:
        if str(written) not in self.names:
            raise FracoptError("a stored fit has intervals for its variables only. Fit it again.")
        return np.tile(np.equal(self.names, str(written)) * 1.0, (len(points), 1))

    def plot(
        self, path: PathLike | None = None, *, show: Any = None, axes: Any = None, past: Any = False
    ) -> Figure:
        """Draw each series with its curve, 95% band and residuals; or what `show` names."""
        from .fit_plots import draw_fit

        if show is not None or past:
            return super().plot(path, show=show, axes=axes, past=past)
        return draw_fit(self._series(), self._estimates.is_correlated, path, axes)

    def _series(self) -> list[dict[str, Any]]:
        return self._estimates.data

    def _view(self) -> View:
        first = (own for own in self._estimates.data if not own["experiment"])
        return replace(
            super()._view(), data={own["name"]: (own["t"], own["values"]) for own in first}
        )

    def __repr__(self) -> str:
        return self._estimates.report()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, eq=False, repr=False)
class FreshFit(Fit):
    """It still has its problem. `_curve` gives an experiment's formula, with its gradient."""

    _estimates: Estimates
    _curve: Callable[[int, Formula, Points], tuple[np.ndarray, np.ndarray]]
    _observed: list[Formula]
    _experiments: list[Solution]

    def _slopes(self, written: Formula, points: Points) -> np.ndarray:
        return self._curve(0, written, points)[1]

    def _series(self) -> list[dict[str, Any]]:
        found, estimates = [], self._estimates
        for own, formula in zip(estimates.data, self._observed):
            first, last = own["t"].min(), own["t"].max()
            t = np.union1d(
                np.linspace(first, last, _CURVE_POINTS),
                np.quantile(own["t"], np.linspace(0, 1, _CURVE_POINTS)),
            )
            points = answer_of(self._experiments[own["experiment"]]).trajectory.points(t)
            curve, slopes = self._curve(own["experiment"], formula, points)
            band = estimates.half_widths(slopes, 0.95, estimates.is_correlated)
            found.append(own | {"curve_t": t, "curve": curve, "band": band})
        return found

    def _record(self) -> Record:
        records = list(map(record_in, self._experiments))
        own = {"status": self.status, "objective": self.objective, "experiments": records}
        return records[0] | own | {"fit": vars(self._estimates) | {"data": self._series()}}


@dataclass(frozen=True, eq=False, repr=False)
class StoredFit(Fit, StoredSolution):
    _estimates: Estimates
    _experiments: list[Solution]
