"""Which solvers exist, which can run here, and how to get the rest."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._arguments import choice
from .._errors import ModelError, suggestion
from .._newton.matrix_free import solve_newton
from .._outcome import Outcome, Settings
from .._transcription.nlp import Callbacks, Nlp
from . import casadi_adapter, cyipopt_adapter
from .scipy_adapter import solve_trust_constr

Adapter = Callable[[Nlp, Settings], Outcome]

BACKENDS = ("casadi", "pyomo")
_ADVICE = {
    "cyipopt": "conda install -c conda-forge cyipopt; or install IPOPT (on Debian, apt install "
    "coinor-libipopt-dev liblapack-dev pkg-config g++) and pip install cyipopt",
    "pounce": "pip install pyomo-pounce",
    "highs": "pip install highspy",
    "uno": "pip install --upgrade casadi",
}
_LISTED = {
    "casadi": {
        "ipopt": "IPOPT, bundled with CasADi",
        "newton": "matrix-free Newton-Krylov: even grids, no inequalities",
        "cyipopt": "the IPOPT of your conda or system install",
        "sqpmethod": "CasADi's SQP method, for small problems",
        "uno": "Uno, bundled with CasADi 3.8",
        "trust-constr": "SciPy's trust-region method, for small problems",
    },
    "pyomo": {
        "ipopt": "an ipopt executable, or else the bundled IPOPT",
        "cyipopt": "through PyNumero, or else directly",
        "pounce": "POUNCE, an interior-point solver",
        "highs": "HiGHS, for linear problems",
    },
}


@dataclass(frozen=True)
class Listing:
    """One solver of one back end. `note` says what it is, or how to get it."""

    backend: str
    solver: str
    available: bool
    note: str


def _direct(name: str) -> Callable[[Callbacks, Settings], Outcome] | None:
    if name == "ipopt":
        return casadi_adapter.solve_ipopt
    if name == "trust-constr":
        return solve_trust_constr
    if name == "cyipopt":
        try:
            importlib.import_module("cyipopt")
        except ImportError:
            return None
        return cyipopt_adapter.solve_cyipopt
    return partial(casadi_adapter.solve_plugin, name) if casadi_adapter.has_plugin(name) else None


def _factory() -> Any:
    from .pyomo import adapter  # Importing Pyomo takes longer than most solves.

    return adapter


def _lookup(backend: str, name: str) -> Adapter | None:
    if backend == "casadi":
        return solve_newton if name == "newton" else _direct(name)
    pyomo_adapter = _factory()
    if pyomo_adapter.is_available(name):
        return partial(pyomo_adapter.solve_by_factory, name)
    direct = _direct(name)
    return None if direct is None else partial(pyomo_adapter.solve_by_bridge, direct)


def _advice(name: str) -> str:
    return _ADVICE.get(name, "install it as its own manual says, and put it on the PATH")


def find_solver(backend: str, name: str) -> Adapter:
    """Return a solver's adapter, or raise ModelError with advice. "auto" needs only IPOPT."""
    choice(backend, "backend", BACKENDS)
    if not isinstance(name, str):
        raise ModelError(f"solver must be a name such as 'ipopt', got {name!r}.")
    adapter = _lookup(backend, "ipopt" if name == "auto" else name)
    if adapter is not None:
        return adapter
    other = "pyomo" if backend == "casadi" else "casadi"
    names = ["auto", *_LISTED[backend], *casadi_adapter.plugin_names()]
    if backend == "pyomo":
        names += _factory().registered_names()
    if name in names:
        raise ModelError(
            f"the solver {name!r} is not installed. To get it: {_advice(name)}. "
            "`fracopt solvers` lists those that are usable here."
        )
    if name in _LISTED[other]:
        raise ModelError(f"the solver {name!r} needs backend={other!r}.")
    raise ModelError(
        f"the {backend} back end has no solver named {name!r}.{suggestion(name, names)} "
        "`fracopt solvers` lists those that are usable here."
    )


def check_options(backend: str, name: str, options: Mapping[str, Any]) -> None:
    """Raise ModelError if a trial shows that the solver rejects an option.

    The solvers that need no trial check their options as they start.
    """
    name = "ipopt" if name == "auto" else name
    if name == "cyipopt":
        cyipopt_adapter.check_options(options)
    elif backend == "pyomo" and _factory().is_available(name):
        _factory().check_options(name, options)
    elif name not in ("newton", "trust-constr"):
        casadi_adapter.check_options(name, options)


def list_solvers() -> list[Listing]:
    """Return the solvers that fracopt is tested with."""
    return [
        Listing(backend, name, usable, note if usable else f"to get it: {_advice(name)}")
        for backend, notes in _LISTED.items()
        for name, note in notes.items()
        for usable in [_lookup(backend, name) is not None]
    ]
