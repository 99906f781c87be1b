"""Least squares on the mean of a left and a right Caputo derivative."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    d, t = (fo.caputo(x, alpha) - fo.caputo(x, alpha, side="right")) / 2, p.t
    f = (t ** (2 - alpha) - (1 - t) ** (2 - alpha)) / fo.gamma(3 - alpha)
    f += (1 - t) ** (1 - alpha) / fo.gamma(2 - alpha)
    p.minimize(fo.integral((d - f) ** 2))
    p.set_exact({x: t**2}, objective=0)
    return p
