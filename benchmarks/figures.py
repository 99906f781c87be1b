"""Draws the manual's two measured figures into docs/figures.

python benchmarks/figures.py
"""

from functools import partial
from pathlib import Path

import baselines
import matplotlib.pyplot as plt
from measure import measure, solve

import fracopt as fo

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def objective(name, method):
    return solve(name, method).objective


def timed(name, method):
    warm_up = partial(objective, name, fo.GrunwaldLetnikov(10))
    return measure(partial(objective, name, method), warm_up)


def save(axes, name, **labels):
    axes.set(**labels)
    axes.grid(alpha=0.3)
    axes.figure.legend(loc="outside lower center", ncols=2, fontsize="small")
    axes.figure.savefig(FOLDER / name, dpi=110)


def methods():
    exact = fo.models.build("regulator").exact.objective
    _, axes = plt.subplots(figsize=(6.8, 4.8), layout="constrained")
    for label, meshes in {
        "GrunwaldLetnikov(n), n = 10 to 10⁶": [fo.GrunwaldLetnikov(10**k) for k in range(1, 7)],
        "Trapezoidal(n, 4), n = 10 to 1280": [fo.Trapezoidal(10 * 2**k, 4) for k in range(8)],
        "Spectral(tol), tol = 1e-4 to 1e-10": [fo.Spectral(10.0**-k) for k in (4, 8, 10)],
    }.items():
        runs = [timed("regulator", mesh) for mesh in meshes]
        # The reference value has 13 decimals.
        errors = [max(abs(run.result - exact), 5e-14) for run in runs]
        axes.loglog([run.seconds for run in runs], errors, "o-", label=label)
    labels = {"xlabel": "seconds to build and solve", "ylabel": "error in the objective"}
    save(axes, "methods.png", title="The regulator at alpha = 0.5", **labels)


def scaling():
    _, axes = plt.subplots(figsize=(6.8, 4.8), layout="constrained")
    for name, label, sizes in (
        ("paper_3", "Example 3 (Newton)", [10**k for k in range(3, 7)]),
        ("regulator", "regulator (Newton)", [10**k for k in range(3, 7)]),
        ("saturated_regulator", "saturated regulator (compressed)", [300, 1000, 10**4, 10**5]),
    ):
        seconds = [timed(name, fo.GrunwaldLetnikov(n)).seconds for n in sizes]
        axes.loglog(sizes, seconds, "o-", label=label)
    sizes, by_hand = [256, 512, 1024, 2048], baselines.saturated_regulator
    seconds = [measure(partial(by_hand, n), partial(by_hand, 20)).seconds for n in sizes]
    axes.loglog(sizes, seconds, "ks--", label="saturated regulator, dense CasADi by hand")
    save(axes, "scaling.png", xlabel="intervals n", ylabel="seconds to build and solve")


if __name__ == "__main__":
    methods()
    scaling()
