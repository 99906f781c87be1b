"""The call that fits a problem's variables to measurements."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._diagnosis.breakdown import breakdown, simulation_doubt
from .._discretisation.points import Points
from .._driver.computing import Method, check_method, check_starts, computing
from .._driver.responding import respond
from .._driver.trial import ROUGH, Setting
from .._errors import AccuracyWarning, ModelError, SolveError, SolveInterrupted, warn
from .._judging.judge import judge_samples
from .._marching.levels import with_error
from .._marching.response import checked_response
from .._modelling.declarations import residual_of
from .._modelling.formula import Formula
from .._modelling.problem import Problem, statement_of
from .._modelling.terms import Applied
from .._results.answer import Answer
from .._results.fitted import Fit, FreshFit
from .._results.marched import marched_answer
from .._results.solution import Solution, answer_of, solution_of
from .._solving.monitor import Monitor, Overdue
from .experiments import Experiment, read_experiments
from .prediction import Prediction
from .search import search
from .squares import Minimum, Squares
from .uncertainty import estimates_of
from .unknowns import sought_numbers

# A condition holds if it is missed by less than this share of the largest unknown in it.
_HOLDS = 1e-6
# The predictions are read again at about this many of the times.
_CHECKED_TIMES = 50


def fit(
    p: Problem,
    t: Any,
    observed: Any,
    *,
    sigma: Any = None,
    inputs: Any = None,
    parameters: Any = None,
    method: Method | None = None,
    starts: int = 1,
    seed: int = 0,
    time_limit: float | None = None,
    join: str = "linear",
) -> Fit:
    """Find the variables and the free initial values that fit measurements best, in least squares.

    For several experiments, give a list of `observed`. Then `t`, `sigma`, `inputs` and
    `parameters` are each one for all, or a list. They share the variables.

    Parameters
    ----------
    p : Problem
        The problem. Its objective is ignored. Orders and delays may be variables.
    t : array
        The times, in any order.
    observed : dict
        From expressions, or names, to their values at `t`. NaN means not measured.
    sigma : float, array or dict, optional
        The standard deviations of the measurements. Without them, the errors are scaled by
        ssr / (points - unknowns).
    inputs, parameters, method, join : optional
        As in `simulate`. An input may be an array at `t`. A variable in `inputs` is not fitted.
        Without a `method`, many samples of an input are followed only as closely as the noise
        calls for.
    starts, seed : int
        How many starts to try, and the seed of those after the guesses.
    time_limit : float, optional
        Seconds for the whole call. The best values so far then come back, with a warning.

    Raises
    ------
    ModelError
        If an argument is not valid, or the best fit breaks a constraint that is not a bound.
    SolveError
        If the model cannot be simulated from any start.

    Warns
    -----
    AccuracyWarning
        If a variable is on its bound or undetermined, or the residuals are correlated.

    Examples
    --------
    >>> import fracopt as fo
    >>> p = fo.Problem(0, 3)
    >>> x, k = p.state("x", initial=1), p.variable("k", guess=1)
    >>> _ = p.subject_to(fo.derivative(x) == -k * x)
    >>> round(fo.fit(p, [1, 2, 3], {x: [0.61, 0.37, 0.22]}).value(k), 3)
    0.499
    """
    to_the_noise, method, written = method is None, check_method(method), statement_of(p)
    starts, seed = check_starts(starts, seed)
    squares = outcome = None
    with computing(time_limit=time_limit) as monitor, np.errstate(all="ignore"):
        with monitor.insisting():
            experiments = read_experiments(written, join, t, observed, sigma, inputs, parameters)
            sought = sought_numbers(written, experiments)
            squares = Squares(Setting(written, method, ROUGH, monitor), experiments, sought)
            if squares.size < len(sought):
                raise ModelError(
                    f"{squares.size} measured values cannot fit {len(sought)} numbers."
                )
            minimum = search(squares, starts, seed, to_the_noise)
            outcome = minimum, *_checked(minimum)
        if outcome is None or monitor.interrupted:
            outcome = _so_far(squares.best if squares else None, monitor)
        assert squares is not None
        minimum, solutions, doubts = outcome
        estimates = estimates_of(minimum, sought, experiments, sigma is not None)
    if not minimum.has_converged:  # The errors say nothing of the data then.
        estimates = replace(estimates, notes=[])
    trials = minimum.trials
    data, formulas = _measured(experiments, minimum.residuals)
    estimates = replace(estimates, data=data, notes=[*doubts, *estimates.notes])
    for note in estimates.notes:
        warn(note, AccuracyWarning)
    answer = answer_of(solutions[0])
    answer.stats.update(
        solver="least_squares", iterations=squares.marches, solve_seconds=monitor.seconds
    )
    status, curve = "inexact" if doubts else "fitted", partial(_curve, squares, trials)
    facts = estimates.ssr, status, answer.error_estimate, answer.stats, answer
    return FreshFit(*facts, estimates, curve, formulas, list(solutions))


def _checked(minimum: Minimum) -> tuple[list[Solution], list[str]]:
    """Each experiment's simulation, and the reasons to distrust the fit."""
    witnesses: Sequence[Prediction | None] = minimum.witnesses or [None] * len(minimum.trials)
    solutions, found = zip(*map(_simulated, minimum.trials, witnesses))
    doubts = list(filter(None, found))
    if not minimum.has_converged:
        doubts.append(
            "the search ran out of trials before it converged: the squares still have a slope. "
            "Give better guesses."
        )
    return list(solutions), doubts


def _so_far(best: Minimum | None, monitor: Monitor) -> tuple[Minimum, list[Solution], list[str]]:
    """The same for a search that was halted."""
    answers = [marched_answer(own.response, monitor.seconds) for own in best.trials] if best else []
    if monitor.interrupted:
        kept = (solution_of(replace(answer, status="interrupted")) for answer in answers)
        raise SolveInterrupted(next(kept, None))
    text = f"time_limit={monitor.time_limit:g} was reached before the"
    if best is None:
        raise SolveError(f"{text} guesses were simulated. Raise it.")
    doubt = f"{text} fit converged. These are the best values so far. Raise it."
    return best, list(map(solution_of, answers)), [doubt]


def _simulated(trial: Prediction, witness: Prediction | None) -> tuple[Solution, str | None]:
    """The simulation at the fitted values, now with its error estimate."""
    setting, dynamics = trial.setting, trial.dynamics
    tol, response = getattr(setting.method, "tol", None), trial.response
    if trial.march is not None:
        response = checked_response(trial.march, setting.monitor.marching)
        if not response.error <= tol:  # type: ignore[operator]
            response = respond(dynamics, setting.method, setting.monitor)
    elif trial.levels and witness is not None:
        response = with_error(dynamics, response, witness.response)
        tol = max(tol or 0.0, response.error or 0.0)
    elif trial.levels:
        response = respond(dynamics, setting.method, setting.monitor)
    if setting.monitor.halt:
        raise Overdue
    solution = solution_of(answer := marched_answer(response, setting.monitor.seconds))
    if response.obstacle:
        raise SolveError(f"at the fitted values, {breakdown(dynamics, response)}", solution)
    doubt = simulation_doubt(dynamics, response, answer, tol) or _misread(trial, answer, tol)
    return solution, _unmet_condition(solution, trial) or doubt


def _misread(trial: Prediction, answer: Answer, tol: float | None) -> str | None:
    """The squares were summed from a quicker reading of the march, which the result must share."""
    points = trial.points[:: 1 + len(trial.points) // _CHECKED_TIMES]
    for formula in (own.formula for own in trial.experiment.observations):
        used = trial.sample(formula, points)
        if finding := judge_samples(answer, tol, formula, points, used):
            return f"the fitted curve is not the model's own: {finding}."
    return None


def _unmet_condition(solution: Solution, trial: Prediction) -> str | None:
    """Only the variables' bounds steer the search, so all else must hold by itself."""
    statement = trial.setting.written
    involved: Mapping[str, list[Any]] = {
        c.name: [t.unknown for t in formula.all_terms() if isinstance(t, Applied)]
        for c in statement.constraints
        for formula in [residual_of(c)]
        if c.relation.sense != "==" or not formula.varies
    } | {f"{u.name}.final": [u] for u in statement.unknowns if "final" in u.ends}
    bounded = {u.name: [u] for u in statement.unknowns if u.kind == "state" and u.is_bounded}
    misses = solution.violations() if involved or bounded else {}
    for name, unknowns in {**involved, **bounded}.items():
        sizes = [np.abs(solution.value(u.name)).max() for u in unknowns if u.kind != "control"]
        if sizes and misses[name] > _HOLDS * max(sizes):
            if name in bounded:
                return f"state {name!r} passes its bound by {misses[name]:.3g}, unseen by the fit."
            raise ModelError(
                f"the best fit misses {name!r} by {misses[name]:.3g}, and fit can impose only the "
                "bounds of variables. Remove that condition, build it into the variables, or "
                "minimise the squares with fo.solve."
            )
    return None


def _measured(
    experiments: list[Experiment], residuals: np.ndarray
) -> tuple[list[dict[str, Any]], list[Formula]]:
    data, formulas, first = [], [], 0
    for k, experiment in enumerate(experiments):
        for own in (own for own in experiment.observations if own.rows.size):
            misses = residuals[first : (first := first + own.rows.size)] * own.sigma
            series = {"t": experiment.t[own.rows], "values": own.values, "residuals": misses}
            data.append({"name": str(own.formula), "experiment": k, **series})
            formulas.append(own.formula)
    return data, formulas


def _curve(
    squares: Squares, trials: list[Prediction], experiment: int, formula: Formula, points: Points
) -> tuple[np.ndarray, np.ndarray]:
    trial, slopes = trials[experiment], np.zeros((len(points), len(squares.sought)))
    with computing(show=False), np.errstate(all="ignore"):
        slopes[:, squares.columns(experiment)] = trial.derivatives([formula], points)[0]
        return trial.sample(formula, points), slopes
