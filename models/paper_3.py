"""The paper's Example 3: a quartic Lagrangian with an oscillating solution."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    d, t = fo.riemann_liouville(x, alpha), p.t
    terms = {5: 16, 3: -20, 1: 5}
    phi = sum(
        c * fo.gamma(k + 1) / fo.gamma(k + 1 - alpha) * t ** (k - alpha) for k, c in terms.items()
    )
    p.minimize(fo.integral((d - phi) ** 4))
    p.set_exact({x: 16 * t**5 - 20 * t**3 + 5 * t}, objective=0)
    return p
