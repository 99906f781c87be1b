"""Tracking, with dynamics of an order above 1."""

import fracopt as fo


def build(alpha: float = 1.1) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, initial_slope=0)
    u, t = p.control("u"), p.t
    p.subject_to(fo.caputo(x, alpha) == t**2 * x + u, name="dynamics")
    w = 2 * t ** (2 - alpha) / fo.gamma(3 - alpha) - t**4
    p.minimize(fo.integral((x - t**2) ** 2 + (u - w) ** 2))
    p.set_exact({x: t**2, u: w}, objective=0)
    return p
