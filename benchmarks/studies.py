"""The targets for parameters, vectors, unknown orders and fits."""

import runpy
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from catalogue import build, ours
from marching import pece
from measure import measure, warm_up
from rows import faster, grows
from scipy import optimize, special

import fracopt as fo

HERE = Path(__file__).parent
BATTERY = HERE.parent / "examples" / "data" / "battery.csv"
# The order, tau, the drop, the rest voltage and the slope.
GUESS, LOWER, UPPER = [0.8, 10, 8, 3500, 0.1], [0.1, 0.1, 0, 0, -1], [1, 100, 100, 5000, 1]


def _along_a_parameter(is_warm, lower=-0.2):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=1), p.control("u", lower=lower)
    p.subject_to(fo.caputo(x, 0.8) == u - p.parameter("k", 1) * x)
    p.minimize(fo.integral(x**2 + u**2) / 2)
    sol = None
    for k in np.linspace(1, 1.5, 50):
        sol = fo.solve(p, parameters={"k": k}, guess=sol if is_warm else None)


def parameters():
    for title, lower in (
        ("50 regulators, each from the last", None),
        ("With a bound, which moves", -0.2),
    ):
        warm, cold = (
            measure(partial(_along_a_parameter, w, lower), warm_up, 3) for w in (True, False)
        )
        yield faster(title, warm, "cold", cold, 5)


def _rod(path):
    return fo.solve(runpy.run_path(str(path))["build"](cells=200)).objective


def vectors():
    paths = HERE.parent / "models" / "rod.py", HERE / "scalar_rod.py"
    vector, scalar = (measure(partial(_rod, path), warm_up) for path in paths)
    # They are the same program, so the margin is only that of the clock.
    yield grows("`rod`, 200 cells, with a sparse matrix", vector, "cell by cell", scalar, 1.1)


def _regulator(parameters):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=1), p.control("u")
    alpha = p.variable("alpha", lower=0.1, upper=1, guess=0.8)
    p.subject_to(fo.caputo(x, alpha) == u - x)
    p.minimize(fo.integral((x - special.erfcx(fo.sqrt(p.t))) ** 2 + u**2))
    fo.solve(p, parameters=parameters)


def order():
    unknown, fixed = (measure(partial(_regulator, own), warm_up) for own in (None, {"alpha": 0.5}))
    yield grows("An unknown order, with a control", unknown, "order fixed", fixed, 5)


def _by_nelder_mead():
    p, names = build("tuning"), ("kp", "ki", "order")
    bounds = [(0, 10), (0, 10), (0.5, 1.5)]
    return optimize.minimize(
        lambda k: fo.simulate(p, dict(zip(names, k))).objective,
        [1, 0.5, 0.9],
        method="Nelder-Mead",
        bounds=bounds,
    ).fun


def tuning():
    mine, theirs = ours("tuning"), measure(_by_nelder_mead, warm_up)
    assert mine.result.status == "optimal" and mine.result.objective <= theirs.result * (1 + 1e-8)
    yield faster("A PI controller's gains and order, by ITAE", mine, "Nelder-Mead", theirs, 5)


def _battery():
    p = fo.Problem(0, 130)
    k, z = p.variable("k", size=5, lower=LOWER, upper=UPPER, guess=GUESS), p.state("z", initial=0)
    p.subject_to(k[1] ** k[0] * fo.caputo(z, k[0]) == k[2] - z)
    return p, k[3] - z - k[4] * p.t


def _our_fit(t, voltage, tol=1e-8):
    p, observed = _battery()
    return fo.fit(p, t, {observed: voltage}, method=fo.Spectral(tol)).value("k[0]")


def _fit_around_pycaputo(t, voltage, steps=1000):
    def residuals(k):
        times, z = pece(lambda _, z: (k[2] - z) / k[1] ** k[0], k[0], [0], 130, steps)
        return k[3] - np.interp(t, times, z[:, 0]) - k[4] * t - voltage

    return optimize.least_squares(residuals, GUESS, bounds=(LOWER, UPPER), x_scale="jac").x[0]


def _samples(count):
    (p, observed), t = _battery(), np.linspace(0.1, 130, count)
    truth = fo.simulate(p, {"k": [0.72, 11.8, 8.3, 3508, 0.116]}).value(observed, t)
    return t, truth + np.random.default_rng(0).normal(0, 0.06, count)


def fit():
    data = fo.read_data(BATTERY).to_numpy().T
    mine = measure(partial(_our_fit, *data), warm_up)
    theirs = measure(partial(_fit_around_pycaputo, *data), partial(_fit_around_pycaputo, *data, 50))
    yield faster("The battery's fit", mine, "SciPy around pycaputo", theirs, 10)
    errors = [abs(run.result - _our_fit(*data, 1e-11)) for run in (mine, theirs)]
    yield (
        "The error of its order",
        "",
        f"{errors[1]:.0e}",
        f"{errors[0]:.0e}",
        "less",
        errors[0] < errors[1],
    )
    few, many = (measure(partial(_our_fit, *_samples(n)), warm_up) for n in (10_000, 100_000))
    yield grows("The same with 10⁵ samples", many, "10⁴", few, 15)


def coverage():
    p, t, covered = fo.Problem(0, 5), np.linspace(0.1, 5, 30), 0
    alpha, x = p.variable("alpha", lower=0.1, upper=1, guess=0.8), p.state("x", initial=1)
    p.subject_to(fo.caputo(x, alpha) == -p.variable("k", guess=2) * x)
    for seed in range(200):
        values = special.erfcx(np.sqrt(t)) + np.random.default_rng(seed).normal(0, 0.01, t.size)
        with warnings.catch_warnings(action="ignore"):
            low, high = fo.fit(p, t, {x: values}, method=fo.Spectral(1e-4)).interval(alpha)
        covered += low < 0.5 < high
    case = "95% intervals that cover the order, of 200"
    yield case, "", "", f"{covered / 2:g}%", "90% to 99%", 180 <= covered <= 198


GROUPS = parameters, vectors, order, tuning, fit, coverage
