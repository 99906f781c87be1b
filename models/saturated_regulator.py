"""A nonlinear regulator with a bounded control. No closed form."""

import fracopt as fo


def build(alpha: float = 0.5, lower: float = -0.2, upper: float = 1) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    u = p.control("u", lower=lower, upper=upper)
    p.subject_to(fo.caputo(x, alpha) == -x - 0.1 * x**3 + u, name="dynamics")
    p.minimize(fo.integral(x**2 + u**2) / 2)
    return p
