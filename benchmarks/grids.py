"""The targets for fixed grids and one state, against programs written by hand."""

from functools import cache, partial

import baselines
import numpy as np
from measure import measure, solve
from rows import bounded, faster, grows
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
    yield grows("Saturated regulator, n = 10⁵", large, "n = 10⁴", small, 16)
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
        yield grows(f"{title}, n = 10⁶", mine, "one `fftconvolve`", unit, 200)
        yield bounded("Its peak memory", mine.gigabytes, 1.5, " GB")
    error = abs(mine.result - baselines.example_3_optimum(n)).max()
    yield bounded("Its distance from the discrete optimum", error, 1e-8)


GROUPS = example_3, saturated, million, spectral, pyomo
