"""Figures of solutions."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .._arguments import real
from .._errors import ModelError
from .._modelling.vector import is_many
from .files import PathLike, replacing
from .view import View

_MOST_POINTS = 4000
# A vector this short has a panel for each entry. Past the other limits, a figure is unreadable.
_FEW_ENTRIES, _MOST_PANELS, _MOST_LABELS = 4, 12, 8
# A curve has a point this share of the horizon before each jump.
_JUST_BEFORE = 1e-8
_LINES = ("-", "--", "-.")


def literal(text: object) -> str:
    """Keep Matplotlib from reading a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def legend_label(text: object) -> str:
    """Also keep it from hiding a label that starts with an underscore."""
    return " " * str(text).startswith("_") + literal(text)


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


def draw(
    views: Mapping[Any, View], path: PathLike | None, show: Any, axes: Any, past: Any = False
) -> Figure:
    """Draw a panel for each unknown or vector, or for each thing that `show` names."""
    panels = _chosen(show) if show is not None else _default_panels(list(views.values()))
    if not panels:
        raise ModelError("there is nothing to plot: the problem has no state or control.")
    frames = _new_axes(len(panels)) if axes is None else list(np.ravel(axes))
    if len(frames) < len(panels):
        raise ModelError(f"there are {len(panels)} things to draw, but only {len(frames)} axes.")
    for frame, (title, item) in zip(frames, panels.items()):
        errors = []
        for k, (label, view) in enumerate(views.items()):
            try:
                drawn = len(frame.lines)
                _draw_item(frame, view, item, legend_label(label), k if len(views) > 1 else None)
                _draw_past(frame, view, item, past, frame.lines[drawn + (str(item) in view.data) :])
            except ModelError as error:  # One result may well lack what another has.
                errors.append(error)
        if len(errors) == len(views):
            raise errors[0]
        _draw_bounds(frame, views.values(), item)
        frame.set(xlabel="t", ylabel=literal(title))
        frame.grid(alpha=0.3)
    _add_legends(frames[: len(panels)], shared=axes is None and len(views) > 1)
    return finish(figure_of(frames[0]), path)


def figure_of(axes: Any) -> Figure:
    """Return the whole figure, even of axes in a subfigure."""
    return axes.figure.figure


def _chosen(show: Any) -> dict[Any, Any]:
    if isinstance(show, Mapping):
        return dict(show)
    return {_title(item): item for item in (show if isinstance(show, list | tuple) else [show])}


def _title(item: Any) -> str:
    stems = {str(entry).partition("[")[0] for entry in item} if is_many(item) else {str(item)}
    return textwrap.shorten(", ".join(sorted(stems)), 40, placeholder="...")


def _default_panels(views: list[View]) -> dict[Any, Any]:
    """A long vector shares one panel. So do the states, and the controls, if there are too many."""
    panels: dict[Any, Any] = {}
    for view in views:
        vectors = {n: v for n, v in view.statement.vectors.items() if len(v) > _FEW_ENTRIES}
        owners = {entry: name for name, entries in vectors.items() for entry in entries}
        panels |= {owners.get(name, name): owners.get(name, name) for name in view.names}
    if len(panels) <= _MOST_PANELS:
        return panels
    kinds: dict[str, dict[str, None]] = {}
    for view in views:
        for name in view.names:
            kinds.setdefault(f"{view.statement.named[name].kind}s", {})[name] = None
    return {
        kind if len(names) > 1 else next(iter(names)): list(names) for kind, names in kinds.items()
    }


def _new_axes(count: int) -> list[Axes]:
    columns = 1 if count <= 4 else 2
    rows = -(-count // columns)
    figure = plt.figure(
        figsize=(6.4 if columns == 1 else 10, 1.2 + 1.9 * rows), layout="constrained"
    )
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _draw_item(axes: Axes, view: View, item: Any, label: str, number: int | None) -> None:
    """Among several results, each has its colour. Alone, the entries of a vector have theirs."""
    t, fine = view.t, np.linspace(view.t[0], view.t[-1], 600)
    t = np.union1d(t[:: -(-t.size // _MOST_POINTS)], fine[-1] if view.is_on_grid else fine)
    t = np.union1d(t, np.r_[view.jumps, view.jumps - _JUST_BEFORE * (t[-1] - t[0])])
    values, entries = view.value(item, t), view.entries(item)
    style: dict[str, Any] = {"marker": "." if t.size <= 61 else None}
    style |= (
        {} if number is None else {"color": f"C{number}", "linestyle": _LINES[number // 10 % 3]}
    )
    if str(item) in view.data:
        axes.plot(*view.data[str(item)], ".", color="0.6", markersize=3, label="measured", zorder=1)
    if entries is None:
        axes.plot(t, values, label=label, **style)
        exact = view.statement.exact.values.get(str(item))
        if exact is not None and not number:
            axes.plot(fine, view.value(exact, fine), "k--", linewidth=1, label="exact")
    elif number is not None:
        axes.plot(t, values.T, linewidth=0.8, **style)[0].set_label(label)
    elif len(entries) <= _MOST_LABELS:
        axes.plot(
            t,
            values.T,
            label=list(map(legend_label, entries)) if len(entries) > 1 else label,
            **style,
        )
    else:
        scale = ScalarMappable(Normalize(0, len(entries) - 1))
        for k, row in enumerate(values):
            axes.plot(t, row, linewidth=0.8, color=scale.to_rgba(k))  # type: ignore[arg-type]
        bar = axes.figure.colorbar(scale, ax=axes, ticks=[0, len(entries) - 1])
        bar.set_ticklabels([literal(entries[0]), literal(entries[-1])])


def _draw_past(axes: Axes, view: View, item: Any, wanted: Any, lines: list[Any]) -> None:
    """Each unknown's past goes on to the left of its curve, in a paler shade."""
    horizon, longest = (
        view.statement.horizon,
        np.inf if wanted is True else real(wanted or 0, "past"),
    )
    for entry, line in zip(view.entries(item) or [item], lines if horizon.past and longest else ()):
        unknown = view.statement.named.get(str(entry))
        if unknown is not None and (course := horizon.past.of(unknown)):
            trace = course.values
            edges = trace.ages[:: -(-trace.ages.size // _MOST_POINTS)]
            ages = np.r_[
                edges, edges * (1 + _JUST_BEFORE), np.linspace(0, min(longest, trace.extent), 600)
            ]
            ages = np.sort(ages[ages <= min(longest, trace.extent)])[::-1]
            t, values = (
                np.r_[horizon.t0 - ages, horizon.t0],
                np.r_[trace(ages), line.get_ydata()[0]],
            )
            axes.plot(t, values, color=line.get_color(), alpha=0.45, linestyle=line.get_linestyle())
            axes.axvline(horizon.t0, color="0.5", linewidth=0.8)


def _draw_bounds(axes: Axes, views: Iterable[View], item: Any) -> None:
    named = (
        (v.statement, v.statement.named.get(str(e)))
        for v in views
        for e in v.entries(item) or [item]
    )
    unknowns = (statement.as_declared(u) for statement, u in named if u)
    bounds = {b for u in unknowns for b in (u.lower, u.upper) if np.isfinite(b)}
    bounds |= {
        b for v in views for e in v.entries(item) or [item] for b in v.limits.get(str(e), ())
    }
    low, high = axes.get_ylim()
    for j, bound in enumerate(bounds):
        axes.axhline(bound, color="tab:red", linestyle=":", label=None if j else "bound")
    # A distant bound would flatten the curve.
    reach = 3 * (high - low)
    shown = [low, high, *(b for b in bounds if low - reach < b < high + reach)]
    margin = 0.03 * (max(shown) - min(shown))
    axes.set_ylim(min(shown) - margin, max(shown) + margin)


def _add_legends(frames: list[Axes], shared: bool) -> None:
    found = [
        {
            str(line.get_label()): line
            for line in frame.lines
            if not str(line.get_label()).startswith("_child")
        }
        for frame in frames
    ]
    if shared:
        lines = {label: line for own in found for label, line in own.items()}
        place = {"loc": "outside upper center", "ncols": min(len(lines), 5), "fontsize": "small"}
        frames[0].figure.legend(list(lines.values()), list(lines), **place)  # type: ignore[call-overload]
    for frame, lines in zip([] if shared else frames, found):
        if len(lines) > 1:
            frame.legend(list(lines.values()), list(lines), loc="best", fontsize="small")
