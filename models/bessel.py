"""Nonlinear dynamics on a long horizon, with a Bessel function in the cost."""

from math import pi

from scipy.special import j0

import fracopt as fo


def build() -> fo.Problem:
    p = fo.Problem(0, 20)
    x = p.state("x", initial=1, final=5 + fo.sin(8 * fo.sqrt(5)))
    u, t = p.control("u"), p.t
    e = x - 0.01 * t**2 - 1
    forcing = 1 + 2 * t**1.5 / (75 * fo.sqrt(pi))
    p.subject_to(fo.caputo(x, 0.5) == -(e**2) + u + forcing, name="dynamics")
    wave = fo.known(lambda t: 2 * fo.sqrt(pi) * j0(4 * fo.sqrt(t)))
    p.minimize(fo.integral((1 - e**2 + u - wave) ** 2))
    p.set_exact({x: fo.sin(4 * fo.sqrt(t)) + 0.01 * t**2 + 1}, objective=0)
    return p
