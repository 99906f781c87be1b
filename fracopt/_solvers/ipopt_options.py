"""IPOPT's options, shared by every route to it, and the trial of any solver's options."""

from __future__ import annotations

import contextlib
import itertools
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._errors import ModelError, suggestion, warn
from .._outcome import Settings

#: Whether a solver runs on a trivial problem with these options.
Trial = Callable[[dict[str, Any]], bool]

_COMMON = [
    "acceptable_iter",
    "acceptable_tol",
    "bound_push",
    "bound_relax_factor",
    "compl_inf_tol",
    "constr_viol_tol",
    "dual_inf_tol",
    "hessian_approximation",
    "linear_solver",
    "max_cpu_time",
    "max_iter",
    "max_wall_time",
    "mu_init",
    "mu_strategy",
    "nlp_scaling_method",
    "print_level",
    "tol",
]
# IPOPT ignores these options under our defaults, so each brings back the default of IPOPT's own.
_NEEDS = {
    "mu_init": {"mu_strategy": "monotone"},
    **{
        f"nlp_scaling_{name}": {"nlp_scaling_method": "gradient-based"}
        for name in ("max_gradient", "min_value", "obj_target_gradient", "constr_target_gradient")
    },
}


def flatten(options: Mapping[str, Any], plugin: str = "ipopt") -> dict[str, Any]:
    """Accept CasADi's spellings too: {"ipopt.tol": ...} and {"ipopt": {"tol": ...}}."""
    flat = {key.removeprefix(f"{plugin}."): value for key, value in options.items()}
    flat.pop("print_time", None)  # CasADi's own, and always off.
    nested = flat.pop(plugin) if isinstance(flat.get(plugin), Mapping) else {}
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in {**flat, **nested}.items()}


def ipopt_options(settings: Settings, version: tuple[int, ...] | None = None) -> dict[str, Any]:
    """Return our defaults, overridden by the user's options and by IPOPT's options file."""
    options: dict[str, Any] = {
        "print_level": 5 if settings.verbose else 0,
        "sb": "yes",
        "tol": settings.tolerance,
        "acceptable_tol": max(1e-7, 30 * settings.tolerance),
        "max_iter": settings.patience,
        "mu_strategy": "adaptive",
        # Mehrotra's predictor costs less than the default's search, and wanders less from afar.
        "mu_oracle": "probing",
        # The program comes scaled, and a bound may guard a root or a logarithm.
        "nlp_scaling_method": "none",
        "bound_relax_factor": 0.0,
        "diverging_iterates_tol": 1e12,
        # QAMD suits the banded structure with a few dense rows; IPOPT adds memory when it must.
        "mumps_pivot_order": 6,
        "mumps_mem_percent": 100,
        # A step is still refined whenever its residual calls for it.
        "min_refinement_steps": 0,
    }
    given = flatten(settings.options) | file_options(settings.options)[1]
    for name, needed in _NEEDS.items():
        options |= needed if name in given else {}
    if settings.warm:
        # An adaptive barrier would start large, and walk away from the point.
        options |= {"mu_strategy": "monotone"} if "mu_oracle" not in given else {}
        options |= {"mu_init": 1e-5, "bound_push": 1e-4, "bound_frac": 1e-3}
    if settings.duals is not None:
        pushes = (f"warm_start_{kind}_push" for kind in ("bound", "slack_bound", "mult_bound"))
        push = given.get("bound_push", options["bound_push"])
        options |= {"warm_start_init_point": "yes"} | dict.fromkeys(pushes, push)
        options |= {"warm_start_bound_frac": given["bound_frac"]} if "bound_frac" in given else {}
    options |= given
    options.pop("option_file_name", None)
    return for_version(options, version)


def for_version(options: Mapping[str, Any], version: tuple[int, ...] | None) -> dict[str, Any]:
    """Before 3.14, the nearest that IPOPT has to max_wall_time is max_cpu_time."""
    renamed = {"max_wall_time": "max_cpu_time"} if version and version < (3, 14) else {}
    return {renamed.get(name, name): value for name, value in options.items()}


def file_options(options: Mapping[str, Any]) -> tuple[Path, dict[str, Any]]:
    """Return IPOPT's options file and what it holds, which is nothing if it does not exist."""
    path = Path(flatten(options).get("option_file_name", "ipopt.opt"))
    if not path.is_file():
        if path.name and "option_file_name" in flatten(options):
            raise ModelError(f"option_file_name: there is no file {str(path)!r}.")
        return path, {}
    lexer = shlex.shlex(path.read_text("utf-8", errors="replace"), posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.escape = True, '"', ""
    try:
        words = list(lexer)
        return path, dict(zip(words[::2], map(_parsed, words[1::2]), strict=True))
    except ValueError:
        raise ModelError(f"{path} must hold a name and a value on each line.") from None


def _parsed(word: str) -> Any:
    for number in (int, lambda text: float(text.lower().replace("d", "e"))):  # 1d-8 is Fortran's.
        with contextlib.suppress(ValueError):
            return number(word)
    return word


def check_ipopt(solver: str, options: Mapping[str, Any], runs: Trial | None) -> None:
    """Check the user's options together with those of the file, which IPOPT lets override them."""
    (path, filed), given = file_options(options), flatten(options)
    given.pop("option_file_name", None)
    for name in sorted(given.keys() & filed.keys()):
        if given[name] != filed[name]:
            warn(f"{path} sets {name}={filed[name]!r}, which overrides your {given[name]!r}.")
    if runs is not None:
        check_by_trial(solver, given | filed, runs, dict.fromkeys(filed, f" in {path}"))


def check_by_trial(
    solver: str, options: Mapping[str, Any], runs: Trial, sources: Mapping[str, str] | None = None
) -> None:
    """Try the options as a set, since one may need another. If that fails, name the culprit."""
    if not options or runs(dict(options)):
        return
    without = (name for name in options if runs({k: v for k, v in options.items() if k != name}))
    alone = (name for name in options if not runs({name: options[name]}))
    if runs({}):
        name = next(itertools.chain(without, alone), next(iter(options)))
        reject_option(solver, name, options[name], (sources or {}).get(name, ""))
    if sources:  # An old IPOPT reads the file even in a trial without it.
        listed = ", ".join(f"{name} {options[name]}" for name in sources)
        raise ModelError(f"{solver} rejects one of these{next(iter(sources.values()))}: {listed}.")
    raise ModelError(f"{solver} does not run here. See `fracopt solvers`.")


def reject_option(solver: str, name: str, value: Any, source: str = "") -> NoReturn:
    advice = "" if name in _COMMON or solver in ("uno", "highs") else suggestion(name, _COMMON)
    raise ModelError(
        f"{solver} does not accept the option {name}={value!r}{source}. Check its name and value "
        f"against the solver's manual.{advice}"
    )
