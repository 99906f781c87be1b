"""The table and the figures of Pooseh, Almeida and Torres (2013)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .. import models
from .._discretisation.grunwald import GrunwaldLetnikov
from .._driver.solve import solve
from .._modelling.expression import formula_of
from .._modelling.sampling import Times
from .._results.solution import Solution
from .._studies.table import Table

# Example: {grid points: (error, seconds)}. The paper's table counts points, not intervals.
PUBLISHED = {
    1: {5: (0.0264, 1.9668e-4), 10: (0.0158, 2.8297e-4), 30: (0.0065, 9.8318e-4)},
    2: {5: (0.0070, 2.4053e-4), 10: (0.0035, 3.0209e-4), 30: (0.0012, 7.3457e-4)},
    3: {5: (1.4787, 0.0126), 20: (0.3006, 0.2012), 90: (0.0618, 26.355)},
}
_HEADERS = {
    "our_E": "our error",
    "published_E": "paper's error",
    "our_seconds": "our time (s)",
    "published_time": "paper's time (s)",
}
Solutions = dict[int, dict[int, Solution]]


def solve_examples(**settings: Any) -> Solutions:
    """Solve the three examples on the paper's grids."""
    return {
        example: {
            points: solve(
                models.build(f"paper_{example}"), GrunwaldLetnikov(points - 1), **settings
            )
            for points in grids
        }
        for example, grids in PUBLISHED.items()
    }


def tabulate(solutions: Solutions) -> Table:
    """Return our errors E and times beside the published ones."""
    rows = []
    for example, grids in solutions.items():
        for points, solution in grids.items():
            error, (published, seconds) = solution.errors()["x"], PUBLISHED[example][points]
            row = {"example": example, "points": points, "our_E": error, "published_E": published}
            row["agrees"] = "yes" if abs(error - published) <= 5e-5 else "no"  # type: ignore[assignment]
            row["our_seconds"] = solution.stats.build_seconds + solution.stats.solve_seconds
            rows.append(row | {"published_time": seconds})
    return Table(rows, headers=_HEADERS)


def save_figures(solutions: Solutions, folder: Path) -> list[Path]:
    """Draw each example's exact and computed solutions."""
    import matplotlib.pyplot as plt

    from .._results.plots import finish

    paths, t = [], np.linspace(0, 1, 400)
    for example, grids in solutions.items():
        figure, axes = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
        for (points, solution), marker in zip(grids.items(), "os."):
            axes.plot(solution.t, solution.value("x"), marker=marker, label=f"{points} points")
        exact = models.build(f"paper_{example}").exact.values["x"]
        axes.plot(
            t, Times(0, 1, t, 1 - t).evaluate(formula_of(exact)), "k--", linewidth=1, label="exact"
        )
        axes.set(xlabel="t", ylabel="x", title=f"Example {example}")
        axes.legend()
        paths.append(folder / f"example_{example}.png")
        plt.close(finish(figure, paths[-1]))
    return paths
