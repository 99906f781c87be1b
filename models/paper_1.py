"""The paper's Example 1: least squares on a Riemann-Liouville derivative."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    d = fo.riemann_liouville(x, alpha)
    p.minimize(fo.integral((d - 2 / fo.gamma(3 - alpha) * p.t ** (2 - alpha)) ** 2))
    p.set_exact({x: p.t**2}, objective=0)
    return p
