"""The largest area inside a curve of length 1. The optimum is not isolated: a circle can turn."""

from math import pi

import numpy as np

import fracopt as fo


def build() -> fo.Problem:
    p, corners = fo.Problem(0, 1), np.linspace(0, 1, 5)
    x = p.state("x", guess=lambda t: np.interp(t, corners, [1, 1, -1, -1, 1]) / 8)
    y = p.state("y", guess=lambda t: np.interp(t, corners, [1, -1, -1, 1, 1]) / 8)
    u, v = p.control("u"), p.control("v")
    for position, speed in ((x, u), (y, v)):
        p.subject_to(fo.derivative(position) == speed)
        p.subject_to(fo.at(position, 1) == fo.at(position, 0))
        p.subject_to(fo.integral(position) == 0)
    p.subject_to(u**2 + v**2 == 1)
    p.maximize(fo.integral(y * u - x * v) / 2)
    p.set_exact(objective=1 / (4 * pi))
    return p
