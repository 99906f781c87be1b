"""Following a sine with a control that saturates twice a period: 24.2957 at tf = 200."""

import fracopt as fo


def build(tf: float = 20) -> fo.Problem:
    p = fo.Problem(0, tf)
    x, u = p.state("x", initial=0), p.control("u", lower=-1, upper=1)
    p.subject_to(fo.caputo(x, 0.7) == u - x, name="dynamics")
    p.minimize(fo.integral((x - fo.sin(p.t)) ** 2 + 0.1 * u**2))
    return p
