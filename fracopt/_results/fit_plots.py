"""The figure of a fit."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._errors import ModelError
from .files import PathLike
from .plots import figure_of, finish, literal

# If the median time is below this share of the last, the times are drawn on a logarithmic scale.
_CROWDED = 0.02
_MOST_COLUMNS = 3


def draw_fit(
    series: list[dict[str, Any]], is_robust: bool, path: PathLike | None, axes: Any
) -> Figure:
    """Draw a pair of panels for each measured expression, with a colour for each experiment."""
    names = list(dict.fromkeys(own["name"] for own in series))
    frames = _new_axes(len(names)) if axes is None else list(np.ravel(axes))
    if len(frames) < 2 * len(names):
        raise ModelError(f"a fit's figure needs {2 * len(names)} axes: two for each observation.")
    several = any(own["experiment"] for own in series)
    for own in series:
        k, colour = 2 * names.index(own["name"]), f"C{own['experiment']}"
        top, bottom = frames[k : k + 2]
        t, curve, band = own["curve_t"], own["curve"], own["band"]
        dots = {
            "color": colour if several else "0.55",
            "markersize": 6 if own["t"].size < 100 else 2,
        }
        labels = ("measured", "fit", "95% band" + ", robust" * is_robust)
        labels = (None, f"experiment {own['experiment']}", None) if several else labels  # type: ignore[assignment]
        top.plot(own["t"], own["values"], ".", label=labels[0], **dots)
        top.plot(t, curve, color=colour, label=labels[1])
        if np.isfinite(band).all():
            top.fill_between(
                t, curve - band, curve + band, color=colour, alpha=0.25, label=labels[2]
            )
        bottom.plot(own["t"], own["residuals"], ".", **dots)
        bottom.axhline(0, color="black", linewidth=0.8)
        is_spread = own["t"].min() > 0 and np.median(own["t"]) < _CROWDED * own["t"].max()
        top.set(ylabel=literal(own["name"]), xscale="log" if is_spread else "linear")
        bottom.set(xlabel="t", ylabel="residual", xscale=top.get_xscale())
    for frame in frames[: 2 * len(names)]:
        frame.grid(alpha=0.3)
    frames[0].legend(fontsize="small")
    return finish(figure_of(frames[0]), path)


def _new_axes(count: int) -> list[Any]:
    columns = min(count, _MOST_COLUMNS)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(2.4 + 4 * columns, 4.6 * rows), layout="constrained")
    grid, frames = figure.add_gridspec(2 * rows, columns, height_ratios=[2.4, 1] * rows), []
    for row, column in (divmod(k, columns) for k in range(count)):
        frames.append(figure.add_subplot(grid[2 * row, column]))
        frames.append(figure.add_subplot(grid[2 * row + 1, column], sharex=frames[-1]))
    return frames
