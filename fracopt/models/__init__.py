"""The catalogue: short problems with known answers.

Each module has ``build(**parameters) -> Problem``, with what is known recorded by `set_exact`.

>>> import fracopt as fo
>>> round(fo.models.build("transfer", alpha=1).exact.objective, 6)
0.5
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import ModelError, suggestion
from .._modelling.problem import Problem

__all__ = ["build", "builder", "names"]

# A wheel has the problems in this folder. A checkout keeps them in models/, at its top level.
if not any(pkgutil.iter_modules(__path__)):
    __path__.append(str(Path(__file__).parents[2] / "models"))


def names() -> list[str]:
    """Return the names of the catalogue's problems."""
    return sorted(module.name for module in pkgutil.iter_modules(__path__))


def builder(name: str) -> Callable[..., Problem]:
    """Return a problem's `build` function. Case, spaces, hyphens and underscores do not matter."""
    for known in names():
        if known.replace("_", "") == "".join(filter(str.isalnum, str(name).lower())):
            return importlib.import_module(f"{__name__}.{known}").build
    raise ModelError(
        f"the catalogue has no problem named {name!r}.{suggestion(name, names())} "
        "`fracopt list` shows them all."
    )


def build(name: str, **parameters: Any) -> Problem:
    """Return a catalogue problem, such as ``build("regulator", alpha=0.8)``."""
    return builder(name)(**parameters)
