"""An order that rises from 1/4 to 1/2, with the solution x = t."""

import fracopt as fo


def build() -> fo.Problem:
    p = fo.Problem(0, 1)
    x, t = p.state("x", initial=0, final=1), p.t
    alpha = (t + 1) / 4
    p.minimize(fo.integral((fo.caputo(x, alpha) - t ** (1 - alpha) / fo.gamma(2 - alpha)) ** 2))
    p.set_exact({x: t}, objective=0)
    return p
