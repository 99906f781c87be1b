"""Least effort from 0 to 1. No minimiser exists for alpha <= 1/2."""

from scipy.special import hyp2f1

import fracopt as fo


def build(alpha: float = 0.75) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    p.minimize(fo.integral(fo.caputo(x, alpha) ** 2) / 2)
    if alpha > 0.5:
        # The fractional integral of D^a x = (2a - 1) G(a) (1 - t)^(a - 1).
        exact = (2 * alpha - 1) / alpha * p.t**alpha * hyp2f1(1 - alpha, 1, 1 + alpha, p.t)
        p.set_exact({x: exact}, objective=(2 * alpha - 1) * fo.gamma(alpha) ** 2 / 2)
    return p
