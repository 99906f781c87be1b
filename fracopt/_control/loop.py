"""The call that runs a controller on a simulated plant."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import real, whole
from .._binding.parameters import read_parameters
from .._diagnosis.breakdown import breakdown, simulation_doubt
from .._driver.computing import computing
from .._errors import AccuracyWarning, FracoptError, ModelError, SolveError, SolveInterrupted, warn
from .._modelling.declarations import sides_of
from .._modelling.problem import Problem, statement_of
from .._modelling.sampling import number_of
from .._modelling.statement import Statement
from .._modelling.terms import declaration
from .._results.looped import ClosedLoop, FreshLoop
from .._results.marched import marched_answer
from .controller import RecedingHorizon, engine_of, present_of
from .plant import Plant
from .window import SAME_TIME

# The plant is followed to about this share of each state's size.
_TOLERANCE = 1e-7
_MOST_STEPS = 100_000


def closed_loop(
    controller: RecedingHorizon,
    plant: Problem,
    until: float,
    *,
    measure: Any = None,
    noise: Mapping[Any, Any] | None = None,
    seed: int = 0,
    parameters: Mapping[Any, Any] | None = None,
) -> ClosedLoop:
    """Run a controller on a plant, which is another problem with a memory of its own.

    Parameters
    ----------
    controller : RecedingHorizon
        Its next step must be at the plant's t0. It goes on from there.
    plant : Problem
        It has the same names for its controls. Its final time is ignored.
    until : float
        The end of the run.
    measure : list, optional
        The states that are measured. The default is all that the two share by name.
    noise : dict, optional
        From measured states to the standard deviations of their errors.
    seed : int
        That of the noise.
    parameters : dict, optional
        The plant's, as in `simulate`.

    Returns
    -------
    ClosedLoop
        The plant's Solution, with the table `steps`.

    Raises
    ------
    SolveError
        If the first step fails, or the plant blows up. Its `solution` is the run so far.
    """
    if not isinstance(controller, RecedingHorizon):
        raise ModelError(f"closed_loop takes a fo.RecedingHorizon first, got {controller!r:.80}.")
    model, written = engine_of(controller).setup.written, statement_of(plant)
    times, random = (
        _times(controller, written, real(until, "until")),
        np.random.default_rng(whole(seed, "seed", 0, 2**53)),
    )
    spreads = _spreads(model, written, measure, noise)
    steps: dict[str, list[Any]] = {"t": [], "status": [], "seconds": []}
    failures: list[FracoptError] = []
    with computing() as monitor, np.errstate(all="ignore"):
        simulated = Plant(
            written, read_parameters(written, parameters), times, float(until), _TOLERANCE
        )

        def decide(k: int) -> bool:
            monitor.stage = f"t = {times[k]:.6g}"
            monitor.count("step", k, times.size)
            measured = {
                name: simulated.state(name, k) + random.normal(0, own)
                for name, own in spreads.items()
            }
            began = time.perf_counter()
            try:
                simulated.apply(k, controller.step(measured))
            except SolveError as failure:
                if not k:
                    raise
                failures.append(failure)
                return False
            for column, value in zip(
                steps.values(), (times[k], controller.status, time.perf_counter() - began)
            ):
                column.append(value)
            return not monitor.interrupted

        response = simulated.run(decide)
        answer = marched_answer(response, monitor.seconds)
        doubt = (
            None
            if response.obstacle
            else simulation_doubt(simulated.dynamics, response, answer, _TOLERANCE)
        )
    answer = replace(answer, status="inexact") if doubt else answer
    table = {key: own if key == "status" else np.array(own) for key, own in steps.items()}
    loop = {"steps": table, "limits": _limits(model, present_of(controller).values)}
    run = FreshLoop(answer.objective, answer.status, None, answer.stats, answer, loop)
    if monitor.interrupted and response.obstacle:
        raise SolveInterrupted(run)
    if response.obstacle:
        cause = (
            str(failures[0])
            if failures
            else f"in the plant, {breakdown(simulated.dynamics, response)}"
        )
        raise SolveError(cause, run)
    if doubt is not None:
        warn(f"in the plant, {doubt}", AccuracyWarning)
    return run


def _times(controller: RecedingHorizon, plant: Statement, until: float) -> np.ndarray:
    setup = engine_of(controller).setup
    start = setup.time(present_of(controller).count + 1)
    if plant.horizon.is_free:
        raise ModelError(
            "the plant has a free final time. Give it any fixed one: until= ends the run."
        )
    if abs(plant.horizon.t0 - start) > SAME_TIME * setup.step:
        raise ModelError(
            f"the plant starts at t = {plant.horizon.t0:g}, and the controller's next step is at "
            f"{start:g}. Make a new controller, or go on with fo.Problem({start:g}, ..., past=run)."
        )
    count = math.ceil((until - start) / setup.step - SAME_TIME)
    if not 0 < count <= _MOST_STEPS:
        raise ModelError(
            f"until={until:g} must lie after t0={start:g}, by at most {_MOST_STEPS:,} steps."
        )
    if setup.shrinks and until > setup.end(0) + SAME_TIME * setup.step:
        raise ModelError(
            f"until={until:g} lies beyond the end of the window, which stays at {setup.end(0):g}."
        )
    return plant.horizon.t0 + setup.step * np.arange(count)


def _spreads(model: Statement, plant: Statement, measure: Any, noise: Any) -> dict[str, float]:
    """The standard deviation of each measured state."""
    ours, theirs = ([u.name for u in own.unknowns if u.kind == "control"] for own in (model, plant))
    if set(ours) != set(theirs):
        raise ModelError(
            f"the controller has the controls {ours}, and the plant {theirs}. They must agree."
        )
    states = ({u.name for u in own.unknowns if u.kind == "state"} for own in (model, plant))
    shared = sorted(set.intersection(*states))
    if noise is not None and not isinstance(noise, Mapping):
        raise ModelError(f"noise must be a dict such as {{'x': 0.01}}, got {noise!r:.80}.")
    keys = (
        shared
        if measure is None
        else measure
        if isinstance(measure, list | tuple | set)
        else [measure]
    )
    spreads = {name: 0.0 for key in keys for name, _ in _entries(model, plant, key, 0.0)}
    for name in (name for name in spreads if name not in shared):
        raise ModelError(
            f"{name!r} cannot be measured. The states that both problems have are {shared}."
        )
    for name, value in (
        pair for item in (noise or {}).items() for pair in _entries(model, plant, *item)
    ):
        if name not in spreads or real(value, f"the noise of {name!r}") < 0:
            raise ModelError(
                f"the noise of {name!r} must be 0 or more, and belong to one of {list(spreads)}."
            )
        spreads[name] = float(value)
    return dict(sorted(spreads.items()))


def _entries(model: Statement, plant: Statement, key: Any, value: Any) -> list[tuple[str, Any]]:
    """A key may be of either problem."""
    try:
        return list(plant.by_entry({key: value}))
    except ModelError:
        return list(model.by_entry({key: value}))


def _limits(model: Statement, values: Mapping[str, float]) -> dict[str, list[float]]:
    """The bounds of each unknown, and the constraints that compare one with a number."""
    known = {
        model.parameters[name]: value for name, value in values.items() if name in model.parameters
    }
    found = {}
    for u in model.unknowns:
        sides = (("lower", u.lower), ("upper", u.upper))
        found[u.name] = [
            number_of(u.formulas[k].substitute(known)) if k in u.formulas else b
            for k, b in sides
            if math.isfinite(b)
        ]
    for constraint in (c for c in (*model.constraints, *model.soft) if c.relation.sense != "=="):
        for one, other in (sides_of(constraint), sides_of(constraint)[::-1]):
            if (unknown := declaration(one)) and other.is_data and not other.varies:
                found[unknown.name].append(number_of(other.substitute(known)))
    return found
