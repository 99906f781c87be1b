"""Measures every speed and memory target against its baseline, and prints a Markdown table.

    python benchmarks/run.py [WORD ...]

With words, only the groups whose names contain one of them run. The exit status is 1 if a target
is missed.
"""

import sys
from functools import cache, partial

import baselines
import numpy as np
from measure import measure, solve
from scipy import signal

import fracopt as fo


def _objective(name, n, **settings):
    return solve(name, fo.GrunwaldLetnikov(n), **settings).objective


def _states(name, n):
    return solve(name, fo.GrunwaldLetnikov(n)).value("x")


def _spectral(tol):
    return solve("regulator", fo.Spectral(tol)).objective


def _pyomo(n):
    fo.to_pyomo(fo.models.build("paper_3"), fo.GrunwaldLetnikov(n))


def _pyomo_by_hand(n):
    baselines.example_3_pyomo(n)


def _convolve(n):
    signal.fftconvolve(_noise(n), _noise(n))


@cache
def _noise(n):
    return np.random.default_rng(0).random(n)


@cache
def sized(task, n, patience=10, **settings):
    return measure(partial(task, n, **settings), partial(task, 20, **settings), patience)


@cache
def ours(name, n, **settings):
    return sized(partial(_objective, name), n, patience=300, **settings)


def faster(case, mine, baseline, theirs, least=None):
    ratio = theirs.seconds / mine.seconds
    times = f"{mine.seconds:.3g} s", f"{baseline}: {theirs.seconds:.3g} s", f"{ratio:.3g}× faster"
    return case, *times, f"≥ {least}×" if least else "", least is None or ratio >= least


def bounded(case, value, limit, unit="", ours="", baseline=""):
    return case, ours, baseline, f"{value:.2g}{unit}", f"≤ {limit:g}{unit}", value <= limit


def example_3():
    plain, lifted = sized(baselines.example_3_plain, 500), sized(baselines.example_3_lifted, 500)
    default = ours("paper_3", 500, solver="ipopt")
    dense = ours("paper_3", 500, solver="ipopt", compress=False)
    yield faster("Example 3, n = 500, IPOPT", default, "plain CasADi", plain, 5)
    yield faster("The same", default, "lifted CasADi", lifted)
    yield faster("The same, `compress=False`", dense, "plain CasADi", plain, 5)
    lifted = sized(baselines.example_3_lifted, 1000)
    yield faster("Example 3, n = 1000", ours("paper_3", 1000), "lifted CasADi", lifted, 50)


def saturated():
    for n, least in ((1024, 1), (2048, 10)):
        mine, theirs = ours("saturated_regulator", n), sized(baselines.saturated_regulator, n)
        yield faster(f"Saturated regulator, n = {n}", mine, "dense CasADi", theirs, least)
    yield bounded("Difference of those two objectives", abs(mine.result - theirs.result), 1e-7)
    small, large = (ours("saturated_regulator", n) for n in (10_000, 100_000))
    times = f"{large.seconds:.3g} s", f"n = 10⁴: {small.seconds:.3g} s"
    yield bounded("Saturated regulator, n = 10⁵", large.seconds / small.seconds, 16, "×", *times)
    yield bounded("Its peak memory", large.gigabytes, 4, " GB")


def pyomo():
    mine, theirs = sized(_pyomo, 500), sized(_pyomo_by_hand, 500)
    yield faster("Building Example 3 in Pyomo, n = 500", mine, "Pyomo by hand", theirs, 1)


def spectral():
    mine = measure(partial(_spectral, 1e-10), partial(_spectral, 1e-2))
    theirs = sized(baselines.regulator, 1000)
    yield faster("Regulator, `Spectral(1e-10)`", mine, "CasADi, n = 1000", theirs, 1)
    exact = fo.models.build("regulator").exact.objective
    baseline = f"CasADi, n = 1000: {abs(theirs.result - exact):.1g}"
    yield bounded("Its error", abs(mine.result - exact), 1e-10, baseline=baseline)


def million():
    n = 10**6
    unit = sized(_convolve, n)
    for name, title in (("regulator", "Regulator"), ("paper_3", "Example 3")):
        mine = sized(partial(_states, name), n)
        times = f"{mine.seconds:.3g} s", f"one `fftconvolve`: {unit.seconds:.2g} s"
        yield bounded(f"{title}, n = 10⁶", mine.seconds / unit.seconds, 200, "×", *times)
        yield bounded("Its peak memory", mine.gigabytes, 1.5, " GB")
    error = abs(mine.result - baselines.example_3_optimum(n)).max()
    yield bounded("Its distance from the discrete optimum", error, 1e-8)


if __name__ == "__main__":
    print("| Case | fracopt | Baseline | Result | Target |\n|---|---|---|---|---|")
    missed = False
    for group in (example_3, saturated, million, spectral, pyomo):
        if any(word in group.__name__ for word in sys.argv[1:] or [""]):
            for *cells, met in group():
                print("|", " | ".join(cells) + ("" if met else " **missed**"), "|", flush=True)
                missed |= not met
    sys.exit(missed)
