"""The paper's Example 2, held above a parabola. A convex QP with no closed form."""

import fracopt as fo


def build(height: float = 0.6) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    p.subject_to(x >= height - 4 * (p.t - 0.4) ** 2, name="obstacle")
    p.maximize(fo.integral(fo.riemann_liouville(x, 0.5) - fo.derivative(x) ** 2))
    return p
