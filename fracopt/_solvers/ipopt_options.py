"""IPOPT's options, shared by every route to it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from .._errors import ModelError, suggestion
from .._outcome import Settings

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


def flatten(options: Mapping[str, Any], plugin: str = "ipopt") -> dict[str, Any]:
    """Accept CasADi's spellings too: {"ipopt.tol": ...} and {"ipopt": {"tol": ...}}."""
    flat = {key.removeprefix(f"{plugin}."): value for key, value in options.items()}
    flat.pop("print_time", None)  # CasADi's own, and always off.
    nested = flat.pop(plugin) if isinstance(flat.get(plugin), Mapping) else {}
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in {**flat, **nested}.items()}


def ipopt_options(settings: Settings, version: tuple[int, ...] | None = None) -> dict[str, Any]:
    """Return our defaults, overridden by the user's options."""
    options: dict[str, Any] = {
        "print_level": 5 if settings.verbose else 0,
        "sb": "yes",
        "tol": settings.tolerance,
        "acceptable_tol": max(1e-7, 30 * settings.tolerance),
        "max_iter": 500,
        "mu_strategy": "adaptive",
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
    if settings.warm:
        options |= {"mu_init": 1e-5, "bound_push": 1e-4, "bound_frac": 1e-3}
    options |= flatten(settings.options)
    if "max_wall_time" in options and version and version < (3, 14):
        options["max_cpu_time"] = options.pop("max_wall_time")  # The nearest that it has.
    return options


def reject_option(solver: str, name: str, value: Any) -> NoReturn:
    advice = "" if name in _COMMON or solver in ("uno", "highs") else suggestion(name, _COMMON)
    raise ModelError(
        f"{solver} does not accept the option {name}={value!r}. Check its name and value against "
        f"the solver's manual.{advice}"
    )
