"""The targets for inputs that are many samples."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import measure, warm_up
from rows import bounded, grows

import fracopt as fo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import convolved_fit, convolved_response


def _samples(count, noise):
    t, random = np.linspace(0, 10, count), np.random.default_rng(0)
    u = 1 + noise * random.standard_normal(count)
    return t, u, convolved_response(0.7, 0.5, t, u) + 0.01 * random.standard_normal(count)


def _fit(t, u, measured, cubic=0):
    p = fo.Problem(0, 10)
    x, a = p.state("x", initial=0), p.variable("a", lower=0.1, upper=1, guess=0.5)
    k = p.variable("k", lower=0, guess=1)
    p.subject_to(fo.caputo(x, a) == p.control("u") - k * x - cubic * x**3)
    found = fo.fit(p, t, {x: measured}, inputs={"u": u})
    return found.value(a), found.stderr(a)


def measured_input():
    t, _, plain = _samples(10_000, 0)
    data, constant = _samples(10_000, 0.01), measure(partial(_fit, t, 1, plain), warm_up)
    few = measure(partial(_fit, *data), warm_up)
    yield grows("A fit with a measured input, 10⁴ samples", few, "a constant one", constant, 60)
    order, error = few.result
    miss = abs(order - convolved_fit(*data)[0]) / error
    yield bounded("Its order, from a convolution's, in standard errors", miss, 0.01)
    many = measure(partial(_fit, *_samples(100_000, 0.01)), warm_up)
    yield grows("The same with 10⁵ samples", many, "10⁴", few, 15)
    yield bounded("Its peak memory", many.gigabytes, 2, " GB")


def _tracking(order, knots):
    t = np.linspace(0, 24, knots)
    load = np.sin(t / 4) + 0.05 * np.random.default_rng(0).standard_normal(knots)
    p = fo.Problem(0, 24)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.caputo(x, order) == u - x + fo.interpolate(p.t, t, load))
    p.minimize(fo.integral(x**2 + 0.1 * u**2))
    return fo.solve(p).status


def forecast():
    for order in (1, 0.8):
        few, many = (measure(partial(_tracking, order, n), warm_up) for n in (50, 500))
        assert few.result == many.result == "optimal"
        yield grows(f"A forecast of 500 knots in `solve`, order {order}", many, "50", few, 15)


GROUPS = measured_input, forecast
