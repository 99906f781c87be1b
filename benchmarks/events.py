"""The targets for pasts, doses and fixed times with a free end."""

from functools import partial

import numpy as np
from measure import measure, warm_up
from rows import grows

import fracopt as fo

TIMES = np.linspace(-1000, 0, 100_000)
VALUES = 1 + 0.3 * np.sin(TIMES)


def _regulator(has_past):
    p = fo.Problem(0, 1, past={"x": (TIMES, VALUES)} if has_past else None)
    x, u = p.state("x", initial=1), p.control("u")
    p.subject_to(fo.caputo(x, 0.7) == u - x)
    p.minimize(fo.integral(x**2 + u**2))
    return fo.solve(p).status


def past():
    long, none = (measure(partial(_regulator, own), warm_up) for own in (True, False))
    yield grows(
        "A solve after a past of 10⁵ samples, 1,000 horizons long", long, "no past", none, 2
    )


def _doses(count, is_chosen):
    p = fo.Problem(0, count)
    x = p.state("x", initial=0)
    p.subject_to(fo.caputo(x, 0.7) == -x)
    p.jump(x, p.variable("dose", guess=1) if is_chosen else 1, at=np.arange(count))
    p.minimize(fo.integral((x - 2) ** 2))
    return (fo.solve(p, fo.Spectral(1e-6)) if is_chosen else fo.simulate(p)).status


def doses():
    for title, is_chosen in (("200 doses, simulated", False), ("200 doses of the best size", True)):
        few, many = (measure(partial(_doses, count, is_chosen), warm_up) for count in (20, 200))
        yield grows(title, many, "20", few, 15)


GROUPS = past, doses
