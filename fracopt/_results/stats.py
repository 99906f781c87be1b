"""What ran, how large it was and how long it took."""

from __future__ import annotations

from typing import Any


class Stats(dict[str, Any]):
    """Facts about a solve. Read them as ``stats["solver"]`` or ``stats.solver``.

    Attributes
    ----------
    solver, backend, route, message : str
        The solver that really ran, how it was reached, and its own last words.
    form : str
        How the last program was held: "dense", "banded", "condensed", "compressed",
        "matrix-free", "marched", "tuned", "shooting" or "exported".
    iterations, polish_steps : int
        The solver's iterations (None if it does not tell) and the Newton steps that followed,
        summed over all meshes.
    rescued : bool
        Whether the solver stopped short of the optimum, and the polish went on to find it.
    variables, constraints : int
        The size of the last program that the solver saw.
    constraint_violation : float
        The largest violation of a discrete constraint, in the problem's units.
    build_seconds, solve_seconds : float
        The time spent outside the solver, and inside it.
    kernel_error : float or None
        The relative error of the compressed memory, or None if nothing was compressed.
    levels : int
        The number of meshes.
    starts, optima : int, list of float
        Only after several starts: how many were tried, and the objectives of the distinct optima.
    """

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"stats has no {name!r}. It has {', '.join(self)}.")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value
