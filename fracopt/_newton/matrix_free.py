"""A matrix-free Newton-Krylov method for programs without inequalities on an even grid."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from .._arguments import real, whole
from .._errors import ModelError, suggestion
from .._outcome import Outcome, Settings, Status
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Values
from .line_search import Damping, Forcing, LineSearch, Penalty
from .null_space import Elimination, Reduction, Unsuitable
from .quadratic_model import NegativeCurvature, QuadraticModel

OPTIONS = ("max_iter", "max_wall_time", "tol")
_FORCING, _PENALTY, _SEARCH = Forcing(), Penalty(), LineSearch()
# The rounding error of the long sums, relative to the objective and in the scaled residuals.
_OBJECTIVE_ROUNDING, _RESIDUAL_ROUNDING = 1e-13, 3e-14
# Scaled steps that stop shrinking below this size are rounding error, and so are residuals.
_NOISE = 1e-7


@dataclass(frozen=True)
class _Options:
    max_iter: int = 200
    max_wall_time: float = np.inf
    tol: float = 1e-9

    @classmethod
    def of(cls, settings: Settings) -> _Options:
        for name in settings.options.keys() - OPTIONS:
            raise ModelError(
                f"newton does not accept the option {name!r}. It takes {', '.join(OPTIONS)}."
                + suggestion(name, OPTIONS)
            )
        given = cls(**settings.options)
        seconds = real(given.max_wall_time, "max_wall_time", infinite=True)
        return cls(whole(given.max_iter, "max_iter", 0, 10**9), seconds, real(given.tol, "tol"))


class _LimitReached(Exception):
    """A limit was reached. Its arguments are the status and the message."""


def solve_newton(nlp: Nlp, settings: Settings) -> Outcome:
    """Minimise until the largest scaled step is below `tol`, at a point that is no saddle."""
    search = _KrylovRun(nlp, settings)
    try:
        with np.errstate(all="ignore"):
            status, message = search.run()
    except Unsuitable as reason:
        status, message = "failed", str(reason)
    except _LimitReached as stop:
        status, message = stop.args
    x = nlp.variables(search.at.c)
    y = search.y[nlp.program.imposed] * nlp.scaling.rows[0] / nlp.row_scale
    details = {"cg_steps": search.cg_steps, "gmres_steps": search.gmres_steps}
    route = "matrix-free Newton-Krylov"
    return Outcome(x, y, np.zeros(x.size), status, message, search.iteration, route, details)


class _KrylovRun:
    def __init__(self, nlp: Nlp, settings: Settings) -> None:
        self.program, self.scaling, self.settings = nlp.program, nlp.scaling, settings
        self.options, self.imposed = _Options.of(settings), nlp.program.imposed
        self.at = Evaluation(nlp.program, nlp.c)
        self.y = np.zeros(self.imposed.size)
        self.began, self.missed = time.perf_counter(), np.inf
        self.iteration = self.cg_steps = self.gmres_steps = 0
        self.damping, self.penalty = Damping(), 0.0
        functions = [block.function for block in nlp.program.blocks]
        self.is_quadratic = all(f.is_quadratic for f in functions) and all(
            key in f.linear_keys or not block.outputs[key[0]].rows.start
            for block, f in zip(nlp.program.blocks, functions)
            for key in f.first_keys
        )

    def run(self) -> tuple[Status, str]:
        layout = Elimination(self.program, self._tick)
        scalar_y, sizes = np.zeros(len(layout.scalars)), []
        while True:
            reduction = Reduction(layout, self.at, self.scaling.magnitudes)
            model = QuadraticModel(reduction, self.scaling, scalar_y)
            model.regularise(self.damping.floor)
            size, self.missed = model.prepare(), self._missed(self.at)
            sizes.append(size)
            self.y = model.y
            if self.settings.verbose:
                objective = self.at.values[0]
                print(f"{self.iteration:4}  objective {objective:.12e}  step {size:.1e}")
            if not np.isfinite(size):
                return "not_a_number", "a derivative is not finite"
            reach = max(1.0, float(abs(self.at.c / self.scaling.columns).max()))
            # Rounding in the sums sets a level below which the steps no longer shrink.
            stalled = len(sizes) > 3 and _NOISE * reach > size > 0.9 * min(sizes[:-2])
            try:
                if (size < self.options.tol * reach or stalled) and self.missed < _NOISE * reach:
                    self._finish(model)
                    return "optimal", "the step is below the tolerance, at a local minimum"
                self._check_limits(reach)
                scalar_y = self._advance(model, size)
            except NegativeCurvature as saddle:
                self._check_limits(reach)
                self._escape(model, saddle.direction)
            finally:
                self.cg_steps += model.cg_steps
                self.gmres_steps += reduction.krylov_steps
            self.iteration += 1

    def _tick(self) -> None:
        if not self.settings.proceed(self.iteration, self.missed):
            raise _LimitReached("interrupted", "stopped by the user")
        if time.perf_counter() - self.began > self.options.max_wall_time:
            raise _LimitReached(
                "time_limit", f"reached max_wall_time={self.options.max_wall_time:g}"
            )

    def _check_limits(self, reach: float) -> None:
        self._tick()
        if reach > 1e12:
            raise _LimitReached("unbounded", "the iterates diverge")
        if self.iteration >= self.options.max_iter:
            raise _LimitReached("iteration_limit", f"reached max_iter={self.options.max_iter}")

    def _finish(self, model: QuadraticModel) -> None:
        if (self.at.c < self.program.lower).any() or (self.at.c > self.program.upper).any():
            raise Unsuitable("its optimum lies outside the bounds")
        if model.rows:
            self.y[model.rows] = model.scalar_multipliers(model.gradient)
            self.y += model.reduction.multipliers(self.at.cotangents(self.y))
        model.check_minimum()

    def _missed(self, at: Evaluation) -> float:
        """The root mean square of the scaled constraints' residuals."""
        residuals = (at.values - self.program.row_lower)[self.imposed]
        residuals *= self.scaling.rows[self.imposed]
        return float(np.sqrt(residuals @ residuals * self.scaling.unit))

    def _merit(self, at: Evaluation) -> float:
        merit = at.values[0] + self.penalty * self._missed(at)
        return float(merit) if np.isfinite(merit) else np.inf

    def _moved(self, step: np.ndarray, dz: Values, share: float) -> Evaluation:
        z = {item: values + share * dz[item] for item, values in self.at.z.items()}
        return Evaluation(self.program, self.at.c + share * step, z)

    def _advance(self, model: QuadraticModel, size: float) -> np.ndarray:
        """Take one step, and return the multipliers of the scalar constraints."""
        step, dz, scalar_y, curvature = self._descent(model, size)
        slope = sum(float(dz[item] @ values) for item, values in model.cotangents.items())
        y = model.y.copy()
        y[model.rows] = scalar_y
        norm = float(np.linalg.norm((y / self.scaling.rows)[1:]) / np.sqrt(self.scaling.unit))
        rise = slope + max(curvature, 0.0) / 2
        self.penalty = _PENALTY.weight(self.penalty, norm, rise, self.missed)
        if self.missed > _PENALTY.feasible:
            slope -= self.penalty * self.missed
        share, self.at = self._search(model, step, dz, slope)
        self.damping = self.damping.after_step(share)
        return scalar_y

    def _descent(
        self, model: QuadraticModel, size: float
    ) -> tuple[np.ndarray, Values, np.ndarray, float]:
        """Return the model's step, with its Hessian shifted until it is convex."""
        rtol = _FORCING.relative_tolerance(self.options.tol, size, self.is_quadratic)
        while True:
            try:
                return model.step(self.damping.shift, rtol)
            except NegativeCurvature:
                self.damping = self.damping.after_negative_curvature()

    def _search(
        self, model: QuadraticModel, step: np.ndarray, dz: Values, slope: float
    ) -> tuple[float, Evaluation]:
        """Return the share of the step to take, and where it leads."""
        noise = _OBJECTIVE_ROUNDING * abs(self.at.values[0]) + _RESIDUAL_ROUNDING * self.penalty
        level = self._merit(self.at) + noise
        moved = lru_cache(2)(partial(self._moved, step, dz))

        def change(share: float) -> float:
            return self._merit(moved(share)) - level

        if _SEARCH.accepts(change(1.0), slope):
            share = _SEARCH.extended(change, slope)
            return share, moved(share)
        if np.isfinite(change(1.0)) and self._missed(moved(1.0)) > _PENALTY.feasible:
            corrected = self._corrected(model, moved(1.0))
            if _SEARCH.accepts(self._merit(corrected) - level, slope):
                return 1.0, corrected
        shorter = _SEARCH.shortened(change, slope)
        if shorter is None:
            raise Unsuitable("the line search found no better point")
        return shorter, moved(shorter)

    def _corrected(self, model: QuadraticModel, trial: Evaluation) -> Evaluation:
        """A second-order correction: curved constraints would otherwise reject good steps."""
        step, _, base = model.correction(trial.values)
        step = step + model.reduction.expand(base * model.shrink)[0]
        return Evaluation(self.program, trial.c + step)

    def _escape(self, model: QuadraticModel, direction: np.ndarray) -> None:
        """Leave a saddle point along a direction of negative curvature."""
        step, dz = model.reduction.expand(direction)
        share = 0.3 / abs(step / self.scaling.columns).max()
        level = float(self.y @ self.at.values)
        for _ in range(20):
            trial = self._moved(step, dz, share)
            if self.y @ trial.values < level:
                self.at = trial
                return
            share /= -2
        raise Unsuitable("it stopped at a saddle point and found no way down")
