"""CasADi's `nlpsol`: its bundled IPOPT with our assembled derivatives, or any other plugin."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from .._lock import NATIVE_RUN
from .._outcome import Outcome, Settings, Status, violation
from .._transcription.nlp import Callbacks, Coordinates
from .ipopt_options import check_by_trial, check_ipopt, flatten, ipopt_options, reject_option
from .silence import silenced

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": "optimal",
    "Feasible_Point_Found": "optimal",
    "Solved_To_Acceptable_Level": "inexact",
    "Search_Direction_Becomes_Too_Small": "inexact",
    "Infeasible_Problem_Detected": "infeasible",
    "Diverging_Iterates": "unbounded",
    "Maximum_Iterations_Exceeded": "iteration_limit",
    "Maximum_CpuTime_Exceeded": "time_limit",
    "Maximum_WallTime_Exceeded": "time_limit",
    "Invalid_Number_Detected": "not_a_number",
    "User_Requested_Stop": "interrupted",
}
_QP_DEFAULTS: dict[str, dict[str, Any]] = {
    "qpoases": {"printLevel": "none", "enableRegularisation": True}
}
# The file's options have been merged with the others already.
_NO_FILE = {"option_file_name": ""}
_COMMON = {"print_time": False, "show_eval_warnings": False, "error_on_fail": False}


class _Function(ca.Callback):
    """A Python function on NumPy views of CasADi's buffers, which avoids all copies."""

    def __init__(
        self,
        inputs: Sequence[ca.Sparsity],
        outputs: Sequence[ca.Sparsity],
        body: Callable[..., Sequence[Any]],
    ) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._body = inputs, outputs, body
        #: The functions of one run may share this list, so that all give up after one error.
        self.errors: list[BaseException] = []
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._inputs[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._outputs[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        views = [
            np.zeros(shape.nnz()) if buffer is None or not shape.nnz() else np.frombuffer(buffer)
            for buffer, shape in zip(arguments, self._inputs)
        ]
        if self.errors:
            return 1
        try:
            NATIVE_RUN.is_compiled = False
            with np.errstate(all="ignore"):
                values = self._body(*views)
            NATIVE_RUN.is_compiled = True
        except BaseException as error:  # CasADi would print it and carry on.
            NATIVE_RUN.is_compiled = True
            self.errors.append(error)
            return 1
        for buffer, shape, value in zip(results, self._outputs, values):
            if buffer is not None and shape.nnz():
                np.frombuffer(buffer)[:] = value
        return 0


def _sparsity(entries: Coordinates, rows: int, columns: int) -> ca.Sparsity:
    starts = np.searchsorted(entries[1], np.arange(columns + 1))
    return ca.Sparsity(rows, columns, starts.tolist(), entries[0].tolist())


def _watcher(nlp: Callbacks, settings: Settings) -> _Function:
    limits, count = nlp.limits, itertools.count()
    x, g = ca.Sparsity.dense(nlp.start.size), ca.Sparsity.dense(limits.row_lower.size)
    one, none = ca.Sparsity.dense(1), ca.Sparsity.dense(0)

    def watch(_x: Any, _f: Any, values: np.ndarray, *_: Any) -> list[bool]:
        missed = violation(values, limits.row_lower, limits.row_upper)
        return [not settings.proceed(next(count), missed)]

    return _Function([x, one, g, x, g, none], [one], watch)


def solve_ipopt(nlp: Callbacks, settings: Settings) -> Outcome:
    """Run the bundled IPOPT."""
    n, m = nlp.start.size, nlp.limits.row_lower.size
    patterns = _sparsity(nlp.jacobian_entries, m, n), _sparsity(nlp.hessian_entries, n, n)
    with NATIVE_RUN:  # A forked process could not even free the callbacks.
        return _solve_with_callbacks(nlp, settings, *patterns)


def _solve_with_callbacks(
    nlp: Callbacks, settings: Settings, jacobian: ca.Sparsity, hessian: ca.Sparsity
) -> Outcome:
    m, n = jacobian.shape
    x, g, one, none = (ca.Sparsity.dense(size) for size in (n, m, 1, 0))
    objective = _Function([x], [one], lambda v: [nlp.objective(v)])
    constraints = _Function([x], [g], lambda v: [nlp.constraints(v)])
    functions = {
        "grad_f": _Function([x, none], [one, x], lambda v, _: [nlp.objective(v), nlp.gradient(v)]),
        "jac_g": _Function(
            [x, none], [g, jacobian], lambda v, _: [nlp.constraints(v), nlp.jacobian(v)]
        ),
        "hess_lag": _Function(
            [x, none, one, g], [hessian], lambda v, _, w, y: [nlp.hessian(v, y, w[0])]
        ),
        "iteration_callback": _watcher(nlp, settings),
    }
    symbol = ca.MX.sym("x", n)
    problem = {"x": symbol, "f": objective(symbol), "g": constraints(symbol)}
    options = {
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": ipopt_options(settings) | _NO_FILE,
    }
    errors: list[BaseException] = []
    for function in (objective, constraints, *functions.values()):
        function.errors = errors
    outcome = _run("ipopt", problem, options | functions, nlp, settings)
    if errors:
        raise errors[0]
    return outcome


def solve_plugin(plugin: str, nlp: Callbacks, settings: Settings) -> Outcome:
    """Run any other plugin. CasADi derives what it needs from the symbolic program."""
    watcher = _watcher(nlp, settings)
    options = _plugin_options(plugin, settings)
    try:
        return _run(
            plugin, nlp.symbolic(), options | {"iteration_callback": watcher}, nlp, settings
        )
    except RuntimeError as error:
        message = re.sub(r"^\S+:\d+:\s*", "", str(error).strip().splitlines()[-1])
        return Outcome(nlp.start, None, None, "failed", message, None, f"CasADi's {plugin}")


def _plugin_options(plugin: str, settings: Settings) -> dict[str, Any]:
    options = _plugin_defaults(plugin, settings)
    for key, value in _nested(plugin, settings.options).items():
        both = isinstance(value, dict) and isinstance(options.get(key), dict)
        options[key] = options[key] | value if both else value
    return options


def _nested(plugin: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Plugins that wrap an outside solver keep its options under their own name."""
    own = ca.nlpsol_options(plugin)
    if plugin not in own:
        return dict(options)
    flat = flatten(options, plugin)
    outer = {key: flat.pop(key) for key in list(flat) if key in own}
    return outer | ({plugin: flat} if flat else {})


def _plugin_defaults(plugin: str, settings: Settings) -> dict[str, Any]:
    talk = settings.verbose
    if plugin in ("sqpmethod", "qrsqp"):
        quiet = dict.fromkeys(("print_header", "print_iteration"), talk)
        limits = {"max_iter": 200, "tol_pr": settings.tolerance, "tol_du": 10 * settings.tolerance}
        qpsol = flatten(settings.options, plugin).get("qpsol", "qpoases")
        qp = {"error_on_fail": False} | _QP_DEFAULTS.get(qpsol, {})
        return quiet | limits | {"qpsol": qpsol, "qpsol_options": qp}
    if plugin == "uno":
        tolerances = dict.fromkeys(("primal_tolerance", "dual_tolerance"), settings.tolerance)
        return {"uno": {"preset": "ipopt", "logger": "INFO" if talk else "SILENT", **tolerances}}
    return {}


def _run(
    plugin: str, problem: Any, options: dict[str, Any], nlp: Callbacks, settings: Settings
) -> Outcome:
    limits = nlp.limits
    vectors = nlp.start, limits.lower, limits.upper, limits.row_lower, limits.row_upper
    arguments = {k: ca.DM(v.tolist()) for k, v in zip(("x0", "lbx", "ubx", "lbg", "ubg"), vectors)}
    if settings.duals is not None and plugin == "ipopt":
        arguments |= {k: ca.DM(v.tolist()) for k, v in zip(("lam_g0", "lam_x0"), settings.duals)}
    # IPOPT is quiet by itself, but CasADi warns aloud of more equations than unknowns.
    noisy = plugin != "ipopt" or (limits.row_lower == limits.row_upper).sum() > nlp.start.size
    with silenced(noisy and not settings.verbose):
        solver = ca.nlpsol("solver", plugin, problem, _COMMON | options)
        result = solver(**arguments)
    stats = solver.stats()
    message = str(stats.get("return_status", stats["unified_return_status"]))
    status = _STATUS.get(message) or _generic_status(stats, message)
    x, y, z = (np.array(result[key].nonzeros()) for key in ("x", "lam_g", "lam_x"))
    outcome = Outcome(x, y, z, status, message, stats.get("iter_count"), f"CasADi's {plugin}")
    has_multipliers = np.isfinite(np.r_[y, z]).all()  # Bonmin has none.
    return outcome if has_multipliers else replace(outcome, y=None, z=None)


def _generic_status(stats: Mapping[str, Any], message: str) -> Status:
    words: dict[str, Status] = {
        "time": "time_limit",
        "iter": "iteration_limit",
        "infeasible": "infeasible",
        "unbounded": "unbounded",
    }
    for word, status in words.items():
        if word in message.lower():
            return status
    if stats["unified_return_status"] == "SOLVER_RET_LIMITED":
        return "iteration_limit"
    return "optimal" if stats["success"] else "failed"


def _try(plugin: str, options: Mapping[str, Any]) -> bool:
    """Whether the plugin, with these options, runs on a trivial problem."""
    x = ca.MX.sym("x")
    try:
        with silenced():
            solver = ca.nlpsol(
                "trial", plugin, {"x": x, "f": x**2, "g": x}, _COMMON | dict(options)
            )
            solver(x0=1, lbg=-1, ubg=2)
    except RuntimeError:
        return False
    return bool(solver.stats().get("return_status") != "Invalid_Option")


def check_options(plugin: str, options: Mapping[str, Any]) -> None:
    """Raise ModelError unless the plugin accepts these options."""
    if plugin == "ipopt":
        check_ipopt(plugin, options, lambda some: _try(plugin, {plugin: some | _NO_FILE}))
        return
    check_by_trial(
        plugin, options, lambda some: _try(plugin, _plugin_options(plugin, Settings(some)))
    )
    if plugin == "uno":
        _check_uno_names(flatten(options, plugin))


def _check_uno_names(options: Mapping[str, Any]) -> None:
    """Uno ignores an option that it does not know, but its library can be asked."""
    libraries = (p for p in Path(ca.__file__).parent.glob("libuno.*") if p.suffix != ".a")
    with contextlib.suppress(OSError, AttributeError, StopIteration):
        uno = ctypes.CDLL(str(next(libraries)))
        uno.uno_create_solver.restype = ctypes.c_void_p
        solver = ctypes.c_void_p(uno.uno_create_solver())
        known = {name: uno.uno_get_solver_option_type(solver, name.encode()) for name in options}
        uno.uno_destroy_solver(solver)
        for name, kind in known.items():
            if kind < 0 and name not in ("preset", *ca.nlpsol_options("uno")):
                reject_option("uno", name, options[name])


def plugin_names() -> list[str]:
    """Return the plugins that CasADi was built with. Some also need an outside library."""
    names = ca.CasadiMeta.plugins().split(";")
    return sorted(name.removeprefix("Nlpsol::") for name in names if name.startswith("Nlpsol::"))


@cache
def has_plugin(name: str) -> bool:
    with silenced():
        return name in plugin_names() and bool(ca.has_nlpsol(name))
