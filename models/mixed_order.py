"""Dynamics with both an ordinary and a fractional derivative."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=2 / fo.gamma(alpha + 3))
    u = p.control("u")
    p.subject_to(fo.derivative(x) + fo.caputo(x, alpha) == u + p.t**2, name="dynamics")
    p.minimize(fo.integral((p.t * u - (alpha + 2) * x) ** 2))
    p.set_exact({x: 2 * p.t ** (alpha + 2) / fo.gamma(alpha + 3)}, objective=0)
    return p
