"""Jacobson and Lele's moving limit on a state: 0.1698205 at order 1."""

import fracopt as fo


def build(alpha: float = 0.9) -> fo.Problem:
    p = fo.Problem(0, 1)
    x, speed, u = p.state("x", initial=0), p.state("speed", initial=-1), p.control("u")
    p.subject_to(fo.caputo(x, alpha) == speed)
    p.subject_to(fo.caputo(speed, alpha) == u - speed)
    p.subject_to(speed <= 8 * (p.t - 0.5) ** 2 - 0.5, name="limit")
    p.minimize(fo.integral(x**2 + speed**2 + 0.005 * u**2))
    return p
