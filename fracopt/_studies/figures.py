"""The figure of each study. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _figure(height: float = 4.2) -> tuple[Figure, Any]:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6.4, height), layout="constrained")
    axes.grid(alpha=0.3)
    axes.set_axisbelow(True)
    return figure, axes


def draw_comparison(table: Table) -> Figure:
    from .._results.plots import literal

    figure, axes = _figure(1.5 + 0.35 * len(table))
    places = np.arange(len(table))
    build, solve = (np.nan_to_num(table[key]) for key in ("build_seconds", "solve_seconds"))
    axes.barh(places, build, label="build")
    axes.barh(places, solve, left=build, label="solve")
    for place, row in enumerate(table):
        if row["status"] != "optimal":
            axes.text(build[place] + solve[place], place, f" {row['status']}", va="center")
    axes.set_yticks(places, [literal(f"{row['backend']}: {row['solver']}") for row in table])
    axes.set(xlabel="seconds", ylabel="solver", ylim=(len(table) - 0.5, -0.5))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def draw_convergence(table: Table) -> Figure:
    figure, axes = _figure()
    for name in table.columns:
        if name.endswith(("_error", "_change")) and (table[name] > 0).any():
            order = table[-1][f"{name.split('_')[0]}_order"]
            label = name.replace("_", " ") + ("" if order is None else f", order {order:.2f}")
            axes.loglog(
                table["n"], np.where(table[name] > 0, table[name], np.nan), "o-", label=label
            )
    axes.set(xlabel="unknowns" if "tol" in table.columns else "intervals n", ylabel="error")
    if axes.lines:
        sizes = [int(n) for n in table["n"] if n > 0]
        axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.legend()
    return figure


def draw_sweep(table: Table, parameters: list[str]) -> Figure:
    from .._results.plots import literal

    figure, axes = _figure()
    first, others = parameters[0], parameters[1:]
    numeric = isinstance(table[first], np.ndarray)
    across = table[first] if numeric else np.array([literal(value) for value in table[first]])
    groups = np.array([", ".join(f"{name} = {row[name]}" for name in others) for row in table])
    labels = list(dict.fromkeys(groups.tolist()))
    lines = [
        axes.plot(across[groups == g], table["objective"][groups == g], "o-")[0] for g in labels
    ]
    axes.set(xlabel=literal(first), ylabel="objective")
    if others:
        axes.legend(lines, [literal(f" {label}") for label in labels])
    return figure
