"""A derivative that is spread over the orders from 0 to 1, with the solution x = t^2."""

from scipy import special

import fracopt as fo


def build() -> fo.Problem:
    p = fo.Problem(0, 1)
    x, u, t = p.state("x", initial=0), p.control("u"), p.t
    p.subject_to(fo.distributed(x, lambda a: fo.gamma(3 - a) / 2) == u, name="dynamics")
    rate = t * special.exprel(fo.log(t))  # t (t - 1) / ln t, without its 0 / 0 at t = 1
    p.minimize(fo.integral((x - t**2) ** 2 + (u - rate) ** 2))
    p.set_exact({x: t**2}, objective=0)
    return p
