"""The controller that solves a problem again at every step."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import real
from .._binding.parameters import given_parameters, read_parameters
from .._discretisation.spectral import Spectral
from .._driver.computing import check_method, computing
from .._errors import AccuracyWarning, FracoptError, ModelError, SolveError, warn
from .._modelling.problem import Problem, statement_of
from .._results.files import PathLike
from .._results.solution import Solution, solution_of
from .._solving.monitor import Monitor
from .checks import check_causal, first_starts, read_measured
from .engine import TOLERANCE, Engine, Fineness
from .plan import WindowPlan
from .present import Present
from .saving import Moves, Saved, read_saved, write_saved
from .window import SAME_TIME

# The last mesh is better than its change shows, so a warning needs this many tolerances.
_DOUBTFUL = 10.0


class RecedingHorizon:
    """A predictive controller with a memory. The problem's horizon is a window that slides.

    Parameters
    ----------
    p : Problem
        The problem of one window, which is left unchanged. `p.t` is the true time, and `p.tf` the
        window's end. Controls are held over each step, or as their ``hold=`` says.
    step : float
        The time between two calls of `step`.
    shrink : bool
        Keep the end where it is, and with it the times of ``hold=`` and `at`.
    method : Spectral, optional
        Its `tol` bounds the error of the first move, as a share of that control's range. The
        default is 1e-4.
    time_limit : float, optional
        Seconds for each step's plan.
    correction : float
        The share of each new estimate of a disturbance that goes on into the plan. 1 corrects
        fastest, and less is calmer under noise. With 0, a steady offset stays.
    parameters : dict, optional
        The first values, as in `solve`.

    Attributes
    ----------
    t, status
        The time and the status of the last step, or None before the first.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 2)
    >>> x, u = p.state("x", initial=0), p.control("u", lower=0, upper=3)
    >>> _ = p.subject_to(fo.caputo(x, 0.7) == u - x)
    >>> p.minimize(fo.integral((x - 2) ** 2))
    >>> fo.RecedingHorizon(p, step=0.25).step({"x": 0.02})
    {'u': 3.0}
    """

    def __init__(
        self,
        p: Problem,
        step: float,
        *,
        shrink: bool = False,
        method: Spectral | None = None,
        time_limit: float | None = None,
        correction: float = 0.5,
        parameters: Mapping[Any, Any] | None = None,
    ) -> None:
        written, step = statement_of(p), real(step, "step")
        if not isinstance(checked := check_method(method or Spectral(TOLERANCE)), Spectral):
            raise ModelError(
                f"a receding horizon needs fo.Spectral(tol), not {type(method).__name__}."
            )
        check_causal(written)
        if not 0 < step <= written.horizon.length * (1 + SAME_TIME):
            raise ModelError(
                f"step must be positive, and no longer than the horizon; got {step:g}."
            )
        if not 0 <= real(correction, "correction") <= 1:
            raise ModelError(f"correction must lie between 0 and 1, got {correction}.")
        self._settings = {"step": step, "shrink": bool(shrink), "tol": checked.tol}
        self._settings |= {"time_limit": time_limit, "correction": correction}  # type: ignore[dict-item]
        self._engine = Engine(written, step, bool(shrink), checked.tol)
        self._present = Present(-1, read_parameters(written, parameters))
        self._plan: WindowPlan | None = None
        self._moves: Moves = {}
        self.status: str | None = None
        with computing(False, time_limit) as monitor, np.errstate(all="ignore"):
            monitor.time_limit = np.inf
            model = self._engine.first_model(self._present.values)
            with contextlib.suppress(
                FracoptError
            ):  # The first step says what is wrong, if it still is.
                self._engine.plan(
                    Present(0, self._present.values, first_starts(model, {})), monitor
                )

    @property
    def t(self) -> float | None:
        return self._engine.setup.time(self._present.count) if self._present.count >= 0 else None

    @property
    def plan(self) -> Solution | None:
        """The optimum over the window of the last step that found one."""
        if self._plan is None:
            return None
        with computing(False), np.errstate(all="ignore"):
            return solution_of(self._plan.answer)

    def step(
        self, measured: Mapping[Any, Any] | None = None, parameters: Mapping[Any, Any] | None = None
    ) -> dict[str, Any]:
        """Return each control's value, to apply until the next call. The first call is at t0.

        Parameters
        ----------
        measured : dict, optional
            The present values of any of the states. NaN means not measured.
        parameters : dict, optional
            New values, which then stay.

        Raises
        ------
        ModelError
            If an argument is not valid. The controller is then as it was.
        SolveError
            If the first step fails.

        Warns
        -----
        AccuracyWarning
            If a later step fails. It then returns the next move of the last plan.
        """
        written, doubts = self._engine.setup.written, list[str]()
        values = self._present.values | given_parameters(written, parameters)
        with computing(False, self._settings["time_limit"]) as monitor, np.errstate(all="ignore"):
            present = replace(
                self._now(read_measured(written, measured), values, doubts), values=values
            )
            status = self._replan(present, monitor, doubts)
        time = self._engine.setup.time(present.count)
        given = {
            name: levels[edges.searchsorted(time)] for name, (edges, levels) in self._moves.items()
        }
        self._present, self.status = (
            replace(present, given={k: float(v) for k, v in given.items()}),
            status,
        )
        for doubt in doubts:
            warn(f"at t = {time:.6g}, {doubt}", AccuracyWarning)
        return self._inputs()

    def _now(
        self, measured: dict[str, float], values: dict[str, float], doubts: list[str]
    ) -> Present:
        engine, before, share = self._engine, self._present, self._settings["correction"]
        if before.count < 0:
            return Present(0, values, first_starts(engine.first_model(values), measured))
        setup = engine.setup
        if setup.time(before.count + 1) > setup.end(before.count + 1) - SAME_TIME * setup.step:
            raise ModelError(
                f"the window has shrunk to nothing at t = {setup.end(0):g}. Make a new controller."
            )
        if (present := engine.advanced(before, measured, share)) is None and measured:
            doubts.append(
                f"no disturbance explains the measurement {measured}, so it was left out."
            )
            present = engine.advanced(before, {}, share)
        if present is None:
            raise SolveError(
                f"the equations cannot be followed over the step from t = {self.t:.6g}. They "
                "may blow up there, or leave their domain."
            )
        return present

    def _replan(self, present: Present, monitor: Monitor, doubts: list[str]) -> str:
        engine, plan = self._engine, None
        failure, known = (
            SolveError(f"time_limit={monitor.time_limit:g} was reached."),
            engine.fineness,
        )
        with monitor.insisting():
            try:
                plan = engine.plan(present, monitor)
            except SolveError as error:
                failure = error
        if monitor.interrupted:
            raise KeyboardInterrupt
        if plan is None:
            if not self._moves:
                raise SolveError(f"the first step failed: {failure}", failure.solution)
            doubts.append(f"the step failed, so the last plan goes on: {failure}")
            return failure.solution.status if failure.solution else monitor.halt or "failed"
        self._plan, self._moves = plan, _moves_of(plan)
        miss = engine.fineness.miss
        if miss > _DOUBTFUL * engine.tol and (engine.fineness is not known or not present.count):
            doubts.append(_doubt_of(miss))
        return "inexact" if doubts else "optimal"

    def _inputs(self) -> dict[str, Any]:
        """A vector's entries come under their own names, and together under its name."""
        written, given = self._engine.setup.written, self._present.given
        inputs: dict[str, Any] = {
            k: v for k, v in given.items() if written.named[k].kind == "control"
        }
        vectors = (
            (name, entries) for name, entries in written.vectors.items() if entries[0] in inputs
        )
        return inputs | {
            name: np.array([given[own] for own in entries]) for name, entries in vectors
        }

    def save(self, path: PathLike) -> None:
        """Write its memory and its settings as an .npz file, for `load`."""
        engine = self._engine
        facts = self._settings, self._present, self._moves, self.status, engine.fineness
        write_saved(path, engine.setup.written, Saved(*facts))

    @classmethod
    def load(cls, path: PathLike, p: Problem) -> RecedingHorizon:
        """Return a saved controller, whose next step follows its last.

        A file holds no code, so the problem must be declared again, just as it was.
        """
        saved = read_saved(path, statement_of(p))
        settings = dict(saved.settings)
        method = Spectral(settings.pop("tol"))
        controller = cls(p, method=method, parameters=saved.present.values, **settings)
        controller._present, controller._moves, controller.status = (
            saved.present,
            saved.moves,
            saved.status,
        )
        controller._engine.fineness = Fineness(*saved.fineness)
        return controller

    def __repr__(self) -> str:
        last = "no step yet" if self.t is None else f"t={self.t:g}, {self.status}"
        return f"<RecedingHorizon step={self._settings['step']:g}, {last}>"


def _doubt_of(miss: float) -> str:
    if np.isinf(miss):
        return "the window is too large to compare with a finer mesh. Make it or the model smaller."
    return (
        f"the finest mesh still changed a move by {miss:.0e} of its range. Give the controls a "
        "cost, or make the model smaller or the window shorter."
    )


def _moves_of(plan: WindowPlan) -> Moves:
    """For each control, the times just before it changes, and its levels."""
    setup, named = plan.setup, plan.live.transcription.model.statement.named
    t0, tf = setup.time(plan.present.count), setup.end(plan.present.count)
    early = t0 - SAME_TIME * setup.step
    return {
        name: (early + (tf - t0) * np.array(named[name].hold[1:-1]), own)
        for name, own in plan.levels.items()
    }


def engine_of(controller: RecedingHorizon) -> Engine:
    return controller._engine


def present_of(controller: RecedingHorizon) -> Present:
    return controller._present
