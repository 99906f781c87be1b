"""The paper's Example 2. It is concave, so its extremal is a maximum."""

import fracopt as fo


def build() -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    p.maximize(fo.integral(fo.riemann_liouville(x, 0.5) - fo.derivative(x) ** 2))
    k = 1 / (2 * fo.gamma(2.5))
    p.set_exact(
        {x: -k * (1 - p.t) ** 1.5 + (1 - k) * p.t + k},
        objective=-((1 - k) ** 2) + 1 / (8 * fo.gamma(1.5) ** 2),
    )
    return p
