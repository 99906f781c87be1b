"""Rest to rest in the least time, with one switch from 1 to -2."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, fo.Free(100))
    x1, x2 = p.state("x1", initial=0, final=300), p.state("x2", initial=0, final=0)
    u = p.control("u", lower=-2, upper=1)
    p.subject_to(fo.derivative(x1) == x2, name="position")
    p.subject_to(fo.caputo(x2, alpha) == u, name="speed")
    p.minimize(p.tf)
    r = 3 ** (-1 / alpha)
    p.set_exact(objective=(300 * fo.gamma(alpha + 2) / (1 - r)) ** (1 / (alpha + 1)))
    return p
