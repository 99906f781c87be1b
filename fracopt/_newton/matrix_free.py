"""A matrix-free Newton-Krylov method for programs without inequalities on an even grid."""

from __future__ import annotations

import time
from dataclasses import dataclass

import numpy as np

from .._arguments import real, whole
from .._errors import ModelError, suggestion
from .._outcome import Outcome, Settings, Status
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Values
from .null_space import Layout, Reduction, Unsuitable
from .quadratic_model import NegativeCurvature, QuadraticModel

OPTIONS = ("max_iter", "max_wall_time", "tol")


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


class _Stop(Exception):
    """A limit was reached. Its arguments are the status and the message."""


def solve_newton(nlp: Nlp, settings: Settings) -> Outcome:
    """Minimise until the largest scaled step is below `tol`, at a point that is no saddle."""
    search = _Search(nlp, settings)
    try:
        with np.errstate(all="ignore"):
            status, message = search.run()
    except Unsuitable as reason:
        status, message = "failed", str(reason)
    except _Stop as stop:
        status, message = stop.args
    x = nlp.variables(search.at.c)
    y = search.y[nlp.program.imposed] * nlp.scaling.rows[0] / nlp.row_scale
    details = {"cg_steps": search.cg_steps, "gmres_steps": search.gmres_steps}
    route = "matrix-free Newton-Krylov"
    return Outcome(x, y, np.zeros(x.size), status, message, search.iteration, route, details)


class _Search:
    def __init__(self, nlp: Nlp, settings: Settings) -> None:
        self.program, self.scaling, self.settings = nlp.program, nlp.scaling, settings
        self.options, self.imposed = _Options.of(settings), nlp.program.imposed
        self.at = Evaluation(nlp.program, nlp.c)
        self.y = np.zeros(self.imposed.size)
        self.began, self.missed = time.perf_counter(), np.inf
        self.iteration = self.cg_steps = self.gmres_steps = 0
        # The floor under the Hessian's diagonal, the shift of all of it, and the merit's penalty.
        self.floor, self.shift, self.penalty = 1e-2, 0.0, 0.0
        functions = [block.function for block in nlp.program.blocks]
        self.is_quadratic = all(f.is_quadratic for f in functions) and all(
            key in f.linear_keys or not block.outputs[key[0]].rows.start
            for block, f in zip(nlp.program.blocks, functions)
            for key in f.first_keys
        )

    def run(self) -> tuple[Status, str]:
        layout = Layout(self.program, self._tick)
        scalar_y, sizes = np.zeros(len(layout.scalars)), []
        while True:
            reduction = Reduction(layout, self.at, self.scaling.magnitudes)
            model = QuadraticModel(reduction, self.scaling, scalar_y)
            model.regularise(self.floor)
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
            stalled = len(sizes) > 3 and 1e-7 * reach > size > 0.9 * min(sizes[:-2])
            try:
                if (size < self.options.tol * reach or stalled) and self.missed < 1e-7 * reach:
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
            raise _Stop("interrupted", "stopped by the user")
        if time.perf_counter() - self.began > self.options.max_wall_time:
            raise _Stop("time_limit", f"reached max_wall_time={self.options.max_wall_time:g}")

    def _check_limits(self, reach: float) -> None:
        self._tick()
        if reach > 1e12:
            raise _Stop("unbounded", "the iterates diverge")
        if self.iteration >= self.options.max_iter:
            raise _Stop("iteration_limit", f"reached max_iter={self.options.max_iter}")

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
        rtol = float(np.clip(0.05 * self.options.tol / size, 1e-12, 0.1))
        if not self.is_quadratic:
            rtol = max(rtol, min(1e-2, size))
        while True:
            try:
                step, dz, scalar_y, curvature = model.step(self.shift, rtol)
                break
            except NegativeCurvature:
                self.shift = max(4 * self.shift, 0.05)
        slope = sum(float(dz[item] @ values) for item, values in model.cotangents.items())
        missed, y = self._missed(self.at), model.y.copy()
        y[model.rows] = scalar_y
        # The merit is exact if its penalty exceeds the multipliers, which may shrink a great deal.
        least = 1.5 * float(
            np.linalg.norm((y / self.scaling.rows)[1:]) / np.sqrt(self.scaling.unit)
        )
        if missed > 1e-13:
            needed = (slope + max(curvature, 0.0) / 2) / (0.5 * missed)
            self.penalty = max(needed, least, self.penalty / 10)
            slope -= self.penalty * missed
        else:
            self.penalty = least
        merit = self._merit(self.at)
        noise = 1e-13 * abs(self.at.values[0]) + 3e-14 * self.penalty
        share, trial = self._search(model, step, dz, merit + noise, slope)
        if share < 1:
            self.floor = min(1.0, 10 * self.floor)
        else:
            self.floor = max(self.floor / 3, 1e-10)
            self.shift = self.shift / 4 if self.shift > 1e-4 else 0.0
        self.at = trial
        return scalar_y

    def _search(
        self, model: QuadraticModel, step: np.ndarray, dz: Values, merit: float, slope: float
    ) -> tuple[float, Evaluation]:
        """Backtrack on the merit, or go further where the objective is flatter than its model."""
        trial = self._moved(step, dz, 1.0)
        reached = self._merit(trial)
        if reached <= merit + 1e-4 * slope:
            share = 1.0
            # The best step on a quartic is 3. Where the fall goes on undiminished, go much further.
            while reached - merit < 0.55 * slope and share < 1e6:
                longer = 10 * share if reached - merit < 0.99 * share * slope else share + 1
                further = self._moved(step, dz, longer)
                if 3 < longer < 10 * share or not self._merit(further) < reached:
                    break
                share, trial, reached = longer, further, self._merit(further)
            return share, trial
        if np.isfinite(reached) and self._missed(trial) > 1e-13:
            trial = self._corrected(model, trial)
            if self._merit(trial) <= merit + 1e-4 * slope:
                return 1.0, trial
        for share in 0.4 ** np.arange(1, 40):
            trial = self._moved(step, dz, share)
            if self._merit(trial) <= merit + 1e-4 * share * slope:
                return share, trial
        raise Unsuitable("the line search found no better point")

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
