"""Figures of solutions."""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._errors import ModelError
from .._modelling.expression import formula_of
from .answer import Answer
from .files import PathLike, replacing

_MOST_POINTS = 4000


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def check_format(path: PathLike) -> None:
    """Raise ModelError unless Matplotlib can write a file of this name."""
    formats = Figure().canvas.get_supported_filetypes()
    if Path(path).suffix.lower().lstrip(".") not in formats:
        raise ModelError(f"cannot save a figure as {str(path)!r}. End it in .png, .pdf or .svg.")


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save the figure if a path is given, and return it."""
    if path is not None:
        check_format(path)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=130)
    if "inline" in plt.get_backend():
        plt.close(figure)  # A notebook shows the returned figure, and would show it twice.
    return figure


def plot_answer(answer: Answer, path: PathLike | None) -> Figure:
    trajectory, transcription = answer.trajectory, answer.trajectory.layout
    functions = [u for u in transcription.model.declared if u.kind != "variable"]
    if not functions:
        raise ModelError("there is nothing to plot: the problem has no state or control.")
    columns = 1 if len(functions) <= 4 else 2
    rows = -(-len(functions) // columns)
    size = 6.4 if columns == 1 else 10, 1.2 + 1.9 * rows
    figure = plt.figure(figsize=size, layout="constrained")
    t = trajectory.times(trajectory.output).t
    fine = np.linspace(t[0], t[-1], 600)
    t = t[:: -(-t.size // _MOST_POINTS)] if transcription.scheme.is_grid else np.union1d(t, fine)
    t = np.union1d(t, fine[-1])
    for k, unknown in enumerate(functions):
        axes = figure.add_subplot(rows, columns, k + 1)
        marker = "." if t.size <= 61 else None
        values = trajectory.evaluate(unknown.formula(), trajectory.points(t), answer.obeys_limits)
        axes.plot(t, values, marker=marker, label="computed")
        exact = transcription.model.statement.exact.values.get(unknown.name)
        if exact is not None:
            values = trajectory.evaluate(formula_of(exact), trajectory.points(fine))
            axes.plot(fine, values, "k--", linewidth=1, label="exact")
        view = axes.get_ylim()
        reach = 3 * (view[1] - view[0])
        bounds = [b for b in (unknown.lower, unknown.upper) if np.isfinite(b)]
        for j, bound in enumerate(bounds):
            axes.axhline(bound, color="tab:red", linestyle=":", label=None if j else "bound")
        # A distant bound would flatten the curve.
        shown = [*view, *(b for b in bounds if view[0] - reach < b < view[1] + reach)]
        margin = 0.03 * (max(shown) - min(shown))
        axes.set_ylim(min(shown) - margin, max(shown) + margin)
        axes.set(xlabel="t", ylabel=literal(unknown.name))
        axes.grid(alpha=0.3)
        if len(axes.lines) > 1:
            axes.legend(loc="best", fontsize="small")
    return finish(figure, path)
