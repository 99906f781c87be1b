"""Solvers reached through Pyomo."""

from __future__ import annotations

import contextlib
import importlib
import logging
import math
import re
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ..._errors import ModelError
from ..._outcome import Outcome, Settings, Status
from ..._transcription.nlp import Callbacks, Nlp
from ..casadi_adapter import solve_ipopt
from ..cyipopt_adapter import typed_options
from ..ipopt_options import check_ipopt, file_options, flatten, ipopt_options, reject_option
from ..silence import silenced
from .bridge import Bridge
from .model import PyomoProgram
from .reading import PyomoReading

# Pyomo's TerminationCondition.
STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "locallyOptimal": "optimal",
    "globallyOptimal": "optimal",
    "feasible": "inexact",
    "minStepLength": "inexact",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxIterations": "iteration_limit",
    "maxEvaluations": "iteration_limit",
    "maxTimeLimit": "time_limit",
    "userInterrupt": "interrupted",
}
# The kinds of component that are a plain NLP, or that impose nothing.
_PLAIN = {pyo.Block, pyo.Var, pyo.Objective, pyo.Constraint, pyo.Expression, pyo.Param, pyo.Suffix}
_PLAIN |= {pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.BooleanVar, pyo.BuildAction, pyo.BuildCheck}


@contextlib.contextmanager
def _no_log() -> Iterator[None]:
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def is_registered(name: str) -> bool:
    """Whether Pyomo knows the name, or could run it as an AMPL solver from the PATH."""
    if name.startswith("pounce"):
        with contextlib.suppress(ImportError):
            importlib.import_module("pyomo_pounce")  # It registers itself when imported.
    return name in pyo.SolverFactory or shutil.which(name) is not None


def registered_names() -> list[str]:
    return [name for name in pyo.SolverFactory if not name.startswith("_")]


def is_available(name: str) -> bool:
    """Whether SolverFactory can run this solver here."""
    with silenced(), _no_log():
        try:
            if name == "cyipopt":
                # Pyomo reports cyipopt as available even without the library that feeds it.
                from pyomo.contrib.pynumero.asl import AmplInterface

                if not AmplInterface.available():
                    return False
            return is_registered(name) and bool(pyo.SolverFactory(name).available(False))
        except Exception:  # Each plugin fails in its own way when its solver is missing.
            return False


def check_options(name: str, options: Mapping[str, Any]) -> None:
    """Raise ModelError unless the ipopt executable, or POUNCE, accepts the options."""

    def runs(some: dict[str, Any]) -> bool:
        model, solver = pyo.ConcreteModel(), pyo.SolverFactory(name)
        model.x = pyo.Var(initialize=1)
        model.cost = pyo.Objective(expr=model.x**2)
        with silenced(), _no_log():
            try:
                chosen = _options(name, solver, Settings(some | {"option_file_name": ""}))
                results = solver.solve(model, options=chosen, load_solutions=False)
            except Exception:  # Pyomo's plugins share no base class for their errors.
                return False
        return str(results.solver.termination_condition) in STATUS

    if name in ("ipopt", "pounce"):
        check_ipopt(name, options, runs)


def solve_by_bridge(
    adapter: Callable[[Callbacks, Settings], Outcome], nlp: Nlp, settings: Settings
) -> Outcome:
    """Build the Pyomo model, and hand it to one of the other adapters."""
    began = time.perf_counter()
    built, program = PyomoProgram(nlp), nlp.program
    variables = [v for v, free in zip(built.variables, program.free) if free]
    constraints = [c for c, kept in zip(built.constraints, program.imposed) if kept]
    bridge, seconds = Bridge(built.model, variables, constraints), time.perf_counter() - began
    outcome = adapter(bridge, settings)
    return replace(outcome, route=f"Pyomo model, bridged to {outcome.route}", build_seconds=seconds)


def solve_in_place(model: Any, settings: Settings) -> Outcome:
    """Solve any continuous model with the bundled IPOPT, and load its values and duals."""
    if foreign := sorted(kind.__name__ for kind in model.collect_ctypes(active=True) - _PLAIN):
        raise ModelError(
            f"IPOPT cannot honour the model's {' and '.join(foreign)} components. Transform them "
            "into plain constraints with Pyomo, or use a solver that takes them and fo.from_pyomo."
        )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    if len(objectives) != 1 or not all(variable.is_continuous() for variable in variables):
        raise ModelError("IPOPT needs one active objective and no integer variables.")
    outcome = solve_ipopt(Bridge(model, variables, constraints), settings)
    for variable, value in zip(variables, outcome.x.tolist()):
        variable.set_value(value, skip_validation=True)
    duals = model.component("dual")
    if duals is not None:
        duals.clear()
        if outcome.y is not None:
            duals.update(zip(constraints, (-int(objectives[0].sense) * outcome.y).tolist()))
    return replace(outcome, route=f"Pyomo model, bridged to {outcome.route}")


def solve_by_factory(name: str, nlp: Nlp, settings: Settings) -> Outcome:
    """Build the Pyomo model, and solve it with SolverFactory(name)."""
    began = time.perf_counter()
    built, seconds = PyomoProgram(nlp), time.perf_counter() - began
    return replace(_run(name, built, settings), build_seconds=seconds)


def _run(name: str, built: PyomoProgram, settings: Settings) -> Outcome:
    nlp, route = built.nlp, f"Pyomo's SolverFactory({name!r})"
    solver = pyo.SolverFactory(name)
    options = _options(name, solver, settings)
    try:
        with _no_log(), silenced(not settings.verbose):
            if name == "cyipopt":  # Its interface always loads the last iterate.
                results = solver.solve(built.model, tee=settings.verbose, options=options)
            else:
                results = solver.solve(
                    built.model, tee=settings.verbose, options=options, load_solutions=False
                )
                if len(results.solution):
                    results.solver.status = pyo.SolverStatus.ok  # Load a failed iterate too.
                    built.model.solutions.load_from(results)
    except Exception as error:  # Pyomo's plugins share no base class for their errors.
        log = str(getattr(solver, "_log", None) or "")
        _explain(name, error, log, settings)
        return Outcome(
            nlp.start, None, None, "failed", f"{error} {log[-300:]}".strip(), None, route
        )
    condition, log = str(results.solver.termination_condition), str(getattr(solver, "_log", ""))
    text = results.solver.message
    text = text.decode() if isinstance(text, bytes) else text
    message = text.replace("\\x3a", ":") if isinstance(text, str) else condition
    status = STATUS.get(condition, "failed")
    if status == "iteration_limit" and "time" in message.lower():
        status = "time_limit"  # AMPL solvers report every limit with one code.
    counts = re.findall(r"Number of Iterations\.*: *(\d+)", log)
    x, y, z = PyomoReading(nlp, built.model, built.variables, built.constraints).scaled()
    if status == "unbounded":
        y = z = None  # What it left in the model is no iterate on the way down.
    return Outcome(x, y, z, status, message, int(counts[-1]) if counts else None, route)


def _options(name: str, solver: Any, settings: Settings) -> dict[str, Any]:
    if name in ("ipopt", "cyipopt", "pounce") and settings.seconds < math.inf:
        limit = {"max_wall_time": max(settings.seconds, 1e-3)}
        settings = replace(settings, options=limit | flatten(settings.options))
    if name == "cyipopt":
        return typed_options(settings)
    if name in ("ipopt", "pounce"):
        given = flatten(settings.options) | file_options(settings.options)[1]
        options = ipopt_options(settings, solver.version() if name == "ipopt" else None)
        # The log holds the count of iterations, and POUNCE refuses MUMPS's options.
        unwanted = ("print_level", "mumps") if name == "pounce" else ("print_level",)
        # IPOPT's command line knows only some options. Pyomo puts those with OF_ in a file.
        prefix = "OF_" if name == "ipopt" else ""
        kept = (key for key in options if key in given or not key.startswith(unwanted))
        return {prefix + key.removeprefix("OF_"): options[key] for key in kept}
    if name.endswith("highs"):
        import highspy

        checker = highspy.Highs()  # Pyomo ignores an option that HiGHS rejects.
        for key, value in settings.options.items():
            with silenced():
                if checker.setOptionValue(key, value) != highspy.HighsStatus.kOk:
                    reject_option(name, key, value)
        if settings.seconds < math.inf:
            return {"time_limit": max(settings.seconds, 1e-3), **settings.options}
    return dict(settings.options)


def _explain(name: str, error: Exception, log: str, settings: Settings) -> None:
    """Raise ModelError if the failure lies in what was asked."""
    text = f"{log}\n{error}".lower()
    filed = file_options(settings.options)[1] if name in ("ipopt", "pounce") else {}
    for key, value in (flatten(settings.options) | filed).items():
        if key.lower() in text and re.search("invalid|not a valid|unknown keyword|refused", text):
            reject_option(name, key, value)
    if re.search(
        "degree|nonlinear|not linear|quadratic", f"{type(error).__name__} {error}".lower()
    ):
        raise ModelError(
            f"{name} cannot take this problem, because it is not linear. Use a nonlinear solver, "
            "such as 'ipopt' or 'pounce'."
        ) from None
