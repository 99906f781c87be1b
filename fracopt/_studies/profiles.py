"""Performance profiles (Dolan and Moré, 2002): how often each solver is near the best."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cost = Callable[[Mapping[str, Any]], float | None]

#: A run counts as solved if its objective is this close to the polished one, relative to
#: 1 + |objective|. Solvers' own claims of success differ too much to be compared.
SOLVED_WITHIN = 1e-6

COSTS: dict[str, Cost] = {
    "time": lambda row: row["build_seconds"] + row["solve_seconds"],
    "iterations": lambda row: None if row["iterations"] is None else max(row["iterations"], 1),
}


def ratios(table: Table, cost: Cost) -> dict[str, np.ndarray]:
    """Return each solver's cost over the least on each problem: infinite if it did not solve it."""
    costs: dict[str, list[float]] = {}
    for row in table:
        if row["status"] != "missing":
            spent = cost(row) if _is_solved(row) else None
            label = f"{row['backend']}: {row['solver']}"
            costs.setdefault(label, []).append(np.inf if spent is None else spent)
    if not costs:
        return {}
    least = np.min(list(costs.values()), axis=0)
    least[np.isinf(least)] = 1.0
    return {label: np.array(spent) / least for label, spent in costs.items()}


def _is_solved(row: Mapping[str, Any]) -> bool:
    if row["objective"] is None:
        return False
    return (row["objective_gap"] or 0.0) <= SOLVED_WITHIN * (1 + abs(row["objective"]))


def draw_profiles(table: Table) -> Figure:
    import matplotlib.pyplot as plt

    from .._results.plots import literal

    figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), sharey=True, layout="constrained")
    for axes, (name, cost) in zip(panels, COSTS.items()):
        found = ratios(table, cost)
        end = 1.5 * max((r[np.isfinite(r)].max(initial=2.0) for r in found.values()), default=2.0)
        for k, (label, own) in enumerate(found.items()):
            factors = np.unique(np.r_[1.0, own[np.isfinite(own)], end])
            shares = (own <= factors[:, None]).mean(axis=1)
            style = ("-", "--", "-.", ":")[k % 4]
            axes.step(factors, shares, style, where="post", label=literal(label))
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(xlabel=f"{name}, as a multiple of the best", xlim=(1, end), ylim=(0, 1.03))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("share of the problems solved")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
