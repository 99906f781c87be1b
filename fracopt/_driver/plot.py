"""The call that draws several results in one figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .._errors import ModelError
from .._results.files import PathLike
from .._results.solution import Solution, view_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    solutions: Any,
    path: PathLike | None = None,
    *,
    show: Any = None,
    axes: Any = None,
    past: Any = False,
) -> Figure:
    """Draw several results in one figure, which is returned, and saved if `path` is given.

    Parameters
    ----------
    solutions : dict
        From labels to Solutions. Unknowns are matched by name.
    path : str, optional
        Where to save the figure.
    show : optional
        What to draw, a panel for each: a list of names, expressions and vectors, or a dict from
        titles to those. The default is every state and control.
    axes : optional
        Matplotlib axes to draw in, one for each panel.
    past : bool or float
        Whether to draw the past of each unknown too, or how much of it.
    """
    from .._results.plots import draw

    if isinstance(solutions, Solution):
        solutions = {"computed": solutions}
    elif isinstance(solutions, list | tuple):
        solutions = dict(enumerate(solutions, 1))
    results = list(solutions.values()) if isinstance(solutions, Mapping) else []
    if not results or not all(isinstance(result, Solution) for result in results):
        raise ModelError(f"plot takes a dict from labels to Solutions, got {solutions!r:.80}.")
    return draw({label: view_of(each) for label, each in solutions.items()}, path, show, axes, past)
